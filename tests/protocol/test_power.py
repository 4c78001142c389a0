"""What a strip draws, against the datasheets and what owners measured."""

import json
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support import refusal, tmled, tmled_json
from tmled import TmledError
from tmled.protocol import CHIPS, SIBLINGS, TM2908, TM3906B, get_chip, load_chip
from tmled.protocol.frames import current_codes
from tmled.protocol.power import draw, own_current

FOUND = [
    # A chip, a pixel's levels, and the most mA that a sheet or an owner gives for its LEDs.
    ("tm3905", "ffffff", 36),
    ("tm3906b", "0080ff", 18),
    ("tm1926", "ffffff", 60),
    ("ws2811", "ffffff", 52.5),
    ("ws2812b", "ffffff", 51.5),
    ("ws2813", "ff0000", 18),
    ("ws2815", "ff0000", 13.3),
    ("ws2815", "ffffff", 13.3),
    ("ws2815", "828282", 6.2),
    ("sk6812-rgbw", "ff000000", 10),
    ("sk6812-rgbw", "000000ff", 19),
    ("tm1812", "00ff00", 45),
    ("tm1903", "ffffff", 42),
    ("tm1914", "ffffff", 54),
    ("tm1934", "ffffff", 45),
]


def lowest(chip, measured=None):
    return draw(chip, current_codes(chip), measured)


@pytest.mark.parametrize(("name", "levels", "found"), FOUND)
def test_we_count_what_was_found_and_not_much_more(name, levels, found):
    chip = get_chip(name)
    assert 0.995 * found <= 1e3 * lowest(chip).of(chip, list(bytes.fromhex(levels))) <= 1.25 * found


def test_c5_each_colour_counts_at_its_own_code():
    pixels = [[0x8000, 0x8000, 0x8000], [0, 0, 0x4000]]
    assert draw(TM2908, (0, 1, 127)).of(TM2908, pixels) == pytest.approx([9.5e-3, 4.25e-3])


@pytest.mark.parametrize("gamma", [0.8, 2.2])
def test_b4_the_curve_counts(gamma):
    chip = TM3906B.configure(gamma=gamma)
    assert lowest(chip).of(chip, [[64] * 3]) == pytest.approx(36e-3 * (64 / 255) ** gamma, rel=0.01)


def test_a_white_that_nobody_measured_counts_twice():
    chip = replace(TM3906B, order="RGBW")
    assert lowest(chip).channels == pytest.approx([12e-3, 12e-3, 12e-3, 24e-3])


@given(st.sampled_from([*CHIPS, *SIBLINGS]), st.lists(st.floats(1e-3, 1), min_size=4, max_size=4))
def test_a_measurement_is_what_that_picture_draws(name, values):
    chip = get_chip(name)
    top, each = chip.max_level, values[: chip.channels]
    alone = [[top * (at == lit) for at in range(chip.channels)] for lit in range(chip.channels)]
    assert lowest(chip, each).of(chip, alone) == pytest.approx(each)
    assert lowest(chip, values[0]).of(chip, [top] * chip.channels) == pytest.approx(values[0])


def test_one_measurement_keeps_white_the_largest():
    red, _, _, white = lowest(SIBLINGS["sk6812-rgbw"], 38.9e-3).channels
    assert (red, white) == pytest.approx((8e-3, 16.1e-3), rel=0.06)


@pytest.mark.parametrize("measured", [0, -1, float("nan"), 36, (0.01, 0.01), (0.01, 0, 0.01), ()])
def test_an_absurd_measurement_is_refused(measured):
    with pytest.raises(TmledError, match=r"cannot draw|or three"):
        lowest(TM3906B, measured)


def test_h2_a_supply_resistor_sets_the_chips_own_current():
    assert [own_current(TM3906B, volts) for volts in (5, 12, None)] == [1e-3, 10e-3, 10e-3]


@pytest.mark.parametrize("name", [*CHIPS, *SIBLINGS])
def test_a_renamed_file_without_the_key_gets_its_parts_figures(name, tmp_path):
    document = tmled_json("chips", name) | {"name": "mine"}
    del document["consumption"], document["pinout"]
    (tmp_path / "chip.json").write_text(json.dumps(document))
    assert load_chip(tmp_path / "chip.json").consumption == get_chip(name).consumption


def test_a_plan_for_ws2815_is_near_the_4_a_that_owners_measure_at_12_v():
    plan = tmled_json("plan", "--chip", "ws2815", "--pixels", 300)
    assert 4.04 <= plan["total_current_a"] <= 5.5
    assert (plan["supply_v"], plan["led_resistor_ohm"], plan["warnings"]) == (12, 0, [])


def test_a_plan_takes_a_measurement_and_says_whose_figures_it_has():
    strip = ("plan", "--chip", "sk6812-rgbw", "--pixels", 100)
    assert "by owners' measurements" in tmled(*strip).stdout
    plan = tmled_json(*strip, "--draw", "8mA,8mA,8mA,16mA")
    assert plan["total_current_a"] - plan["chip_current_a"] == pytest.approx(4, rel=0.005)
    assert plan["draw_basis"] == "your measurement"
    assert "40mA?" in refusal(*strip, "--draw", 40)


def test_a_tm1812s_resistor_alone_sets_its_current():
    plan = tmled_json("plan", "--chip", "tm1812", "--pixels", 4)
    assert (5 - 2) / (plan["led_resistor_ohm"] + 13) == pytest.approx(20e-3)


def test_lanes_at_two_voltages_need_two_supplies(tmp_path):
    lanes = (f'[[lane]]\nchip = "{chip}"\npixels = 9\n' for chip in ("ws2815", "ws2812b"))
    (tmp_path / "show.toml").write_text("".join(lanes))
    said = tmled("plan", "--layout", tmp_path / "show.toml", "--board", "icebreaker").stdout
    assert "5 V and 12 V, which need a supply each" in " ".join(said.split())
