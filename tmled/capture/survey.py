"""A first look at a waveform: its polarity, and how far its widths can be told apart."""

import dataclasses
import enum
from dataclasses import dataclass

import numpy as np

from tmled.capture.formats.ranks import percentiles
from tmled.capture.judge import Floats
from tmled.protocol.chip import SPIKE, Chip
from tmled.protocol.waveform import Waveform

_ENOUGH_EDGES = 1 << 16


class Polarity(enum.Enum):
    RIGHT = enum.auto()
    INVERTED = enum.auto()
    RESTS_WRONG = enum.auto()
    """The pulses go the right way, but between frames the line is not at the idle level."""


@dataclass(frozen=True)
class _Bits:
    """The first pulses away from one level that are short enough to be bits."""

    widths: Floats
    periods: Floats

    @classmethod
    def of(cls, waveform: Waveform, chip: Chip, idle_level: int) -> "_Bits":
        starts, widths = _opening(waveform).pulses(idle_level)
        bits = (widths >= SPIKE) & (widths < _rest(chip))
        periods = np.diff(starts[bits])
        return cls(widths[bits], periods[periods < _rest(chip)])

    @property
    def unevenness(self) -> float:
        """Bits start evenly, while their ends move with the data."""
        return float(np.square(np.diff(self.periods)).mean()) if len(self.periods) > 1 else 0.0

    def distance(self, chip: Chip) -> float:
        """How far the widths are from typical ones, on average."""
        zero, one = chip.timing.zero.typical, chip.timing.one.typical
        distances = np.minimum(np.abs(self.widths - zero), np.abs(self.widths - one))
        return float(distances.mean()) if len(distances) else np.inf

    def share_inside(self, chip: Chip, slack: float) -> float:
        inside = np.zeros(len(self.widths), dtype=bool)
        for window in (chip.timing.zero, chip.timing.one):
            inside |= (window.low - slack <= self.widths) & (self.widths <= window.high + slack)
        return float(inside.mean()) if len(inside) else 0.0


def _opening(waveform: Waveform) -> Waveform:
    edges = waveform.edges
    end = edges[_ENOUGH_EDGES] if len(edges) > _ENOUGH_EDGES else waveform.end
    return Waveform(waveform.initial, edges[:_ENOUGH_EDGES], end, waveform.start)


def _rest(chip: Chip) -> float:
    """A level that lasts this long is no part of a bit."""
    return min(10 * chip.timing.period.typical, chip.reset_threshold)


def _polarity(waveform: Waveform, chip: Chip) -> Polarity:
    """Told from the level at which the line rests, and from which edges keep the beat."""
    wanted = _Bits.of(waveform, chip, chip.idle_level)
    other = _Bits.of(waveform, chip, 1 - chip.idle_level)
    if min(len(wanted.widths), len(other.widths)) < 7:
        return Polarity.RIGHT

    opening = _opening(waveform)
    spans = np.diff(np.concatenate([[opening.start], opening.edges, [opening.end]]))
    rests = spans >= chip.reset_threshold
    if not rests.any():
        if _gaps_may_be_lost(waveform, chip, chip.idle_level):
            return Polarity.RIGHT
        rests = spans >= _rest(chip)
    first_idle = int(waveform.initial != chip.idle_level)
    idle_rests, wrong_rests = rests[first_idle::2].sum(), rests[1 - first_idle :: 2].sum()
    if idle_rests and idle_rests >= wrong_rests:
        return Polarity.RIGHT

    other_way = _reads_better(other, wanted, chip)
    # The level before the first edge may be that of a sender that has not started yet.
    if wrong_rests > (rests[0] and first_idle):
        return Polarity.INVERTED if other_way else Polarity.RESTS_WRONG
    slack = waveform.resolution + 1e-9
    misfit = wanted.share_inside(chip, slack) < 0.9 < other.share_inside(chip, slack)
    beat_is_other = wanted.unevenness > 10 * other.unevenness + (2 * slack + 50e-9) ** 2
    if other_way and (wrong_rests or misfit or beat_is_other):
        return Polarity.INVERTED
    return Polarity.RIGHT


def _reads_better(other: _Bits, wanted: _Bits, chip: Chip) -> bool:
    noise = (chip.timing.period.typical / 50) ** 2
    if wanted.unevenness > 1.3 * other.unevenness + noise:
        return True
    if other.unevenness > 1.3 * wanted.unevenness + noise:
        return False
    # In a run of equal bits both edges keep the beat. Then black is likelier than white.
    doubt = 3 if wanted.widths.mean() > other.widths.mean() else 0.5
    return other.distance(chip) < doubt * wanted.distance(chip)


@dataclass(frozen=True)
class Survey:
    """How to read a waveform, and how far to trust the result."""

    polarity: Polarity
    upright: Waveform
    """The waveform with an inverted polarity put right."""
    widths: Floats
    """Of its first bits."""
    period: float
    threshold: float
    """The chip's own, moved by up to a sample so that no good pulse falls on the wrong side."""
    coarse: bool
    """A sample is a large part of the difference between a zero and a one."""
    unreliable: bool
    """A good sender's pulses may have been lost between samples, or taken for the other bit."""
    joined: bool
    """The gap between two of its pulses may have been lost."""
    twins: tuple[float, float] | None
    """The sender's two widths, if the chip reads both as the same bit."""

    @property
    def extremes(self) -> Floats:
        """The shortest and the longest of `widths`, but for a few odd ones."""
        return np.array(percentiles(self.widths, 2, 98))


