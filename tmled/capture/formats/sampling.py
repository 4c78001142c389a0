"""A recording's sample rate: as its file states it, or as its times betray it."""

import re

import numpy as np
from numpy.typing import NDArray

_RATE = re.compile(
    r"(?:sampl(?:e|ing) ?(?:rate|frequency)(?: ?\((?:hz|sa?/s)\))?"
    r"|acquisition with \S{1,20} channels at)[\s:=,;\"|]{0,9}"
    r"(\d{1,13}(?:[.,]\d{1,13})?(?:e\+?\d\d?)?)[ \t\";,]{0,3}([kmg]?)",
    re.IGNORECASE,
)
_PREFIXES = {"": 1, "k": 1e3, "m": 1e6, "g": 1e9}

# What logic analysers offer, slowest first.
_USUAL_RATES = 1e6 * np.array(
    [
        *(0.1, 0.2, 0.25, 0.5, 1, 2, 2.5, 3, 4, 5, 6, 6.25, 8, 10, 12, 12.5, 16, 20, 24, 25),
        *(32, 40, 48, 50, 64, 80, 100, 125, 200, 250, 400, 500),
    ]
)
_ENOUGH_EDGES = 20_000


def stated_rate(text: str) -> float | None:
    """The rate in a remark such as `Samplerate: 24 MHz`, if `text` has one."""
    match = _RATE.search(text)
    rate = float(match[1].replace(",", ".")) * _PREFIXES[match[2].lower()] if match else 0
    return rate if 1 <= rate <= 1e15 else None


def grid_period(times: NDArray[np.float64], rounding: float) -> float:
    """The longest usual sample period on which `times` lie, each rounded to `rounding`."""
    spans = np.diff(times[:_ENOUGH_EDGES])
    # Far from zero, floats round the times some more.
    rounding = max(rounding, 4 * float(np.spacing(np.abs(times[:_ENOUGH_EDGES]).max(initial=0))))
    for rate in _USUAL_RATES[: np.searchsorted(_USUAL_RATES, 1 / rounding)] if len(spans) else ():
        samples, step = spans * rate, rounding * rate
        # Two ties can round apart by a whole step, but to allow that on a fine grid proves nothing.
        if np.abs(samples - np.rint(samples)).max() < step * (1.01 if step < 1 / 12 else 0.95):
            return float(1 / rate)
    return rounding


def looks_sampled(edges: NDArray[np.float64], period: float) -> bool:
    """Whether widths waver by a sample, as they do on any clock but the sender's own.

    A sender makes two widths; a third common one, at both levels, is the analyser's doing.
    """
    samples = np.rint(np.diff(edges[:_ENOUGH_EDGES]) / period)
    for spans in (samples[::2], samples[1::2]):
        values, counts = np.unique(spans, return_counts=True)
        common = values[counts >= max(2, len(spans) // 100)]
        if len(common) < 3 or np.diff(common).min() > 1:
            return False
    return True
