"""The CSV exports of sigrok, DSView, Saleae Logic 1 and 2, and Rigol and Siglent scopes."""

import math
from array import array
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from tmled.capture import limits
from tmled.capture.formats.analog import ScopeWaveform, find_levels, to_levels
from tmled.capture.formats.channels import Channels
from tmled.capture.formats.csv_layout import find_layout
from tmled.capture.formats.sampling import grid_period
from tmled.capture.formats.table import Table
from tmled.errors import TmledError
from tmled.protocol.waveform import Waveform

Floats = NDArray[np.float64]

_NO_TIME = "has no usable time; take out any thousands separators, or export it again"
_LOST_DIGITS = "a spreadsheet may have rounded or sorted the times, so use the original export"


def read_csv(blocks: Iterator[str], channel: str | None, sample_rate: float | None) -> Waveform:
    table = Table(blocks)
    layout = find_layout(table, sample_rate)
    channels = Channels([[name] for name in layout.names.values()], channel)
    columns = [list(layout.names)[index] for index in channels.watched]
    timed = layout.time_column is not None
    if layout.time_column is not None:
        columns.append(layout.time_column)

    scope = _Scope()
    period, count, end = layout.period, 0, -math.inf
    for rows in table.blocks(columns):
        with np.errstate(all="ignore"):
            times = layout.to_seconds(
                rows[:, -1] if timed else np.arange(count, count + len(rows), dtype=float)
            )
        _expect(table, np.abs(times) < limits.MAX_SECONDS, _NO_TIME)
        steps = np.diff(times, prepend=end)
        _expect(table, steps >= 0, f"goes back in time; {_LOST_DIGITS}")
        for index, values in zip(channels.watched, rows.T, strict=False):
            if not count and (layout.volts or _is_analog(values)):
                scope.volts[index] = array("f")
            if index in scope.volts:
                _expect(table, np.abs(values) < 1e6, "has no usable voltage; export it again")
                scope.volts[index].frombytes(values.astype(np.float32).tobytes())
            else:
                known = ~np.isnan(values)
                _expect(
                    table, _is_logic(values), "has a level other than 0, 1 or X; mend that line"
                )
                channels.feed(index, times[known], values[known])
        if scope.volts:
            scope.add_times(times)
        else:
            tied = steps == 0
            # Only the row that marks the end may repeat a time, and it changes no level.
            tied[1:] &= (rows[1:, :-1] != rows[:-1, :-1]).any(axis=1)
            _expect(table, ~tied, f"has the same time as the line before; {_LOST_DIGITS}")
            period = period or _sample_period(times)
        count, end = count + len(rows), float(times[-1])

    if scope.volts:
        return scope.waveform(channels)
    period = period or 0.0
    return channels.waveform(end if timed else end + period, period)


def _expect(table: Table, valid: NDArray[np.bool_], problem: str) -> None:
    if not valid.all():
        raise table.fault(int(valid.argmin()), problem)


def _is_logic(values: Floats) -> NDArray[np.bool_]:
    return (values == 0) | (values == 1) | np.isnan(values)


def _is_analog(values: Floats) -> bool:
    """A few odd values among many ones are damage, not volts."""
    return bool(np.count_nonzero(~_is_logic(values)) > np.count_nonzero(values == 1) / 2)


def _sample_period(times: Floats) -> float:
    steps = np.diff(times)
    if len(steps) > 100 and np.ptp(steps) < 1.1e-9:  # There is a row for every sample.
        return float(steps.mean())
    # The first and the last row may be markers, which lie between samples.
    nanoseconds = (times[1:-1] - times[0]) * 1e9
    whole = np.abs(np.diff(nanoseconds) - np.rint(np.diff(nanoseconds))).max(initial=0) < 1e-3
    return grid_period(times[1:-1], 1e-9 if whole else 1e-10)


class _Scope:
    """Channels in volts, which must be seen whole before their levels are known."""

    def __init__(self) -> None:
        self.volts: dict[int, array[float]] = {}
        self._times = array("d")

    def add_times(self, times: Floats) -> None:
        self._times.frombytes(times.tobytes())
        if len(self._times) * len(self.volts) > limits.MAX_VOLTAGES:
            raise TmledError(f"it has over {limits.MAX_VOLTAGES:,} voltages; {limits.SHORTEN}")

    def waveform(self, channels: Channels) -> Waveform:
        times = np.frombuffer(self._times)
        even, period = np.linspace(times[0], times[-1], max(len(times), 2), retstep=True)
        if not period:
            raise TmledError(f"all its rows have the same time; {_LOST_DIGITS}")
        # Scopes sample evenly, but print few digits.
        if np.abs(times - even).max() <= 1e-5 * np.abs(times).max() + period / 2:
            times = even
        elif (steps := np.diff(times)).all():
            period = np.median(steps)
        else:
            raise TmledError(f"some of its rows have the same time; {_LOST_DIGITS}")

        volts = {index: np.frombuffer(values, np.float32) for index, values in self.volts.items()}
        levels = {index: find_levels(values) for index, values in volts.items()}
        widest = max(high - low for low, high in levels.values())
        for index, (low, high) in levels.items():
            crosstalk = high - low < widest / 5
            channels.feed(index, *to_levels(times, volts[index], low, low if crosstalk else high))
        found = channels.waveform(float(times[-1]), float(period))
        low, high = levels.get(channels.chosen(), (0, 0))
        return ScopeWaveform(**vars(found), high=high) if high > low else found
