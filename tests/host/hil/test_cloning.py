"""A part that differs from our readings is measured, and cloned from its file."""

import random
from dataclasses import replace

import numpy as np
import pytest

from tests.host.hil.rig import connected
from tests.support import tmled
from tmled.host.hil import Verdict, check_chip
from tmled.protocol import (
    SIBLINGS,
    TM1906,
    TM2908,
    TM3906B,
    Header,
    Waveform,
    Window,
    level_frame,
    load_chip,
    to_waveform,
)
from tmled.protocol.files.chip_file import chip_text
from tmled.sim import Cut, Dead, Spikes, simulate
from tmled.sim.boards.board import serving
from tmled.sim.boards.tester import CLOCK, virtual_tester

QUICK_DEMO = TM1906.configure(demo_timeout=12e-3, demo_step=10e-3)
EVERYTHING = replace(
    QUICK_DEMO,
    name="hybrid",
    groups=1,
    pwm_bits=12,
    pwm_frequency=TM3906B.pwm_frequency,
    speeds=QUICK_DEMO.speeds[:1],
    framing=Header("A5 R G B"),
)
"""No real chip leaves all seven doubts open at once."""


def differing(chip, *, timing=(), **changes):
    speeds = (replace(chip.timing, **dict(timing)), *chip.speeds[1:])
    return replace(chip, speeds=speeds, **changes)


SLOW_TO_WAKE = {
    "threshold": 410e-9,
    "zero": Window(150e-9, 300e-9, 380e-9),
    "dead_time": 1160e-9,
    "period": Window(1160e-9, 1.2e-6, 2.5e-6),
}
PARTS = {
    "hybrid": differing(
        EVERYTHING.configure(gamma=2.2, dummy_word=True),
        timing=SLOW_TO_WAKE,
        framing=Header("A5 R G B", passes_bad=True),
        reset_threshold=133e-6,
        standby_timeout=17e-3,
        demo_pixels=9,
    ),
    "tm1906": differing(QUICK_DEMO, timing=SLOW_TO_WAKE, dummy_word=True, demo_pixels=8),
    "tm2908": differing(
        TM2908.configure(changeover_timeout=30e-3),
        framing=replace(TM2908.format, passes_bad=True),
        reset_threshold=60e-6,
        standby_timeout=21e-3,
    ),
}
READINGS = {"hybrid": EVERYTHING, "tm1906": QUICK_DEMO}


@pytest.mark.slow
@pytest.mark.parametrize("name", PARTS)
def test_the_clone_has_the_pins_of_the_part(name, tmp_path):
    part, reading = PARTS[name], READINGS.get(name, TM2908.configure(changeover_timeout=30e-3))
    ours, measured = tmp_path / "reading.json", tmp_path / "part.json"
    ours.write_text(chip_text(reading))
    with serving(virtual_tester(part)) as port:
        result = tmled("hil", "measure", "--port", port, "--chip", ours, "-o", measured)
    assert (result.exit_code, result.stderr) == (0, "")
    clone = load_chip(measured)
    assert same_pins(part, clone), result.stdout
    assert not same_pins(part, reading)


def same_pins(part, other):
    """For random frames, of which some are spoilt or too fast, and silences."""
    for seed in range(3):
        line = hard_times(part, random.Random(seed))
        faults = [Cut(2, at=0.03, until=0.06), Dead(1, at=0.1, until=0.12), Spikes(1, 15e-9)]
        one, two = (
            simulate(
                chip,
                line,
                chips=3,
                engine="compiled",
                faults=faults,
                duration=line.end,
                probes=[1, 2, 3],
            )
            for chip in (part, other)
        )
        for index in (1, 2, 3):
            a, b = (run.pins[index]["dout"].edges for run in (one, two))
            if len(a) != len(b) or np.abs(a - b).max(initial=0) > 8 / CLOCK:
                return False
        for time in np.arange(1.3e-3, line.end, 1e-3):
            if np.abs(one.duty(time) - two.duty(time)).max() > 2e-3:
                return False
    return True


def hard_times(chip, chance):
    edges, now = [], 1e-3
    while now < 0.2:
        levels = [[chance.randrange(chip.max_level) for _ in "rgb"] for _ in range(5 * chip.groups)]
        frame = bytearray(level_frame(chip, levels))
        frame[0] ^= chance.random() < 0.2
        timing = chip.timing
        one = chance.choice([timing.one.typical] * 4 + [445e-9])
        period = timing.period.typical * chance.choice([1, 1, 1, 0.93])
        part = to_waveform(chip, [frame], one=one, period=period, reset=0)
        edges += (part.edges + now).tolist()
        now += part.end + chance.choice([1e-3, 2e-3, 7e-3, 45e-3, chip.reset_threshold - 3e-6])
    return Waveform(chip.idle_level, edges, now)


@pytest.mark.slow
@pytest.mark.parametrize("name", SIBLINGS)
def test_a_siblings_clone_passes_on_the_tester(name):
    chip = SIBLINGS[name]
    if chip.demo_timeout:
        chip = chip.configure(demo_timeout=40e-3, demo_step=40e-3)
    if chip.changeover_timeout:
        chip = chip.configure(changeover_timeout=40e-3)
    with connected(chip) as tester:
        result = check_chip(tester, chip)
        result.assert_passed()
        # A clone must have read a bit before a zero on DO ends, which can take longer than 155 ns.
        checks = [check for rule in result.rules for check in rule.checks]
        assert {check.what for check in checks if check.verdict is not Verdict.PASS} <= {"delay"}
        if not chip.policy.returns:
            check_chip(tester, chip, rules=["B2"]).assert_passed(strict=True)
