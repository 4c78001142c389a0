"""`tmled discover`."""

import click

from tmled.cli.options import SHORT_TIME, json_option, print_json
from tmled.host.network.card_settings import discover
from tmled.progress import progress
from tmled.wording import align


@click.command("discover")
@click.option(
    "--timeout", type=SHORT_TIME, default="1.5s", show_default=True, help="How long to listen."
)
@json_option
def command(timeout: float, as_json: bool) -> None:
    """List the Ethernet cards on this computer's networks."""
    with progress("Listening for cards"):
        cards = discover(timeout)
    rows = [
        {
            **{key: getattr(card, key) for key in ("name", "address", "board")},
            "serial": f"{card.serial:08x}",
            "lanes": len(card.layout.used_lanes),
            "pixels": card.layout.total_pixels,
        }
        for card in cards
    ]
    if as_json:
        more = ({"most_lanes": card.lanes, "reachable": card.is_reachable} for card in cards)
        print_json({"cards": [row | rest for row, rest in zip(rows, more, strict=True)]})
        return
    if not cards:
        click.echo(
            "No card answers. Check that its LED shows a link, and that no firewall is in the way."
        )
        return
    click.echo(align([list(rows[0]), *([str(value) for value in row.values()] for row in rows)]))
    for card in cards:
        if not card.is_reachable:
            click.echo(
                f"\n{card.address} is on none of this computer's networks. Put another address "
                "under [network] in a layout, and run:\n"
                f"  tmled config --port {card.address} --layout FILE"
            )
