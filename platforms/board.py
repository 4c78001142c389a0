"""What a build needs to know of a board, beyond what its Amaranth platform says."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from amaranth.build import Platform

from tmled.errors import TmledError

# A clock on one of these pins reaches an iCE40's PLL only through SB_PLL40_PAD.
_PLL_PADS = {
    "SG48": ("35",),
    "UWG30": ("B3",),
    "TQ144": ("49", "129"),
    "CM81": ("C4", "G4"),
    "CM121": ("B6", "L5"),
    "BG121": ("B6", "L5"),
    "CB132": ("A6", "P7"),
    "CM225": ("D8", "N7"),
    "CT256": ("F7", "R9"),
}
# By the end of the device's name.
_BLOCK_RAMS = {"1K": 16, "2K": 20, "3K": 20, "4K": 20, "5K": 30, "8K": 32}
_BLOCK_RAMS |= {"12F": 32, "25F": 56, "45F": 108, "85F": 208}
_BLOCK_BYTES = {"ice40": 512, "ecp5": 2048}
_BLOCKS_IN_A_ROW = {"ice40": 4, "ecp5": 8}
# SPRAM and 4 KiB of block RAM, so that 16 x 1024 pixels can wait out a whole repeat at 12 Mbaud.
_ULTRAPLUS_BUFFER_BYTES = (128 + 4) * 1024


@dataclass(frozen=True)
class Location:
    """A pin of the FPGA's package, and where on the board it is found."""

    pin: str
    label: str
    inverted: bool = False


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
    frequency: float = 48e6
    """The least that the PLL makes of it, unless a build asks for another."""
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
    def family(self) -> str | None:
        """`ice40` or `ecp5`, or `None` for a family whose tools do not come with tmled."""
        if self.device.startswith(("iCE40", "iCE5")):
            return "ice40"
        return "ecp5" if self.device.startswith(("LFE5", "LAE5")) else None

    @property
    def is_small(self) -> bool:
        """The FPGA has 1280 logic cells or fewer."""
        return self.device.endswith("1K")

    @property
    def has_spram(self) -> bool:
        return self.device.startswith("iCE40UP")

    @property
    def buffer_bytes(self) -> int | None:
        """The memory that one large buffer may take, or `None` if the device is unknown."""
        if self.has_spram:
            return _ULTRAPLUS_BUFFER_BYTES
        blocks = [count for size, count in _BLOCK_RAMS.items() if self.device.endswith(size)]
        if self.family is None or not blocks:
            return None
        # One is the serial link's, and Yosys may set a whole row side by side for each byte.
        row = _BLOCKS_IN_A_ROW[self.family]
        return (blocks[0] - 1) // row * row * _BLOCK_BYTES[self.family]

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
    def clock_name(self) -> str:
        name = self.clock or self._described.default_clk
        if name is None:
            raise TmledError(f"{self.name} has no clock; set default_clk in its platform")
        return name

    @property
    def clock_pin(self) -> Location | None:
        """`None` for an oscillator inside the FPGA."""
        return self.locate(self.clock_name)

    @property
    def reference(self) -> float:
        """The frequency of the board's clock."""
        resource = self._described.resources.get((self.clock_name, 0))
        if resource is not None and resource.clock is not None:
            return resource.clock.frequency
        if resource is None and "OSC" in self.clock_name:
            return self._described.default_clk_frequency
        raise TmledError(
            f"{self.name} has no resource {self.clock_name!r} with a Clock; add one to its platform"
        )

    @property
    def clock_is_on_pll_pad(self) -> bool:
        pads = _PLL_PADS.get(self.package, ())
        return self.clock_pin is not None and self.clock_pin.pin in pads

    @property
    def led(self) -> Location | None:
        return self.locate("led") or self.locate("rgb_led", "g")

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
        return [at for at in self._resource_pins if at.label in labels or at.pin in self.pulled_up]

    @property
    def has_serial_bridge(self) -> bool:
        """Its `uart` reaches USB with no adapter."""
        return bool(self.uart) and not self.outputs_only

    @property
    def uart(self) -> dict[str, Location]:
        return {name: at for name in ("rx", "tx") if (at := self.locate("uart", name))}

    def find_pin(self, name: str) -> Location:
        """The pin that a user calls `name`: a connector's (`pmod_0:3`) or the package's (`47`)."""
        known = [Location(self._follow(label), label) for label in self._connections]
        known += [Location(at.pin, at.label) for at in self._resource_pins]
        for at in known:
            if name.lower() in (at.label.lower(), at.pin.lower()):
                return at
        groups: dict[str, list[str]] = {}
        for label in self._connections:
            connector, _, number = label.partition(":")
            groups.setdefault(connector, []).append(number)
        choices = "; ".join(f"{each}:{{{','.join(numbers)}}}" for each, numbers in groups.items())
        raise TmledError(
            f"{self.name} has no pin {name!r}; give the package's name of a pin that the platform "
            f"lists, or a connector's: {choices or 'it has none'}"
        )


def name_of(platform: Callable[[], Platform]) -> str:
    """A board's name, from its platform's."""
    return re.sub("_?platform$", "", getattr(platform, "__name__", "board").lower()) or "board"
