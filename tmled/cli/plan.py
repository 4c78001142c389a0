"""`tmled plan`."""

import textwrap
from pathlib import Path
from typing import TYPE_CHECKING

import click

from tmled.cli.options import (
    CURRENT,
    DRAWS,
    VOLTAGE,
    chip_options,
    json_option,
    layout_option,
    no_chip,
    print_json,
    refuse_beside_layout,
)
from tmled.errors import TmledError
from tmled.protocol.chip import Chip
from tmled.protocol.files.layout_file import load_layout
from tmled.protocol.link import DEFAULT_BAUD
from tmled.protocol.planning import DATA_RESISTOR, Plan, plan, standard_resistor, supply_for
from tmled.units import format_quantity
from tmled.wording import counted

if TYPE_CHECKING:
    from tmled.platforms.installation_plan import InstallationPlan


@click.command("plan")
@chip_options(required=False)
@layout_option
@click.option("--board", help="With --layout: say whether it fits this board.  [default: all]")
@click.option("--pixels", type=int, help="Pixels on one data line.")
@click.option("--supply", type=VOLTAGE, help="Of chips and LEDs.  [default: the chip's usual]")
@click.option("--leds", default=1, show_default=True, help="LEDs in series for each colour.")
@click.option("--vf", type=VOLTAGE, default="2V", show_default=True, help="One LED's drop.")
@click.option("--current", type=CURRENT, help="Through each string.  [default: the chip's lowest]")
@click.option("--tied", default=1, show_default=True, help="Outputs tied together for each colour.")
@click.option(
    "--draw",
    type=DRAWS,
    help="What you measured of one pixel: at full white, such as 36mA, or for each colour.",
)
@json_option
def command(
    chip: Chip | None,
    layout: Path | None,
    board: str | None,
    pixels: int | None,
    supply: float | None,
    leds: int,
    vf: float,
    current: float | None,
    tied: int,
    draw: tuple[float, ...] | None,
    as_json: bool,
) -> None:
    """Work out a strip's refresh rate, resistors and current, or what a layout needs."""
    refuse_beside_layout("pixels", "leds", "vf", "current", "tied", "draw")
    if layout:
        from tmled.platforms.installation_plan import plan_installation

        result = plan_installation(load_layout(layout), board, supply)
        rows = _layout_rows(result)
    elif board:
        raise TmledError("only a layout is planned for a board; give --layout")
    elif chip is None:
        raise no_chip()
    elif pixels is None:
        raise TmledError("give the strip's length with --pixels")
    else:
        result = plan(
            chip, pixels, supply=supply, leds=leds, vf=vf, current=current, tied=tied, draw=draw
        )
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


def _amperes(value: float) -> str:
    return format_quantity(value, "A", 3)


def _layout_rows(result: "InstallationPlan") -> dict[str, str]:
    def fit(design: str) -> str:
        obstacles = result.obstacles[design]
        if boards := result.boards(design):
            return "there are pins and memory for it on " + ", ".join(boards)
        roomiest = obstacles.get("colorlight-5a-75e-v8") or next(iter(obstacles.values()))
        return f"does not fit: {roomiest}"

    total, installation = result.led_current + result.chip_current, result.installation
    volts = sorted({supply_for(chip, result.supply) for chip in installation.chips})
    power = format_quantity(total * volts[-1], "W", 3)
    supplies = " and ".join(format_quantity(each, "V") for each in volts)
    if len(volts) > 1:
        power, supplies = f"at most {power}", f"{supplies}, which need a supply each"
    bits, dithering = result.dither_bits, {}
    if result.wants_dither:
        steps = f", for steps of 1/{1 << bits} of a level" * bool(bits)
        dithering["Dithering"] = f"adds {counted(bits, 'bit')}{steps}"
    return {
        "Lanes": f"{installation}, which are {installation.offsets[-1]} channels",
        "Refresh": f"{format_quantity(result.refresh, 'Hz')} on the lanes, and "
        f"{format_quantity(result.link_refresh, 'Hz')} at {DEFAULT_BAUD} baud",
        **dithering,
        "LED current": f"at most {_amperes(result.led_current)}; full white with no limit would "
        f"take {_amperes(installation.full_current)}",
        "Supply": f"{_amperes(total)} ({power} at {supplies}), with up to "
        f"{_amperes(result.chip_current)} for the chips",
        "Controller": fit("controller"),
        "Ethernet": fit("ethernet"),
        "Converter": fit("converter"),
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
    draw, inside = result.draw, chip.consumption.leds_inside
    each = ", ".join(map(_amperes, draw.channels))
    shared = "; they are in series, so only the largest counts" * draw.in_series
    power = format_quantity(result.total_current * result.supply, "W", 3)
    return {
        "Chips": f"{result.chips} of {chip.title}",
        "Refresh": f"{rate(result.frame_time)}, with {counted}",
        "Data alone": rate(result.data_time),
        "Supply resistor": resistor(result.supply_resistor, chip.supply.regulator_current),
        "LED resistor": resistor(result.led_resistor, result.current)
        + ", as chip and LEDs are one part" * inside,
        "Data resistors": f"{format_quantity(DATA_RESISTOR, 'Ω')} in series with each data pin",
        "A pixel's LEDs": f"{each} for {', '.join(chip.colors)}, by {result.basis}{shared}",
        "Total current": f"{format_quantity(result.total_current, 'A')} ({power} at "
        f"{format_quantity(result.supply, 'V')}) at full white, and "
        f"{_amperes(result.chip_current)} when dark",
    }
