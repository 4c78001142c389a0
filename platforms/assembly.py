"""A design on a board: its clock, its pins, and whether it fits."""

import contextlib
import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from tmled.errors import TmledError
from tmled.files import StrPath
from tmled.platforms.board import Board, InputClock
from tmled.platforms.catalogue import AnyBoard, bare_board, get_board
from tmled.platforms.clocks import ClockSource, InternalOscillator, PinClock, clock_sources
from tmled.platforms.designs import Design
from tmled.platforms.designs.design import check_resources
from tmled.platforms.designs.mistakes import gathering_warnings
from tmled.platforms.designs.own import Factory, OwnDesign
from tmled.platforms.devices import Device, Resources, devices
from tmled.platforms.pin_file import PinFile, read_pin_file
from tmled.platforms.pins import CLOCK, Kind, Pin, TooFewPins, assign_pins, pin_table
from tmled.platforms.pll import Ice40Pll
from tmled.protocol.cycles import USUAL_CLOCK
from tmled.units import format_quantity

_CRYSTALS = (USUAL_CLOCK, 50e6, 60e6, 24e6, 36e6, 72e6, 100e6)


@dataclass(frozen=True)
class Assembly:
    """All that is settled before the tools run."""

    design: Design
    board: Board
    source: ClockSource | None
    pins: list[Pin] = field(default_factory=list)
    pin_file: PinFile = field(default_factory=PinFile)

    @property
    def clock(self) -> float:
        return self.board.reference if self.source is None else self.source.frequency

    @property
    def tolerance(self) -> float:
        return self.source.tolerance if isinstance(self.source, InternalOscillator) else 0.0

    def core(self) -> Any:
        return self.design.core(self.board, self.clock)

    def describe(self) -> str:
        """What is built, the pin table, and what to know before wiring."""
        board, names = self.board, [pin.port.name for pin in self.pins]
        heading = f"{self.design.title}, on {board.name} ({board.device})"
        heading += f", for {board.revision} only" if board.revision else ""
        notes = [board.note] * bool(board.note) + self.design.notes_on(board, self.clock)
        for pin in self.pins:
            sinks = board.fpga.sink_pins if board.fpga and pin.port.kind is Kind.OUTPUT else ()
            if (at := pin.location) and at.pin in sinks and not at.inverted:
                notes.append(f"Pin {at.pin} can only pull low, so {pin.port.name} needs a pull-up.")
        if spare := [port.name for port in self.design.ports(board) if port.name not in names]:
            notes.append(f"--pin can also bring out: {', '.join(spare)}.")
        for name in spare:
            if hint := self.pin_file.misspelt(name, [*names, *spare, CLOCK]):
                notes.append(f"{name} has no pin{hint}.")
        if self.tolerance:
            notes.append("It runs on the FPGA's own oscillator, and needs no crystal.")
        elif clock := board.input_clock:
            notes.append(
                f"Pin {clock.pin} takes a clock of {format_quantity(clock.frequency, 'Hz', 8)}."
            )
        elif board.clock_note:
            notes.append(board.clock_note)
        elif board.clock_pin is None:
            notes.append("An internal oscillator is too inexact to promise the datasheet's timing.")
        return "\n\n".join([heading[0].upper() + heading[1:], pin_table(self.pins), *notes])


