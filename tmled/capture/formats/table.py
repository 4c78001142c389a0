"""A table of numbers in text, as instruments write it and spreadsheets save it again."""

import contextlib
import csv
import functools
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tmled.capture.formats.text import FORMATS
from tmled.errors import TmledError

_MAX_PREAMBLE = 500
_MAX_COLUMNS = 1024
_FIRST_ROWS = 64
BUS_BITS = 48
_NO_TABLE = f"it is in no known format, or has no rows of numbers; {FORMATS}"
_NUMBER = re.compile(r"[-+]?(\d++([.,]\d*+)?|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
_STAMP = re.compile(r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d)([.,]\d+)?(Z|[-+]\d\d:?\d\d)?", re.ASCII)
_UNKNOWN = re.compile(r"\b[xXzZ]\b")
_OTHER_VALUE = re.compile(r"[-+]?(∞|inf|infinity|nan)|(0x)?[0-9a-f]+|0b[01]+", re.IGNORECASE)
_NO_CELL = re.compile(r'^[ \t,;|"]*+(?:#(?: .*)?)?$', re.MULTILINE)
_QUOTED = re.compile(r'"[^"\n]*"')


class Table:
    """Finds the separator and the first row of numbers; what comes before is `preamble`.

    Some instruments write their settings beside the first rows. Those cells are `beside`.
    """

    def __init__(self, blocks: Iterator[str]) -> None:
        self._blocks = blocks
        lines = _ordinary(next(blocks, "")).split("\n", _MAX_PREAMBLE)
        filled = [at for at, line in enumerate(lines[:_MAX_PREAMBLE]) if not _NO_CELL.match(line)]
        for position, at in enumerate(filled):
            self._separator = _separator(lines[at])
            rows = [self.cells(lines[other]) for other in filled[position : position + 8]]
            if _starts_data(rows):
                break
        else:
            raise TmledError(_NO_TABLE)
        rows = [self.cells(lines[other]) for other in filled[position:][:_FIRST_ROWS]]
        self._first_rows = rows
        self._width = max(map(len, rows))
        self.columns = [at for at in range(self._width) if self._holds_numbers(at)]
        """Those that hold numbers."""
        while position and self._is_data(row := self.cells(lines[filled[position - 1]])):
            position, at = position - 1, filled[position - 1]
            rows.insert(0, row)
        self.preamble = [line for line in lines[:at] if line.strip(' \t,;|"')]
        self.beside = [row[: self.columns[0]] for row in rows if self.columns and self.columns[0]]
        if not self.columns:
            raise TmledError(_NO_TABLE)
        if len(self.columns) > _MAX_COLUMNS:
            raise TmledError(f"it has over {_MAX_COLUMNS} columns; export only the data line")
        self._pending = "\n".join(lines[at:])
        self._line = at + 1
        self._block = ""
        self._origin: datetime | None = None

    def _holds_numbers(self, column: int) -> bool:
        cells = self.first_cells(column)
        values = sum(_is_value(cell) or bool(_OTHER_VALUE.fullmatch(cell)) for cell in cells)
        return values > 0.6 * len(self._first_rows) or 0 < values == sum(map(bool, cells)) > 20

    def _is_data(self, row: list[str]) -> bool:
        """Whether a row with a setting in front has numbers in all columns."""
        columns = self.columns
        return (
            len(columns) > 1
            and columns[0] > 1
            and len(row) > columns[-1]
            and all(_is_value(row[at]) for at in columns)
        )

    def cells(self, line: str) -> list[str]:
        """A line's cells, less the empty ones at its end."""
        try:
            reader = csv.reader([line.strip(" ")], delimiter=self._separator, skipinitialspace=True)
            cells = [cell.strip() for cell in next(reader, [])]
        except csv.Error:
            return []
        while cells and not cells[-1]:
            cells.pop()
        return cells

    def first_cells(self, column: int) -> list[str]:
        return [row[column] for row in self._first_rows if column < len(row)]

    def blocks(
        self, columns: Sequence[int], bases: Mapping[int, int]
    ) -> Iterator[NDArray[np.float64]]:
        """Those columns, some rows at a time. `bases` has the base of each that is not decimal.

        An empty cell or an unknown level, `X`, is NaN. A time stamp is in seconds from the first
        one's whole second.
        """
        readers: dict[int, Any] = {
            at: self._seconds for at in columns if _STAMP.fullmatch(self.first_cells(at)[0])
        }
        readers |= {at: functools.partial(_whole, bases[at]) for at in columns if at in bases}
        block: str | None = self._pending
        while block is not None:
            self._block = block
            plain = self._plain(block)
            if plain.strip("\n"):
                yield self._read(plain, columns, readers)
            self._line += plain.count("\n")
            block = next(self._blocks, None)

    def _read(self, plain: str, columns: Sequence[int], readers: dict[int, Any]) -> Any:
        with contextlib.suppress(ValueError):
            return self._parse(plain.split("\n"), columns, readers)
        if self._separator != " ":
            mark = re.escape(self._separator)
            plain = re.sub(rf'(?<={mark})[ "]*(?={mark}|$)', "nan", plain, flags=re.MULTILINE)
        lines = plain.replace("∞", "inf").split("\n")
        try:
            return self._parse(lines, columns, readers)
        except ValueError:
            raise self._first_fault(lines, columns, readers) from None

    def _plain(self, block: str) -> str:
        """With decimal points, NaN for an unknown level, and nothing on lines with no cell."""
        block = _ordinary(block)
        if self._separator != ",":
            block = block.replace(",", ".")
        elif '"' in block:
            block = _QUOTED.sub(lambda cell: cell[0].replace(",", "."), block)
        if any(letter in block for letter in "xXzZ"):
            block = _UNKNOWN.sub("nan", block)
        if any(f"\n{start}" in block or block.startswith(start) for start in ' \t,;|"#'):
            block = _NO_CELL.sub("", block)
        return block.replace('"', "") if len(self.columns) == self._width else block

    def _parse(
        self, lines: list[str], columns: Sequence[int], readers: dict[Any, Any]
    ) -> NDArray[np.float64]:
        return np.loadtxt(
            lines,
            delimiter=None if self._separator == " " else self._separator,
            usecols=columns,
            converters=readers or None,
            comments=None,
            quotechar='"',
            ndmin=2,
        )

    def _seconds(self, cell: str) -> float:
        stamp = _STAMP.fullmatch(cell.strip())
        if not stamp:
            raise ValueError(cell)
        whole = datetime.fromisoformat(stamp[1] + (stamp[3] or ""))
        whole = whole if whole.tzinfo else whole.replace(tzinfo=UTC)
        self._origin = self._origin or whole
        return (whole - self._origin).total_seconds() + float(stamp[2] or 0)

    def _first_fault(
        self, lines: list[str], columns: Sequence[int], readers: dict[Any, Any]
    ) -> TmledError:
        good, bad = 0, len(lines)
        while bad - good > 1:
            middle = (good + bad) // 2
            try:
                if any(lines[good:middle]):
                    self._parse(lines[good:middle], columns, readers)
                good = middle
            except ValueError:
                bad = middle
        return self._fault_at(
            good,
            "lacks a number; mend or delete that line, or export the recording again",
        )

    def fault(self, row: int, problem: str) -> TmledError:
        """The error for a row of the latest block."""
        filled = [at for at, line in enumerate(self._plain(self._block).split("\n")) if line]
        return self._fault_at(filled[row], problem)

    def _fault_at(self, index: int, problem: str) -> TmledError:
        line = self._block.split("\n")[index]
        return TmledError(f"line {self._line + index}, {line[:60]!r}, {problem}")


def to_number(cell: str) -> float | None:
    return float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else None


def _whole(base: int, cell: str) -> float:
    """The low bits of a bus."""
    return float("nan") if cell.strip() == "nan" else int(cell, base) % (1 << BUS_BITS)


def _ordinary(text: str) -> str:
    """With ASCII for typographic and full-width digits, signs, spaces and brackets."""
    if text.isascii():
        return text
    return unicodedata.normalize("NFKC", text).replace("−", "-").replace("\ufeff", "")


def _is_value(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell) or _STAMP.fullmatch(cell) or _UNKNOWN.fullmatch(cell))


def _separator(line: str) -> str:
    """A comma comes last, since beside another separator it is a decimal comma."""
    bare = _QUOTED.sub("_", line).strip(" ")
    for separator in "\t;|":
        if separator in bare:
            return separator
    return " " if re.search(r"[\d_] +[-+\d_]", bare) and not _STAMP.match(bare) else ","


def _starts_data(rows: list[list[str]]) -> bool:
    """A lone number may be a title, unless another follows."""
    filled = [[cell for cell in row if cell] for row in rows[:2]]
    numbers = [
        bool(row and (_NUMBER.fullmatch(row[0]) or _STAMP.fullmatch(row[0]))) for row in filled
    ]
    values = [[at for at, cell in enumerate(row) if _is_value(cell)][-2:] for row in rows]
    if len(rows) == 8 and len(values[0]) == 2 and values[0][0] > 1 and values == values[:1] * 8:
        return True  # There are settings beside every row.
    return numbers[0] and (all(numbers) or sum(map(_is_value, filled[0])) > 1)
