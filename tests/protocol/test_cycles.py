"""Which clocks are taken, and what they give."""

import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.gateware.rig import ALL, each
from tmled import TmledError
from tmled.protocol.cycles import clone_cycles, sender_cycles
from tmled.units import parse_quantity


@each()
@pytest.mark.parametrize("plan", [clone_cycles, sender_cycles])
@pytest.mark.parametrize("clock", [0, -1, 48, 2e6, 1e12, float("nan")])
def test_a_hopeless_clock_is_refused_with_one_that_works(sheet, plan, clock):
    with pytest.raises(TmledError, match="cannot run at") as refusal:
        plan(sheet.chip(), clock)
    assert plan(
        sheet.chip(), parse_quantity(re.search("; (.*) works", str(refusal.value))[1], "Hz")
    )


@pytest.mark.parametrize(
    ("chip", "clock", "reason"),
    [
        (0, 12e6, "longest zero from the shortest one"),
        (3, 25e6, "longest zero from the shortest one|in time"),
        (3, 55e6, "from a spike"),
        (5, 25e6, "in time"),
    ],
)
def test_the_refusal_names_the_window(chip, clock, reason):
    with pytest.raises(TmledError, match=reason):
        clone_cycles(ALL[chip].chip(), clock)


@settings(max_examples=300)
@given(st.sampled_from(ALL), st.floats(10e6, 200e6))
def test_a3_a4_a8_a9_c7_every_clock_that_is_taken_meets_the_datasheet(sheet, clock):
    try:
        plan = clone_cycles(sheet.chip(), clock)
    except TmledError:
        assert clock < 60e6
        return
    cycle, bit, rounding = 1e9 / clock, plan.speeds[sheet.high_speed], 1e-3

    assert sheet.zero[2] - rounding <= bit.sample * cycle <= sheet.one[0] - cycle + rounding
    assert plan.filter_samples * cycle <= sheet.zero[0] + rounding
    assert clock < 48e6 or (plan.filter_samples - 1) * cycle >= 20 - rounding
    for width, typical in ((bit.zero, sheet.zero_out), (bit.one, sheet.one_out)):
        assert abs(width * cycle - typical) <= max(cycle, 0.06 * typical) + rounding
    if sheet.idle or clock >= 48e6:
        assert sheet.delay[0] <= (bit.delay + 0.5) * cycle
        assert (bit.delay + 1) * cycle <= sheet.delay[1] + rounding
    assert sheet.pwm_hz[0] <= clock / plan.pwm.period <= sheet.pwm_hz[1]
    assert plan.pwm.step_bits + plan.pwm.dither_bits == sheet.level_bits
    assert plan.pwm.window / clock <= 25e-3
