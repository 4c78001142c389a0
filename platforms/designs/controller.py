"""Strips fed over the serial port."""

import dataclasses
from dataclasses import dataclass
from typing import Any

from amaranth.lib import wiring

from tmled.errors import TmledError
from tmled.gateware.controller.controller import MAX_LANES, Controller, max_pixels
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
from tmled.protocol.frames import Currents, current_codes
from tmled.wording import counted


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
        check_range("lanes", self.lanes, MAX_LANES)
        current_codes(get_chip(self.chip), self.current)

    @property
    def title(self) -> str:
        return (
            f"controller for {counted(self.lanes, 'lane')} of {counted(self.pixels, 'pixel')} of "
            f"{get_chip(self.chip).title}, at {self.baud} baud"
        )

    @property
    def notes(self) -> list[str]:
        return baud_note(self.baud, link.DEFAULT_BAUD)

    def ports(self) -> list[Port]:
        ports = list(SERIAL_PORTS)
        for lane in range(self.lanes):
            ports.append(Port(f"lane{lane}", Kind.OUTPUT, "to a strip's DIN", 0, "dout", lane))
            if self.backup:
                ports.append(Port(f"backup{lane}", Kind.OUTPUT, "to its FDIN", 0, "backup", lane))
        return ports

    def check_fit(self, board: Board, clock: float) -> None:
        check_logic(board, self)
        check_baud(board, clock, self.baud)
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
