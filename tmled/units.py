"""Quantities as text. Everywhere else they are floats in seconds, hertz, amperes and volts."""

import math
import re
from dataclasses import dataclass

from tmled.errors import TmledError

_EXAMPLES = {
    "Hz": "48MHz",
    "s": "5ms",
    "A": "20mA",
    "V": "12V",
    "baud": "115200 or 12M",
    "": "25%, or from 0 to 1",
}
_SHARES = {"%": 100, "ppm": 1e6, "": 1}
_NUMBER = r"\+?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_TIME_UNITS = ((1, "s"), (1e-3, "ms"), (1e-6, "µs"), (1e-9, "ns"), (1e-12, "ps"), (1e-15, "fs"))


@dataclass(frozen=True)
class Measure:
    """What a quantity is for, which tells when its unit was forgotten or mistyped.

    The limits are wide on purpose: whatever takes the value knows the exact ones. Zero is the
    same in any unit, and always passes.
    """

    name: str
    unit: str
    """Empty for a share."""
    low: float
    high: float
    guesses: tuple[str, ...]
    """The units that people mean, the likeliest first."""
    bare: tuple[float, float] = (0, math.inf)
    """Outside this, a number is believed only if its unit is written."""
    example: str | None = None

    def read(self, text: str) -> float:
        """The value of `text`. One that is far off is refused with a question."""
        text = text.strip().removeprefix("±")
        value = parse_quantity(text, self.unit, self.example)
        number = "".join(re.findall(rf"^{_NUMBER}", text))
        doubted = number == text and not self.bare[0] <= value <= self.bare[1]
        if not value or (self.low <= value <= self.high and not doubted):
            return value
        guesses = [number + unit for unit in self.guesses if number]
        likely = [
            each for each in guesses if self.low <= parse_quantity(each, self.unit) <= self.high
        ]
        remedy = (
            f"did you mean {' or '.join(likely[:2])}?"
            if likely
            else f"write it like {self.example or _EXAMPLES[self.unit]}"
        )
        reading = format_quantity(value, self.unit) if self.unit else f"{100 * value:g}%"
        raise TmledError(f"{text!r} is {reading}, which is an unlikely {self.name}; {remedy}")


LED_CURRENT = Measure("current", "A", 1e-4, 2, ("mA",), bare=(0, 0.5))
PIXEL_DRAW = Measure("current", "A", 1e-4, 10, ("mA",), bare=(0, 0.5))


def parse_quantity(text: str, unit: str, example: str | None = None) -> float:
    """Read text such as `48MHz`, or with no `unit`, `25%`. A bare number is in `unit` itself."""
    value = _read_quantity(text.strip(), unit) if unit else _read_share(text.strip())
    if not 0 <= value < math.inf:
        kind = f"a quantity in {unit}" if unit else "a share"
        example = example or _EXAMPLES.get(unit, f"1{unit}")
        raise TmledError(f"cannot read {text!r} as {kind}; write it like {example}")
    return value


def _read_share(text: str) -> float:
    match = re.fullmatch(rf"({_NUMBER}) *(%|ppm|)", text)
    return float(match[1]) / _SHARES[match[2]] if match else math.nan


def _read_quantity(text: str, unit: str) -> float:
    from quantiphy import QuantiPhyError, Quantity

    # quantiphy would take a decimal comma for a thousands separator, and skip comments.
    if not re.fullmatch(r"[\w .+-]+", text):
        return math.nan
    try:
        quantity = Quantity(text.replace("mhz", "MHz").replace("mHz", "MHz"))
    except QuantiPhyError:
        return math.nan
    return float(quantity) if quantity.units.lower() in ("", unit.lower()) else math.nan


def format_quantity(value: float, unit: str, digits: int = 4) -> str:
    """Write a quantity like `1.25 µs`, to at most `digits` significant digits."""
    from quantiphy import Quantity

    return Quantity(value, unit).render(prec=digits - 1).replace(" u", " µ")


def format_time(seconds: float, digits: int = 4) -> str:
    """Like `format_quantity`, whose library would add a fifth to the time that a check takes."""
    seconds = float(f"{round(seconds, 15):.{digits}g}") + 0.0
    scale, unit = next((each for each in _TIME_UNITS if abs(seconds) >= each[0]), _TIME_UNITS[0])
    return f"{seconds / scale:.10g} {unit}"
