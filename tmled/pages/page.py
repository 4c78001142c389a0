"""The parts that every HTML page of tmled shares. page.js says what a page's script can use."""

import base64
import html
import json
import zlib
from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

from tmled.files import asset
from tmled.protocol.waveform import Waveform

PLAYER = """\
<div id="player"><button id="play">Play</button><input id="time" type="range" aria-label="Time">
<output id="now"></output></div>"""


def packed(array: NDArray[Any]) -> str:
    """As `unpack` takes it."""
    return base64.b64encode(zlib.compress(array.tobytes())).decode()


def render_page(
    title: str, body: str, data: Any, *, scripts: Sequence[str] = (), styles: Sequence[str] = ()
) -> str:
    """One self-contained page. `title` and `data` may hold anyone's text; the rest is HTML."""
    # With no `<` in it, nothing in the data can end its element.
    payload = json.dumps(data, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c")
    title = html.escape(title.encode(errors="replace").decode())
    return "\n".join(
        [
            '<!DOCTYPE html>\n<html lang="en">\n<meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{title}</title>",
            *(f"<style>\n{style}</style>" for style in (asset("pages/page.css"), *styles)),
            f"<main>\n<h1>{title}</h1>",
            "<noscript><p>This page needs JavaScript. Open it in a browser.</p></noscript>",
            f"{body}\n</main>",
            f'<script type="application/json" id="data">{payload}</script>',
            *(f"<script>\n{script}</script>" for script in (asset("pages/page.js"), *scripts)),
            "</html>\n",
        ]
    )


def waveform_data(waveform: Waveform, start: float, end: float) -> dict[str, Any]:
    """The part of `waveform` between two times, as `drawWaveforms` takes it."""
    part = waveform.between(start, end)
    return {"initial": part.initial, "edges": part.edges.round(12).tolist()}
