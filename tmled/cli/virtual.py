"""`tmled virtual`."""

import contextlib
import logging
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import click

from tmled.cli.options import (
    FILE,
    TIME,
    address_option,
    chip_options,
    current_option,
    key_option,
    layout_option,
    mac_option,
    memory_option,
    no_chip,
    order_option,
    refuse_beside_layout,
)
from tmled.cli.serial_options import on_interrupt
from tmled.errors import TmledError
from tmled.host.network.keys import read_key
from tmled.protocol.chip import Chip
from tmled.protocol.files.layout_file import load_layout
from tmled.protocol.installation import Installation
from tmled.protocol.network import Identity

if TYPE_CHECKING:
    from rich.text import Text

    from tmled.sim.boards.lanes import LaneWatcher

_EQUAL_LANES = ("lanes", "pixels", "backup", "order", "current", "blank_after")
_OPTIONS = {
    "controller": (*_EQUAL_LANES, "layout", "vcd", "storage", "listen"),
    "ethernet": (
        *_EQUAL_LANES,
        "layout",
        "vcd",
        "storage",
        "address",
        "mac",
        "key",
        "memory",
        "tap",
    ),
    "tester": ("chips", "capture", "channel", "listen"),
}
_LAST_STEPS = 40  # Enough for what a pseudo-terminal holds, even if the host goes on writing.


@click.command("virtual")
@click.option(
    "--design", type=click.Choice(list(_OPTIONS)), default="controller", show_default=True
)
@chip_options(clone=True, required=False)
@layout_option
@click.option(
    "--lanes",
    type=int,
    help="controller: the number of strips, 1 to 32, or to 96 with ethernet.  [default: 1]",
)
@click.option("--pixels", type=int, help="controller: pixels in a strip.  [default: 60]")
@click.option(
    "--backup", is_flag=True, default=None, help="controller: add a backup line to each strip."
)
@order_option
@current_option
@click.option("--blank-after", type=TIME, help="controller: go dark after this long with no frame.")
@click.option("--vcd", type=FILE, help="controller: record the lanes.")
@click.option(
    "--storage", type=FILE, help="controller: the file that is its flash. It is made if missing."
)
@address_option
@mac_option
@key_option
@memory_option
@click.option("--tap", metavar="NAME", help="ethernet: the TAP device that it is plugged into.")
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
def command(design: str, chip: Chip | None, **options: Any) -> None:
    """Simulate a board, until Ctrl-C.

    The first line of output is the name of its serial port, which other commands take as --port.
    It is the path of a pseudo-terminal, which takes any baud rate. With --listen, and on Windows,
    it is an address such as socket://127.0.0.1:7000. An Ethernet controller prints its address.
    """
    given = {name: value for name, value in options.items() if value is not None}
    for name in given.keys() - _OPTIONS[design]:
        raise TmledError(
            f"the {design} design has no --{name.replace('_', '-')} option; leave it out"
        )
    refuse_beside_layout(*_EQUAL_LANES[1:])
    if chip is None and "layout" not in given:
        raise no_chip()

    stop: list[None] = []
    with contextlib.ExitStack() as stack:
        stack.enter_context(_telling_of_compiling())
        board, port = _plug_in(design, chip, given)
        stack.enter_context(port)
        if "vcd" in given:
            stack.enter_context(board.recording(given["vcd"]))
        stack.enter_context(on_interrupt(lambda: stop.append(None)))
        click.echo(port.path)
        if design != "tester" and sys.stdout.isatty():
            _watch(stack, board)
        while not stop:
            port.step()
        if "vcd" in given:
            for _ in range(_LAST_STEPS):
                if not port.step():
                    break
            board.settle()


def _plug_in(design: str, chip: Any, given: dict[str, Any]) -> tuple[Any, Any]:
    """The virtual board, and what connects it to this computer."""
    from tmled.sim.boards.ports import open_port

    if design == "tester":
        from tmled.sim.boards.tester import virtual_tester

        options = {name: given[name] for name in ("chips", "channel") if name in given}
        tester = virtual_tester(chip, source=given.get("capture"), **options)
        return tester, open_port(tester, given.get("listen"))

    if "layout" in given:
        installation = load_layout(given["layout"])
    else:
        options = {name: given[name] for name in _EQUAL_LANES if name in given}
        options.setdefault("pixels", 60)
        installation = Installation.of(chip, **options)
    lanes = given.get("lanes", len(installation.lanes))
    if lanes < len(installation.lanes):
        raise TmledError(
            f"the layout has {len(installation.lanes)} lanes; give --lanes no less, or leave it out"
        )
    if design == "controller":
        from tmled.sim.boards.controller import VirtualController

        controller = VirtualController(installation, lanes=lanes, storage=given.get("storage"))
        return controller, open_port(controller, given.get("listen"))

    from tmled.sim.boards.card import VirtualCard
    from tmled.sim.boards.tap import Tap, check_tap

    if "tap" not in given:
        raise TmledError("a virtual card needs a network; name a TAP device with --tap")
    installation = installation.at(given.get("address"))
    Identity.parse(installation.address, given.get("mac"))
    check_tap(given["tap"])
    options: Any = {name: given.get(name) for name in ("mac", "memory", "storage")}
    card = VirtualCard(installation, key=read_key(given.get("key"), may_create=True), **options)
    return card, Tap(card, given["tap"])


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


def _watch(stack: contextlib.ExitStack, board: "LaneWatcher") -> None:
    from rich.console import Console
    from rich.live import Live

    console = Console()

    def draw() -> "Text":
        return draw_strips(board, console.width, console.height - 2)

    stack.enter_context(Live(console=console, get_renderable=draw, refresh_per_second=5))


def draw_strips(board: "LaneWatcher", width: int, height: int) -> "Text":
    from tmled.sim.installation_views import draw_lanes

    lanes = board.installation.lanes
    title = f"{board.installation}; {board.followed_until:.2f} s simulated"
    return draw_lanes(title, lanes, [board.shown(n) for n in range(len(lanes))], width, height)
