"""`tmled plan`."""

import textwrap
from pathlib import Path
from typing import TYPE_CHECKING

import click

from tmled.cli.options import (
    CURRENT,
    VOLTAGE,
    chip_options,
    json_option,
    layout_option,
    print_json,
    refuse_beside_layout,
)
from tmled.errors import TmledError
from tmled.protocol.catalogue import ALL_CHIPS
from tmled.protocol.chip import Chip
from tmled.protocol.files.layout_file import load_layout
from tmled.protocol.link import DEFAULT_BAUD
from tmled.protocol.planning import DATA_RESISTOR, Plan, plan, standard_resistor
from tmled.units import format_quantity

if TYPE_CHECKING:
    from tmled.platforms.installation_plan import InstallationPlan


@click.command("plan")
@chip_options(required=False)
@layout_option
@click.option("--board", help="With --layout: say whether it fits this board.  [default: all]")
@click.option("--pixels", type=int, help="Pixels on one data line.")
@click.option("--supply", type=VOLTAGE, default="5V", show_default=True, help="Of chips and LEDs.")
@click.option("--leds", default=1, show_default=True, help="LEDs in series for each colour.")
@click.option("--vf", type=VOLTAGE, default="2V", show_default=True, help="One LED's drop.")
@click.option("--current", type=CURRENT, help="Through each string.  [default: the chip's lowest]")
@click.option("--tied", default=1, show_default=True, help="Outputs tied together for each colour.")
@json_option
def command(
    chip: Chip | None,
    layout: Path | None,
    board: str | None,
    pixels: int | None,
    supply: float,
    leds: int,
    vf: float,
    current: float | None,
    tied: int,
    as_json: bool,
) -> None:
    """Work out a strip's refresh rate, resistors and current, or what a layout needs."""
    refuse_beside_layout("chip", "pixels", "leds", "vf", "current", "tied")
    if layout:
        from tmled.platforms.installation_plan import plan_installation

        result = plan_installation(load_layout(layout), board)
        rows = _layout_rows(result, supply)
    elif board:
        raise TmledError("only a layout is planned for a board; give --layout")
    elif chip is None:
        raise TmledError(f"name a chip with --chip; choose from: {', '.join(ALL_CHIPS)}")
    elif pixels is None:
        raise TmledError("give the strip's length with --pixels")
    else:
        result = plan(chip, pixels, supply=supply, leds=leds, vf=vf, current=current, tied=tied)
        rows = _rows(result)
    if as_json:
        print_json(result.to_json())
        return
    for label, text in rows.items():
        click.echo(
            textwrap.fill(
                text,
                100,
                initial_indent=f"{label:<17}",
                subsequent_indent=" " * 17,
                break_on_hyphens=False,
            )
        )
    for warning in result.warnings:
        click.echo(f"{click.style('warning', fg='yellow')}: {warning}")


def _layout_rows(result: "InstallationPlan", supply: float) -> dict[str, str]:
    def amperes(value: float) -> str:
        return format_quantity(value, "A", 3)

    def fit(design: str) -> str:
        obstacles = result.obstacles[design]
        if boards := result.boards(design):
            return "there are pins and memory for it on " + ", ".join(boards)
        roomiest = obstacles.get("colorlight-5a-75e-v8") or next(iter(obstacles.values()))
        return f"does not fit: {roomiest}"

    total, installation = result.led_current + result.chip_current, result.installation
    return {
        "Lanes": f"{installation}, which are {installation.offsets[-1]} channels",
        "Refresh": f"{format_quantity(result.refresh, 'Hz')} on the lanes, and "
        f"{format_quantity(result.link_refresh, 'Hz')} at {DEFAULT_BAUD} baud",
        "LED current": f"at most {amperes(result.led_current)}; full white with no limit would "
        f"take {amperes(installation.full_current)}",
        "Supply": f"{amperes(total)} ({format_quantity(total * supply, 'W', 3)} at "
        f"{format_quantity(supply, 'V')}), with up to {amperes(result.chip_current)} for the chips",
        "Controller": fit("controller"),
        "Ethernet": fit("ethernet"),
    }


def _rows(result: Plan) -> dict[str, str]:
    def rate(time: float) -> str:
        return f"{format_quantity(1 / time, 'Hz')} ({format_quantity(time, 's')} a frame)"

    def resistor(ohms: float, amperes: float) -> str:
        if not ohms:
            return "none"
        standard = standard_resistor(ohms)
        exact, nearest = (format_quantity(value, "Ω") for value in (ohms, standard))
        heat = format_quantity(standard * amperes**2, "W", 2)
        return f"{exact}; the nearest E24 value is {nearest}, which takes {heat}"

    chip = result.chip
    counted = "header and reset" if chip.header_bits else "reset"
    each = format_quantity(result.current, "A")
    power = format_quantity(result.total_current * result.supply, "W", 3)
    return {
        "Chips": f"{result.chips} of {chip.title}",
        "Refresh": f"{rate(result.frame_time)}, with {counted}",
        "Data alone": rate(result.data_time),
        "Supply resistor": resistor(result.supply_resistor, chip.supply.regulator_current),
        "LED resistor": resistor(result.led_resistor, result.current),
        "Data resistors": f"{format_quantity(DATA_RESISTOR, 'Ω')} in series with each data pin",
        "Total current": f"{format_quantity(result.total_current, 'A')} ({power}) at full white, "
        f"with {each} a colour",
    }
