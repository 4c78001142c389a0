"""The datasheets' timeouts at their real values, on the compiled engine."""

import numpy as np
import pytest

from tmled.protocol import TM1906, Waveform
from tmled.sim import Cut, Stuck, animation, simulate

MS = 1e-3
PATTERN = [[state & 1, state >> 1 & 1, state >> 2] for state in range(8)]


def run(chip, source, duration, **options):
    """The first chip's pins and history."""
    result = simulate(chip, source, duration=duration, engine="compiled", probes=[1], **options)
    return result, result.pins[1], result.chips[0]


@pytest.mark.slow
def test_b3_standby_after_a_second_without_data():
    result, pins, history = run("tm3906b", "808080", 1050 * MS)
    last_data = pins["din"].edges[-1]
    assert history.standby.times[1:] - last_data == pytest.approx([1000 * MS], abs=1e-6)
    assert pins["r1"].edges[-1] - last_data == pytest.approx(1000 * MS, abs=0.3 * MS)
    assert result.duty().tolist() == [[0, 0, 0]]


@pytest.mark.slow
def test_c4_the_input_changes_after_each_160_ms_of_silence():
    _, pins, history = run("tm2908", "808080", 500 * MS)
    changes = history.backup.times[1:] - pins["din"].edges[-1]
    assert changes == pytest.approx([160 * MS, 320 * MS, 480 * MS], abs=1e-6)


@pytest.mark.wide
def test_e5_fdin_is_used_5_ms_after_din_falls_silent():
    frames = animation([["808080"] * 8] * 12, rate=1000)
    _, pins, history = run("tm1906", frames, 12 * MS, faults=[Cut(1, at=3.9 * MS)])
    (change,) = history.backup.times[1:] - pins["din"].edges[-1]
    assert 5 * MS <= change < 5.3 * MS  # It waits for the end of a frame.


def test_e7_din_held_low_for_5_ms_turns_the_outputs_off():
    _, pins, _ = run("tm1906", "80fe80", 10 * MS, faults=[Stuck(1, 0, pin="din", at=2 * MS)])
    assert pins["g1"].edges[-1] == pytest.approx(7 * MS, abs=2e-6)
    assert pins["g1"].level_at(10 * MS) == 1


@pytest.mark.wide
def test_e8_the_literal_pattern_starts_after_5_ms():
    _, pins, _ = run(TM1906.configure(demo_keeps_picture=False), "80fe80", 10 * MS)
    assert pins["g1"].edges[-1] - pins["din"].edges[-1] == pytest.approx(5 * MS, abs=2e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("chip", "silence"),
    [("tm1926", 600 * MS), ("tm1906", 5 * MS)],
)
def test_e8_f2_g1_a_whole_loop_of_the_pattern_takes_five_seconds(chip, silence):
    end = silence + 5700 * MS
    result, pins, _ = run(chip, Waveform.constant(1, end), end, chips=1)
    steps = silence + 625 * MS * np.arange(1, 10)
    assert pins["r1"].edges == pytest.approx(steps, abs=2e-6)
    for state, start in enumerate(steps, start=1):
        assert result.duty(start + 50 * MS).tolist() == [PATTERN[state % 8]] * 4
    assert not len(pins["dout"].edges)
