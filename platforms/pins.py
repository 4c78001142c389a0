"""Which signal of a design goes to which pin of a board."""

import enum
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from tmled.errors import TmledError, unknown
from tmled.platforms.board import Board, Location
from tmled.platforms.sinks import SINK_PINS, sinks_of
from tmled.units import format_quantity
from tmled.wording import align

NO_PIN = "none"
"""In place of a pin: an output is left out, and an input rests at its idle level."""


class Kind(enum.Enum):
    INPUT = "input"
    OUTPUT = "output"
    OPEN_DRAIN = "open drain"
    SINK = "current sink"


@dataclass(frozen=True)
class Port:
    """One bit of a core that wants a pin. `rx`, `tx` and `led` go to the board's own."""

    name: str
    kind: Kind
    purpose: str
    idle: int = 0
    """The level to which an input is pulled."""
    member: str | None = None
    """The core's signal, if it is not called `name`."""
    bit: int = 0
    late_member: str | None = None
    """For a DDR output, the core's signal for the second half of each cycle."""
    current: float | None = None
    """What a sink passes."""


@dataclass(frozen=True)
class Pin:
    """A row of the pin table. Without a location, the port is not connected."""

    port: Port
    location: Location | None
    pulled: bool
    """The FPGA itself pulls this input to its idle level."""

    @property
    def electrical(self) -> str:
        if self.location is None:
            return "not connected"
        if self.port.current:
            return f"{format_quantity(self.port.current, 'A')} sink"
        if self.port.kind is not Kind.INPUT:
            return self.port.kind.value
        pull = "pull-up" if self.port.idle else "pull-down"
        return f"input, {pull}" if self.pulled else f"input, add a 10k {pull}"


class TooFewPins(TmledError):
    """The header is used up."""


def assign_pins(board: Board, ports: Sequence[Port], chosen: Mapping[str, str]) -> list[Pin]:
    """Give each port its `chosen` pin, or else the board's own for it, or the header's next."""
    names = [port.name for port in ports]
    places: dict[str, Location | None] = {}
    owners = {at.pin: f"the board's {at.label}" for at in board.reserved}

    def claim(name: str, at: Location | None) -> None:
        if at is not None and owners.setdefault(at.pin, name) != name:
            raise TmledError(
                f"pin {at.pin} cannot carry both {owners[at.pin]} and {name}; move one with --pin"
            )
        places[name] = at

    for name, pin in chosen.items():
        if name.lower() not in names:
            raise unknown("signal", name, names)
        claim(name.lower(), None if str(pin).lower() == NO_PIN else board.find_pin(str(pin)))
    for name, at in {**board.uart, "led": board.led}.items():
        if name in names and name not in places and at is not None:
            claim(name, at)

    sinks = [port.name for port in ports if port.kind is Kind.SINK]
    for name, at in zip(sinks, sinks_of(board) if sinks else (), strict=False):
        if name not in places:
            claim(name, at)
        elif (moved := places[name]) and moved.pin not in SINK_PINS:
            raise TmledError(
                f"pin {moved.pin} is no current sink; give {name} one of {', '.join(SINK_PINS)}"
            )

    waiting = [port for port in ports if port.name not in places]
    for port in waiting:
        if board.outputs_only and port.kind is not Kind.OUTPUT:
            raise TmledError(
                f"the connectors of {board.name} are buffered outputs, which cannot carry the "
                f"{port.kind.value} {port.name}; choose another board, or a free pin with --pin"
            )
    free = [at for at in board.header_pins if at.pin not in owners]
    if len(waiting) > len(free):
        raise TooFewPins(f"it needs {len(waiting)} header pins, and {board.name} has {len(free)}")
    for port, at in zip(waiting, free, strict=False):
        claim(port.name, at)

    def pulled(port: Port) -> bool:
        # An iCE40 has pull-ups only.
        return board.family == "ecp5" or (board.family == "ice40" and port.idle == 1)

    return [Pin(port, places[port.name], pulled(port)) for port in ports]


def pin_table(pins: Sequence[Pin]) -> str:
    """The pins as aligned plain text."""
    rows = [("signal", "board", "FPGA", "kind", "purpose")]
    for pin in pins:
        at = pin.location or Location("-", "-")
        rows.append((pin.port.name, at.label, at.pin, pin.electrical, pin.port.purpose))
    return align(rows)
