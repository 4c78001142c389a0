"""Test patterns, as frames for `Controller.show`. None lights a whole strip at full white."""

import bisect
import itertools
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from tmled.errors import TmledError, unknown
from tmled.host.grid import Grid

if TYPE_CHECKING:
    from tmled.host.controller import Controller

Frames = Iterator[NDArray[np.float64]]

_LEVEL = 0.25


def _on_all_lanes(grid: Grid, row: NDArray[np.float64]) -> NDArray[np.float64]:
    """And on each row of a matrix."""
    return row.take(grid.columns, axis=0)


def _off(grid: Grid) -> Frames:
    """All black."""
    yield np.zeros((1, 3))


def _ruler(grid: Grid) -> Frames:
    """One red, two green and three blue pixels; then every 10th is white, every 100th red."""
    strip = np.full((max(grid.width, grid.rows.max() + 1, 7), 3), _LEVEL / 16)
    strip[9::10] = _LEVEL
    strip[99::100] = (_LEVEL, 0, 0)
    strip[:6] = _LEVEL * np.repeat(np.eye(3), [1, 2, 3], axis=0)
    # A matrix has it along its top and down its left side.
    is_inside = (grid.rows > 0) & (grid.columns > 0)
    yield strip[np.where(is_inside, 6, grid.rows + grid.columns)]


def _lanes(grid: Grid) -> Frames:
    """Lane n starts with one red pixel, then n green ones."""
    frame = np.zeros((grid.lanes, grid.pixels, 3))
    frame[:, 0, 0] = _LEVEL
    for lane in range(grid.lanes):
        frame[lane, 1 : 1 + lane, 1] = _LEVEL
    yield frame


def _ramp(grid: Grid) -> Frames:
    """Red, green and blue in turn, each from off to full along the strip."""
    colors = np.eye(3)[np.arange(grid.width) % 3]
    yield _on_all_lanes(grid, colors * np.linspace(0, 1, grid.width + 1)[1:, None])


def _chase(grid: Grid) -> Frames:
    """One white pixel that runs along each lane, or a column across a matrix."""
    for position in itertools.cycle(range(grid.width)):
        strip = np.zeros((grid.width, 3))
        strip[position] = 1
        yield _on_all_lanes(grid, strip)


def _rainbow(grid: Grid) -> Frames:
    """A moving rainbow."""
    places = grid.columns + grid.rows
    hues = np.arange(places.max() + 1)[:, None] / min(grid.width, 60) - np.arange(3) / 3
    for step in itertools.cycle(range(120)):
        yield (_LEVEL * (1 + np.cos(2 * np.pi * (hues - step / 120))) / 2).take(places, axis=0)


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
    strip, known = layout.all_strips[lane], controller.grid.strips[lane : lane + 1]
    if not strip.pixels or any(each.group > 1 for each in known):
        raise TmledError(
            f"lane {lane} does not light its pixels one by one; give it pixels and no `group`"
        )
    places = known[0].places if known else np.arange(strip.pixels)

    def light(first: int, colors: str) -> None:
        frame = np.zeros((layout.lanes, layout.pixels, size := len(strip.order)))
        frame[lane, places[first : first + 8]] = [_LEVEL * (c in colors) for c in "RGBW"[:size]]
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
        controller.order = None if given == layout.used_strips[0].order else given
    return length, order + left
