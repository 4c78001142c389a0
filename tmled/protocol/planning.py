"""Refresh rate, resistors and current for a strip, from the application notes (H1 to H4)."""

import math
import numbers
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from tmled.errors import TmledError
from tmled.protocol.catalogue import get_chip
from tmled.protocol.chip import Chip, Window
from tmled.protocol.frames import Currents
from tmled.protocol.power import Draw, draw_at, own_current
from tmled.units import format_quantity

DATA_RESISTOR = 100.0
"""In series with each data pin (H4)."""

_E12 = (10, 12, 15, 18, 22, 27, 33, 39, 47, 56, 68, 82)
_E24 = (*_E12, 11, 13, 16, 20, 24, 30, 36, 43, 51, 62, 75, 91)
_MAX_COUNT = 1_000_000


def standard_resistor(ohms: float) -> float:
    """The value of the E24 series that is nearest in ratio. No resistor stays none."""
    if ohms <= 0:
        return 0.0
    exponent = math.floor(math.log10(ohms)) - 1
    values = (float(f"{digits}e{exponent}") for digits in (*_E24, 100))
    return min(values, key=lambda value: abs(math.log(value / ohms)))


@dataclass(frozen=True)
class Plan:
    """A strip of `pixels`. Each colour is a string of `leds` that drop `vf` each at `current`,
    and is driven by `tied` outputs that share that current. `measured` is as for `draw`."""

    chip: Chip
    pixels: int
    supply: float
    leds: int
    vf: float
    current: float
    tied: int
    measured: Currents = None

    @property
    def chips(self) -> int:
        return self.chip.chips_for(self.pixels * self.tied)

    @property
    def data_time(self) -> float:
        """Of the levels alone, which is all that the datasheets count."""
        return self.chips * self.chip.word_bits * self.chip.timing.period.typical

    @property
    def frame_time(self) -> float:
        """With the header and the shortest reset."""
        chip = self.chip
        return self.data_time + chip.header_bits * chip.timing.period.typical + chip.reset.low

    @property
    def refresh(self) -> float:
        return 1 / self.frame_time

    @property
    def supply_resistor(self) -> float:
        """Before each chip's VDD, or 0 for none."""
        limits = self.chip.supply
        if limits.through_resistor is None:
            return 0.0
        return _ohms(self.supply - limits.regulator, limits.regulator_current)

    @property
    def led_resistor(self) -> float:
        """In each string of LEDs, or 0 for none."""
        if self.chip.consumption.leds_inside:
            return 0.0
        return _ohms(self._headroom - self.chip.supply.output_drop.typical, self.current)

    @property
    def output_voltage(self) -> float:
        """On an output that is lit, with the standard LED resistor."""
        return self._headroom - standard_resistor(self.led_resistor) * self.current

    @property
    def draw(self) -> Draw:
        return draw_at(self.chip, [self.current] * self.chip.channels, self.measured)

    @property
    def basis(self) -> str:
        """Where the figures of `draw` come from."""
        return self.chip.consumption.basis.value if self.measured is None else "your measurement"

    @property
    def chip_current(self) -> float:
        """Of the chips themselves, which a dark strip takes too."""
        return self.chips * own_current(self.chip, self.supply)

    @property
    def total_current(self) -> float:
        """With every LED fully on."""
        return self.pixels * self.draw.full + self.chip_current

    @property
    def _headroom(self) -> float:
        leds = self.chip.channels if self.chip.consumption.in_series else self.leds
        return self.supply - leds * self.vf

    @property
    def warnings(self) -> list[str]:
        """Each limit of the datasheet that is passed, with a remedy."""
        return [*self._voltage_warnings(), *self._current_warnings(), *self._timeout_warnings()]

    def _voltage_warnings(self) -> Iterator[str]:
        name, limits = self.chip.name.upper(), self.chip.supply
        ways = {"directly": limits.direct, "through a resistor": limits.through_resistor}
        allowed = {way: window for way, window in ways.items() if window}
        if not any(self.supply in window for window in allowed.values()):
            offer = ", or ".join(f"{_span(window, 'V')} {way}" for way, window in allowed.items())
            yield f"{name} cannot run from {format_quantity(self.supply, 'V')}; it takes {offer}."
        if self.supply > max(limits.max_output, limits.direct.high):
            most = format_quantity(limits.max_output, "V")
            yield f"An output that is off may see {most} at most; lower the LEDs' supply."
        if self.chip.consumption.leds_inside:
            if self.leds > 1 or self.tied > 1:
                yield f"{name} and its LEDs are one part; leave --leds and --tied out."
        elif self.output_voltage not in limits.output_drop:
            remedy = (
                "use fewer LEDs in a string or a higher supply"
                if self._headroom < limits.output_drop.typical
                else "use a resistor nearer to the exact value"
            )
            left = format_quantity(max(0.0, self.output_voltage), "V", 3)
            needed = _span(limits.output_drop, "V")
            yield f"A lit output is left {left} and needs {needed}; {remedy}."

    def _current_warnings(self) -> Iterator[str]:
        limits, each = self.chip.current, self.current / self.tied
        window = Window(limits.min, limits.min, limits.max)
        if each not in window:
            tied = math.ceil(round(self.current / limits.max, 9))
            can_tie = self.current / tied in window and not self.chip.consumption.leds_inside
            yield (
                f"An output of {self.chip.name.upper()} drives {_span(window, 'A')}, not "
                f"{format_quantity(each, 'A')}; "
                + (
                    f"use {tied} for each colour (--tied {tied})."
                    if can_tie
                    else "change the current."
                )
            )

    def _timeout_warnings(self) -> Iterator[str]:
        chip = self.chip
        for timeout, effect in (
            (chip.standby_timeout, "go to standby"),
            (chip.demo_start, "start their demo pattern"),
            (chip.swap_timeout, "change inputs"),
        ):
            if timeout and self.frame_time > timeout:
                yield (
                    f"The last chips hear nothing for over {format_quantity(timeout, 's')} of each "
                    f"frame, and {effect}; split the strip into several lanes."
                )

    def to_json(self) -> dict[str, Any]:
        return {
            "chip": self.chip.name,
            "high_speed": self.chip.high_speed,
            "pixels": self.pixels,
            "chips": self.chips,
            "refresh_hz": self.refresh,
            "frame_time_s": self.frame_time,
            "data_refresh_hz": 1 / self.data_time,
            "data_time_s": self.data_time,
            "supply_resistor_ohm": self.supply_resistor,
            "supply_resistor_e24_ohm": standard_resistor(self.supply_resistor),
            "led_resistor_ohm": self.led_resistor,
            "led_resistor_e24_ohm": standard_resistor(self.led_resistor),
            "data_resistor_ohm": DATA_RESISTOR,
            "output_v": self.output_voltage,
            "supply_v": self.supply,
            "draw_a": list(self.draw.channels),
            "draw_basis": self.basis,
            "in_series": self.draw.in_series,
            "chip_current_a": self.chip_current,
            "total_current_a": self.total_current,
            "warnings": self.warnings,
        }


