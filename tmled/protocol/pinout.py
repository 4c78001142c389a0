"""A chip's packages and pins, and which of them a clone's signals stand for."""

import re
from dataclasses import dataclass
from typing import NamedTuple


class ChipPin(NamedTuple):
    number: int
    name: str
    """As the datasheet prints it, such as `OUTR1`."""

    def __str__(self) -> str:
        return f"{self.number} ({self.name})"

    @property
    def signal(self) -> str:
        """The name that a clone has for it, such as `dout` or `r1`."""
        if output := re.fullmatch(r"(?:OUT)?([RGBW])(\d*)", self.name):
            return output[1].lower() + (output[2] or "1")
        return "dout" if re.fullmatch(r"DO\d?", self.name) else self.name.lower()


@dataclass(frozen=True, kw_only=True)
class Pinout:
    packages: tuple[str, ...]
    """Those whose pins are numbered like this."""
    names: tuple[str, ...]
    """From pin 1 on. A number that the datasheet leaves out has an empty name."""
    other_packages: tuple[str, ...] = ()
    """Those in which it is also sold, and for which the datasheet numbers no pins."""

    @property
    def pins(self) -> list[ChipPin]:
        return [ChipPin(number, name) for number, name in enumerate(self.names, 1) if name]

    def pins_for(self, signal: str) -> list[ChipPin]:
        """The pins that a clone's signal stands for: none, one, or two for TM2908's `dout`."""
        return [pin for pin in self.pins if pin.signal == signal]
