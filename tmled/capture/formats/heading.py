"""What the text around a table's numbers says: settings, and each column's labels."""

import re

from tmled.capture.formats.sampling import stated_rate
from tmled.capture.formats.table import Table, to_number

SECONDS = {"s": 1, "ms": 1e-3, "us": 1e-6, "µs".casefold(): 1e-6, "ns": 1e-9, "ps": 1e-12}
SECONDS |= dict.fromkeys(("sec", "second", "seconds"), 1)

_NUMBER = r"[-+]?\d{1,20}(?:[.,]\d{1,20})?(?:e[-+]?\d{1,3})?"
_STEP = "increment|[tx]_?inc\\w*|(?:sampl\\w+|time) ?(?:interval|period)|delta ?[tx]|dt|clock"
_START = "start|[tx]0|x_?(?:start|origin)"
_NAMES = re.compile(r"#?(x|x-axis|source|channels?|channel data|label|name|)[ :=]*")
_PLAIN = re.compile(
    r"[(\[]?(m?v|volts?|voltage|value|ampl\w*|logic|hex|binary|octal|(un)?signed|-|)[)\]]?"
    r" ?([(\[]m?v[)\]])?"
)
_VOLTS = re.compile(r"(?:^|[(\[_ \d])(m?)v(?:olts?)?[)\]]?$")
_BASES = {"hex": 16, "bin": 2, "oct": 8, "dec": 10, "unsigned": 10}
_BASE = re.compile(r"(?:^|[(\[])(hex|bin|oct|dec|unsigned)(?:ary|al|adecimal|imal)?(?:[)\]]|$)")


class TableHeading:
    """`rows` are the cells of the lines above the numbers, without comments."""

    def __init__(self, table: Table) -> None:
        lines = [line for line in table.preamble if not re.match(r'"?(; |#\s)', line)]
        self.rows = [table.cells(line) for line in lines]
        # A number may also stand under its key, in the last row.
        stacked = zip(*self.rows[-2:], strict=False) if len(self.rows) > 1 else ()
        pairs = [*map("=".join, stacked), *map("=".join, table.beside)]
        self._text = "\n".join([*table.preamble, *pairs])
        self.rate = stated_rate(self._text)
        self.step = self._time(_STEP)
        self.start = self._time(_START) or 0.0

    def _time(self, keys: str) -> float | None:
        pattern = rf'\b(?:{keys}) ?(?:[(\[](\w+)[)\]])?[ \t:=,;"|]+({_NUMBER}) ?([a-zµμ]*)'
        for match in re.finditer(pattern, self._text, re.IGNORECASE):
            if scale := SECONDS.get((match[3] or match[1] or "s").casefold()):
                return float(match[2].replace(",", ".")) * scale
        return None

    def labels(self, column: int) -> list[str]:
        """What stands above a column in the last two rows, the lowest first, in small letters."""
        cells = ("".join(row[column : column + 1]) for row in self.rows[:-3:-1])
        return [cell.casefold() for cell in cells]

    def names(self, column: int, number: int) -> list[str]:
        """The names of the channel in `column`, which is the `number`th, counted from 0."""
        names = []
        for height, row in enumerate(reversed(self.rows)):
            cell, key = "".join(row[column : column + 1]), "".join(row[:1]).casefold()
            is_label = height == 0 or (height == 1 and not names and to_number(cell) is None)
            is_label &= not re.search("[=:]", key)
            is_label |= column > 0 and bool(_NAMES.fullmatch(key))
            if is_label and "=" not in cell and not _PLAIN.fullmatch(cell.casefold()):
                names.append(cell)
        if listed := re.search(r"Channels \(\d+/\d+\): (.*)", self._text):
            names += re.findall(r'[^,;\t" ][^,;\t"]*', listed[1])[number : number + 1]
        if not number and not names:
            names += re.findall(r"^#?(?:source|channel)[=:]+([^=\n]+)", self._text, re.I | re.M)[:1]
        short = (re.match(r"CH ?\d+", name, re.IGNORECASE) for name in names)
        return [*names, *(match[0] for match in short if match)] or [f"CH{number + 1}"]

    def volts(self, column: int) -> float | None:
        """The volts in a unit of `column`, if it is said to hold any."""
        stated = re.findall(r"(?:vertical units?|^#units)[ =:,;\t]+(\w+)$", self._text, re.I | re.M)
        for label in (*self.labels(column), *map(str.casefold, stated)):
            if match := _VOLTS.search(label):
                return 1e-3 if match[1] else 1.0
        return None

    def base(self, column: int) -> int | None:
        """The base in which `column` is written, if it is said to hold a bus."""
        matches = (_BASE.search(label.removeprefix("radix - ")) for label in self.labels(column))
        return next((_BASES[match[1]] for match in matches if match), None)
