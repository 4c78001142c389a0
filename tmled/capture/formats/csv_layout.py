"""What a CSV's columns mean, from the comments and labels above its numbers."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tmled.capture.formats.sampling import stated_rate
from tmled.capture.formats.table import Table, to_number
from tmled.errors import TmledError

Floats = NDArray[np.float64]

_TIME = re.compile(r"(?:time|t)(?:[ _\[(]+(\w+)[ \])]*)?|(\w*seconds?|samples|sequence)")
_SCALES = {"s": 1, "sec": 1, "second": 1, "seconds": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_SCALES |= {"µs".casefold(): 1e-6, "ps": 1e-12}
_SIGROK_UNITS = ("samples", "milliseconds", "microseconds", "nanoseconds", "picoseconds")
_NAME_ROWS = ("x", "x-axis", "source")
_UNIT_LABELS = ("volt", "value", "v", "logic")
_NO_RATE = "give the sample rate with --sample-rate"


@dataclass(frozen=True)
class Layout:
    time_column: int | None
    to_seconds: Callable[[Floats], Floats]
    """Takes the time column, or else the rows' numbers."""
    period: float | None
    names: dict[int, str]
    """Of the channels, by column."""
    volts: bool


def find_layout(table: Table, sample_rate: float | None) -> Layout:
    preamble = "\n".join(table.preamble)
    rate = stated_rate(preamble) or sample_rate
    listed = re.search(r"Channels \(\d+/\d+\): (.*)", preamble)
    sigrok_names = re.findall(r'[^,;\t" ][^,;\t"]*', listed[1]) if listed else []
    rows = [table.cells(line) for line in table.preamble if not re.match(r'"?(; |#\s)', line)]
    labels, time_column, unit = _header(rows)

    # An unlabelled column beside labelled ones is a spreadsheet's row number.
    columns = [at for at in table.columns if at >= len(labels) or labels[at]]
    if time_column is not None and (time_column not in columns or columns[-1] >= len(labels)):
        raise TmledError(
            f"its rows do not fit its header, {','.join(labels)[:60]!r}; if a comma marks both "
            "columns and decimals, save it with semicolons or with decimal points"
        )
    if not labels and len(columns) == len(sigrok_names) + 1 > 1:
        time_column = columns[0]
    columns = [at for at in columns if at != time_column]

    named = next((row for row in rows if row and row[0].casefold() in _NAME_ROWS), [])
    names = {}
    for number, at in enumerate(columns):
        label = labels[at] if at < len(labels) else ""
        if not label or label.casefold() in _UNIT_LABELS:
            others = [*sigrok_names[number : number + 1], *named[at : at + 1], f"CH{number + 1}"]
            label = next(filter(None, others))
        names[at] = label
    volts = any(label.casefold() in ("volt", "v") for label in labels)

    if time_column is not None:
        clock, period = _clock(table.first_cells(time_column), labels, unit, rate)
        return Layout(time_column, clock, period, names, volts)
    if any(_ascends(table.first_cells(at)) for at in columns):
        raise TmledError("no column is headed as time; head that one with its unit, as `Time [s]`")
    if not rate:
        raise TmledError(f"it has no column of times, such as `Time [s]`; add one, or {_NO_RATE}")
    return Layout(None, lambda numbers: numbers / rate, 1 / rate, names, volts)


def _header(rows: list[list[str]]) -> tuple[list[str], int | None, str | None]:
    """The columns' labels, and which of them is the time, in what unit."""
    for index in reversed(range(max(0, len(rows) - 3), len(rows))):
        for at, label in enumerate(rows[index]):
            if match := _TIME.fullmatch(label.casefold()):
                unit = match[1] or match[2]
                for row in rows[index + 1 :]:  # Its units, if not the first row, damaged.
                    if any(to_number(cell) is not None for cell in row):
                        raise TmledError(f"the row {','.join(row)[:60]!r} has no time; mend it")
                    unit = unit or "".join(row[at : at + 1]).strip("[]()").casefold() or None
                return rows[index], at, unit
    return rows[-1] if rows else [], None, None


def _ascends(cells: list[str]) -> bool:
    numbers = [number for number in map(to_number, cells) if number is not None]
    return len(numbers) > 2 and bool((np.diff(numbers) > 0).all())


def _clock(
    first_times: list[str], labels: list[str], unit: str | None, rate: float | None
) -> tuple[Callable[[Floats], Floats], float | None]:
    """What makes seconds of the time column, and the sample period if it is known."""
    if unit == "sequence":
        numbers = [number for number in map(to_number, labels) if number is not None]
        if len(numbers) != 2 or not 0 < numbers[1] < 1:
            raise TmledError("its header lacks the start and the increment; export it again")
        start, step = numbers
        return lambda indices: start + indices * step, step
    counted = all(time is not None and time % 1 == 0 for time in map(to_number, first_times))
    if unit in _SIGROK_UNITS or (unit is None and counted):
        if not rate:
            raise TmledError(
                "the unit of its times is not certain; head their column like `Time [ns]`, or if "
                f"sigrok wrote it, {_NO_RATE}"
            )
        return _SigrokClock(rate), 1 / rate
    if (scale := _SCALES.get(unit or "s")) is None:
        raise TmledError(f"its times are in {unit!r}, which is no known unit; use s, ms, us or ns")
    return lambda times: times * scale, rate and 1 / rate


class _SigrokClock:
    """sigrok counts in the coarsest of s, ms, µs, ns and ps that a sample fills, and cuts off
    the rest: libsigrok 0.5 from the step, so that its times drift, later ones from each time."""

    def __init__(self, rate: float) -> None:
        self._rate = rate
        self._step = next((1000**n for n in range(6) if 1000**n >= rate), rate) / rate
        self._drifts: bool | None = None

    def __call__(self, counts: Floats) -> Floats:
        counts = np.where(counts % 1 == 0, counts, np.nan)
        if self._drifts is None:
            self._drifts = bool((counts % int(self._step) == 0).all())
        if self._drifts:
            return (counts / int(self._step) - 1) / self._rate
        return np.ceil(counts / self._step - 1e-6) / self._rate
