import json

import pytest

from tests.support import tmled, tmled_json
from tmled import TmledError
from tmled.protocol import TM1906, TM2908, TM3905, get_chip
from tmled.protocol.files.curves import load_curve


def test_c5_e1_current_codes():
    assert [TM2908.current.amperes(code) for code in (0, 1, 64, 127)] == pytest.approx(
        [0, 2e-3, 9.5e-3, 17e-3]
    )
    assert [TM1906.current.code(amperes) for amperes in (10e-3, 20.4e-3, 41e-3)] == [0, 10, 31]


@pytest.mark.parametrize(
    ("chip", "options", "message"),
    [
        ("tm3905", {"demo_timeout": 1}, "TM3905 has no demo timeout"),
        ("tm3905", {"dummy_word": False}, "no dummy word option"),
        ("tm1926", {"gamma": 2.2}, "no curve option"),
        ("tm3905", {"standby_timeout": 1e-6}, "more than 128 µs"),
        ("tm3905", {"gamma": float("nan")}, "0.1 to 10"),
        ("tm3905", {"curve": [1] * 256}, "first must be 0"),
        ("tm3905", {"curve": [0] * 255}, "256 values"),
        ("tm3905", {"curve": [0] * 255 + [4096]}, "0 to 4095"),
    ],
)
def test_options_that_do_not_apply_are_refused(chip, options, message):
    with pytest.raises(TmledError, match=message):
        get_chip(chip).configure(**options)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_b4_a_curve_file_round_trips(tmp_path, encoding):
    curve = TM3905.configure(gamma=2.2).curve
    (tmp_path / "curve.json").write_text(json.dumps({"curve": curve}), encoding=encoding)
    assert TM3905.configure(curve=load_curve(tmp_path / "curve.json")).curve == curve


def test_a_curve_may_be_a_bare_list_of_floats_that_are_whole(tmp_path):
    (tmp_path / "curve.json").write_text("[0.0, 16.0]")
    assert load_curve(tmp_path / "curve.json") == [0, 16]


@pytest.mark.parametrize("text", ["", "{}", "[0.5]", '{"curve": "0"}', "[" * 100_000])
def test_a_foreign_file_is_no_curve(tmp_path, text):
    (tmp_path / "curve.json").write_text(text)
    with pytest.raises(TmledError, match="is no curve"):
        load_curve(tmp_path / "curve.json")


def test_the_list_of_chips():
    chips = tmled_json("chips")["chips"]
    assert [chip["name"] for chip in chips] == ["tm3905", "tm3906b", "tm2908", "tm1906", "tm1926"]
    assert "tm1906 --high-speed high 12 x 8 RGB 50-250 300-550 555-1250 10-41 yes" in " ".join(
        tmled("chips").stdout.split()
    )
