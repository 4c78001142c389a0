"""The model's rows against its single chips, and its transmitter against the gateware's."""

import dataclasses

import numpy as np
import pytest

from tests.sim.engines.scenarios import HURRIED, OTHERS, summary
from tmled.protocol import CHIPS, SIBLINGS, TM2908
from tmled.protocol.cycles import sender_cycles
from tmled.protocol.history import History
from tmled.protocol.model.passage import Passage
from tmled.sim import Cut, Dead, Frame, Stuck, simulate
from tmled.sim.sources import Show

KINDS = HURRIED | OTHERS | {"tm2908-quick": TM2908.configure(changeover_timeout=0.53e-3)}


def long_strip(chip, seed):
    """Frames of several lengths, and so long that the far chips meet their timeouts."""
    random = np.random.default_rng(seed)
    chips = int(random.integers(20, 120))
    frames = []
    for at in np.sort(random.uniform(0, random.choice([1e-3, 30e-3]), random.integers(1, 9))):
        pixels = chips * chip.groups if random.random() < 0.7 else random.integers(1, 2 * chips)
        levels = random.integers(0, chip.max_level + 1, (pixels, chip.channels))
        # White and then black look like a header to a chip that cuts in at the right bit.
        plain = random.integers(0, 2, levels.shape) * chip.max_level
        frames.append(Frame(plain if random.random() < 0.4 else levels, at))
    faults = [Dead(int(random.integers(1, chips)), at=random.uniform(0, 5e-3))]
    return {
        "chip": chip,
        "source": frames,
        "chips": chips,
        "current": chip.current.max,
        "backup": bool(random.random() < 0.8),
        "faults": faults * (random.random() < 0.3),
        "clock_error": random.choice([1e-6, 50e-6, 0.02]),
        "duration": random.uniform(5e-3, 40e-3),
        "probes": [chips // 2, chips],
        "engine": "model",
    }


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "seeds", [range(2), pytest.param(range(2, 40), marks=pytest.mark.slow)], ids=len
)
def test_a_row_is_the_same_as_its_chips_one_by_one(kind, seeds, monkeypatch):
    chip = KINDS[kind]
    if not chip.swap_timeout:  # Long enough for rows to form, and short enough to end them.
        names = [name for name in ("standby_timeout", "demo_timeout") if getattr(chip, name)]
        chip = dataclasses.replace(chip, **dict.fromkeys(names, 12e-3))
    rows = [simulate(**long_strip(chip, seed)) for seed in seeds]
    monkeypatch.setattr(Passage, "of", lambda *_: None)
    for seed, row in zip(seeds, rows, strict=True):
        single = simulate(**long_strip(chip, seed))
        for ours, theirs in zip(row.chips, single.chips, strict=True):
            assert np.allclose(ours.latches, theirs.latches, rtol=0, atol=1e-11), seed
            for name in (field.name for field in dataclasses.fields(History)[1:]):
                one, other = (getattr(each, name).changes() for each in (ours, theirs))
                assert np.array_equal(one.values, other.values), (seed, name)
                assert np.allclose(one.times, other.times, rtol=0, atol=1e-11), (seed, name)
        for number, pins in row.pins.items():
            edges = (each["dout"].edges for each in (pins, single.pins[number]))
            assert np.allclose(*edges, rtol=0, atol=1e-11), seed


@pytest.mark.parametrize("chip", [*CHIPS.values(), *SIBLINGS.values()], ids=lambda chip: chip.name)
def test_its_bit_period_is_the_transmitters(chip):
    for clock in (24e6, 25e6, 27e6, 33.333e6, 48e6, 50e6, 74.25e6, 100e6):
        period = Show(chip, [], [], None, False).period_at(clock)
        assert period * clock == pytest.approx(sender_cycles(chip, clock).period), clock


def faulty_show(chip, seed):
    """The transmitter's frames, back to back, with a fault that starts and ends among them."""
    random = np.random.default_rng(seed)
    levels = random.integers(0, chip.max_level, (6, 12 * chip.groups, 3))
    length = 6 * (13 * chip.word_bits * chip.timing.period.typical + chip.reset.typical)
    at, until = np.sort(random.uniform(0, length, 2))
    number, when = int(random.integers(1, 12)), {"at": at, "until": until}
    faults = [Dead(number, **when), Cut(number, **when), Stuck(number, seed % 2, **when)]
    return {
        "chip": chip,
        "source": [Frame(each) for each in levels],
        "current": chip.current.max,
        "faults": [faults[seed % 3]],
        "duration": 1.3 * length,
        "probes": range(1, 13),
    }


def shown(run):
    return {key: value for key, value in summary(run).items() if key[1] != "forwarded"}


@pytest.mark.slow
@pytest.mark.parametrize("chip", CHIPS.values(), ids=CHIPS)
def test_a_fault_in_mid_frame_meets_the_same_bit_on_the_gateware(chip):
    for seed in range(120):
        scenario = faulty_show(chip, seed)
        model, gateware = (simulate(**scenario, engine=name) for name in ("model", "compiled"))
        if shown(model) != shown(gateware):
            # Then the fault has left a pulse or a gap that is too short for a clone to see.
            (fault,) = scenario["faults"]
            edges = gateware.pins[fault.chip][getattr(fault, "pin", "dout")].edges
            assert np.diff(edges).min() < 2 / 48e6, seed
