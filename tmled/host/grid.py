"""Where a sender's pixels lie: along strips, or in the rows of matrices."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from tmled.protocol.controller import Layout
from tmled.protocol.lane import Lane

Picture = NDArray[np.float32]


@dataclass(frozen=True)
class Grid:
    """Strips side by side, with that many of the sender's pixels each."""

    lanes: int
    pixels: int
    lengths: tuple[int, ...] = ()
    """Of each strip, if some are shorter."""
    strips: tuple[Lane, ...] = ()
    """How the pixels of each lie, if that is known."""
    copies: frozenset[int] = frozenset()
    """The lanes that only repeat the channels of an earlier one."""

    @classmethod
    def of(cls, layout: Layout, lanes: Sequence[Lane]) -> Self:
        strips = list(zip(layout.first_channels, layout.all_strips, strict=True))
        spans = [(first, first + strip.pixels * len(strip.order)) for first, strip in strips]
        copies = frozenset(
            number
            for number, (first, end) in enumerate(spans)
            if any(start <= first and end <= stop for start, stop in spans[:number])
        )
        lengths = tuple(strip.pixels for _, strip in strips)
        return cls(layout.lanes, layout.pixels, lengths, tuple(lanes), copies)

    @property
    def all_lengths(self) -> tuple[int, ...]:
        return self.lengths or (self.pixels,) * self.lanes

    @functools.cached_property
    def _spots(self) -> NDArray[np.intp]:
        spots = np.zeros((2, self.lanes, self.pixels), np.intp)
        for number, length in enumerate(self.all_lengths):
            spots[1, number, :length] = range(length)
        for number, lane in enumerate(self.strips):
            if lane.zigzag:
                rows, columns = np.divmod(lane.cells[:: lane.group], lane.shape[1])
                spots[:, number, : len(rows)] = rows, columns // lane.group
        return spots

    @property
    def rows(self) -> NDArray[np.intp]:
        """For each lane and pixel. It is 0 but on a matrix."""
        return self._spots[0]

    @property
    def columns(self) -> NDArray[np.intp]:
        return self._spots[1]

    @property
    def width(self) -> int:
        """Of the longest row."""
        return int(self.columns.max()) + 1

    def painted(self, scaled: Callable[[int, int], Picture]) -> Picture:
        """A frame that shows the picture which `scaled` gives for a width and a height.

        The matrices share the whole of it, one below the other. So do the other lanes, a row each.
        """
        lanes = {n: self.strips[n] if self.strips else None for n in range(self.lanes)}
        lanes = {n: lanes[n] for n in lanes if self.all_lengths[n] and n not in self.copies}
        matrices = {n: lane for n, lane in lanes.items() if lane and lane.zigzag}
        lengths = {n: lane.pixels if lane else self.all_lengths[n] for n, lane in lanes.items()}
        plain = [number for number in lanes if number not in matrices]
        lit, width = {}, max((lengths[number] for number in plain), default=0)
        for row, number in enumerate(plain):
            lit[number] = scaled(width, len(plain))[row, : lengths[number]]
        top, height = 0, sum(lane.shape[0] for lane in matrices.values())
        for number, lane in matrices.items():
            lit[number] = scaled(lane.shape[1], height)[top:].reshape(-1, 3)[lane.cells]
            top += lane.shape[0]

        frame = np.zeros((self.lanes, self.pixels, 3), np.float32)
        for number, colors in lit.items():
            firsts = np.arange(0, len(colors), lane.group if (lane := lanes[number]) else 1)
            sizes = np.diff(firsts, append=len(colors))[:, np.newaxis]
            frame[number, : len(firsts)] = np.add.reduceat(colors, firsts) / sizes
        return frame
