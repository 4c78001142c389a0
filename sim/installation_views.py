"""A layout's lanes as people see them: in the terminal, and on a page that installation.js draws.

A matrix lies as its sender sees it, with the first row on top. A strip starts at the controller.
"""

import html
import itertools
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray
from rich.color import Color
from rich.style import Style
from rich.text import Text

from tmled.files import StrPath, asset, writing_text
from tmled.pages.page import PLAYER, packed, render_page
from tmled.protocol.installation import Installation
from tmled.protocol.lane import Lane
from tmled.sim.boards.lanes import Shown
from tmled.sim.installation_result import InstallationRun
from tmled.units import format_quantity, format_time
from tmled.wording import counted

_LABEL = 8
_BODY = f"""\
<p id="summary" class="faint">{{summary}}</p>
<p id="loading" role="status">Loading the run…</p>
<div id="viewer">
{PLAYER}
<p id="total"></p>
<div id="lanes"></div>
</div>"""


def _screen_colors(lane: Lane, shown: Shown) -> NDArray[np.uint8]:
    """Duty is linear in light, and a screen's values are not."""
    duty = shown.duty / lane.chip.duties.max(initial=1e-9)
    light = np.minimum(1, duty[:, :3] + duty[:, 3:].sum(axis=1, keepdims=True))
    return np.rint(255 * light ** (1 / 2.2)).astype(np.uint8)


def _cells(lane: Lane) -> NDArray[np.intp]:
    """Where each pixel of the wire is drawn."""
    return lane.cells[lane.places] if lane.zigzag else np.arange(lane.pixels)


def _describe(installation: Installation, number: int) -> str:
    lane, first = installation.lanes[number], installation.offsets[number]
    if not lane.pixels:
        return "unused"
    size = "{1} × {0}".format(*lane.shape) if lane.zigzag else lane.pixels
    facts = {
        f"{size} {lane.chip.title}": True,
        f"after {counted(lane.null_pixels, 'null pixel')}": lane.null_pixels,
        "reversed": lane.reverse,
        f"in groups of {lane.group}": lane.group > 1,
        f"channels {first + 1} to {first + lane.levels}": True,
    }
    return ", ".join(itertools.compress(facts, facts.values()))


def _draw(amperes: float, limit: float | None) -> str:
    of = f" of at most {format_quantity(limit, 'A', 3)}" if limit else ""
    return format_quantity(amperes, "A", 3) + of


def summary_lines(run: InstallationRun) -> Iterator[str]:
    installation = run.installation
    for number, lane in enumerate(installation.lanes):
        draw = f": {_draw(run.current(number), lane.max_current)}" * bool(lane.pixels)
        yield f"lane {number:<3}{_describe(installation, number)}{draw}"
    total = sum(shown.current for shown in run.snapshots[-1])
    yield f"The LEDs draw {_draw(total, installation.max_current)}."
    yield from run.notes


def draw_lanes(
    title: str, lanes: Sequence[Lane], shown: Sequence[Shown], width: int, height: int
) -> Text:
    """A character a pixel. Where they do not fit, each shows the brightest of a few."""
    room = max(1, width - _LABEL)

    def step_of(lane: Lane, step: int) -> int:
        return max(step, -(-lane.shape[1] // room)) if lane.zigzag else step

    def lines(lane: Lane, step: int) -> int:
        if lane.zigzag:
            return -(-lane.shape[0] // step_of(lane, step))
        return max(1, -(-lane.pixels // (step * room)))

    most = max(height - 1, len(lanes))
    step = next(n for n in itertools.count(1) if sum(lines(lane, n) for lane in lanes) <= most)
    crowded = max(step_of(lane, step) ** (2 if lane.zigzag else 1) for lane in lanes)
    text = Text(title + f", up to {crowded} pixels to a dot" * (crowded > 1), no_wrap=True)
    for number, lane in enumerate(lanes):
        rows = _dots(lane, shown[number], step_of(lane, step), room) if lane.pixels else [[]]
        # A character is twice as high as it is wide.
        gap = " " * bool(lane.zigzag and 2 * len(rows[0]) <= room)
        for at, row in enumerate(rows):
            text.append("\n" + ("" if at else f"lane {number}").ljust(_LABEL))
            text.append_text(Text(gap).join(map(_dot, row)) if row else Text("unused"))
    return text


def _dots(lane: Lane, shown: Shown, step: int, room: int) -> list[list[list[int]]]:
    """Rows of colours, which are negative where a matrix has no pixel."""
    rows, columns = lane.shape
    colors = np.full((rows * columns, 3), -1)
    colors[_cells(lane)] = _screen_colors(lane, shown)
    colors = np.maximum.reduceat(colors.reshape(rows, columns, 3), range(0, rows, step))
    dots = np.maximum.reduceat(colors, range(0, columns, step), axis=1).tolist()
    return [row[start : start + room] for row in dots for start in range(0, len(row), room)]


def _dot(color: list[int]) -> Text:
    if max(color) > 0:
        return Text("●", Style(color=Color.from_rgb(*color)))
    return Text(" " if color[0] else "·")


def write_layout_page(path: StrPath, run: InstallationRun) -> None:
    installation, lanes = run.installation, []
    for number, lane in enumerate(installation.lanes):
        shown, scale = [each[number] for each in run.snapshots], 1 << 16 - lane.chip.level_bits
        first = installation.offsets[number] + 1
        lanes.append(
            {
                "text": _describe(installation, number),
                "columns": lane.shape[1] if lane.zigzag else None,
                "cells": _cells(lane).tolist(),
                "channels": (first + lane.places // lane.group * lane.chip.channels).tolist(),
                "nullPixels": lane.null_pixels,
                "letters": lane.chip.colors,
                "scale": scale,
                "colors": packed(np.array([_screen_colors(lane, each) for each in shown])),
                "levels": packed(np.rint([scale * each.levels for each in shown]).astype("<u2")),
                "draws": [_draw(each.current, lane.max_current) for each in shown],
            }
        )
    totals = (sum(shown.current for shown in snapshot) for snapshot in run.snapshots)
    data = {"end": run.end, "lanes": lanes}
    data["draws"] = [_draw(total, installation.max_current) for total in totals]
    summary = (
        f"The controller's gateware, simulated for {format_time(run.end)}. The line is the wire. "
        "Point at a pixel for its levels."
    )
    body = _BODY.format(summary=html.escape(" ".join([summary, *run.notes])))
    title = f"{counted(installation.total_pixels, 'pixel')} on {counted(len(lanes), 'lane')}"
    script, style = asset("sim/installation.js"), asset("sim/page.css")
    with writing_text(path) as file:
        file.write(render_page(title, body, data, scripts=[script], styles=[style]))
