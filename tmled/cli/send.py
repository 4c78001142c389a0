"""`tmled send`."""

import contextlib
import dataclasses
import math
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import click

from tmled.cli.options import FILE, TIME, json_option, print_json
from tmled.cli.serial_options import controller_options
from tmled.errors import TmledError
from tmled.host.content import Content
from tmled.host.controller import Controller
from tmled.host.patterns import PATTERN_HELP, PATTERNS, find_strip
from tmled.protocol.frames import Currents
from tmled.protocol.framing import Mode
from tmled.units import format_quantity

_NO_COUNTS = ("link", "busy")


@click.command(
    "send",
    epilog=f"\b\nPatterns:\n{PATTERN_HELP}\n"
    "find     Asks what you see, and tells the length and colour order of a strip.",
)
@controller_options
@click.option("--colors", help="Hex colours, joined by commas. They fill lane 0 first.")
@click.option("--fill", is_flag=True, help="Repeat the colours along every lane.")
@click.option(
    "--image",
    type=FILE,
    help="A picture or animation, scaled to a matrix, or to a row for each lane.",
)
@click.option("--rows", is_flag=True, help="Play the picture's rows as frames instead.")
@click.option("--pattern", "name", type=click.Choice([*PATTERNS, "find"]), help="See below.")
@click.option("--lane", default=0, show_default=True, help="The strip that `find` looks at.")
@click.option("--fps", default=30.0, show_default=True, help="Frames a second, for what moves.")
@click.option("--loop", is_flag=True, help="Play the picture again and again.")
@click.option("--duration", type=TIME, help="Stop what moves after this long.  [default: Ctrl-C]")
@click.option(
    "--mode",
    type=click.Choice([mode.label for mode in Mode]),
    help="TM2908: which input the chips listen to.",
)
@click.option("--standby/--wake", default=None, help="TM2908: turn the outputs off, or on again.")
@json_option
def command(
    colors: str | None,
    fill: bool,
    image: Path | None,
    rows: bool,
    name: str | None,
    lane: int,
    fps: float,
    loop: bool,
    duration: float | None,
    current: Currents,
    mode: str | None,
    standby: bool | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Show colours, a picture or a test pattern on a controller's strips.

    Each strip is on a data pin of its own, called a lane; lanes count from 0. With nothing to
    show, the command says what the board is and how many frames it has had.

    \b
    Example:
      tmled send --port /dev/ttyUSB1 --colors red,green,blue --fill
    """
    given = [] if colors is None else [colors]
    content = Content(colors=given, fill=fill, image=image, rows=rows, loop=loop, pattern=name)
    if not 0.01 <= fps <= 10_000:
        raise TmledError(f"cannot play {fps:g} frames a second; choose 0.01 to 10000")

    with Controller(**options) as controller:
        layout = controller.layout
        controller.status()  # A card whose memory has failed says so at once.
        frames = [] if name == "find" else content.frames(controller.grid)
        controller.configure(current=current, mode=mode, standby=standby)
        found = _find(controller, lane) if name == "find" else {}
        _play(controller, frames, fps, math.inf if duration is None else duration)
        summary = _summary(controller) | found

    if as_json:
        print_json(summary)
        return
    currents = ", ".join(format_quantity(ma / 1e3, "A") for ma in summary["current_ma"])
    state = f", {summary['mode']} mode{', standby' * summary['standby']}" * layout.has_modes
    click.echo(f"Board    {layout}{', with backup lines' * layout.backup}")
    click.echo(f"Current  {currents}{state}")
    click.echo("Frames   {shown} shown, {skipped} skipped, {rejected} rejected".format(**summary))
    for address, card in summary["cards"].items():
        counts = (
            f"{count} {key}" for key, count in card.items() if count and key not in _NO_COUNTS
        )
        click.echo(f"Card     {address}, at {card['link']} Mbit/s: {', '.join(counts)}")
    if found:
        more = " or more" if found["length"] == layout.all_strips[lane].pixels else ""
        click.echo(f"Strip    {found['length']} pixels{more}; use --order {found['order']}")
    elif name == "ruler":
        click.echo(
            "Read the order from the strip: the colours of its first pixel, of the next two and "
            "of the next three.\nCount its length by the marks: white at every 10th pixel, and "
            "the first colour at every 100th."
        )


def _play(controller: Controller, frames: Iterable[Any], fps: float, duration: float) -> None:
    frames = iter(frames)
    frame: Any = next(frames, None)
    started = due = time.monotonic()
    with contextlib.suppress(KeyboardInterrupt):
        for following in frames:
            if time.monotonic() - started >= duration:
                break
            controller.show(frame, wait=False)
            frame, due = following, max(due + 1 / fps, time.monotonic())
            time.sleep(max(0.0, due - time.monotonic()))
    if frame is not None:
        controller.show(frame)


def _find(controller: Controller, lane: int) -> dict[str, Any]:
    names = {"R": "red", "G": "green", "B": "blue", "W": "white"}

    def color_seen(letters: str) -> str:
        choice = click.Choice([names[letter] for letter in letters], case_sensitive=False)
        return click.prompt("Which colour is lit?", type=choice, err=True)[0].upper()

    length, order = find_strip(
        controller,
        lane,
        is_any_lit=lambda: click.confirm("Is any pixel lit?", default=None, err=True),
        color_seen=color_seen,
        answers="".join(names),
    )
    return {"length": length, "order": order}


def _summary(controller: Controller) -> dict[str, Any]:
    layout, status = controller.layout, controller.status()
    about = dataclasses.asdict(layout)
    return {
        **{key: about[key] for key in ("chip", "lanes", "pixels", "high_speed", "backup")},
        "strips": [strip._asdict() for strip in layout.all_strips],
        "cards": {at: vars(card) for at, card in controller.card_statuses().items()},
        "refresh_hz": 1 / layout.frame_time,
        "current_ma": [round(1e3 * amperes, 3) for amperes in controller.currents(status)],
        "mode": status.settings.mode.label,
        "standby": status.settings.standby,
        "shown": status.shown,
        "skipped": status.skipped,
        "rejected": status.rejected,
    }
