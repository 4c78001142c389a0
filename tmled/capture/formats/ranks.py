"""Percentiles, without the masked arrays that NumPy's own would import at every start."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def percentiles(values: NDArray[Any], *shares: float) -> NDArray[np.float64]:
    """The nearest of `values` to each share, in percent."""
    ranks = [round(share / 100 * (len(values) - 1)) for share in shares]
    return np.partition(values, ranks)[ranks].astype(np.float64)
