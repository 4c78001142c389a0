"""Whether a channel looks like the data line of any chip."""

import numpy as np
from numpy.typing import NDArray

from tmled.capture.formats.ranks import percentiles

_PERIODS = (0.4e-6, 7e-6)
_FEWEST_BITS = 16


def likeness(edges: NDArray[np.float64]) -> int:
    """2 for bits, 1 for bursts that may be a clock's, and 0 for anything else."""
    return max(_likeness(edges), _likeness(edges[1:]))


def _likeness(edges: NDArray[np.float64]) -> int:
    periods = np.diff(edges[::2])
    if len(periods) < _FEWEST_BITS:
        return 0
    widths = (edges[1::2] - edges[:-1:2])[: len(periods)]
    period = float(percentiles(periods, 50)[0])
    steady = np.abs(periods - period) < 0.3 * period
    if not _PERIODS[0] <= period <= _PERIODS[1] or steady.mean() < 0.6:
        return 0
    short, long = percentiles(widths[steady], 1, 99) / period
    if long < 0.1 or short > 0.9:  # A strobe of one clock cycle.
        return 0
    if long > 1.4 * short:
        return 2
    if periods.max() < 5 * period and len(periods) > 2000:
        return 0
    return 1 if abs(long + short - 1) < 0.15 or periods.max() < 5 * period else 2