def lay_out(
    design: Design | Factory,
    board: AnyBoard,
    *,
    clock: float | None = None,
    pins: Mapping[str, str] | None = None,
    pin_file: StrPath | None = None,
    input_clock: float | None = None,
    oscillator: str = "crystal",
    leeway: float = 0.0,
) -> Assembly:
    """Choose the clock and the pins, or say at once why the board cannot take the design.

    Logic cells are only estimated here, and may be over by the share `leeway`.
    """
    board = get_board(board)
    design = design if isinstance(design, Design) else OwnDesign(design)
    file = PinFile() if pin_file is None else read_pin_file(pin_file)
    chosen = {name.lower(): str(pin) for name, pin in (pins or {}).items()}
    if oscillator != "internal":
        board = _with_input_clock(board, chosen, file, input_clock)
    elif input_clock is not None:
        raise TmledError("the internal oscillator takes no clock from a pin; leave one of them out")
    assembly = _clocked(design, board, oscillator, clock)
    design = assembly.design
    try:
        placed = assign_pins(board, design.ports(board), chosen, file)
    except TooFewPins as shortage:
        remedy = _what_fits(assembly, chosen)
        raise TmledError(f"cannot build the {design.title}: {shortage}; {remedy}") from None
    taken = {pin.location.pin for pin in placed if pin.location}
    if taken & set(board.flash_pins.values()) or file.sysconfig.get("MASTER_SPI_PORT") == "ENABLE":
        board = dataclasses.replace(board, flash_area=None)
    assembly = dataclasses.replace(assembly, board=board, pins=placed, pin_file=file)
    _check_pll_pads(assembly, chosen)
    try:
        _check_fit(design, board, assembly.clock, leeway)
    except TmledError as error:
        raise TmledError(f"{error}{larger_device(assembly)}") from None
    return assembly


def _check_fit(design: Design, board: Board, clock: float, leeway: float = 0.0) -> None:
    check_resources(board, design, design.needs(board), leeway)
    design.check_fit(board, clock)


def _with_input_clock(
    board: Board, chosen: Mapping[str, str], file: PinFile, frequency: float | None
) -> Board:
    """`board`, with the clock's pin and frequency that the user gave in place of its own."""
    choice, stated = file.choice(CLOCK, chosen.get(CLOCK)), file.frequencies.get(CLOCK)
    if stated and frequency and abs(stated / frequency - 1) > 1e-3:
        raise TmledError(
            f"{file.path} says that {CLOCK} has {format_quantity(stated, 'Hz')}, and --input-clock "
            f"says {format_quantity(frequency, 'Hz')}; correct one"
        )
    frequency = stated if frequency is None else frequency
    if frequency is not None and not 500e3 <= frequency <= 2e9:
        raise TmledError(
            f"{format_quantity(frequency, 'Hz')} is an unlikely clock; a PCF gives it in MHz, as "
            "`set_frequency clk 48`, and Python in hertz"
        )
    own = board.clock_pin and board.clock_pin.pin
    try:
        pin = board.find_pin(choice.pin).pin if choice else own
    except TmledError as error:
        raise (choice.error(error) if choice else error) from None
    with contextlib.suppress(TmledError):  # The platform may have no clock, or not its frequency.
        if pin == own and frequency in (None, board.reference):
            return board
    if pin is None and frequency and board.fpga and board.is_bare and not file.path:
        pin = next(iter(board.fpga.clock_pins), board.fpga.pins[0])
    if pin is None or frequency is None:
        place = f"add {CLOCK} to {file.path}" if file.path else f"give --pin {CLOCK}=PIN"
        steps = [place] * (pin is None) + ["give --input-clock, such as 48MHz"] * (not frequency)
        internal = ", or choose --oscillator internal" * bool(
            board.fpga and board.fpga.has_oscillator
        )
        raise TmledError(f"the clock of {board.name} is not known; {' and '.join(steps)}{internal}")
    if board.family is None:
        raise TmledError(f"{board.name} runs on its platform's default clock; leave the clock out")
    settings = choice.settings if choice and board.family == "ecp5" else {}
    label = f"{CLOCK} ({choice.origin})" if choice and choice.origin else CLOCK
    return dataclasses.replace(board, input_clock=InputClock(pin, frequency, label, settings))


