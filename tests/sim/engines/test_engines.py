"""The three engines against each other."""

import numpy as np
import pytest

from tests.sim.engines.scenarios import HURRIED, draw, summary
from tmled.protocol import Waveform, get_chip
from tmled.sim import Frame, simulate

slow = pytest.mark.slow
each_kind = pytest.mark.parametrize("kind", HURRIED)


@each_kind
@pytest.mark.parametrize("seeds", [range(12), pytest.param(range(12, 62), marks=slow)], ids=len)
def test_gateware_and_model_latch_and_forward_the_same(kind, seeds):
    backups = 0
    for seed in seeds:
        scenario = draw(HURRIED[kind], seed)
        gateware = simulate(**scenario, engine="compiled")
        ours, theirs = summary(gateware), summary(simulate(**scenario, engine="model"))
        assert [key for key in ours if ours[key] != theirs[key]] == [], seed
        backups += any(history.backup.values.any() for history in gateware.chips)
    assert backups or kind == "tm1926"


@pytest.mark.parametrize("engine", ["compiled", "model"])
@pytest.mark.parametrize(
    ("kind", "frame_starts"),
    [("tm3906b", [[1e-3], [2e-3]]), ("tm1906", [[0.7e-3]]), ("tm1906", [[2e-3]])],
    ids=["b2", "e5", "e7"],
)
def test_a_frame_on_fdin_counts_if_a_stuck_din_lets_go_during_it(kind, frame_starts, engine):
    chip, end = HURRIED[kind], 4e-3
    starts = (frame_starts + np.arange(2 * chip.word_bits) * chip.timing.period.typical).ravel()
    widths = np.full(len(starts), chip.timing.zero.typical)
    fdin = Waveform.from_pulses(chip.idle_level, starts, widths, end)
    din = Waveform(chip.idle_level, np.array([0.3e-3, starts[-10]]), end)
    run = simulate(chip, din, backup=fdin, chips=1, duration=end, engine=engine)
    assert run.chips[0].backup.changes().values.tolist() == [False, True]


def assert_alike_to_the_cycle(**scenario):
    first, second = (simulate(**scenario, engine=name) for name in ("amaranth", "compiled"))
    assert first.end == second.end
    assert summary(first) == summary(second)
    assert any(len(history.latches) for history in first.chips)
    for number, pins in first.pins.items():
        assert np.array_equal(first.chips[number - 1].latches, second.chips[number - 1].latches)
        assert pins.keys() >= {"din", "dout", "r1"}
        for name, waveform in pins.items():
            assert np.array_equal(waveform.edges, second.pins[number][name].edges), (number, name)


@pytest.mark.parametrize(
    "kind", [pytest.param(k, marks=[slow] * (k not in ("tm2908", "tm1906"))) for k in HURRIED]
)
def test_the_gateware_engines_agree_to_the_cycle(kind):
    assert_alike_to_the_cycle(**draw(HURRIED[kind], seed=1, chips=2, frames=3))


@pytest.mark.parametrize(
    "name", ["tm3906b", *(pytest.param(name, marks=slow) for name in ("tm2908", "tm1906"))]
)
def test_their_transmitters_do_too(name):
    frames = [Frame("ff8001"), Frame("123456", at=1.9e-3)]
    current = get_chip(name).current.max
    assert_alike_to_the_cycle(chip=name, source=frames, current=current, probes=[1], duration=3e-3)