def survey(waveform: Waveform, chip: Chip) -> Survey:
    polarity = _polarity(waveform, chip)
    inverted = polarity is Polarity.INVERTED
    upright = dataclasses.replace(waveform, initial=waveform.initial ^ inverted)
    idle_level = chip.idle_level ^ inverted
    timing, step = chip.timing, float(waveform.resolution)
    bits = _Bits.of(waveform, chip, idle_level)
    between = (timing.zero.high + timing.one.low) / 2
    # A width exactly at the threshold is a one, whatever floats say.
    threshold = min(max(between, timing.threshold - step), timing.threshold + step) - 1e-13
    joined = _gaps_may_be_lost(waveform, chip, idle_level)
    unreliable = joined or step > timing.zero.typical
    if step >= SPIKE / 2 and len(bits.widths):
        samples = np.bincount(np.rint(bits.widths / step).astype(np.intp))
        seen = np.flatnonzero(samples).astype(np.float64) * step
        # Two widths measure as two pairs of neighbours, which leaves no doubt where they part.
        paired = len(seen) == 4 and max(seen[1] - seen[0], seen[3] - seen[2]) < 1.5 * step
        if paired and seen[1] - step < timing.zero.high and seen[2] + step > timing.one.low:
            threshold = float(min(max(threshold, seen[1] + step / 2), seen[2] - step / 2))
        else:
            unreliable |= _may_be_either(seen, chip, threshold, step)
        unreliable |= _zeros_may_be_lost(seen, bits.periods, chip, threshold, step)
    joined |= unreliable and step > _shortest_gap(chip)
    coarse = unreliable or step > (timing.one.typical - timing.zero.typical) / 3
    twins = None if unreliable else _twins(bits, chip, threshold, step)
    period = float(percentiles(bits.periods, 50)[0]) if len(bits.periods) else 0.0
    return Survey(
        polarity, upright, bits.widths, period, threshold, coarse, unreliable, joined, twins
    )


def _may_be_either(seen: Floats, chip: Chip, threshold: float, step: float) -> bool:
    """Whether a width could be that of a good zero or a good one, with no gap to tell by."""
    timing, reach = chip.timing, 1.01 * step
    either = (seen - reach < timing.zero.high) & (seen + reach > timing.one.low)
    zeros, ones = seen[seen < threshold], seen[seen >= threshold]
    apart = len(zeros) and len(ones) and ones[0] - zeros[-1] > 1.5 * step
    return bool(either.any() and not apart)


def _zeros_may_be_lost(
    seen: Floats, periods: Floats, chip: Chip, threshold: float, step: float
) -> bool:
    """A zero that falls between two samples leaves a period of twice the length."""
    if step <= (chip.timing.near_zero or chip.timing.zero).low:
        return False
    skips = len(periods) and np.ptp(periods) > max(periods.min() / 2, 1.5 * step)
    zeros = seen[seen < threshold]
    if not len(zeros):
        return bool(skips)
    return bool((zeros[0] if skips else zeros[-1]) < 1.5 * step)


def _shortest_gap(chip: Chip) -> float:
    return chip.timing.period.low - (chip.timing.one.max or chip.timing.one.typical)


def _gaps_may_be_lost(waveform: Waveform, chip: Chip, idle_level: int) -> bool:
    """A gap that falls between two samples joins a one to the next pulse."""
    timing, step = chip.timing, waveform.resolution
    if step > timing.period.typical - timing.one.typical:
        return True
    starts, widths = _opening(waveform).pulses(idle_level)
    if step <= _shortest_gap(chip) or len(starts) < 2 or widths.max() < timing.period.low:
        return False
    periods = np.diff(starts)
    good_ones = (widths >= timing.one.low) & (widths <= timing.one.high + step)
    thin = (periods - widths[:-1]).min() < 1.5 * step
    return bool(thin or (not good_ones.any() and widths.max() > periods.min()))


def _twins(bits: _Bits, chip: Chip, threshold: float, step: float) -> tuple[float, float] | None:
    timing, widths = chip.timing, bits.widths
    if len(widths) < 8:
        return None
    # A few odd pulses are judged one by one, and make no second width.
    spare = max(3, len(widths) // 50)
    ordered = np.sort(widths)
    short, long = float(ordered[spare]), float(ordered[-1 - spare])
    all_ones = timing.one.max is None and short >= threshold
    # Two widths of zero that the datasheet spells out are suspect only in a sender that is fast.
    fast = bits.periods.min(initial=np.inf) + step < 0.75 * timing.period.low
    all_zeros = (timing.zero.min is None or fast) and long < threshold
    third = (long - short) / 3
    apart = not ((short + third < widths) & (widths < long - third)).any()
    twice = long - step > 1.7 * (short + step)
    return (short, long) if (all_ones or all_zeros) and apart and twice else None
