"""The board behind `tmled hil`."""

from dataclasses import dataclass
from typing import Any

from amaranth.lib import wiring

from tmled.errors import TmledError
from tmled.gateware.tester.tester import TesterCore
from tmled.platforms import selfcheck
from tmled.platforms.board import Board
from tmled.platforms.designs.design import (
    SERIAL_PORTS,
    Design,
    baud_note,
    check_baud,
    output_ports,
)
from tmled.platforms.devices import Resources
from tmled.platforms.pins import Kind, Port
from tmled.protocol import fields, link, tester

_MIN_RECORDS, _MAX_RECORDS = 1024, 16384


def _record_depth(board: Board) -> int:
    """The tester's records, of 4 bytes: a power of two that fits beside its table of steps."""
    if board.buffer_bytes is None:
        return _MAX_RECORDS
    room = max(0, board.buffer_bytes - tester.MAX_STEPS * fields.size(tester.STEP_FIELDS)) // 4
    return min(_MAX_RECORDS, (1 << room.bit_length()) // 2)


@dataclass(frozen=True, kw_only=True)
class TesterDesign(Design):
    """The pulse player and edge recorder behind `tmled hil`, one bitstream for all chips."""

    __test__ = False  # Whatever pytest makes of its name.
    name = "tester"

    baud: int = tester.BAUD

    @property
    def title(self) -> str:
        return f"tester at {self.baud} baud"

    @property
    def notes(self) -> list[str]:
        return baud_note(self.baud, tester.BAUD)

    def ports(self, board: Board | None = None) -> list[Port]:
        return [
            *SERIAL_PORTS,
            Port("din", Kind.OUTPUT, "to the chip's DIN"),
            Port("fdin", Kind.OUTPUT, "to the chip's FDIN"),
            Port("dout", Kind.INPUT, "from the chip's DO, or a controller", idle=1),
            Port("set", Kind.OUTPUT, "to the chip's SET", member="high_speed"),
            *output_ports(Kind.INPUT, "RGB", tester.OUTPUTS // 3, "from the chip's output", idle=1),
        ]

    def needs(self, board: Board) -> Resources:
        return Resources(2400)

    def check_fit(self, board: Board, clock: float) -> None:
        if _record_depth(board) < _MIN_RECORDS:
            raise TmledError(
                f"the {board.device} of {board.name} has too little memory for the tester"
            )
        check_baud(board, clock, self.baud)

    def core(self, board: Board, clock: float) -> wiring.Component:
        depth = _record_depth(board)
        return TesterCore(clock=clock, baud=self.baud, depth=depth, spram=board.has_spram)

    def check(self, core: Any, clock: float) -> None:
        selfcheck.check_link(core, clock, self.baud, link.Role.TESTER)
