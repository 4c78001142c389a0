"""Strips fed over the serial port."""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any, ClassVar

from amaranth.lib import wiring

from tmled.errors import TmledError
from tmled.files import StrPath
from tmled.gateware.controller.controller import MAX_LANES, Controller
from tmled.gateware.lanes.lanes import frame_time
from tmled.platforms import selfcheck
from tmled.platforms.board import Board
from tmled.platforms.designs.design import (
    SERIAL_PORTS,
    Design,
    baud_note,
    check_baud,
    check_logic,
    check_range,
)
from tmled.platforms.pins import Kind, Port
from tmled.protocol import link
from tmled.protocol.catalogue import get_chip
from tmled.protocol.chip import Chip
from tmled.protocol.files.layout_file import load_layout
from tmled.protocol.frames import Currents
from tmled.protocol.installation import Installation, longest_lane
from tmled.wording import counted


@dataclass(frozen=True)
class LanesDesign(Design):
    """What both controllers share: the strips, as a `layout` or as equal lanes."""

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
        for field in dataclasses.fields(LanesDesign)[1:-1] if self.layout is not None else ():
            if getattr(self, field.name) != field.default:
                option = field.name.replace("_", "-")
                raise TmledError(f"a layout describes the lanes; leave --{option} out")
        count = self.lanes if self.layout is None else len(self.installation.lanes)
        check_range("lanes", count, self.most_lanes)

    @functools.cached_property
    def installation(self) -> Installation:
        if self.layout is not None:
            return (
                self.layout if isinstance(self.layout, Installation) else load_layout(self.layout)
            )
        options = {f.name: getattr(self, f.name) for f in dataclasses.fields(LanesDesign)[:-1]}
        return Installation.of(**options)

    def lane_ports(self) -> list[Port]:
        backups = [self.backup] * self.lanes
        if self.layout is not None:
            backups = [lane.backup for lane in self.installation.lanes]
        ports = []
        for lane, backup in enumerate(backups):
            ports.append(Port(f"lane{lane}", Kind.OUTPUT, "to a strip's DIN", 0, "dout", lane))
            if backup:
                ports.append(Port(f"backup{lane}", Kind.OUTPUT, "to its FDIN", 0, "backup", lane))
        return ports

    def check_room(self, board: Board, clock: float, levels: int | None) -> None:
        """`levels` is the size of the largest frame that the board holds."""
        if self.layout is None:
            chip = get_chip(self.chip)
            room = [(levels or 1 << 30) // (n * chip.channels) for n in range(1, self.lanes + 1)]
            most = min(longest_lane(chip), room[-1])
            if not 1 <= self.pixels <= most:
                fits = 1 <= self.pixels <= longest_lane(chip)
                lanes = sum(each >= self.pixels for each in room) * fits
                other = f", or at most {counted(lanes, 'lane')} of {self.pixels}" if lanes else ""
                raise TmledError(
                    f"{board.name} cannot hold {counted(self.lanes, 'lane')} of {self.pixels} "
                    f"pixels of {chip.title}; choose 1 to {most} pixels a lane{other}"
                )
        elif levels is not None and self.installation.offsets[-1] > levels:
            raise TmledError(
                f"{board.name} holds {levels:,} levels, three or four to a pixel, and this layout "
                f"has {self.installation.offsets[-1]:,}; choose fewer pixels or a larger board"
            )
        frame_time(self.installation, clock)


@dataclass(frozen=True, kw_only=True)
class ControllerDesign(LanesDesign):
    """Strips fed over the serial port: those of `layout`, or else `lanes` of `pixels` each.

    `layout` is an `Installation` or its file. `current` is where the currents start, by default the
    chip's lowest. The strips go dark after `blank_after` seconds with no frame from the computer.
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

    def ports(self) -> list[Port]:
        return [*SERIAL_PORTS, *self.lane_ports()]

    def check_fit(self, board: Board, clock: float) -> None:
        check_logic(board, self)
        check_baud(board, clock, self.baud)
        source = get_chip(self.chip) if self.layout is None else self.installation
        memory = board.buffer_bytes
        self.check_room(board, clock, memory and memory * 8 // source.level_bits // 2)

    def core(self, board: Board, clock: float) -> wiring.Component:
        memory, spram = board.buffer_bytes, board.has_spram
        return Controller(
            self.installation, clock=clock, baud=self.baud, memory=memory, spram=spram
        )

    def check(self, core: Any, clock: float) -> None:
        selfcheck.check_link(core, clock, self.baud, link.Design.CONTROLLER)
