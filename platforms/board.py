"""What a build needs to know of a board, beyond what its Amaranth platform says."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from amaranth.build import Platform

from tmled.errors import TmledError
from tmled.platforms.devices import Device, devices
from tmled.protocol.cycles import USUAL_CLOCK
from tmled.protocol.settings.costs import BLOCK_BYTES

_BLOCKS_IN_A_ROW = {"ice40": 4, "ecp5": 8}
# SPRAM and 4 KiB of block RAM, so that 16 x 1024 pixels can wait out a whole repeat at 12 Mbaud.
_ULTRAPLUS_BUFFER_BYTES = (128 + 4) * 1024


@dataclass(frozen=True)
class Location:
    """A pin of the FPGA's package, and where on the board it is found."""

    pin: str
    label: str
    inverted: bool = False


@dataclass(frozen=True)
class InputClock:
    """A clock that the user has stated, in place of the platform's."""

    pin: str
    frequency: float
    label: str
    settings: Mapping[str, str] = field(hash=False)


@dataclass(frozen=True, kw_only=True)
class Phy:
    """The platform's `eth_rgmii` resources, with the delays that are known to work. In seconds."""

    count: int
    rx_delay: float
    tx_delay: float
    reset_time: float = 0.0
    """How long its reset is held after power-up. With 0, that pin is left alone."""


