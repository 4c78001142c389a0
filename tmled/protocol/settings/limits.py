"""Current limits as whole numbers. Each rounding errs on the safe side."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tmled.protocol.chip import Chip
from tmled.protocol.installation import Installation
from tmled.protocol.lane import Lane
from tmled.protocol.settings.color import FULL, Curve, Levels, gain_word, staircase, through
from tmled.protocol.settings.memory_map import LIMIT_BITS

_NO_LIMIT = (1 << LIMIT_BITS) - 1
_SCALES = np.arange(256)
_LEAST_EVEN_SCALE = 16


class Bound(NamedTuple):
    """Of a total, in the limiter's unit."""

    rounded: int
    """Up to this, levels may be rounded up or dithered."""
    most: int


class _Meter(NamedTuple):
    """How a lane is weighed."""

    curve: Curve | None
    amperes: list[float]
    """Of each colour, if the curve gave 65536."""
    rounding: float
    """The most that rounding up can add to the lane."""


@dataclass(frozen=True)
class Limits:
    """What the limiter looks up. The lists are by lane."""

    curves: list[Curve | None]
    """From a level to its share of the draw."""
    weights: list[list[int]]
    bounds: list[Bound]
    """The board's is the last."""
    dimmings: list[bytes | None]
    """For a chip with a curve: by how many 256ths of a level each 256th of the draw is reached."""
    shift: int
    """The low bits of a total that are dropped."""


def plan_limits(installation: Installation, gammas: list[Curve | None], *, wide: bool) -> Limits:
    """`gammas` are the lanes' curves. With `wide`, frames may have 16-bit levels."""
    lanes = installation.lanes
    meters = [_meter(installation, *each, wide) for each in zip(lanes, gammas, strict=True)]
    heaviest = max(max(meter.amperes) for meter in meters) or 1.0
    weights = [[math.ceil(FULL * (each / heaviest)) for each in m.amperes] for m in meters]
    largest = sum(lane.pixels * (sum(w) + 256) for lane, w in zip(lanes, weights, strict=True))
    shift = max(0, largest.bit_length() - (LIMIT_BITS - 1))
    unit = heaviest / FULL * (1 << shift)

    def bound(limit: float | None, numbers: range) -> Bound:
        if limit is None:
            return Bound(_NO_LIMIT, _NO_LIMIT)
        # The multiplier rounds each level up to 16 bits, and each total loses its low bits.
        most = limit - sum(lanes[n].full_current / 65536 + unit for n in numbers)
        rounded = most - sum(meters[n].rounding for n in numbers)
        return Bound(*(min(max(0, int(each / unit)), _NO_LIMIT) for each in (rounded, most)))

    bounds = [bound(lane.max_current, range(n, n + 1)) for n, lane in enumerate(lanes)]
    bounds.append(bound(installation.max_current, range(len(lanes))))
    dimmings = [_dimming(lane.chip)[1] if lane.chip.curve else None for lane in lanes]
    return Limits([meter.curve for meter in meters], weights, bounds, dimmings, shift)


def _meter(installation: Installation, lane: Lane, gamma: Curve | None, wide: bool) -> _Meter:
    chip, look, draws = lane.chip, installation.look(lane), lane.pixel_draw.channels
    gains = np.array([gain_word(chip, gain) for gain in look.gains])
    if not chip.curve:
        is_exact = chip.level_bits == 16 or not (gamma or wide or min(look.gains) < 1)
        rounding = 0 if is_exact else lane.full_current / (256 if look.dither else 512)
        return _Meter(gamma, (gains / 65536 * draws).tolist(), rounding)

    def duties(levels: Levels) -> NDArray[np.float64]:
        """By level and colour, for the level that it is rounded up to."""
        return _dimming(chip)[0][-(-np.outer(through(gamma, levels), gains) >> 24)]

    tops = duties(np.array([FULL]))[0]
    curve = staircase(lambda levels: (duties(levels) / np.where(tops, tops, 1)).max(axis=1))
    return _Meter(curve, (tops * draws * 65536 / FULL).tolist(), 0)


@functools.lru_cache(8)
def _dimming(chip: Chip) -> tuple[NDArray[np.float64], bytes]:
    """The duty that each level counts for, and the factor on levels for each scale of that."""
    duties = np.maximum.accumulate(chip.duties)
    dimmed = duties[np.outer(_SCALES, _SCALES) + 1 >> 8]  # By factor and level.

    def factors(counted: NDArray[np.float64], levels: slice) -> Levels:
        allowed = np.outer(_SCALES / 256, counted[levels]) + 1e-12
        return (dimmed[np.newaxis, :, levels] <= allowed[:, np.newaxis]).all(axis=2).sum(axis=1) - 1

    # A curve's steps are coarse in the dark, where a level may not dim at all. It counts for more.
    usual = slice(_LEAST_EVEN_SCALE, None)
    reached = dimmed[factors(duties, slice(-1, None))[usual]] * 256 / _SCALES[usual, np.newaxis]
    counted = np.maximum(duties, reached.max(axis=0))
    return counted, bytes(factors(counted, slice(None)).tolist())
