"""`tmled verilog`."""

from pathlib import Path
from typing import Any

import click

from tmled.cli.options import (
    FILE,
    FREQUENCY,
    chip_options,
    json_option,
    order_option,
    print_json,
)
from tmled.errors import TmledError
from tmled.files import writing_text
from tmled.protocol.chip import Chip


@click.command()
@chip_options(clone=True)
@click.option("--clock", type=FREQUENCY, default="48MHz", show_default=True, help="Rate of `clk`.")
@click.option(
    "--core",
    type=click.Choice(["clone", "transmitter", "wishbone"]),
    default="clone",
    show_default=True,
)
@click.option("--name", help="The module's name.  [default: the chip's, or CHIP_CORE]")
@order_option
@click.option("--backup", is_flag=True, help="transmitter, wishbone: add the backup line.")
@click.option("--pixels", type=int, help="wishbone: the size of its memory.  [default: 256]")
@click.option("--header", type=FILE, help="wishbone: write a C header with its registers too.")
@click.option("-o", "--output", type=FILE, help="The file to write.  [default: standard output]")
@json_option
def command(
    chip: Chip,
    clock: float,
    core: str,
    name: str | None,
    order: str | None,
    backup: bool,
    pixels: int | None,
    header: Path | None,
    output: Path | None,
    as_json: bool,
) -> None:
    """Export a clone, a transmitter or a Wishbone peripheral as one Verilog file."""
    from tmled.gateware.transmitter.registers import RegisterMap
    from tmled.platforms.verilog import module_name, to_verilog

    if header and core != "wishbone":
        raise TmledError("only --core wishbone has registers; add that, or leave --header out")
    options: dict[str, Any] = {"name": name, "order": order, "backup": backup, "pixels": pixels}
    text = to_verilog(chip, clock=clock, core=core, **options)
    if header:
        with writing_text(header) as file:
            file.write(RegisterMap(chip, pixels or 256).c_header(name or module_name(chip, core)))
    if output is not None:
        with writing_text(output) as file:
            file.write(text)
    if as_json:
        print_json({"verilog": text} if output is None else {"file": str(output)})
    elif output is None:
        click.echo(text, nl=False)
    else:
        click.echo(f"Wrote {output}")
