"""Which signal of a design goes to which pin of a board."""

import enum
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from tmled.errors import TmledError, unknown
from tmled.platforms.board import Board, Location
from tmled.platforms.pin_file import NO_PIN, UNCONNECTED, Choice, PinFile
from tmled.platforms.sinks import sinks_of
from tmled.units import format_quantity
from tmled.wording import align

CLOCK = "clk"
"""The name that the clock has among a user's pins."""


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
    optional: bool = False
    """It gets the pin that the user names, or the board's own for it if that is free, or none."""
    stretched: bool = False
    """An output that stays high for long enough to be seen on an LED."""
    chip_pin: str = ""
    """The pin of a real chip that it stands for."""


@dataclass(frozen=True)
class Pin:
    """A row of the pin table. Without a location, the port is not connected."""

    port: Port
    location: Location | None
    settings: Mapping[str, str]
    """Those of `pad_settings`."""

    @property
    def electrical(self) -> str:
        if self.location is None:
            return "not connected"
        if self.port.current:
            return f"{format_quantity(self.port.current, 'A')} sink"
        if (pull := self.settings["PULLMODE"]) != "NONE":
            return f"{self.port.kind.value}, pull-{pull.lower()}"
        if self.port.kind is Kind.INPUT:
            return f"input, add a 10k pull-{'up' if self.port.idle else 'down'}"
        return self.port.kind.value


class TooFewPins(TmledError):
    """The header is used up."""


def pad_settings(board: Board, port: Port, wishes: Mapping[str, str]) -> dict[str, str]:
    """As an LPF spells them: our own for that port, and over them the user's that the FPGA has."""
    own = {"PULLMODE": ("DOWN", "UP")[port.idle] if port.kind is Kind.INPUT else "NONE"}
    if board.family == "ecp5":
        own = {"IO_TYPE": "LVCMOS33"} | own | ({"SLEWRATE": "FAST"} if port.late_member else {})
        settings = own | {key: wishes[key] for key in wishes if key != "PULLUP_RESISTOR"}
        if port.late_member and port.kind is Kind.OPEN_DRAIN:  # Its enable has no DDR register.
            settings["OPENDRAIN"] = "ON"
        return settings
    # An iCE40 has pull-ups only, and an UltraPlus a choice of them.
    if board.family is None or (own | dict(wishes))["PULLMODE"] != "UP":
        return {"PULLMODE": "NONE"}
    strength = {key: wishes[key] for key in wishes if key == "PULLUP_RESISTOR" and board.has_spram}
    return {"PULLMODE": "UP"} | strength


def assign_pins(
    board: Board, ports: Sequence[Port], chosen: Mapping[str, str], file: PinFile
) -> list[Pin]:
    """Give each port its `chosen` pin, or that of `file`, or the board's own for it.

    Without a file, the rest get the header's next. An optional port with no pin is left out.
    """
    names = [port.name for port in ports]
    if CLOCK in names and board.input_clock:
        raise TmledError(
            f"{CLOCK} is the clock's pin, which drives `sync`; remove or rename that port"
        )
    for name in chosen:
        if name not in (*names, CLOCK):
            raise unknown("signal", name, names)
    choices = {name: each for name in names if (each := file.choice(name, chosen.get(name)))}
    places: dict[str, Location | None] = {}
    owners = {at.pin: at.label for at in board.reserved}

    def claim(port: Port, at: Location | None) -> None:
        choice, name = choices.get(port.name, Choice("")), port.name
        if at is not None and at.pin in owners:
            raise choice.error(
                f"pin {at.pin} cannot carry both {owners[at.pin]} and {name}; move one"
                + " with --pin" * (not choice.origin)
            )
        if at is not None:
            owners[at.pin] = f"{name} ({choice.origin})" if choice.origin else name
        places[name] = at

    sinks = [port.name for port in ports if port.kind is Kind.SINK]
    own = {**board.uart, "led": board.led, "button": board.locate("key")}
    own |= zip(sinks, sinks_of(board) if sinks else (), strict=False)
    for port in ports:
        if choice := choices.get(port.name):
            claim(port, _locate(board, port, choice, own.get(port.name)))
    for port in sorted(ports, key=lambda port: port.optional):
        at = own.get(port.name)
        if at and port.name not in places and not (port.optional and at.pin in owners):
            claim(port, at)

    waiting = [port for port in ports if port.name not in places and not port.optional]
    if waiting and file.path:
        raise _missing(file, waiting, names)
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
        claim(port, at)

    return [
        Pin(port, at, pad_settings(board, port, choices.get(port.name, Choice("")).settings))
        for port in ports
        if (at := places.get(port.name)) or not port.optional
    ]


