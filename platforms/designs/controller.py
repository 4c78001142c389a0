"""Strips fed over the serial port, or by another controller's wire."""

import abc
import dataclasses
import functools
from dataclasses import dataclass
from typing import Any, ClassVar

from amaranth.hdl import Module
from amaranth.lib import wiring

from tmled.errors import TmledError
from tmled.files import StrPath
from tmled.gateware.common.memories import LEAN_MEMORIES
from tmled.gateware.controller.pipeline import Contents, Hardware
from tmled.gateware.controller.serial import MAX_LANES, Converter, SerialController
from tmled.platforms import selfcheck
from tmled.platforms.board import Board
from tmled.platforms.designs.design import SERIAL_PORTS, Design, baud_note, check_baud, check_range
from tmled.platforms.devices import Resources
from tmled.platforms.flash import attach_flash
from tmled.platforms.pins import Kind, Port
from tmled.protocol import link
from tmled.protocol.chip import Chip
from tmled.protocol.cycles import USUAL_CLOCK
from tmled.protocol.files.chip_file import load_chip
from tmled.protocol.files.layout_file import load_layout
from tmled.protocol.frames import Currents
from tmled.protocol.installation import Installation
from tmled.protocol.settings.sizing import Provisions, Sizing, size_controller

_LEAST_CELLS = 2000
_LED = Port("led", Kind.OUTPUT, "lit while it runs, flickers with frames", optional=True)


def provisions(board: Board, clock: float) -> Provisions:
    if board.fpga is None:
        return Provisions(board=board.name, clock=clock)
    return Provisions(
        board=board.name,
        clock=clock,
        family=board.fpga.family,
        logic_cells=board.fpga.resources.logic_cells,
        block_rams=board.fpga.resources.block_rams,
        spram=board.has_spram,
        flash=board.flash_area is not None,
    )


@dataclass(frozen=True)
class LanesDesign(Design):
    """What all controllers share: the strips, as a `layout` or as equal lanes."""

    size_option = "lanes"
    most_lanes: ClassVar[int]

    chip: Chip | str = "tm3906b"
    _: dataclasses.KW_ONLY
    lanes: int = 1
    pixels: int = 256
    backup: bool = False
    order: str | None = None
    current: Currents = None
    blank_after: float | None = None
    layout: Installation | StrPath | None = None

    def __post_init__(self) -> None:
        check_range("lanes", self.lanes, self.most_lanes)
        if self.layout is None:
            return
        for field in dataclasses.fields(LanesDesign)[2:-1]:
            if getattr(self, field.name) != field.default:
                option = field.name.replace("_", "-")
                raise TmledError(f"a layout describes the lanes; leave --{option} out")
        check_range("lanes", count := len(self.installation.lanes), self.most_lanes)
        if 1 < self.lanes < count:
            raise TmledError(f"the layout has {count} lanes; give --lanes no less, or leave it out")

    @functools.cached_property
    def installation(self) -> Installation:
        if self.layout is not None:
            return (
                self.layout if isinstance(self.layout, Installation) else load_layout(self.layout)
            )
        options = {f.name: getattr(self, f.name) for f in dataclasses.fields(LanesDesign)[:-1]}
        return Installation.of(**options)

    def lane_ports(self, count: int = 0) -> list[Port]:
        """Lanes past the layout's, up to `lanes` or `count`, are kept for later."""
        lanes, ports = self.installation.lanes, []
        count, backups = max(len(lanes), self.lanes, count), self.installation.backups
        for lane in range(count):
            purpose = "to a strip's DIN" if lane < len(lanes) else "kept for later"
            ports.append(Port(f"lane{lane}", Kind.OUTPUT, purpose, 0, "wires", lane))
            if lane in backups:
                wire = count + backups.index(lane)
                ports.append(Port(f"backup{lane}", Kind.OUTPUT, "to its FDIN", 0, "wires", wire))
        return ports

    @abc.abstractmethod
    def _size(self, board: Board, clock: float) -> Sizing: ...

    @functools.lru_cache(16)  # noqa: B019
    def sizing(self, board: Board, clock: float) -> Sizing:
        return self._size(board, clock)

    def check_room(self, board: Board, clock: float, levels: int | None = None) -> None:
        """Raise `TmledError` unless the board holds the frames. `levels` is not needed."""
        self.sizing(board, clock)

    def needs(self, board: Board) -> Resources:
        # One that is too small is refused for that, and not for its memory.
        if board.is_small and SERIAL_PORTS[0] in self.ports(board):
            return Resources(_LEAST_CELLS)
        return Resources(self.sizing(board, USUAL_CLOCK).logic_cells)

    def notes_on(self, board: Board, clock: float) -> list[str]:
        plate, notes = self.sizing(board, clock).nameplate, self.notes
        if left_out := plate.capacity.left_out:
            notes += [f"For lack of room, this build leaves out: {', '.join(left_out)}."]
        if self.installation.has_limit and not plate.capacity.limiter:
            notes += ["Its `max_current` still holds, since not even full white reaches it."]
        if plate.capacity.writable and not plate.flash:
            notes += ["It can reach no flash, so `tmled config` needs --temporary."]
        return notes

    def _parts(self, board: Board, clock: float) -> tuple[Any, Contents, Hardware]:
        plate, contents, *_ = self.sizing(board, clock)
        dsp = board.family != "ice40" or board.has_spram
        hardware = Hardware(dsp=dsp, spram=board.has_spram, flash_area=board.flash_area or 0)
        return plate.capacity, Contents(contents, plate.seed), hardware

    def synthesis(self, board: Board, clock: float) -> dict[str, str]:
        script = [LEAN_MEMORIES]
        for name, is_constant in self.sizing(board, clock).in_logic.items():
            style = "logic" if is_constant or board.family == "ice40" else "distributed"
            script.append(f'setattr -set ram_style "{style}" m:*{name}')
        # A tile's eight flip-flops share an enable, so small groups pack better without one.
        options = "-dffe_min_ce_use 4" * (board.family == "ice40") + " -dsp" * board.has_spram
        return {"script_after_read": "\n".join(script), "synth_opts": options}

    def attach(self, m: Module, platform: Any, core: Any, board: Board, clock: float) -> None:
        if self.sizing(board, clock).nameplate.flash:
            attach_flash(m, platform, board, core.spi)


