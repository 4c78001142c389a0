"""The result of simulating a strip."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tmled.protocol.chip import Chip
from tmled.protocol.history import FLAGS, History
from tmled.protocol.waveform import Waveform


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Run:
    """What a strip did, from power-up at time 0 until `end`.

    `duty`, `current` and `levels` give R, G, B and any W for each pixel, by default at the end.
    """

    chip: Chip
    engine: str
    end: float
    pixels: int
    chips: list[History]
    """Each chip's history. Chip 1 is at index 0."""
    pins: dict[int, dict[str, Waveform]]
    """For each probed chip's number: `din`, `dout`, `fdin` if it has one, and on the gateware
    engines the outputs `r1`, `g1`, `b1`, `r2` and so on."""
    notes: list[str]

    def __repr__(self) -> str:
        return f"<Run of {len(self.chips)} {self.chip.title} for {self.end:g} s on {self.engine}>"

    def duty(self, time: float | None = None) -> NDArray[np.float64]:
        """The share of the time that each LED is lit, from 0 to 1."""
        return self._per_pixel("duty", time)

    def current(self, time: float | None = None) -> NDArray[np.float64]:
        """Amperes through each LED while it is lit."""
        return self._per_pixel("current", time)

    def levels(self, time: float | None = None) -> NDArray[np.uint16]:
        """The latched levels, whether or not they are shown."""
        return self._per_pixel("levels", time)

    def _per_pixel(self, name: str, time: float | None) -> NDArray[Any]:
        steps = [getattr(history, name) for history in self.chips]
        rows = [each.values[-1] if time is None else each.at(time) for each in steps]
        return np.reshape(rows, (-1, self.chip.channels))[: self.pixels]

    def to_json(self) -> dict[str, Any]:
        columns = (self.duty(), (1e3 * self.current()).round(3), self.levels())
        return {
            "chip": self.chip.name,
            "high_speed": self.chip.high_speed,
            "engine": self.engine,
            "duration_s": self.end,
            "notes": self.notes,
            "pixels": [
                {"duty": duty, "current_ma": current, "levels": levels}
                for duty, current, levels in zip(*(each.tolist() for each in columns), strict=True)
            ],
            "chips": [
                {
                    "frames_latched": len(history.latches),
                    **{flag: bool(getattr(history, flag).values[-1]) for flag in FLAGS},
                }
                for history in self.chips
            ],
        }


def screen_colors(chip: Chip, duty: NDArray[np.float64]) -> NDArray[np.uint8]:
    """Duty as 8-bit colour, such that a linear chip shows the colour that it was sent."""
    return np.rint(duty * 2**chip.level_bits * 255 / chip.max_level).clip(0, 255).astype(np.uint8)
