"""`tmled hil measure` finds what a clone was built with."""

import pytest

from tests.host.hil.rig import altered, connected
from tests.support import tmled, tmled_json
from tmled.host.hil import measure_chip
from tmled.protocol import TM1906, TM1926, TM2908, TM3906B
from tmled.protocol.files.curves import load_curve
from tmled.sim.boards.board import serving
from tmled.sim.boards.tester import CLOCK, virtual_tester

slow = pytest.mark.slow


def measured(reading, part):
    with connected(reading, part=part) as tester:
        result = measure_chip(tester, reading)
    return result, {name: each.value for name, each in result.values.items()}


def assert_within_two_clocks(values, **built):
    assert {name: values[name] for name in built} == pytest.approx(built, abs=2.001 / CLOCK)


@pytest.mark.wide
def test_thresholds_standby_and_the_curve():
    reading = TM3906B.configure(standby_timeout=20e-3)
    built = {"reset_threshold": 101e-6, "standby_timeout": 27e-3}
    part = altered(reading.configure(gamma=2.2), timing={"threshold": 500e-9}, **built)
    result, values = measured(reading, part)
    assert_within_two_clocks(values, threshold=500e-9, **built)
    assert (values["changeover_frame"], values["dummy_word"]) == (3, True)
    assert result.curve == pytest.approx([4095 * (n / 255) ** 2.2 for n in range(256)], abs=1.5)
    differing = {name for name, each in result.values.items() if not each.agrees}
    assert differing >= {"reset_threshold", "standby_timeout", "duty_error"}


@slow
@pytest.mark.parametrize("high_speed", [False, True])
def test_timeouts_the_dummy_word_and_the_demo(high_speed):
    reading = TM1906.configure(demo_step=10e-3, high_speed=high_speed)
    built = {
        "changeover_timeout": 4e-3,
        "held_timeout": 4e-3,
        "demo_timeout": 4e-3,
        "demo_step": 13e-3,
    }
    chip = reading.configure(high_speed=False, dummy_word=True, demo_keeps_picture=False, **built)
    _, values = measured(reading, altered(chip))
    threshold = 275e-9 if high_speed else 470e-9
    assert_within_two_clocks(values, threshold=threshold, reset_threshold=128e-6, **built)
    assert (values["dummy_word"], values["demo_keeps_picture"]) == (True, False)


@slow
@pytest.mark.parametrize(
    ("chip", "built"),
    [
        (TM2908, {"threshold": 340e-9, "reset_threshold": 48e-6, "changeover_timeout": 0.16}),
        (TM1906, {"changeover_timeout": 5e-3, "held_timeout": 5e-3, "demo_step": 0.625}),
        (TM1926, {"threshold": 470e-9, "demo_timeout": 0.6, "demo_step": 0.625}),
    ],
    ids=lambda chip: getattr(chip, "name", ""),
)
def test_the_real_values(chip, built):
    result, values = measured(chip, altered(chip))
    assert_within_two_clocks(values, **built)
    assert all(each.agrees for each in result.values.values())


@slow
def test_the_saved_curve_goes_into_a_clone(tmp_path):
    curve = tmp_path / "curve.json"
    with serving(virtual_tester(TM3906B.configure(gamma=2.0))) as port:
        printed = tmled("hil", "measure", "--port", port, "--chip", "tm3906b", "-o", curve).stdout
    assert [line.split()[0] for line in printed.splitlines() if "differs" in line] == ["B4"]
    assert load_curve(curve)[255] == 4095
    shown = tmled_json("sim", "--chip", "tm3906b", "--curve", curve, "--colors", "804000")
    assert shown["pixels"][0]["duty"] == pytest.approx([0.252, 0.063, 0], abs=0.001)
