"""Test patterns, as frames for `Controller.show`. None lights a whole strip at full white."""

import bisect
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from tmled.errors import TmledError, unknown
from tmled.protocol.lane import Lane

if TYPE_CHECKING:
    from tmled.host.controller import Controller

Frames = Iterator[NDArray[np.float64]]

_LEVEL = 0.25


@dataclass(frozen=True)
class Grid:
    """Strips side by side, with that many pixels each."""

    lanes: int
    pixels: int
    lengths: tuple[int, ...] = ()
    """Of each strip, if some are shorter."""
    strips: tuple[Lane, ...] = ()
    """How the pixels of each lie, if that is known."""


def _on_all_lanes(grid: Grid, strip: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.broadcast_to(strip[: grid.pixels], (grid.lanes, grid.pixels, 3))


def _off(grid: Grid) -> Frames:
    """All black."""
    yield np.zeros((1, 3))


def _ruler(grid: Grid) -> Frames:
    """One red, two green and three blue pixels; then every 10th is white, every 100th red."""
    strip = np.full((max(grid.pixels, 6), 3), _LEVEL / 16)
    strip[9::10] = _LEVEL
    strip[99::100] = (_LEVEL, 0, 0)
    strip[:6] = _LEVEL * np.repeat(np.eye(3), [1, 2, 3], axis=0)
    yield _on_all_lanes(grid, strip)


def _lanes(grid: Grid) -> Frames:
    """Lane n starts with one red pixel, then n green ones."""
    frame = np.zeros((grid.lanes, grid.pixels, 3))
    frame[:, 0, 0] = _LEVEL
    for lane in range(grid.lanes):
        frame[lane, 1 : 1 + lane, 1] = _LEVEL
    yield frame


def _ramp(grid: Grid) -> Frames:
    """Red, green and blue in turn, each from off to full along the strip."""
    colors = np.eye(3)[np.arange(grid.pixels) % 3]
    yield _on_all_lanes(grid, colors * np.linspace(0, 1, grid.pixels + 1)[1:, None])


def _chase(grid: Grid) -> Frames:
    """One white pixel that runs along each lane."""
    for position in itertools.cycle(range(grid.pixels)):
        strip = np.zeros((grid.pixels, 3))
        strip[position] = 1
        yield _on_all_lanes(grid, strip)


def _rainbow(grid: Grid) -> Frames:
    """A moving rainbow."""
    hues = np.arange(grid.pixels)[:, None] / min(grid.pixels, 60) - np.arange(3) / 3
    for step in itertools.cycle(range(120)):
        yield _on_all_lanes(grid, _LEVEL * (1 + np.cos(2 * np.pi * (hues - step / 120))) / 2)


PATTERNS: dict[str, Callable[[Grid], Frames]] = {
    "ruler": _ruler,
    "lanes": _lanes,
    "ramp": _ramp,
    "chase": _chase,
    "rainbow": _rainbow,
    "off": _off,
}
PATTERN_HELP = "\n".join(f"{name:8} {make.__doc__}" for name, make in PATTERNS.items())


def pattern(name: str, grid: Grid) -> Frames:
    """The frames of a pattern: one, or no end of them."""
    if name not in PATTERNS:
        raise unknown("pattern", name, PATTERNS)
    return PATTERNS[name](grid)


def find_strip(
    controller: "Controller",
    lane: int,
    *,
    is_any_lit: Callable[[], bool],
    color_seen: Callable[[str], str],
    answers: str = "RGB",
) -> tuple[int, str]:
    """The length and colour order of the strip on `lane`, from what someone sees on it.

    `is_any_lit` is asked about once for each bit of the length. `color_seen` is asked for each
    colour but the last, and picks one of the letters that it is given, which are among `answers`.
    A strip that is longer than the lane seems just as long.
    """
    layout = controller.layout
    if not 0 <= lane < layout.lanes:
        raise TmledError(f"there is no lane {lane}; choose 0 to {layout.lanes - 1}")
    strip = layout.all_strips[lane]

    def light(first: int, colors: str) -> None:
        frame = np.zeros((layout.lanes, layout.pixels, len(strip.order)))
        frame[lane, first : first + 8, ["RGBW".index(color) for color in colors]] = _LEVEL
        controller.show(frame)

    def is_past_the_end(first: int) -> bool:
        light(first, "RGB")
        return not is_any_lit()

    length = bisect.bisect_left(range(strip.pixels), True, key=is_past_the_end)
    if not length:
        raise TmledError(f"nothing lights on lane {lane}; check its power, ground and data wire")
    order, left = "", "".join(color for color in answers if color in strip.order)
    # Lanes may differ in their order, and `controller.order` tells only the first one's.
    given, controller.order = controller.order, left
    try:
        for sent in left[:-1]:
            light(0, sent)
            order += color_seen(left)
            left = left.replace(order[-1], "")
        light(0, "")
    finally:
        controller.order = None if given == layout.all_strips[0].order else given
    return length, order + left
