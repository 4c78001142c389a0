"""What can be built. Each design is its options, the ports that they imply, a core and a check."""

import abc
import dataclasses
from dataclasses import dataclass
from typing import Any, ClassVar

from amaranth.lib import wiring

from tmled.errors import TmledError, unknown
from tmled.gateware.clone.chain import CloneChain, Drive
from tmled.gateware.controller.controller import MAX_LANES, Controller, max_pixels
from tmled.gateware.demo import Demo
from tmled.gateware.serial.uart import cycles_per_bit
from tmled.gateware.tester.tester import Tester
from tmled.platforms import selfcheck
from tmled.platforms.board import Board
from tmled.platforms.pins import Kind, Port
from tmled.protocol import link, tester
from tmled.protocol.catalogue import get_chip
from tmled.protocol.chip import Chip
from tmled.protocol.frames import Currents, current_codes
from tmled.wording import counted

MAX_CHIPS = 64
_MIN_RECORDS, _MAX_RECORDS = 1024, 16384

_SERIAL_PORTS = (
    Port("rx", Kind.INPUT, "serial data from the computer", idle=1),
    Port("tx", Kind.OUTPUT, "serial data to the computer"),
)


class Design(abc.ABC):
    """The base of the four designs."""

    name: ClassVar[str]
    size_option: ClassVar[str | None] = None
    """The option to lower when pins run out."""

    @property
    @abc.abstractmethod
    def title(self) -> str:
        """The design and its options, for people."""

    @abc.abstractmethod
    def ports(self) -> list[Port]:
        """What wants a pin, in the order of the header."""

    def check_fit(self, board: Board, clock: float) -> None:  # noqa: B027
        """Raise `TmledError` if the board lacks something other than pins."""

    @abc.abstractmethod
    def core(self, board: Board, clock: float) -> wiring.Component:
        """The gateware, with a signal for each of the ports."""

    @abc.abstractmethod
    def check(self, core: Any, clock: float) -> None:
        """Run `core` in the simulator, and raise `BuildFailure` if it misbehaves."""


def _check_range(option: str, value: int, most: int) -> None:
    if not 1 <= value <= most:
        raise TmledError(f"cannot build with {value} {option}; choose 1 to {most}")


def _output_ports(kind: Kind, colors: str, pixels: int, purpose: str, idle: int = 0) -> list[Port]:
    """R1, G1, B1, R2 and so on."""
    names = (f"{color}{pixel + 1}" for pixel in range(pixels) for color in colors.lower())
    return [Port(name, kind, purpose, idle, "out", bit) for bit, name in enumerate(names)]


def _too_small(board: Board, design: Design, lack: str) -> TmledError:
    return TmledError(
        f"the {board.device} of {board.name} has {lack} for the {design.name}; "
        "`tmled boards` lists the boards that can take it"
    )


def _check_logic(board: Board, design: Design) -> None:
    """The serial link and what is behind it take about 2000 cells."""
    if board.is_small:
        raise _too_small(board, design, "too few logic cells")


def _check_baud(board: Board, clock: float, baud: int) -> None:
    if board.uart and board.max_baud is not None and baud > board.max_baud:
        raise TmledError(
            f"the USB serial bridge of {board.name} cannot do {baud} baud; "
            f"choose at most {board.max_baud}"
        )
    cycles_per_bit(clock, baud)


