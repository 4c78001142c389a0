"""From a scope's volts to logic levels."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Volts = NDArray[np.float32]

_LEAST_SWING = 0.25
"""In volts. A 3.3 V signal still passes if the probe's factor of 10 was left out."""
_OVER_RANGE = 1e9
_HYSTERESIS = 0.15
"""How far past the middle, as a share of the swing, the signal must go to change its level."""


@dataclass(frozen=True, eq=False)
class ScopeTrace:
    """A channel in volts, with its low and its high level."""

    times: NDArray[np.float64]
    volts: Volts
    low: float
    high: float

    def time_above(self, level: float, bounds: NDArray[np.float64]) -> NDArray[np.float64]:
        """For how long it is above `level`, between each of `bounds` and the next."""
        above = self.volts > level
        crossings = _crossings(self.times, self.volts, level, np.flatnonzero(np.diff(above)))
        marks = np.concatenate([self.times[:1], crossings, self.times[-1:]])
        spans = np.diff(marks) * ((np.arange(len(marks) - 1) + above[0]) % 2)
        return np.diff(np.interp(bounds, marks, np.append(0, np.cumsum(spans))))


def _crossings(
    times: NDArray[np.float64], volts: Volts, level: float, before: NDArray[np.intp]
) -> NDArray[np.float64]:
    share = (level - volts[before]) / (volts[before + 1] - volts[before])
    return times[before] + share.clip(0, 1) * (times[before + 1] - times[before])


def mended(volts: Volts) -> Volts:
    """With the nearest extreme for a value that is over the range, and the last for a gap."""
    usable = np.abs(volts) < _OVER_RANGE
    if usable.all():
        return volts
    if not usable.any():
        return np.zeros_like(volts)
    volts = volts.clip(volts[usable].min(), volts[usable].max())
    known = ~np.isnan(volts)
    return volts[np.maximum.accumulate(np.where(known, np.arange(len(volts)), known.argmax()))]


def find_levels(volts: Volts) -> tuple[float, float]:
    """The low and the high level. They are equal if the channel holds only noise."""
    # Not the very extremes, which may be spikes; nor percentiles, since pulses may be rare.
    spare = min(2 + len(volts) // 100_000, (len(volts) - 1) // 2)
    extremes = np.partition(volts, (spare, len(volts) - 1 - spare))
    low, high = float(extremes[spare]), float(extremes[-1 - spare])
    noise = 0.0
    for _ in range(3):
        if high - low < _LEAST_SWING:
            break
        above = volts > (low + high) / 2
        if above.all() or not above.any():
            return low, low
        lows, highs = volts[~above], volts[above]
        low, high = float(np.median(lows)), float(np.median(highs))
        noise = float(np.median(np.abs(lows - low if len(lows) > len(highs) else highs - high)))
    return (low, high) if high - low >= max(_LEAST_SWING, 6 * noise) else (low, low)


def digitise(
    times: NDArray[np.float64], volts: Volts, low: float, high: float
) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """The first level and each change. A change is timed where the signal crosses the middle."""
    middle, band = (low + high) / 2, _HYSTERESIS * (high - low)
    if low == high:
        return times[:1], np.array([low > 1.0])
    above = volts > middle
    clear = np.flatnonzero(np.abs(volts - middle) > band)
    settled = clear[1:][np.diff(above[clear])]
    crossings = np.flatnonzero(np.diff(above))
    before = crossings[np.searchsorted(crossings, settled) - 1]
    edges = _crossings(times, volts, middle, before)
    return np.append(times[0], edges), np.append(above[clear[:1]], above[settled])
