"""`tmled program`."""

from pathlib import Path
from typing import Any

import click

from tmled.cli.options import FILE, json_option, print_json

flash_option = click.option(
    "--flash",
    is_flag=True,
    help="Load it where an ECP5 keeps it when unpowered. A Colorlight card's factory image is "
    "saved first.",
)
cable_option = click.option(
    "--cable",
    help="The adapter, by openFPGALoader's name: ft232 (an FT232H), ft2232, ft232RL, usb-blaster, "
    "dirtyJtag or another.  [default: the board's own, or ft232]",
)


@click.command("program")
@click.argument("file", type=FILE)
@click.option("--board", required=True, help="The board that FILE was built for.")
@flash_option
@cable_option
@json_option
def command(file: Path, board: str, flash: bool, cable: str | None, as_json: bool) -> None:
    """Load a bitstream into a board.

    FILE is what `tmled build` made, or with --flash a factory image that tmled saved.
    """
    from tmled.platforms import get_board
    from tmled.platforms.programmer import check_bitstream

    target = get_board(board)
    check_bitstream(file, target, flash=flash)
    result = load(file, target, flash, cable, as_json)
    if as_json:
        print_json({"bitstream": str(file), "board": target.name} | result)


def load(file: Path, board: Any, flash: bool, cable: str | None, as_json: bool) -> dict[str, Any]:
    """Program the board and say so. Returns what that adds to `--json`."""
    from tmled.platforms import program

    saved = program(file, board, flash=flash, cable=cable)
    if saved:
        click.echo(f"Saved what its flash held as {saved}", err=as_json)
    click.echo(f"Programmed {board.name}.", err=as_json)
    return {"saved_image": saved and str(saved)}