def _record_depth(board: Board) -> int:
    """The tester's records, of 4 bytes: a power of two that fits beside its table of steps."""
    if board.buffer_bytes is None:
        return _MAX_RECORDS
    room = max(0, board.buffer_bytes - tester.MAX_STEPS * tester.size(tester.STEP_FIELDS)) // 4
    return min(_MAX_RECORDS, (1 << room.bit_length()) // 2)


@dataclass(frozen=True)
class CloneDesign(Design):
    """`chips` clones in a row. `drive` is `open-drain`, or the level that lights an LED directly,
    `high` or `low`, which also scales brightness by the current code."""

    name = "clone"
    size_option = "chips"

    chip: Chip | str = "tm3906b"
    _: dataclasses.KW_ONLY
    chips: int = 1
    drive: str = Drive.OPEN_DRAIN.value

    def __post_init__(self) -> None:
        _check_range("chips", self.chips, MAX_CHIPS)
        if self.drive not in (drives := [drive.value for drive in Drive]):
            raise unknown("drive", self.drive, drives)

    @property
    def title(self) -> str:
        chain = f", {self.chips} in a row" if self.chips > 1 else ""
        return f"clone of {get_chip(self.chip).title}{chain}"

    def ports(self) -> list[Port]:
        chip, drive = get_chip(self.chip), Drive(self.drive)
        ports = [Port("din", Kind.INPUT, "data in", chip.idle_level)]
        if chip.backup:
            ports.append(Port("fdin", Kind.INPUT, "backup data in", chip.idle_level))
        ports.append(Port("dout", Kind.OUTPUT, "to the next chip's DIN"))
        if chip.backup and self.chips > 1:
            ports.append(Port("backup", Kind.OUTPUT, "to the next chip's FDIN"))
        if len(chip.speeds) > 1:
            speed = int(chip.high_speed)
            ports.append(Port("set", Kind.INPUT, "high for high speed", speed, "high_speed"))
        kind = Kind.OPEN_DRAIN if drive is Drive.OPEN_DRAIN else Kind.OUTPUT
        purpose = f"{'high' if drive is Drive.HIGH else 'low'} lights the LED"
        return ports + _output_ports(kind, chip.colors, self.chips * chip.groups, purpose)

    def core(self, board: Board, clock: float) -> CloneChain:
        return CloneChain(self.chip, clock=clock, chips=self.chips, drive=Drive(self.drive))

    def check(self, core: Any, clock: float) -> None:
        selfcheck.check_clone(core, clock)


@dataclass(frozen=True)
class DemoDesign(Design):
    """A pattern through the transmitter and two clones, and on to a strip of `pixels`.

    The smallest FPGAs hold only one clone of twelve outputs.
    """

    name = "demo"

    chip: Chip | str = "tm3906b"
    _: dataclasses.KW_ONLY
    pixels: int = 30
    current: Currents = None

    @property
    def title(self) -> str:
        return f"demo for {counted(self.pixels, 'pixel')} of {get_chip(self.chip).title}"

    def ports(self) -> list[Port]:
        ports = [Port("dout", Kind.OUTPUT, "to the strip's DIN")]
        if get_chip(self.chip).backup:
            ports.append(Port("backup", Kind.OUTPUT, "to the strip's FDIN"))
        return [*ports, Port("led", Kind.OUTPUT, "lit if the clones got the frame", member="ok")]

    def core(self, board: Board, clock: float) -> Demo:
        chips = 1 if board.is_small and get_chip(self.chip).groups > 1 else 2
        return Demo(self.chip, clock=clock, pixels=self.pixels, chips=chips, current=self.current)

    def check(self, core: Any, clock: float) -> None:
        selfcheck.check_demo(core, clock)


@dataclass(frozen=True)
class ControllerDesign(Design):
    """`lanes` strips of `pixels` each, fed over the serial port.

    `current` is where the currents start, by default the chip's lowest. The strips go dark after
    `blank_after` seconds with no frame from the computer.
    """

    name = "controller"
    size_option = "lanes"

    chip: Chip | str = "tm3906b"
    _: dataclasses.KW_ONLY
    lanes: int = 1
    pixels: int = 256
    baud: int = link.DEFAULT_BAUD
    backup: bool = False
    order: str = "RGB"
    current: Currents = None
    blank_after: float | None = None

    def __post_init__(self) -> None:
        _check_range("lanes", self.lanes, MAX_LANES)
        current_codes(get_chip(self.chip), self.current)

    @property
    def title(self) -> str:
        return (
            f"controller for {counted(self.lanes, 'lane')} of {counted(self.pixels, 'pixel')} of "
            f"{get_chip(self.chip).title}, at {self.baud} baud"
        )

    def ports(self) -> list[Port]:
        ports = list(_SERIAL_PORTS)
        for lane in range(self.lanes):
            ports.append(Port(f"lane{lane}", Kind.OUTPUT, "to a strip's DIN", 0, "dout", lane))
            if self.backup:
                ports.append(Port(f"backup{lane}", Kind.OUTPUT, "to its FDIN", 0, "backup", lane))
        return ports

    def check_fit(self, board: Board, clock: float) -> None:
        _check_logic(board, self)
        _check_baud(board, clock, self.baud)
        chip, memory = get_chip(self.chip), board.buffer_bytes
        most = max_pixels(chip, self.lanes, memory)
        if not 1 <= self.pixels <= most:
            fitting = (
                n for n in range(1, self.lanes) if max_pixels(chip, n, memory) >= self.pixels
            )
            lanes = max(fitting, default=0) if self.pixels > 0 else 0
            other = f", or at most {counted(lanes, 'lane')} of {self.pixels}" if lanes else ""
            raise TmledError(
                f"{board.name} cannot hold {counted(self.lanes, 'lane')} of {self.pixels} pixels "
                f"of {chip.title}; choose 1 to {most} pixels a lane{other}"
            )

    def core(self, board: Board, clock: float) -> wiring.Component:
        options = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return Controller(**options, clock=clock, memory=board.buffer_bytes, spram=board.has_spram)

    def check(self, core: Any, clock: float) -> None:
        selfcheck.check_link(core, clock, self.baud, link.Design.CONTROLLER)


@dataclass(frozen=True, kw_only=True)
class TesterDesign(Design):
    """The pulse player and edge recorder behind `tmled hil`, one bitstream for all chips."""

    __test__ = False  # Whatever pytest makes of its name.
    name = "tester"

    baud: int = tester.BAUD

    @property
    def title(self) -> str:
        return f"tester at {self.baud} baud"

    def ports(self) -> list[Port]:
        return [
            *_SERIAL_PORTS,
            Port("din", Kind.OUTPUT, "to the chip's DIN"),
            Port("fdin", Kind.OUTPUT, "to the chip's FDIN"),
            Port("dout", Kind.INPUT, "from the chip's DO, or a controller", idle=1),
            Port("set", Kind.OUTPUT, "to the chip's SET", member="high_speed"),
            *_output_ports(
                Kind.INPUT, "RGB", tester.OUTPUTS // 3, "from the chip's output", idle=1
            ),
        ]

    def check_fit(self, board: Board, clock: float) -> None:
        _check_logic(board, self)
        if _record_depth(board) < _MIN_RECORDS:
            raise _too_small(board, self, "too little memory")
        _check_baud(board, clock, self.baud)

    def core(self, board: Board, clock: float) -> wiring.Component:
        depth = _record_depth(board)
        return Tester(clock=clock, baud=self.baud, depth=depth, spram=board.has_spram)

    def check(self, core: Any, clock: float) -> None:
        selfcheck.check_link(core, clock, self.baud, link.Design.TESTER)


DESIGNS: dict[str, type[Design]] = {
    design.name: design for design in (CloneDesign, DemoDesign, ControllerDesign, TesterDesign)
}


def options_of(design: type[Any]) -> list[str]:
    return [field.name for field in dataclasses.fields(design)]


def make_design(name: str, chip: Chip | str, **options: Any) -> Design:
    """The design of that name. An option that is `None` keeps its default."""
    if name.lower() not in DESIGNS:
        raise unknown("design", name, DESIGNS)
    design: Any = DESIGNS[name.lower()]
    given = {option: value for option, value in options.items() if value is not None}
    for option in given:
        if option not in options_of(design):
            takers = [each for each in DESIGNS if option in options_of(DESIGNS[each])]
            raise TmledError(
                f"the {design.name} has no --{option.replace('_', '-')}; leave it out, or add "
                f"--design {' or '.join(takers)}"
            )
    return design(chip, **given) if "chip" in options_of(design) else design(**given)
