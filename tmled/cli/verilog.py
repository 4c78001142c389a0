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
from tmled.files import check_outputs, writing_text
from tmled.gateware.transmitter.registers import RegisterMap
from tmled.platforms.verilog import CORES, module_name, to_verilog
from tmled.protocol.chip import Chip


@click.command()
@chip_options(clone=True)
@click.option("--clock", type=FREQUENCY, default="48MHz", show_default=True, help="Rate of `clk`.")
@click.option(
    "--core",
    type=click.Choice(list(CORES)),
    default="clone",
    show_default=True,
)
@click.option("--name", help="The module's name.  [default: the chip's, or CHIP_CORE]")
@order_option
@click.option("--backup", is_flag=True, help="transmitter, wishbone: add the backup line.")
@click.option("--pixels", type=int, help="wishbone: the size of its memory.  [default: 256]")
@click.option(
    "--bus-timeout",
    type=click.IntRange(0),
    metavar="CYCLES",
    help="wishbone: when the bus gives up on an access, or 0 for never.  [default: 1000000]",
)
@click.option("--header", type=FILE, help="wishbone: write a C header with its registers too.")
@click.option("-o", "--output", type=FILE, help="The file to write.  [default: standard output]")
@json_option
def command(
    chip: Chip, header: Path | None, output: Path | None, as_json: bool, **options: Any
) -> None:
    """Export a clone, a transmitter or another core as one Verilog file."""
    if header and options["core"] != "wishbone":
        raise TmledError("only --core wishbone has registers; add that, or leave --header out")
    check_outputs([output, header], None)
    text = to_verilog(chip, **options)
    if header:
        name = options["name"] or module_name(chip, options["core"])
        registers = RegisterMap(chip, options["pixels"] or 256).c_header(name)
        with writing_text(header) as file:
            file.write(registers)
    if output is not None:
        with writing_text(output) as file:
            file.write(text)
    if as_json:
        print_json({"verilog": text} if output is None else {"file": str(output)})
    elif output is None:
        click.echo(text, nl=False)
    else:
        click.echo(f"Wrote {output}")
