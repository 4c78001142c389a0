"""The least low times of the WS and SK sheets, at the transmitter and in the checker."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.capture.signals import NS, kinds, only, sampled, signal
from tmled import TmledError
from tmled.capture import check, encode
from tmled.protocol import CHIPS, SIBLINGS
from tmled.protocol.cycles import sender_cycles

# After a zero and after a one, in ns.
SHEETS = {
    "ws2811": (580, 580),
    "ws2812b": (580, 580),
    "ws2813": (580, 580),
    "ws2815": (580, 220),
    "sk6812": (800, 200),
    "sk6812-rgbw": (800, 200),
}


@settings(max_examples=300)
@given(st.sampled_from(list(SHEETS)), st.floats(8e6, 200e6), st.sampled_from([0, 0.02, 0.1]))
def test_the_transmitter_keeps_them_at_any_clock(name, clock, tolerance):
    try:
        plan = sender_cycles(SIBLINGS[name], clock, tolerance)
    except TmledError:
        assert clock < 12e6
        return
    for width, least in zip((plan.zero, plan.one), SHEETS[name], strict=True):
        assert (plan.period - width) / (clock * (1 + tolerance)) >= (least - 1e-3) * NS


@pytest.mark.parametrize("name", [*CHIPS, *SIBLINGS])
def test_the_ideal_waveform_has_no_finding(name):
    assert check(encode(name, "a53c0f", repeat=2), name).findings == []


@pytest.mark.parametrize(
    ("name", "times", "kind", "worst"),
    [
        ("ws2812b", (350, 800, 1250), "gap_after_one", 450),
        ("ws2813", (250, 875, 1250), "gap_after_one", 375),
        ("ws2815", (350, 1100, 1250), "gap_after_one", 150),
    ],
)
def test_the_checker_warns_of_a_short_one(name, times, kind, worst):
    finding = only(check(signal("A53C0F", times=times), name))
    assert (finding.kind, finding.severity) == (kind, "warning")
    assert (finding.worst, finding.count) == (pytest.approx(worst * NS), 11)


def test_the_gap_after_a_zero_has_a_limit_of_its_own():
    report = check(signal("A53C0F", times=(400, 700, 1150)), "sk6812")
    assert kinds(report) == {"gap_after_zero", "period_short"}


def test_a_gap_at_its_limit_is_no_fault_of_a_sampled_sender():
    assert not check(
        sampled(signal("A53C0F" * 4, times=(300, 670, 1250)), 24e6), "ws2812b"
    ).findings