def plan(
    chip: Chip | str,
    pixels: int,
    *,
    supply: float | None = None,
    leds: int = 1,
    vf: float = 2.0,
    current: float | None = None,
    tied: int = 1,
    draw: Currents = None,
) -> Plan:
    """Work out a strip.

    `supply` defaults to the chip's usual one. `current` is that of a string, and defaults to the
    chip's lowest. `draw` is what you measured of one pixel: at full white, or for each colour.
    """
    chip = get_chip(chip)
    supply = chip.supply.direct.typical if supply is None else supply
    for name, count in {"pixels": pixels, "LEDs in a string": leds, "tied outputs": tied}.items():
        if not isinstance(count, numbers.Integral) or not 1 <= count <= _MAX_COUNT:
            raise TmledError(f"there cannot be {count} {name}; choose 1 to {_MAX_COUNT:,}")
    current = chip.current.min * tied if current is None else current
    for name, value, low, high, unit in (
        ("supply", supply, 0.1, 1000, "V"),
        ("forward voltage", vf, 0.1, 1000, "V"),
        ("current", current, 1e-4, 10, "A"),
    ):
        if not low <= value <= high:
            raise TmledError(
                f"a {name} of {value:g} {unit} is out of range; choose "
                f"{_span(Window(low, low, high), unit)}, and write the unit"
            )
    draw_at(chip, [current] * chip.channels, draw)  # Refuses a bad measurement now.
    return Plan(chip, pixels, supply, leds, vf, current, tied, draw)


def supply_for(chip: Chip, offered: float | None) -> float:
    """The `offered` volts if `chip` can run from them, and otherwise its usual supply."""
    ways = filter(None, (chip.supply.direct, chip.supply.through_resistor))
    if offered is not None and any(offered in window for window in ways):
        return offered
    return chip.supply.direct.typical


def _ohms(volts: float, amperes: float) -> float:
    return max(0.0, round(volts / amperes, 6))


def _span(window: Window, unit: str) -> str:
    return " to ".join(format_quantity(limit, unit) for limit in sorted({window.low, window.high}))
