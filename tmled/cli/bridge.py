"""`tmled bridge`."""

import contextlib
import dataclasses
import sys
from collections.abc import Iterator
from typing import Any

import click

from tmled.cli.options import json_option, print_json
from tmled.cli.serial_options import controller_options, on_interrupt
from tmled.host.bridge import Bridge, Counts
from tmled.host.controller import Controller
from tmled.protocol.frames import Currents


@click.command("bridge")
@controller_options
@click.option("--ddp", metavar="[HOST:]PORT", help="Listen for DDP, usually on 4048.")
@click.option("--sacn", metavar="[HOST:]PORT", help="Listen for sACN, usually on 5568.")
@click.option("--artnet", metavar="[HOST:]PORT", help="Listen for Art-Net, usually on 6454.")
@click.option("--universe", type=int, help="Of the first pixel.  [default: sACN 1, Art-Net 0]")
@click.option("--universe-size", default=510, show_default=True, help="Channels in a universe.")
@json_option
def command(
    ddp: str | None,
    sacn: str | None,
    artnet: str | None,
    universe: int | None,
    universe_size: int,
    current: Currents,
    as_json: bool,
    **options: Any,
) -> None:
    """Pass frames from lighting software to a controller.

    It runs until Ctrl-C. Only this computer can reach a bare PORT; 0.0.0.0:PORT lets in anyone on
    the network.
    """

    def connect() -> Controller:
        with contextlib.ExitStack() as opened:
            controller = opened.enter_context(Controller(**options))
            controller.configure(current=current)
            opened.pop_all()
        return controller

    bridge = Bridge(
        connect, ddp=ddp, sacn=sacn, artnet=artnet, universe=universe, universe_size=universe_size
    )
    with bridge, on_interrupt(bridge.stop):
        for name, (host, port) in bridge.addresses.items():
            click.echo(f"Listening for {name} on {host}:{port}", err=as_json)
        click.echo(f"Driving {bridge.layout}, {bridge.layout.total_channels} channels", err=as_json)
        with _live(bridge.counts):
            bridge.run()
    if as_json:
        print_json(dataclasses.asdict(bridge.counts))
    else:
        click.echo(_describe(bridge.counts))


def _describe(counts: Counts) -> str:
    return (
        f"Packets: {counts.packets} ({counts.malformed} malformed, {counts.ignored} ignored). "
        f"Frames: {counts.frames_received} received, {counts.frames_sent} sent."
    )


@contextlib.contextmanager
def _live(counts: Counts) -> Iterator[None]:
    if not sys.stderr.isatty():
        yield
        return

    from rich.console import Console
    from rich.live import Live

    console = Console(stderr=True, highlight=False)
    with Live(console=console, get_renderable=lambda: _describe(counts), transient=True):
        yield
