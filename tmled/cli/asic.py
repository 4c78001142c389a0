"""`tmled asic`."""

from pathlib import Path
from typing import Any

import click

from tmled.cli.options import FILE, FREQUENCY, chip_options, json_option, print_json
from tmled.platforms.asic.project import TILE_AREA, write_project
from tmled.progress import progress
from tmled.protocol.chip import Chip


@click.command()
@chip_options(clone=True)
@click.option("--clock", type=FREQUENCY, default="48MHz", show_default=True, help="Rate of `clk`.")
@click.option("-o", "--output", type=FILE, required=True, help="The project's folder.")
@click.option("--liberty", type=FILE, help="A cell library to map the netlist onto.")
@click.option("--name", help="The top module's name.  [default: tt_um_tmled_CHIP]")
@click.option("--author", default="tmled", help="Your name, for the shuttle's datasheet.")
@json_option
def command(chip: Chip, output: Path, as_json: bool, **options: Any) -> None:
    """Write a Tiny Tapeout project with a clone, to have it made in silicon.

    It has the clone's logic only: no current sinks, no oscillator and no 5 V pads.
    """
    with progress("Mapping the clone onto cells"):
        project = write_project(chip, output, **options)
    cells, share = sum(project.cells.values()), project.area / TILE_AREA
    if as_json:
        print_json(
            {"folder": str(output), "top_module": project.top, "tiles": project.tiles}
            | {"estimate_um2": project.estimate, "cells": cells, "area_um2": project.area}
            | {"tile_share": share, "cell_types": project.cells, "pins": project.pins}
            | {"set_aside": list(map(str, project.set_aside))}
        )
        return
    lines = [f"{pin:8} {signal}" for pin, signal in project.pins.items()]
    lines.append(
        f"\nTiles    {project.tiles}, for about {project.estimate:,.0f} µm² of sky130 cells"
    )
    if library := options["liberty"]:
        lines.append(f"Cells    {cells} of {library.name}")
        lines.append(f"Area     {project.area:,.0f} µm², {100 * share:.0f} % of a sky130 tile")
    lines.append(f"Netlist  {output / 'test/gate_level_netlist.v'}")
    lines.append(f"Project  {output}; test it with `make` in its folder `test`")
    if options["clock"] > 50e6:
        lines.append("Tiny Tapeout promises no clock above 50 MHz; check your shuttle's limit.")
    lines += [f"A file that was in the way is now {path}" for path in project.set_aside]
    click.echo("\n".join(lines))
