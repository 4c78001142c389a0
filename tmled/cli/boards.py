"""`tmled boards`."""

from typing import Any

import click

from tmled.cli.options import json_option, print_json
from tmled.protocol.catalogue import CHIPS
from tmled.wording import align


@click.command("boards")
@click.argument("name", required=False)
@json_option
def command(name: str | None, as_json: bool) -> None:
    """List the boards, and the designs that each can take.

    With NAME, which may be your own as FILE.py:NAME, show that board and its header's pins.
    """
    from tmled.platforms import BOARDS, get_board

    boards = [_describe(board) for board in ([get_board(name)] if name else BOARDS.values())]
    if as_json:
        print_json({"boards": boards})
        return
    rows = [("board", "FPGA", "clock", "pins", "serial", "designs", "only for")]
    for board in boards:
        designs = [
            design if len(chips) in (0, len(CHIPS)) else f"{design} ({', '.join(chips)})"
            for design, chips in board["chips"].items()
        ]
        clock, pins = f"{board['clock_mhz']:g} MHz", str(len(board["pins"]))
        serial = "on board" if board["uart"] else "adapter"
        facts = (board["fpga"], clock, pins, serial, ", ".join(designs), board["revision"])
        rows.append((board["name"], *facts))
    click.echo(align(rows))
    if name:
        click.echo("\n" + align([("pin", "FPGA"), *boards[0]["pins"].items()]))
        if boards[0]["note"]:
            click.echo("\n" + boards[0]["note"])


def _describe(board: Any) -> dict[str, Any]:
    from tmled.platforms.clocks import choose_pll
    from tmled.platforms.matrix import fitting_designs

    chips: dict[str, list[str]] = {}
    for design, chip in fitting_designs(board):
        chips.setdefault(design.name, []).extend([chip] if chip else [])
    pll = choose_pll(board, board.frequency)
    return {
        "name": board.name,
        "fpga": board.device,
        "clock_mhz": (pll.frequency if pll else board.reference) / 1e6,
        "uart": board.has_serial_bridge,
        "revision": board.revision,
        "max_baud": board.max_baud,
        "designs": list(chips),
        "chips": chips,
        "pins": {at.label: at.pin for at in board.header_pins},
        "note": f"{board.clock_note} {board.note}".strip(),
    }
