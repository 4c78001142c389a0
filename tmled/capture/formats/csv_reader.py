"""The text exports of logic analysers and scopes."""

import math
from array import array

import numpy as np
from numpy.typing import NDArray

from tmled.capture import limits
from tmled.capture.formats.channels import Channels
from tmled.capture.formats.csv_layout import Floats, find_layout
from tmled.capture.formats.sampling import grid_period
from tmled.capture.formats.scope import Scope, check_size
from tmled.capture.formats.table import Table
from tmled.capture.formats.text import Text
from tmled.errors import TmledError
from tmled.protocol.waveform import Waveform

_NO_TIME = "has no usable time; take out any thousands separators, or export it again"
_LOST_DIGITS = "a spreadsheet may have rounded or sorted the times, so use the original export"


def read_csv(text: Text, channel: str | None, sample_rate: float | None) -> Waveform:
    lines = text.least_lines()
    table = Table(text.blocks())
    layout = find_layout(table, sample_rate)
    channels = Channels([each.names for each in layout.channels], channel)
    watched = {index: layout.channels[index] for index in channels.watched}
    columns = list(dict.fromkeys(each.at for each in watched.values()))
    timed = layout.time_column is not None
    if layout.time_column is not None:
        columns.append(layout.time_column)

    scope, all_times = Scope(channels), array("d")
    period, count, end = layout.period, 0, -math.inf
    for rows in table.blocks(columns, layout.bases):
        with np.errstate(all="ignore"):
            times = layout.to_seconds(
                rows[:, -1] if timed else np.arange(count, count + len(rows), dtype=float)
            )
        _expect(table, np.abs(times) < limits.MAX_SECONDS, _NO_TIME)
        steps = np.diff(times, prepend=end)
        _expect(table, steps >= 0, f"goes back in time; {_LOST_DIGITS}")
        for index, column in watched.items():
            values = rows[:, columns.index(column.at)]
            if column.bit is not None:
                with np.errstate(all="ignore"):
                    values = values // (1 << column.bit) % 2
            elif index in scope.volts or (not count and (column.volts or _is_analog(values))):
                scope.add(index, values * (column.volts or 1))
                continue
            known = ~np.isnan(values)
            _expect(table, _is_logic(values), "has a level other than 0, 1 or X; mend that line")
            channels.feed(index, times[known], values[known])
        if scope.volts:
            check_size(lines * len(scope.volts))
            all_times.frombytes(times.tobytes())
        else:
            tied = steps == 0
            # Only the row that marks the end may repeat a time, and it changes no level.
            tied[1:] &= (rows[1:, :-1] != rows[:-1, :-1]).any(axis=1)
            _expect(table, ~tied, f"has the same time as the line before; {_LOST_DIGITS}")
            period = period or _sample_period(times)
        count, end = count + len(rows), float(times[-1])

    if scope.volts:
        return scope.capture(*_evened(np.frombuffer(all_times)))
    period = period or 0.0
    return channels.capture(end if timed else end + period, period)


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


def _evened(times: Floats) -> tuple[Floats, float]:
    """A scope's times, and its sample period. Scopes sample evenly, but print few digits."""
    even, period = np.linspace(times[0], times[-1], max(len(times), 2), retstep=True)
    if not period:
        raise TmledError(f"all its rows have the same time; {_LOST_DIGITS}")
    if np.abs(times - even).max() <= 1e-5 * np.abs(times).max() + period / 2:
        return even, float(period)
    if not (steps := np.diff(times)).all():
        raise TmledError(f"some of its rows have the same time; {_LOST_DIGITS}")
    return times, float(np.median(steps))
