"""What a table's columns mean: which gives the time, and which are channels."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tmled.capture.formats.heading import SECONDS, TableHeading
from tmled.capture.formats.table import BUS_BITS, Table, to_number
from tmled.errors import TmledError

Floats = NDArray[np.float64]

_TIME = re.compile(r"(?:time|t)(?:[ _\[(]+(\w+)[ \])]*)?|(\w*seconds?|sec|samples)")
_UNIT = re.compile(r"(?:^|[(\[_/ ])([mnpuμ]?s|sec)[)\]]?$")
_SIGROK_UNITS = ("samples", "milliseconds", "microseconds", "nanoseconds", "picoseconds")
_NO_RATE = "give the sample rate with --sample-rate"


class Column(NamedTuple):
    """One channel."""

    at: int
    names: list[str]
    volts: float | None = None
    """In a unit of it, if the file says."""
    bit: int | None = None
    """Its place in a bus."""


@dataclass(frozen=True)
class CsvLayout:
    time_column: int | None
    to_seconds: Callable[[Floats], Floats]
    """Takes the time column, or else the rows' numbers."""
    period: float | None
    channels: list[Column]
    bases: dict[int, int]


def find_layout(table: Table, sample_rate: float | None) -> CsvLayout:
    heading = TableHeading(table)
    rate = heading.rate or sample_rate
    if heading.step is not None and not 1e-15 < heading.step < 1:
        raise TmledError("its header gives no usable time between samples; export it again")
    step = heading.step or (rate and 1 / rate)
    counters = [at for at in table.columns if _counts(table.first_cells(at))]
    time_column, unit = _find_time(table, heading, counters)

    # Counters and further times say nothing new. Nor does a spreadsheet's row number.
    others = [at for at in table.columns if at != time_column and at not in counters]
    if time_column is not None and len(set(table.first_cells(time_column))) > 2:
        others = [at for at in others if table.first_cells(at) != table.first_cells(time_column)]
    channels, bases = [], {}
    for number, at in enumerate(others):
        names, base = heading.names(at, number), heading.base(at)
        bits = _bus_bits(names[0], table.first_cells(at)) if base else None
        if base and base != 10:
            bases[at] = base
        if bits is None:
            channels.append(Column(at, names, heading.volts(at)))
            continue
        stem = re.sub(r"\s*[(\[][^(\[]*[)\]]$", "", names[0])
        for bit, label in enumerate(bits):
            aliases = [str(label), f"Channel {label}", f"CH{label}", f"D{label}"] * (
                len(others) == 1
            )
            channels.append(Column(at, [f"{stem}[{label}]", *aliases], bit=bit))

    if time_column is not None:
        clock, period = _clock(table.first_cells(time_column), unit, rate)
        return CsvLayout(time_column, clock, period, channels, bases)
    if not step:
        raise TmledError(f"it has no column of times, nor an increment; add one, or {_NO_RATE}")
    return CsvLayout(None, lambda numbers: heading.start + numbers * step, step, channels, bases)


def _find_time(
    table: Table, heading: TableHeading, counters: list[int]
) -> tuple[int | None, str | None]:
    """The column that is headed as time or else looks like it, and its unit if that is given."""
    rows = heading.rows
    for index in reversed(range(max(0, len(rows) - 3), len(rows))):
        for at, label in enumerate(rows[index]):
            if match := _TIME.fullmatch(label.casefold()):
                unit = match[1] or match[2]
                for row in rows[index + 1 :]:  # Its units, if not the first row, damaged.
                    if any(to_number(cell) is not None for cell in row):
                        raise TmledError(f"the row {','.join(row)[:60]!r} has no time; mend it")
                    unit = unit or "".join(row[at : at + 1]).strip("[]()").casefold() or None
                if at not in table.columns or table.columns[-1] >= len(rows[index]):
                    raise TmledError(
                        f"its rows do not fit its header, {','.join(rows[index])[:60]!r}; if a "
                        "comma marks both columns and decimals, save it with semicolons or with "
                        "decimal points"
                    )
                return at, unit
    for at in table.columns[:-1][:2]:
        unit = next((m[1] for label in heading.labels(at) if (m := _UNIT.search(label))), None)
        if _ascends(table.first_cells(at)) and (unit or at not in counters):
            return at, unit
        if at not in counters:
            break
    # Elsewhere in the table, only even steps show that a column is the time.
    for at in (at for at in table.columns[1:] if at not in counters):
        steps = np.diff(_numbers(table.first_cells(at)))
        if len(steps) > 16 and steps.min() > 0.9 * steps.max() > 0:
            return at, None
    return None, None


def _numbers(cells: list[str]) -> Floats:
    """The cells that hold a number, except one so large that it means "over range"."""
    numbers = np.array([number for number in map(to_number, cells) if number is not None])
    return numbers[abs(numbers) < 1e30]


def _counts(cells: list[str]) -> bool:
    numbers = _numbers(cells)
    return len(numbers) > 2 and numbers[0] % 1 == 0 and bool((np.diff(numbers) == 1).all())


def _ascends(cells: list[str]) -> bool:
    """A scope may print so few digits that some times repeat."""
    steps = np.diff(_numbers(cells))
    return len(steps) > 0 and bool((steps >= 0).all() and (steps > 0).mean() > 0.3)


def _bus_bits(name: str, cells: list[str]) -> range | None:
    """The numbers of a bus's bits, the lowest first. `None` is a single wire."""
    if bounds := re.search(r"\[(\d{1,9}):(\d{1,9})\]$", name):
        left, right = int(bounds[1]), int(bounds[2])
        way = 1 if left >= right else -1
        return range(right, left + way, way)[:BUS_BITS]
    has_radix = re.search(r"[(\[][a-z]+[)\]]$", name, re.IGNORECASE)
    return range(BUS_BITS) if has_radix or not set(cells) <= {"0", "1"} else None


def _clock(
    first_times: list[str], unit: str | None, rate: float | None
) -> tuple[Callable[[Floats], Floats], float | None]:
    """What makes seconds of the time column, and the sample period if it is known."""
    counted = all(time is not None and time % 1 == 0 for time in map(to_number, first_times))
    if unit in _SIGROK_UNITS or (unit is None and counted):
        if not rate:
            raise TmledError(
                "the unit of its times is not certain; head their column like `Time [ns]`, or if "
                f"sigrok wrote it, {_NO_RATE}"
            )
        return _SigrokClock(rate), 1 / rate
    if (scale := SECONDS.get(unit or "s")) is None:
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
