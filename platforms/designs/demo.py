"""A first test of a board, which needs no wiring."""

import dataclasses
from dataclasses import dataclass
from typing import Any

from tmled.gateware.demo import Demo
from tmled.platforms import selfcheck
from tmled.platforms.board import Board
from tmled.platforms.designs.clone import clone_cells
from tmled.platforms.designs.design import Design
from tmled.platforms.devices import Resources
from tmled.platforms.pins import Kind, Port
from tmled.protocol.catalogue import get_chip
from tmled.protocol.chip import Chip
from tmled.protocol.frames import Currents
from tmled.wording import counted


@dataclass(frozen=True)
class DemoDesign(Design):
    """A pattern through the transmitter and two clones, and on to a strip of `pixels`.

    The smallest FPGAs hold only one clone.
    """

    name = "demo"

    chip: Chip | str = "tm3906b"
    _: dataclasses.KW_ONLY
    pixels: int = 30
    current: Currents = None
    tolerance: float = 0.0

    @property
    def title(self) -> str:
        return f"demo for {counted(self.pixels, 'pixel')} of {get_chip(self.chip).title}"

    def ports(self, board: Board | None = None) -> list[Port]:
        ports = [Port("dout", Kind.OUTPUT, "to the strip's DIN")]
        if get_chip(self.chip).backup:
            ports.append(Port("backup", Kind.OUTPUT, "to the strip's FDIN"))
        return [*ports, Port("led", Kind.OUTPUT, "lit if the clones got the frame", member="ok")]

    def _cells(self, clones: int) -> int:
        return round(160 + 0.85 * clones * clone_cells(get_chip(self.chip)))

    def _clones(self, board: Board) -> int:
        return 1 if board.fpga and self._cells(2) > 0.8 * board.fpga.resources.logic_cells else 2

    def needs(self, board: Board) -> Resources:
        return Resources(self._cells(self._clones(board)))

    def core(self, board: Board, clock: float) -> Demo:
        options = {"pixels": self.pixels, "current": self.current, "tolerance": self.tolerance}
        return Demo(self.chip, clock=clock, chips=self._clones(board), **options)

    def check(self, core: Any, clock: float) -> None:
        selfcheck.check_demo(core, clock)
