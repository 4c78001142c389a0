"""A first test of a board, which needs no wiring."""

import dataclasses
from dataclasses import dataclass
from typing import Any

from tmled.gateware.demo import Demo
from tmled.platforms import selfcheck
from tmled.platforms.board import Board
from tmled.platforms.designs.design import Design
from tmled.platforms.pins import Kind, Port
from tmled.protocol.catalogue import get_chip
from tmled.protocol.chip import Chip
from tmled.protocol.frames import Currents
from tmled.wording import counted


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
    tolerance: float = 0.0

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
        options = {"pixels": self.pixels, "current": self.current, "tolerance": self.tolerance}
        return Demo(self.chip, clock=clock, chips=chips, **options)

    def check(self, core: Any, clock: float) -> None:
        selfcheck.check_demo(core, clock)
