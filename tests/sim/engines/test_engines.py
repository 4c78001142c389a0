"""The three engines against each other."""

import dataclasses

import numpy as np
import pytest

from tests.sim.engines.scenarios import HURRIED, OTHERS, draw, summary
from tmled.protocol import Waveform, get_chip, level_frame, to_waveform
from tmled.sim import Frame, simulate
from tmled.sim.chain import Chain

slow = pytest.mark.slow
KINDS = HURRIED | OTHERS


@pytest.mark.wide
@pytest.mark.parametrize("kind", [*HURRIED, *(pytest.param(kind, marks=slow) for kind in OTHERS)])
@pytest.mark.parametrize("seeds", [range(5), pytest.param(range(5, 62), marks=slow)], ids=len)
def test_gateware_and_model_latch_and_forward_the_same(kind, seeds):
    backups = 0
    for seed in seeds:
        scenario = draw(KINDS[kind], seed)
        gateware = simulate(**scenario, engine="compiled")
        ours, theirs = summary(gateware), summary(simulate(**scenario, engine="model"))
        assert [key for key in ours if ours[key] != theirs[key]] == [], seed
        backups += any(history.backup.values.any() for history in gateware.chips)
    assert backups or not KINDS[kind].backup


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


@pytest.mark.wide
@pytest.mark.parametrize("engine", ["compiled", "model"])
def test_a_timeout_clears_the_levels_of_a_chip_that_is_in_standby_already(engine):
    chip = OTHERS["tm2908-dark"]
    line = to_waveform(chip, [bytes.fromhex("ffffff000000" + "000000" + "0001" * 3)])
    history = simulate(chip, line, chips=1, duration=3e-3, engine=engine).chips[0]
    assert history.levels.changes().values.tolist() == [[0] * 3, [1] * 3, [0] * 3]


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


@pytest.mark.wide
@pytest.mark.parametrize("kind", [pytest.param(k, marks=[slow] * (k != "tm2908")) for k in HURRIED])
def test_the_gateware_engines_agree_to_the_cycle(kind):
    assert_alike_to_the_cycle(**draw(HURRIED[kind], seed=1, chips=2, frames=3))


@pytest.mark.parametrize("chips", [30, pytest.param(129, marks=slow), 300])
def test_a_row_is_the_same_as_its_chips_one_by_one(chips, monkeypatch):
    """A row of one chip is what Amaranth's simulator is compared with."""
    chip = get_chip("tm3906b")
    frames = np.random.default_rng(chips).integers(0, 256, (2, chips, 3))
    probes = [1, 2, chips // 2, chips // 2 + 1, chips - 1, chips]
    options = {"clock_error": 0.02, "probes": probes, "dead": [chips // 3], "engine": "compiled"}
    if chips < 200:
        options["duration"] = 3 * (chips * 30e-6 + 4e-4)
    rows = simulate(chip, [Frame(frame) for frame in frames], **options)
    if chips > 200:
        assert (np.delete(rows.levels() == frames[1], chips // 3 - 1, axis=0)).all()
        return
    monkeypatch.setattr("tmled.sim.strip.Chain", partial_chain(row_size=1))
    assert_same_edges(rows, simulate(chip, [Frame(frame) for frame in frames], **options))


def partial_chain(**fixed):
    return lambda **options: Chain(**options | fixed)


@slow
@pytest.mark.timeout(7200)  # Amaranth takes some 25 minutes for 300 chips.
@pytest.mark.parametrize("chips", [131, 300])
def test_a_strip_longer_than_a_vector_agrees_with_amaranth_to_the_cycle(chips):
    chip = dataclasses.replace(get_chip("tm3906b"), level_bits=1, pwm_bits=8, curve=(0, 255))
    bits = np.random.default_rng(0).integers(0, 2, 3 * chips)
    starts = 1e-6 + np.arange(len(bits)) * 1.25e-6
    line = Waveform.from_pulses(0, starts, np.where(bits, 720e-9, 360e-9), starts[-1] + 250e-6)
    scenario = {"chips": chips, "duration": line.end, "clock_error": 0.02}
    scenario["probes"] = [1, 65, 66, 67, 128, 129, 130, chips]
    assert_same_edges(
        *(simulate(chip, line, **scenario, engine=e) for e in ("amaranth", "compiled"))
    )


def assert_same_edges(first, second):
    for ours, theirs in zip(first.chips, second.chips, strict=True):
        assert np.array_equal(ours.latches, theirs.latches)
        assert np.array_equal(ours.duty.values, theirs.duty.values)
    assert len(first.chips[-1].latches)
    for number, pins in first.pins.items():
        for name, waveform in pins.items():
            assert np.array_equal(waveform.edges, second.pins[number][name].edges), (number, name)


@pytest.mark.parametrize(
    ("kind", "error", "chips"),
    [
        ("tm1906-fast", 0.02, 128),
        *(pytest.param(kind, 0.02, 2048, marks=slow) for kind in ("tm3906b", "tm1926")),
        pytest.param("tm2908", 0.1, 2048, marks=slow),
    ],
)
def test_a10_no_bit_is_lost_down_a_chain_of_loose_clocks(kind, error, chips):
    chip = HURRIED[kind] if chips < 1000 else get_chip(kind)
    sent = np.random.default_rng(0).integers(0, chip.max_level, (chips * chip.groups, 3))
    line = to_waveform(chip, [level_frame(chip, sent)])
    options = {"clock_error": error, "tolerance": error * (error > 0.02), "chips": chips}
    run = simulate(chip, line, duration=line.end + 2e-3, engine="compiled", **options)
    assert (run.levels() == sent).all()


@slow
@pytest.mark.parametrize("name", ["tm3906b", "tm2908", "tm1906"])
def test_their_transmitters_do_too(name):
    frames = [Frame("ff8001"), Frame("123456", at=1.9e-3)]
    current = get_chip(name).current.max
    assert_alike_to_the_cycle(chip=name, source=frames, current=current, probes=[1], duration=3e-3)
