"""`tmled verilog`."""

from pathlib import Path
from typing import Any

import click

from tmled.cli.options import (
    FILE,
    FREQUENCY,
    Quantity,
    chip_options,
    current_option,
    from_option,
    json_option,
    order_option,
    print_json,
)
from tmled.errors import TmledError
from tmled.files import check_outputs, writing_text
from tmled.gateware.transmitter.registers import RegisterMap
from tmled.platforms.verilog import CORES, fusesoc_core, module_name, to_verilog
from tmled.protocol.chip import Chip
from tmled.protocol.cycles import MAX_TOLERANCE
from tmled.units import Measure

TOLERANCE = Quantity(Measure("tolerance", "", 0, MAX_TOLERANCE, ("%",), example="10%"))


@click.command()
@chip_options(clone=True)
@click.option("--clock", type=FREQUENCY, default="48MHz", show_default=True, help="Rate of `clk`.")
@click.option(
    "--tolerance", type=TOLERANCE, default="0", help="How far `clk` may be off, such as 10%."
)
@click.option(
    "--core",
    type=click.Choice(list(CORES)),
    default="clone",
    show_default=True,
)
@click.option("--name", help="The module's name.  [default: the chip's, or CHIP_CORE]")
@click.option("--chips", type=int, help="clone: how many, in a row.  [default: 1]")
@order_option
@click.option("--backup", is_flag=True, help="transmitter, wishbone: add the backup line.")
@click.option("--pixels", type=int, help="wishbone, converter: how many it holds.  [default: 256]")
@from_option
@current_option
@click.option(
    "--bus-timeout",
    type=click.IntRange(0),
    metavar="CYCLES",
    help="wishbone: when the bus gives up on an access, or 0 for never.  [default: 1000000]",
)
@click.option("--header", type=FILE, help="wishbone: write a C header with its registers too.")
@click.option("-o", "--output", type=FILE, help="The file to write.  [default: standard output]")
@click.option("--fusesoc", type=FILE, help="Write a FuseSoC core file for it too.")
@json_option
def command(
    chip: Chip,
    header: Path | None,
    output: Path | None,
    fusesoc: Path | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Export a clone, a transmitter or another core as one Verilog file."""
    if header and options["core"] != "wishbone":
        raise TmledError("only --core wishbone has registers; add that, or leave --header out")
    check_outputs([output, header, fusesoc], None)
    text = to_verilog(chip, **options)
    name = options["name"] or module_name(chip, options["core"])
    files = {output: text} if output else {}
    if header:
        files[header] = RegisterMap(chip, options["pixels"] or 256).c_header(name)
    if fusesoc:
        folder = fusesoc.resolve().parent
        if fusesoc.suffix != ".core":
            raise TmledError(f"FuseSoC would not find {fusesoc}; end its name in .core")
        if output is None or not output.resolve().is_relative_to(folder):
            raise TmledError("a core file names its Verilog; give -o a file in the same folder")
        files[fusesoc] = fusesoc_core(name, output.resolve().relative_to(folder).as_posix())
    for path, content in files.items():
        with writing_text(path) as file:
            file.write(content)
    if as_json:
        print_json({"verilog": text} if output is None else {"file": str(output)})
    elif output is None:
        click.echo(text, nl=False)
    else:
        click.echo(f"Wrote {output}")
