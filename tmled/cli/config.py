"""`tmled config`."""

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path

import click

from tmled.cli.options import FILE, json_option, key_option, print_json
from tmled.cli.serial_options import baud_option
from tmled.errors import TmledError
from tmled.host.network.card_settings import CardSettings
from tmled.host.network.cards import names_cards, setup_address
from tmled.host.serial_board import SerialPortBoard
from tmled.host.settings import BoardSettings
from tmled.protocol.files.layout_file import layout_text, load_layout
from tmled.protocol.installation import Installation
from tmled.protocol.network import Network

_TIMEOUT = 5.0


@click.command("config")
@click.option("--port", required=True, help="The board's serial port, or a card's address.")
@click.option("--layout", type=FILE, help="Set this layout, and store it in the board's flash.")
@click.option("--reset", is_flag=True, help="Go back to the layout that it was built with.")
@click.option("--temporary", is_flag=True, help="Do not store it, so it lasts until power-off.")
@baud_option
@key_option
@click.option("--serial", metavar="HEX", help="Which card, where several have that address.")
@json_option
def command(
    port: str,
    layout: Path | None,
    reset: bool,
    temporary: bool,
    baud: int,
    key: Path | None,
    serial: str | None,
    as_json: bool,
) -> None:
    """Print or change the layout of a running controller or card.

    \b
    Example:
      tmled config --port /dev/ttyUSB1 > porch.toml
      tmled config --port /dev/ttyUSB1 --layout porch.toml
    """
    if layout and reset:
        raise TmledError("--layout and --reset each set a layout; give only one")
    if temporary and not (layout or reset):
        raise TmledError("--temporary is for a change; add --layout or --reset")
    wanted = load_layout(layout) if layout else None
    with _opened(port, baud, key, serial) as board:
        if wanted:
            installation = board.write(wanted, store=not temporary)
        else:
            installation = board.reset(store=not temporary) if reset else board.read()
        changed, is_card = bool(wanted or reset), board.nameplate.capacity.card

    if as_json:
        about = {"board": board.nameplate.board, "stored": changed and not temporary}
        print_json(about | {"layout": layout_text(installation)})
    elif changed:
        lasting = "until the power goes" if temporary else "and has stored that"
        click.echo(f"{board.name[0].upper()}{board.name[1:]} now drives {installation}, {lasting}.")
        if is_card:
            click.echo(_about_network(installation))
    else:
        click.echo(layout_text(installation), nl=False)


def _about_network(installation: Installation) -> str:
    """A layout with no universes turns those protocols off, which its author may not expect."""
    network = installation.network or Network()
    lines = [f"Its address is {installation.address.replace('dhcp', 'given by DHCP')}."]
    for protocol, key in (("sACN", "sacn_universe"), ("Art-Net", "artnet_universe")):
        if (first := getattr(network, key)) is None:
            lines.append(f"It ignores {protocol}, as the layout's [network] has no {key}.")
        else:
            lines.append(f"It takes {protocol} from universe {first} on.")
    return "\n".join(lines)


@contextlib.contextmanager
def _opened(port: str, baud: int, key: Path | None, serial: str | None) -> Iterator[BoardSettings]:
    if not names_cards(port):
        if key or serial:
            raise TmledError("--key and --serial are for a card; leave them out")
        with contextlib.closing(SerialPortBoard(port, baud=baud, timeout=_TIMEOUT)) as board:
            yield board.settings()
        return
    if serial and not re.fullmatch("[0-9a-fA-F]{1,8}", serial):
        raise TmledError(f"cannot read the serial number {serial!r}; `tmled discover` lists them")
    number = int(serial, 16) if serial else None
    yield CardSettings.find(setup_address(port), serial=number, key=key, timeout=_TIMEOUT)