def _locate(board: Board, port: Port, choice: Choice, own: Location | None) -> Location | None:
    if choice.pin.lower() == NO_PIN:
        return None
    try:
        at = board.find_pin(choice.pin)
    except TmledError as error:
        raise choice.error(error) from None
    if port.kind is Kind.SINK and at.pin not in (sinks := [each.pin for each in sinks_of(board)]):
        raise choice.error(
            f"pin {at.pin} is no current sink; give {port.name} one of {', '.join(sorted(sinks))}"
        )
    # A board's LED may be lit by a low, which what is meant for an LED must follow.
    usual = [own] if own else board.leds if port.stretched else []
    return next((each for each in usual if each.pin == at.pin), at)


def _missing(file: PinFile, ports: Sequence[Port], names: Sequence[str]) -> TmledError:
    first = ports[0].name
    hint = file.misspelt(first, [*names, CLOCK])
    return TmledError(
        f"{file.path} has no pin for {', '.join(port.name for port in ports)}{hint}; add a line "
        f"for each, or leave one out as with --pin {first}={NO_PIN}"
    )


def pin_table(pins: Sequence[Pin]) -> str:
    """The pins as aligned plain text, without the columns that would say nothing."""
    rows = [("signal", "board", "FPGA", "chip's pin", "kind", "purpose")]
    for pin in pins:
        port, at = pin.port, pin.location or Location("-", "-")
        label = at.label if at.label != at.pin else ""
        rows.append((port.name, label, at.pin, port.chip_pin, pin.electrical, port.purpose))
    columns = [column for column in zip(*rows, strict=True) if any(column[1:])]
    return align(list(zip(*columns, strict=True)))


def pin_file_text(board: Board, pins: Sequence[Pin], *, with_clock: bool) -> str:
    """As a PCF for an iCE40, and an LPF for an ECP5, that `read_pin_file` and nextpnr take."""
    lines = [f"# The pins of an {board.device} in the package {board.package}."]
    rows = {pin.port.name: (pin.location.pin, pin.settings) for pin in pins if pin.location}
    if with_clock and (clock := board.clock_pin):
        rows = {CLOCK: (clock.pin, board.input_clock.settings if board.input_clock else {})} | rows
    for name, (pin, settings) in rows.items():
        if board.family == "ice40":
            lines.append(f"set_io {pcf_options(settings)}{name} {pin}")
        else:
            pairs = " ".join(f"{key}={value}" for key, value in settings.items())
            lines.append(f'LOCATE COMP "{name}" SITE "{pin}";')
            lines += [f'IOBUF PORT "{name}" {pairs};'] * bool(pairs)
    if with_clock and board.clock_pin:
        form = (
            "set_frequency {} {:.9g}"
            if board.family == "ice40"
            else 'FREQUENCY PORT "{}" {:.9g} MHZ;'
        )
        lines.append(form.format(CLOCK, board.reference / 1e6))
    if unconnected := [pin.port.name for pin in pins if pin.location is None]:
        lines.append(" ".join([UNCONNECTED, *unconnected]))
    return "\n".join(lines) + "\n"


def pcf_options(settings: Mapping[str, str]) -> str:
    strength = settings.get("PULLUP_RESISTOR")
    pull = "-pullup yes " * (settings.get("PULLMODE") == "UP")
    return pull + f"-pullup_resistor {strength} " * bool(strength)