def _clocked(design: Design, board: Board, oscillator: str, least: float | None) -> Assembly:
    """On the first clock that the design can run on, or else on the one that would be usual."""

    def on(source: ClockSource | None) -> Assembly:
        bare = Assembly(design, board, source)
        return Assembly(design.on_clock(bare.clock, bare.tolerance), board, source)

    def try_out(assembly: Assembly) -> None:
        assembly.design.check_fit(board, assembly.clock)
        assembly.core()

    def obstacle(source: ClockSource | None) -> str | None:
        with gathering_warnings():  # These cores go unused.
            try:
                return try_out(on(source))
            except TmledError as error:
                return str(error)

    sources = clock_sources(board, oscillator, least=least, exact=design.exact_clock(board))
    if len(sources) > 1:
        usual = next(source for source in sources if not isinstance(source, PinClock))
        return on(next((source for source in sources if not obstacle(source)), usual))
    if isinstance(sources[0], PinClock) and (found := obstacle(sources[0])):
        for crystal in (each for each in _CRYSTALS if not obstacle(PinClock(each))):
            raise TmledError(
                f"{found.partition(';')[0]}, and the {board.device} of {board.name} has no PLL "
                f"that could change that; give it a crystal oscillator of {crystal / 1e6:g} MHz, "
                f"and --input-clock {crystal / 1e6:g}MHz"
            )
    return on(sources[0])


def _check_pll_pads(assembly: Assembly, chosen: Mapping[str, str]) -> None:
    board = assembly.board
    if not isinstance(assembly.source, Ice40Pll) or board.clock_is_on_pll_pad or not board.fpga:
        return
    inputs = {
        p.location.pin: p.port.name
        for p in assembly.pins
        if p.location and p.port.kind is Kind.INPUT
    }
    if all(pad in inputs for pad in board.fpga.pll_pads):
        pad = board.fpga.pll_pads[0]
        choice = assembly.pin_file.choice(inputs[pad], chosen.get(inputs[pad]))
        message = f"while the PLL runs, pin {pad} is no input but for the clock; move {inputs[pad]}"
        raise choice.error(message) if choice else TmledError(f"{message} with --pin")


def _what_fits(assembly: Assembly, chosen: Mapping[str, str]) -> str:
    design: Any = assembly.design
    board, option, remedies = assembly.board, design.size_option, []
    for size in range(getattr(design, option) - 1, 0, -1) if option else ():
        with contextlib.suppress(TmledError):
            smaller = dataclasses.replace(design, **{option: size})
            ports = smaller.ports(board)
            kept = {name: pin for name, pin in chosen.items() if name in (p.name for p in ports)}
            assign_pins(board, ports, kept, PinFile())
            remedies = remedies or [f"its pins allow --{option} {size}"]
            _check_fit(smaller, board, assembly.clock)
            remedies = [f"the most that fits is --{option} {size}"]
            break
    remedies = remedies or ["leave signals out with --pin NAME=none, or choose another board"]
    wanted = [port for port in design.ports(board) if chosen.get(port.name, "").lower() != "none"]
    count = sum(not port.optional for port in wanted)
    return remedies[0] + larger_device(assembly, pins=count)


def larger_device(assembly: Assembly, used: Resources | None = None, pins: int = 0) -> str:
    """A sentence to add to a refusal, if another FPGA would help.

    `used` is what nextpnr counted, if it ran, and `pins` how many the design wants.
    """
    design, own = assembly.design, assembly.board.fpga
    pins = pins or sum(pin.location is not None for pin in assembly.pins)
    if own is None:
        return ""

    def will_do(device: Device) -> bool:
        akin = device.family == own.family
        if (
            len(device.pins) < pins + (not assembly.tolerance)
            or (device.family == "ice40" and not akin)
            or (assembly.tolerance and not device.has_oscillator)
            or (isinstance(assembly.source, Ice40Pll) and not device.has_pll)
        ):
            return False
        board = dataclasses.replace(bare_board(device), phy=assembly.board.phy)
        with contextlib.suppress(TmledError):
            check_resources(board, design, used if used and akin else Resources())
            _check_fit(design, board, assembly.clock)
            return True
        return False

    def rank(device: Device) -> tuple[int, bool, bool, int]:
        whole_die = device.name.lower().endswith(device.die)
        alike = (device.package, device.name[:7]) == (own.package, own.name[:7])
        return device.resources.logic_cells, not whole_die, not alike, len(device.pins)

    found = not will_do(own) and next(filter(will_do, sorted(devices().values(), key=rank)), None)
    return f". The smallest FPGA that would do is --board {found.board_name}" if found else ""
