"""A chip, or several in a row."""

import dataclasses
from dataclasses import dataclass
from typing import Any

from tmled.errors import unknown
from tmled.gateware.clone.chain import CloneChain, Drive
from tmled.platforms import selfcheck
from tmled.platforms.board import Board
from tmled.platforms.designs.design import Design, check_range, output_ports
from tmled.platforms.pins import Kind, Port
from tmled.protocol.catalogue import get_chip
from tmled.protocol.chip import Chip

MAX_CHIPS = 64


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
        check_range("chips", self.chips, MAX_CHIPS)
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
        return ports + output_ports(kind, chip.colors, self.chips * chip.groups, purpose)

    def core(self, board: Board, clock: float) -> CloneChain:
        return CloneChain(self.chip, clock=clock, chips=self.chips, drive=Drive(self.drive))

    def check(self, core: Any, clock: float) -> None:
        selfcheck.check_clone(core, clock)
