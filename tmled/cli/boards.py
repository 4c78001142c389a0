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

    With NAME, show that board and its header's pins. It may also be a bare FPGA, such as
    ice40lp384-qn32, or your own board as FILE.py:NAME.
    """
    from tmled.platforms import BOARDS, get_board
    from tmled.platforms.devices import devices

    boards = [_describe(board) for board in ([get_board(name)] if name else BOARDS.values())]
    if as_json:
        print_json({"boards": boards, "fpgas": list(devices())})
        return
    rows = [("board", "FPGA", "clock", "pins", "serial", "designs", "only for")]
    for board in boards:
        designs = [
            design if len(chips) in (0, len(CHIPS)) else f"{design} ({', '.join(chips)})"
            for design, chips in board["chips"].items()
        ]
        clock, pins = (
            f"{board['clock_mhz']:g} MHz" if board["clock_mhz"] else "none",
            str(len(board["pins"])),
        )
        serial = "on board" if board["uart"] else "adapter"
        facts = (board["fpga"], clock, pins, serial, ", ".join(designs), board["revision"])
        rows.append((board["name"], *facts))
    click.echo(align(rows))
    if name:
        click.echo("\n" + align([("pin", "FPGA"), *boards[0]["pins"].items()]))
        if boards[0]["note"]:
            click.echo("\n" + boards[0]["note"])
        return
    packages: dict[str, list[str]] = {}
    for device in devices().values():
        packages.setdefault(device.name.lower(), []).append(device.package.lower())
    click.echo("\nA bare FPGA is named with its package, as ice40lp384-qn32:\n")
    click.echo(align([(fpga, " ".join(names)) for fpga, names in packages.items()]))


def _describe(board: Any) -> dict[str, Any]:
    from tmled.platforms.clocks import clock_sources
    from tmled.platforms.matrix import assumed_clock, fitting_designs

    chips: dict[str, list[str]] = {}
    for design, chip in fitting_designs(board):
        chips.setdefault(design.name, []).extend([chip] if chip else [])
    clock, notes = assumed_clock(board), [board.clock_note, board.note]
    if clock:
        notes.append(f"The list assumes --input-clock {clock / 1e6:g}MHz.")
    if clock is None and board.clock_name:
        source = clock_sources(board, "crystal", least=None, exact=None)[0]
        clock = source.frequency if source else board.reference
    return {
        "name": board.name,
        "fpga": board.device,
        "clock_mhz": clock and clock / 1e6,
        "uart": board.has_serial_bridge,
        "revision": board.revision,
        "max_baud": board.max_baud,
        "designs": list(chips),
        "chips": chips,
        "pins": {at.label: at.pin for at in board.header_pins},
        "note": " ".join(filter(None, notes)),
    }