@dataclass(frozen=True, kw_only=True)
class ControllerDesign(LanesDesign):
    """Strips fed over the serial port: those of `layout`, or else `lanes` of `pixels` each.

    `layout` is an `Installation` or its file; `lanes` beside it keeps pins for later. `current` is
    where the currents start, by default the chip's lowest. The strips go dark after `blank_after`
    seconds with no frame from the computer.
    """

    name = "controller"
    most_lanes = MAX_LANES

    baud: int = link.DEFAULT_BAUD

    @property
    def title(self) -> str:
        return f"controller for {self.installation}, at {self.baud} baud"

    @property
    def notes(self) -> list[str]:
        return baud_note(self.baud, link.DEFAULT_BAUD)

    def ports(self, board: Board | None = None) -> list[Port]:
        return [*SERIAL_PORTS, *self.lane_ports(), _LED]

    def _size(self, board: Board, clock: float, **wanted: Any) -> Sizing:
        offer = provisions(board, clock)
        return size_controller(self.installation, offer, lanes=self.lanes, baud=self.baud, **wanted)

    def check_fit(self, board: Board, clock: float) -> None:
        check_baud(board, clock, self.baud)
        self.check_room(board, clock)

    def core(self, board: Board, clock: float) -> wiring.Component:
        return SerialController(*self._parts(board, clock), baud=self.baud)

    def check(self, core: Any, clock: float) -> None:
        selfcheck.check_link(core, clock, self.baud, link.Role.CONTROLLER)


@dataclass(frozen=True, kw_only=True)
class ConverterDesign(ControllerDesign):
    """Strips fed by a wire that carries frames for the chip `from_`.

    The other options are those of `ControllerDesign`. Its serial port is for the settings, and is
    left out on the smallest FPGAs.
    """

    name = "converter"

    from_: Chip | str = "ws2812b"
    from_high_speed: bool = False

    @functools.cached_property
    def source(self) -> Chip:
        chip = load_chip(self.from_)
        return chip.configure(high_speed=True) if self.from_high_speed else chip

    @property
    def title(self) -> str:
        return f"converter from {self.source.title} to {self.installation}"

    def ports(self, board: Board | None = None) -> list[Port]:
        din = Port("din", Kind.INPUT, "from the other controller", self.source.idle_level)
        serial = () if board and board.is_small else SERIAL_PORTS
        return [din, *self.lane_ports(), *serial, _LED]

    def _size(self, board: Board, clock: float, **wanted: Any) -> Sizing:
        return super()._size(board, clock, source=self.source, has_host=not board.is_small)

    def saving(self, board: Board) -> str | None:
        capacity = self.sizing(board, USUAL_CLOCK).nameplate.capacity
        if board.is_small and (capacity.curves or capacity.gains or capacity.dither):
            return "leave `max_current` and the keys of colour out of the layout"
        return None

    def check_fit(self, board: Board, clock: float) -> None:
        if not board.is_small:
            check_baud(board, clock, self.baud)
        self.check_room(board, clock)

    def core(self, board: Board, clock: float) -> wiring.Component:
        return Converter(*self._parts(board, clock), source=self.source, baud=self.baud)

    def check(self, core: Any, clock: float) -> None:
        selfcheck.check_converter(core, clock, self.source, self.installation)
