"""Channels in volts, which must be seen whole before their levels are known."""

import dataclasses
from array import array

import numpy as np
from numpy.typing import NDArray

from tmled.capture import limits
from tmled.capture.formats.analog import ScopeTrace, digitise, find_levels, mended
from tmled.capture.formats.capture import Capture
from tmled.capture.formats.channels import Channels
from tmled.errors import TmledError

_MOST_VOLTS = 30.0
"""A higher level is in some other unit, such as a converter's counts."""


def check_size(voltages: float) -> None:
    if voltages > limits.MAX_VOLTAGES:
        raise TmledError(f"it has over {limits.MAX_VOLTAGES:,} voltages; {limits.SHORTEN}")


class Scope:
    """Gathers the voltages of some of `channels`, by their index."""

    def __init__(self, channels: Channels) -> None:
        self._channels = channels
        self.volts: dict[int, array[float]] = {}

    def add(self, index: int, volts: NDArray[np.floating]) -> None:
        with np.errstate(all="ignore"):
            self.volts.setdefault(index, array("f")).frombytes(volts.astype(np.float32).tobytes())
        check_size(sum(map(len, self.volts.values())))

    def capture(self, times: NDArray[np.float64], period: float) -> Capture:
        traces = {}
        for index, values in self.volts.items():
            volts = mended(np.frombuffer(values, np.float32))
            traces[index] = ScopeTrace(times, volts, *find_levels(volts))
        # What is far weaker than a logic signal beside it is that one's crosstalk.
        widest = min(5.0, max(trace.high - trace.low for trace in traces.values()))
        for index, trace in traces.items():
            high = trace.low if trace.high - trace.low < widest / 5 else trace.high
            self._channels.feed(index, *digitise(times, trace.volts, trace.low, high))
        found = self._channels.capture(float(times[-1]), period)
        trace = traces.get(self._channels.chosen())
        in_volts = trace is not None and trace.low < trace.high <= _MOST_VOLTS
        return dataclasses.replace(found, trace=trace) if in_volts else found
