"""`tmled virtual`."""

import contextlib
import logging
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from tmled.cli.options import FILE, TIME, chip_options, current_option
from tmled.cli.serial_options import on_interrupt
from tmled.errors import TmledError
from tmled.protocol.chip import Chip

if TYPE_CHECKING:
    from rich.text import Text

    from tmled.sim.boards.controller import VirtualController

_OPTIONS = {
    "controller": ("lanes", "pixels", "backup", "current", "blank_after", "vcd"),
    "tester": ("chips", "capture", "channel"),
}
_LAST_STEPS = 40  # Enough for what a pseudo-terminal holds, even if the host goes on writing.


@click.command("virtual")
@click.option(
    "--design", type=click.Choice(list(_OPTIONS)), default="controller", show_default=True
)
@chip_options(clone=True)
@click.option("--lanes", type=int, help="controller: strips, 1 to 32.  [default: 1]")
@click.option("--pixels", type=int, help="controller: pixels in a strip.  [default: 60]")
@click.option("--backup", is_flag=True, default=None, help="controller: a backup line a lane.")
@current_option
@click.option("--blank-after", type=TIME, help="controller: go dark after this long with no frame.")
@click.option("--vcd", type=FILE, help="controller: record the lanes.")
@click.option("--chips", type=int, help="tester: a strip of this many chips.  [default: 1]")
@click.option(
    "--capture", type=FILE, help="tester: play this recording into it, in place of a chip."
)
@click.option("--channel", help="tester: the recording's channel.")
@click.option(
    "--listen",
    type=click.IntRange(0, 65535),
    metavar="PORT",
    help="Listen on this TCP port of 127.0.0.1, or with 0 on any free one.",
)
def command(design: str, chip: Chip, listen: int | None, **options: Any) -> None:
    """Simulate a board behind a serial port, until Ctrl-C.

    The first line of output is the port's name, which other commands take as --port. It is the
    path of a pseudo-terminal, which takes any baud rate. With --listen, and on Windows, it is an
    address such as socket://127.0.0.1:7000.
    """
    given = {name: value for name, value in options.items() if value is not None}
    for name in given.keys() - _OPTIONS[design]:
        raise TmledError(f"a {design} has no --{name.replace('_', '-')} option; leave it out")

    from tmled.sim.boards.ports import open_port

    stop: list[None] = []
    with contextlib.ExitStack() as stack:
        stack.enter_context(_telling_of_compiling())
        controller = None
        if design == "controller":
            board = controller = _controller(stack, chip, **given)
        else:
            from tmled.sim.boards.tester import virtual_tester

            board = virtual_tester(chip, source=given.pop("capture", None), **given)
        port = stack.enter_context(open_port(board, listen))
        stack.enter_context(on_interrupt(lambda: stop.append(None)))
        click.echo(port.path)
        if controller and sys.stdout.isatty():
            _watch(stack, controller)
        while not stop:
            port.step()
        if controller and "vcd" in given:
            for _ in range(_LAST_STEPS):
                if not port.step():
                    break
            controller.settle()


@contextlib.contextmanager
def _telling_of_compiling() -> Iterator[None]:
    from tmled.sim.compiler import log

    handler = logging.StreamHandler()
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)


def _controller(
    stack: contextlib.ExitStack,
    chip: Chip,
    vcd: Path | None = None,
    pixels: int = 60,
    **others: Any,
) -> "VirtualController":
    from tmled.sim.boards.controller import VirtualController

    board = VirtualController(chip, pixels=pixels, **others)
    if vcd:
        stack.enter_context(board.recording(vcd))
    return board


def _watch(stack: contextlib.ExitStack, board: "VirtualController") -> None:
    from rich.console import Console
    from rich.live import Live

    console = Console()

    def draw() -> "Text":
        return draw_strips(board, console.width, console.height - 2)

    stack.enter_context(Live(console=console, get_renderable=draw, refresh_per_second=5))


def draw_strips(board: "VirtualController", width: int, height: int) -> "Text":
    """The strips, a character a pixel. Where they do not fit, each shows the brightest of a few."""
    import numpy as np
    from rich.color import Color
    from rich.style import Style
    from rich.text import Text

    layout = board.layout
    columns, rows = max(1, width - 8), max(1, (height - 1) // layout.lanes)
    group = -(-layout.pixels // (columns * rows))
    levels = np.maximum.reduceat(board.picture, range(0, layout.pixels, group), axis=1)
    # Levels are linear in light, and a screen's values are not.
    shades = np.rint(255 * (levels / layout.max_level) ** (1 / 2.2)).tolist()

    scale = f", {group} to a dot" if group > 1 else ""
    text = Text(f"{layout}{scale}; {board.time:.2f} s simulated", no_wrap=True)
    for lane, strip in enumerate(shades):
        for start in range(0, len(strip), columns):
            text.append("\n" + (" " * 8 if start else f"lane {lane:<3}"))
            for shade in strip[start : start + columns]:
                if any(shade):
                    text.append("●", Style(color=Color.from_rgb(*shade)))
                else:
                    text.append("·")
    return text
