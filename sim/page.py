"""A run as one HTML page. page.js draws it."""

import html
from collections.abc import Mapping
from typing import Any, Generic

import numpy as np

from tmled.files import StrPath, asset, writing_text
from tmled.pages.page import PLAYER, packed, render_page
from tmled.protocol.history import FLAGS
from tmled.sim.engines.engine import Engine, Wire
from tmled.sim.result import Run, screen_colors
from tmled.units import format_time
from tmled.wording import counted

# What keeps a page small and quick, however long the strip and the run.
_EDGES = 4_000_000
_MOST_EXCERPTS = 40
_PIXELS = 1_500_000
_MOST_SNAPSHOTS = 1000

_BODY = f"""\
<p id="summary" class="faint">{{summary}}</p>
<p id="loading" role="status">Loading the run…</p>
<div id="viewer">
{PLAYER}
<canvas id="strip"></canvas>
<p id="legend"></p>
<h2><label>Chip <input id="chip" type="number" min="1"></label> <span id="state"></span></h2>
<p id="pixels"></p>
<canvas id="wires"></canvas>
<p id="excerpt" class="faint"></p>
<h2>All of the run</h2>
<canvas id="history"></canvas>
<p class="faint">Each row is a pixel. Click to go to that time.</p>
</div>"""


class Excerpts(Generic[Wire]):
    """Each chip's pins around the start of its frames, as far as the page has room for them."""

    def __init__(self, engine: Engine[Wire], chips: int, end: float) -> None:
        chip = engine.chip
        self._engine, self._end = engine, end
        self._word = chip.word_bits * chip.timing.period.typical
        self.first_view = (chip.header_bits / chip.word_bits + 2.2 + bool(chip.backup)) * self._word
        """Long enough to see FDIN, DIN and then DO begin."""
        self._room = _EDGES / 6 / chips * chip.timing.period.typical
        self.chips: list[dict[str, Any]] = []

    def add(self, pins: Mapping[str, Wire]) -> None:
        """Take the next chip's."""
        engine = self._engine
        inputs = [engine.frame_starts(wire) for name, wire in pins.items() if name != "dout"]
        starts = np.sort(np.concatenate(inputs))
        starts = starts[(np.diff(starts, prepend=-np.inf) > 2 * self._word) & (starts < self._end)]
        starts = (starts - 0.1 * self._word).clip(min=0) if len(starts) else np.zeros(1)
        stops = np.append(starts[1:], self._end)
        count = int(np.clip(self._room / self.first_view, 1, min(len(starts), _MOST_EXCERPTS)))
        length = max(self.first_view, min(self._room / count, 1.0))

        spans, numbers = [], []
        for index in np.linspace(len(starts) - 1, 0, count).round().astype(int)[::-1]:
            start, stop = float(starts[index]), float(min(starts[index] + length, stops[index]))
            spans.append([round(start, 9), round(stop, 9)])
            for wire in pins.values():
                part = engine.waveform(wire, start, stop)
                steps = np.diff(np.rint((part.edges - start) * 1e9), prepend=0)
                numbers += [[part.initial, len(steps)], steps]
        self.chips.append({"spans": spans, "edges": packed(np.concatenate(numbers).astype("<u4"))})


def write_page(path: StrPath, run: Run, excerpts: Excerpts[Any]) -> None:
    chip = run.chip
    times = np.linspace(0, run.end, min(_MOST_SNAPSHOTS, _PIXELS // run.pixels) + 1)
    colors = np.hstack([screen_colors(chip, history.duty.at(times)) for history in run.chips])
    flags = [
        sum(getattr(history, flag).at(times).astype(np.uint8) << n for n, flag in enumerate(FLAGS))
        for history in run.chips
    ]
    troubled = (
        index
        for flag in ("backup", "dead")
        for index, history in enumerate(run.chips)
        if getattr(history, flag).values[-1]
    )
    data = {
        "end": run.end,
        "snapshots": len(times),
        "pixels": run.pixels,
        "channels": chip.channels,
        "groups": chip.groups,
        "pins": ["DIN", "FDIN", "DO"] if chip.backup else ["DIN", "DO"],
        "flagNames": FLAGS,
        "colors": packed(colors[:, : chip.channels * run.pixels]),
        "flags": packed(np.column_stack(flags)),
        "firstChip": next(troubled, 0),
        "firstView": excerpts.first_view,
        "chips": excerpts.chips,
    }
    title = f"{counted(run.pixels, 'pixel')} of {chip.title}"
    summary = (
        f"{counted(len(run.chips), 'chip')}, simulated for {format_time(run.end)} on the "
        f"{run.engine} engine."
    )
    body = _BODY.format(summary=html.escape(" ".join([summary, *run.notes])))
    script, style = asset("sim/page.js"), asset("sim/page.css")
    with writing_text(path) as file:
        file.write(render_page(title, body, data, scripts=[script], styles=[style]))
