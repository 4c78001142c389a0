"""The result of simulating a layout."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tmled.protocol.installation import Installation
from tmled.sim.boards.lanes import Shown


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class InstallationRun:
    """What the lanes of `installation` showed at each of `times`. The last is the run's end."""

    installation: Installation
    times: NDArray[np.float64]
    snapshots: list[list[Shown]]
    notes: list[str]

    @property
    def end(self) -> float:
        return float(self.times[-1])

    def levels(self, lane: int) -> NDArray[np.float64]:
        """R, G, B and any W of each lit pixel, in the order of the wire. Dithering is averaged."""
        return self.snapshots[-1][lane].levels

    def duty(self, lane: int) -> NDArray[np.float64]:
        """Likewise, the share of the time that each LED is lit."""
        return self.snapshots[-1][lane].duty

    def current(self, lane: int) -> float:
        """What the lane's LEDs draw, as the current limit counts it."""
        return self.snapshots[-1][lane].current

    def to_json(self) -> dict[str, Any]:
        lanes = []
        for number, lane in enumerate(self.installation.lanes):
            rows, columns = np.divmod(lane.cells[lane.places], lane.shape[1] or 1)
            facts = (rows, columns, self.levels(number), self.duty(number))
            pixels = zip(*(each.tolist() for each in facts), strict=True)
            lanes.append(
                {
                    "chip": lane.chip.name,
                    "null_pixels": lane.null_pixels,
                    "rows": lane.shape[0],
                    "columns": lane.shape[1],
                    "current_a": self.current(number),
                    "pixels": [
                        dict(zip(("row", "column", "levels", "duty"), each, strict=True))
                        for each in pixels
                    ],
                }
            )
        total = sum(lane["current_a"] for lane in lanes)
        return {"duration_s": self.end, "notes": self.notes, "current_a": total, "lanes": lanes}
