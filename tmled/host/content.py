"""What `tmled send` and `tmled sim` are asked to show, as frames."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from tmled.errors import TmledError
from tmled.host.grid import Grid
from tmled.host.patterns import pattern


@dataclass(frozen=True, kw_only=True)
class Content:
    """Colours, a picture, a pattern or nothing. The fields are named after their options."""

    colors: Sequence[str] = ()
    """For each frame, its colours joined by commas."""
    fill: bool = False
    image: Path | None = None
    rows: bool = False
    loop: bool = False
    pattern: str | None = None

    def __post_init__(self) -> None:
        if sum(map(bool, (self.colors, self.image, self.pattern))) > 1:
            raise TmledError("--colors, --image and --pattern each fill the strips; give only one")
        if self.fill and not self.colors:
            raise TmledError("--fill repeats colours; give them with --colors")
        if (self.rows or self.loop) and not self.image:
            raise TmledError("--rows and --loop are for a picture; give one with --image")

    def __bool__(self) -> bool:
        return bool(self.colors or self.image or self.pattern)

    def frames(self, grid: Grid) -> Iterable[Any]:
        """Each is a list of colours or an array of levels from 0 to 1. They may have no end."""
        if self.pattern:
            return pattern(self.pattern, grid)
        if self.image:
            from tmled.host.pictures import picture_frames, row_frames  # Pillow is slow to load.

            frames = (row_frames if self.rows else picture_frames)(self.image, grid)
            return itertools.cycle(frames) if self.loop else frames
        given = [frame.split(",") for frame in self.colors]
        return [_filled(colors, grid) for colors in given] if self.fill else given


def _filled(colors: list[str], grid: Grid) -> list[str]:
    if len(colors) > grid.pixels:
        return colors * grid.lanes
    return [color for length in grid.all_lengths for color in np.resize(colors, length).tolist()]
