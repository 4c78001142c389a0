"""What a layout needs: its frame rate, its supply, and a board."""

import math
from dataclasses import dataclass
from typing import Any

from tmled.errors import TmledError
from tmled.platforms.assembly import lay_out
from tmled.platforms.board import Board
from tmled.platforms.catalogue import BOARDS, AnyBoard, get_board
from tmled.platforms.designs import ControllerDesign, ConverterDesign, EthernetDesign
from tmled.platforms.matrix import assumed_clock
from tmled.protocol.cycles import USUAL_CLOCK
from tmled.protocol.installation import Installation
from tmled.protocol.link import DEFAULT_BAUD
from tmled.protocol.planning import supply_for
from tmled.protocol.power import own_current
from tmled.protocol.settings.compiler import dither_bits

_FINE_STEPS = 0.04
"""Under this share of full white, a step of the dimmed levels is over a fifth of the limit."""
_TOO_DIM = "White is dimmed so far that few levels are left; lower the lanes' currents."
_NO_DITHER = "Dithering adds nothing unless a frame takes under 10 ms; split the longest lanes."


@dataclass(frozen=True)
class InstallationPlan:
    installation: Installation
    obstacles: dict[str, dict[str, str | None]]
    """For each design and board, why it lacks the pins or the memory, or `None` if it has them."""
    supply: float | None = None
    """Volts, for the chips that can take them."""

    @property
    def refresh(self) -> float:
        """Frames a second, as far as the lanes allow."""
        return 1 / self.installation.frame_time(USUAL_CLOCK)

    @property
    def link_refresh(self) -> float:
        """Likewise for 8-bit frames on the serial link, at its default rate."""
        return DEFAULT_BAUD / 10 / (self.installation.offsets[-1] + 10)

    @property
    def led_current(self) -> float:
        """The most that the LEDs draw, with the brightness and the limit."""
        return min(sum(self._brightest()), self.installation.max_current or math.inf)

    def _brightest(self) -> list[float]:
        """What full white draws on each lane that is in use."""
        installation = self.installation
        lanes = (
            (installation.brightest_current(n), n.max_current) for n in installation.used_lanes
        )
        draws = [min(draw, limit or draw) for draw, limit in lanes]
        if not installation.max_current or sum(draws) <= installation.max_current:
            return draws
        return [draw / sum(draws) * installation.max_current for draw in draws]

    @property
    def chip_current(self) -> float:
        """What the chips themselves draw, which no limit counts."""
        return sum(
            n.chip.chips_for(n.wire_pixels) * own_current(n.chip, supply_for(n.chip, self.supply))
            for n in self.installation.lanes
        )

    @property
    def wants_dither(self) -> bool:
        return any(self.installation.look(lane).dither for lane in self.installation.used_lanes)

    @property
    def dither_bits(self) -> int:
        return dither_bits(self.installation, USUAL_CLOCK)

    @property
    def warnings(self) -> list[str]:
        installation, warnings = self.installation, []
        for lane, draw in zip(installation.used_lanes, self._brightest(), strict=True):
            is_fine = lane.chip.level_bits > 8 or (
                installation.look(lane).dither and self.dither_bits
            )
            # A limit dims in 256ths, and what it has dimmed is not dithered.
            if draw < _FINE_STEPS * lane.full_current and not (
                is_fine and draw >= installation.brightest_current(lane)
            ):
                warnings = [_TOO_DIM]
        return warnings + [_NO_DITHER] * (self.wants_dither and not self.dither_bits)

    def boards(self, design: str) -> list[str]:
        return [board for board, obstacle in self.obstacles[design].items() if not obstacle]

    def to_json(self) -> dict[str, Any]:
        return {
            "lanes": len(self.installation.lanes),
            "pixels": self.installation.total_pixels,
            "channels": self.installation.offsets[-1],
            "refresh_hz": self.refresh,
            "frame_time_s": 1 / self.refresh,
            "link_refresh_hz": self.link_refresh,
            "dither_bits": self.dither_bits,
            "full_current_a": self.installation.full_current,
            "led_current_a": self.led_current,
            "total_current_a": self.led_current + self.chip_current,
            "boards": {design: self.boards(design) for design in self.obstacles},
            "warnings": self.warnings,
        }


def plan_installation(
    installation: Installation, board: AnyBoard | None, supply: float | None = None
) -> InstallationPlan:
    """For `board`, or else for all that we know."""
    boards = [get_board(board)] if board else BOARDS.values()

    def obstacle(design: Any, board: Board) -> str | None:
        try:
            made = design(layout=installation, **design.defaults_on(board))
            lay_out(made, board, input_clock=assumed_clock(board))
        except TmledError as error:
            return str(error)
        return None

    designs = (ControllerDesign, EthernetDesign, ConverterDesign)
    obstacles = {d.name: {each.name: obstacle(d, each) for each in boards} for d in designs}
    return InstallationPlan(installation, obstacles, supply)