@dataclass(frozen=True, kw_only=True)
class Board:
    """An Amaranth platform, with the choices that a build makes on it.

    Its `uart` 0 carries the serial link, or two header pins if it has none. Its first LED shows
    the demo's verdict.
    """

    name: str
    platform: Callable[[], Platform]
    revision: str = ""
    """Which revisions of the board this is for, where others need another bitstream or loader."""
    header: str | None = None
    """The connectors (`pmod_0`) and single pins (`pmod_0:3`) that signals get by default, in
    order, with spaces between. `None` is every connector."""
    clock: str | None = None
    """The clock's resource, if it is not the platform's default."""
    input_clock: InputClock | None = None
    frequency: float = USUAL_CLOCK
    """The least that the PLL makes of it, unless a build asks for another."""
    is_bare: bool = False
    """It is an FPGA alone, whose clock is taken as it is where the design can run on that."""
    outputs_only: bool = False
    """The header is behind buffers that only drive outwards."""
    max_baud: int | None = None
    """The most that its `uart` can carry."""
    ftdi: bool = False
    """Its serial bridge is FTDI's, which can only divide `max_baud`."""
    programmer: str | None = None
    """The arguments that tell openFPGALoader of the board."""
    other_programmer: str | None = None
    """Those for another revision, which are tried if the first find no board."""
    adapter_wiring: str = ""
    """Where an adapter's wires go, on a board that has no programmer of its own."""
    flash_bytes: int = 0
    """The size of a flash that comes with its maker's image, which is saved before a write."""
    flash_area: int | None = None
    """Which 64 KiB of its `spi_flash` are for a controller's settings, and for nothing else."""
    phy: Phy | None = None
    pulled_up: tuple[str, ...] = ()
    """Pins of the package that must not be left pulled down, as unused ones are."""
    note: str = ""
    """What a user must know before wiring; it is printed with the pin table."""
    clock_note: str = ""
    """Likewise, but only for a design that uses the board's clock."""

    @cached_property
    def _described(self) -> Any:
        """A platform to read from. Each build uses up one of its own."""
        return self.platform()

    @property
    def device(self) -> str:
        return str(getattr(self._described, "device", "unknown"))

    @property
    def package(self) -> str:
        return str(getattr(self._described, "package", "")).upper()

    @property
    def toolchain(self) -> str | None:
        return getattr(self._described, "toolchain", None)

    @cached_property
    def fpga(self) -> Device | None:
        """`None` for one whose tools do not come with tmled."""
        return devices().get(f"{self.device}-{self.package}".lower())

    @property
    def family(self) -> str | None:
        """`ice40` or `ecp5`, or `None` likewise."""
        return self.fpga.family if self.fpga else None

    @property
    def is_small(self) -> bool:
        """The FPGA has 1280 logic cells or fewer."""
        return self.fpga is not None and self.fpga.resources.logic_cells <= 1280

    @property
    def has_spram(self) -> bool:
        return self.fpga is not None and self.fpga.resources.sprams > 0

    @property
    def buffer_bytes(self) -> int | None:
        """The memory that one large buffer may take, or `None` if the device is unknown."""
        if self.fpga is None:
            return None
        if self.has_spram:
            return _ULTRAPLUS_BUFFER_BYTES
        # One is the serial link's, and Yosys may set a whole row side by side for each byte.
        row, blocks = _BLOCKS_IN_A_ROW[self.fpga.family], self.fpga.resources.block_rams
        return max(0, blocks - 1) // row * row * BLOCK_BYTES[self.fpga.family]

    def can_do_baud(self, baud: int) -> bool:
        """Whether its own serial port, if it has one, comes within 2 % of that rate."""
        if not self.uart or self.max_baud is None:
            return True
        if not self.ftdi:
            return baud <= self.max_baud
        # FTDI's AN120: 1, 1.5, and from 2 on in eighths.
        divisors = (1, 1.5, max(2, round(8 * self.max_baud / baud) / 8))
        return any(abs(self.max_baud / divisor / baud - 1) <= 0.02 for divisor in divisors)

    @property
    def clock_name(self) -> str | None:
        """The platform's clock, if it has one."""
        return self.clock or self._described.default_clk

    @property
    def clock_pin(self) -> Location | None:
        """`None` with no clock, or for an oscillator inside the FPGA."""
        if self.input_clock:
            return Location(self.input_clock.pin, self.input_clock.label)
        return self.locate(self.clock_name) if self.clock_name else None

    @property
    def reference(self) -> float:
        """The frequency of the board's clock."""
        if self.input_clock:
            return self.input_clock.frequency
        name, platform = self.clock_name or "clk", self._described
        resource = platform.resources.get((name, 0))
        clock = resource.clock if resource else "OSC" in name and platform.default_clk_constraint
        if not clock:
            raise TmledError(
                f"{self.name} has no resource {name!r} with a Clock; add one to its platform"
            )
        return round(1 / clock.period, 3)

    @property
    def clock_is_on_pll_pad(self) -> bool:
        return bool(self.fpga and self.clock_pin and self.clock_pin.pin in self.fpga.pll_pads)

    @property
    def led(self) -> Location | None:
        return self.locate("led") or self.locate("rgb_led", "g")

    @property
    def has_sdram(self) -> bool:
        """One like those of the Colorlight cards."""
        return self.locate("sdram", "command") is not None

    @property
    def flash_pins(self) -> dict[str, str]:
        """An ECP5 reaches the clock in another way, and pulls down pins that it does not use."""
        names = ("cs", "copi", "cipo", *(("wp", "hold") if self.family == "ecp5" else ("clk",)))
        found = {n: self.locate("spi_flash_1x", n) or self.locate("spi_flash", n) for n in names}
        return {name: at.pin for name, at in found.items() if at}

    @property
    def leds(self) -> list[Location]:
        return [at for at in self._resource_pins if re.match("(rgb_)?led_", at.label)]

    def locate(self, resource: str, subsignal: str | None = None) -> Location | None:
        """The first pin of the resource of that name and number 0, if the board has it."""
        path = f"{resource}_0" + (f".{subsignal}" if subsignal else "")
        return next((at for at in self._resource_pins if at.label == path), None)

    @cached_property
    def _resource_pins(self) -> list[Location]:
        def walk(part: Any, label: str) -> Iterator[Location]:
            for item in part.ios:
                if hasattr(item, "ios"):
                    yield from walk(item, f"{label}.{item.name}")
                    continue
                pins = [*item.p, *item.n] if hasattr(item, "p") else item
                yield from (Location(self._follow(pin), label, item.invert) for pin in pins)

        resources = self._described.resources.values()
        return [at for each in resources for at in walk(each, f"{each.name}_{each.number}")]

    @cached_property
    def _connections(self) -> dict[str, str]:
        return {name: pin for each in self._described.connectors.values() for name, pin in each}

    def _follow(self, name: str) -> str:
        while name in self._connections:  # One connector may sit on another.
            name = self._connections[name]
        return name

    @cached_property
    def header_pins(self) -> list[Location]:
        """The pins of `header`, each once, without the clock's, the reset's and the UART's."""
        wanted = [name.partition(":")[0] for name in self._connections]
        wanted = wanted if self.header is None else self.header.split()
        taken = {at.pin for at in (*self.reserved, *self.uart.values())}
        pins = []
        for entry in dict.fromkeys(wanted):
            names = [name for name in self._connections if entry in (name, name.partition(":")[0])]
            for at in map(self.find_pin, names or [entry]):
                if at.pin not in taken:
                    taken.add(at.pin)
                    pins.append(at)
        return pins

    @property
    def reserved(self) -> list[Location]:
        """The pins of the clock and the reset, and those that are `pulled_up`."""
        labels = [f"{name}_0" for name in (self.clock_name, self._described.default_rst) if name]
        own = [at for at in self._resource_pins if at.label in labels or at.pin in self.pulled_up]
        stated = [self.clock_pin] if self.input_clock and self.clock_pin else []
        return [Location(at.pin, f"the board's {at.label}") for at in own] + stated

    @property
    def has_serial_bridge(self) -> bool:
        """Its `uart` reaches USB with no adapter."""
        return bool(self.uart) and not self.outputs_only

    @property
    def uart(self) -> dict[str, Location]:
        return {name: at for name in ("rx", "tx") if (at := self.locate("uart", name))}

    def find_pin(self, name: str) -> Location:
        """The pin that a user calls `name`: a connector's (`pmod_0:3`) or the package's (`47`)."""
        if at := self._named_pins.get(name.lower()):
            return at
        groups: dict[str, list[str]] = {}
        for label in self._connections:
            connector, _, number = label.partition(":")
            groups.setdefault(connector, []).append(number)
        choices = [f"{each}:{{{','.join(numbers)}}}" for each, numbers in groups.items()]
        package = "an I/O pin of its package" if self.fpga else "a pin that its platform lists"
        others = (
            f"or a connector's: {'; '.join(choices)}"
            if choices
            else f"as `tmled boards {self.name}` lists them"
        )
        raise TmledError(f"{self.name} has no pin {name!r}; give {package}, {others}")

    @cached_property
    def _named_pins(self) -> dict[str, Location]:
        known = [Location(self._follow(label), label) for label in self._connections]
        known += [Location(at.pin, at.label) for at in self._resource_pins]
        known += [Location(pin, pin) for pin in self.fpga.pins] if self.fpga else []
        return {name.lower(): at for at in reversed(known) for name in (at.pin, at.label)}


def name_of(platform: Callable[[], Platform]) -> str:
    """A board's name, from its platform's."""
    return re.sub("_?platform$", "", getattr(platform, "__name__", "board").lower()) or "board"
