"""Gamma curves and gains, for a pipeline whose levels run to 65535."""

import functools
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from tmled.protocol.chip import Chip
from tmled.protocol.settings.memory_map import CURVE_SEGMENTS, FINE_LEVELS

FULL = 0xFFFF
FRACTION_BITS = 9


_HALF = CURVE_SEGMENTS // 2
_WIDTHS = np.repeat([(FULL + 1) // _HALF, FINE_LEVELS // _HALF], _HALF)
_STARTS = np.arange(CURVE_SEGMENTS) % _HALF * _WIDTHS

Levels = NDArray[np.int64]
Curve = tuple[tuple[int, int], ...]
"""For each segment, its value at the start and its rise."""


@functools.lru_cache(16)
def gamma_curve(gamma: float) -> Curve:
    low, high = (np.rint(FULL * (at / FULL) ** gamma) for at in (_STARTS, _STARTS + _WIDTHS))
    # The last segment ends just past the top, and must still reach it.
    high[_HALF - 1] = low[_HALF - 1] + np.ceil((FULL - low[_HALF - 1]) * 512 / 511)
    return tuple(zip(low.astype(int).tolist(), (high - low).astype(int).tolist(), strict=True))


def through(curve: Curve | None, levels: Levels) -> Levels:
    """What the gateware makes of `levels`."""
    if curve is None:
        return levels
    segment = np.where(levels < FINE_LEVELS, _HALF + levels // _WIDTHS[-1], levels // _WIDTHS[0])
    value, rise = np.array(curve)[segment].T
    return value + rise * (levels - _STARTS[segment]) // _WIDTHS[segment]


def staircase(rising: Callable[[Levels], NDArray[np.float64]]) -> Curve:
    """A curve that is nowhere below `rising`, which gives shares of the top."""
    return tuple((int(np.ceil(FULL * top)), 0) for top in rising(_STARTS + _WIDTHS - 1))


def gain_word(chip: Chip, gain: float) -> int:
    """The factor, in 65536ths, that makes a full level `gain` times the chip's highest."""
    return round(gain * (chip.max_level << 16 - chip.level_bits))
