"""`tmled verilog`."""

from pathlib import Path

import click

from tmled.cli.options import (
    FILE,
    FREQUENCY,
    chip_options,
    json_option,
    order_option,
    print_json,
)
from tmled.files import writing_text
from tmled.protocol.chip import Chip


@click.command()
@chip_options(clone=True)
@click.option("--clock", type=FREQUENCY, default="48MHz", show_default=True, help="Rate of `clk`.")
@click.option(
    "--core", type=click.Choice(["clone", "transmitter"]), default="clone", show_default=True
)
@click.option("--name", help="The module's name.  [default: the chip's, or CHIP_transmitter]")
@order_option
@click.option("--backup", is_flag=True, help="Transmitter: add the backup line.")
@click.option("-o", "--output", type=FILE, help="The file to write.  [default: standard output]")
@json_option
def command(
    chip: Chip,
    clock: float,
    core: str,
    name: str | None,
    order: str | None,
    backup: bool,
    output: Path | None,
    as_json: bool,
) -> None:
    """Export a clone or a transmitter as one Verilog file."""
    from tmled.platforms.verilog import to_verilog

    text = to_verilog(chip, clock=clock, core=core, name=name, order=order, backup=backup)
    if output is not None:
        with writing_text(output) as file:
            file.write(text)
    if as_json:
        print_json({"verilog": text} if output is None else {"file": str(output)})
    elif output is None:
        click.echo(text, nl=False)
    else:
        click.echo(f"Wrote {output}")
