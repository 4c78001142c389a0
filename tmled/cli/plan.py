"""`tmled plan`."""

import click

from tmled.cli.options import CURRENT, VOLTAGE, chip_options, json_option, print_json
from tmled.protocol.chip import Chip
from tmled.protocol.planning import DATA_RESISTOR, Plan, plan, standard_resistor
from tmled.units import format_quantity


@click.command("plan")
@chip_options()
@click.option("--pixels", type=int, required=True, help="Pixels on one data line.")
@click.option("--supply", type=VOLTAGE, default="5V", show_default=True, help="Of chips and LEDs.")
@click.option("--leds", default=1, show_default=True, help="LEDs in series for each colour.")
@click.option("--vf", type=VOLTAGE, default="2V", show_default=True, help="One LED's drop.")
@click.option("--current", type=CURRENT, help="Through each string.  [default: the chip's lowest]")
@click.option("--tied", default=1, show_default=True, help="Outputs tied together for each colour.")
@json_option
def command(
    chip: Chip,
    pixels: int,
    supply: float,
    leds: int,
    vf: float,
    current: float | None,
    tied: int,
    as_json: bool,
) -> None:
    """Work out a strip's refresh rate, resistors and current."""
    result = plan(chip, pixels, supply=supply, leds=leds, vf=vf, current=current, tied=tied)
    if as_json:
        print_json(result.to_json())
        return
    for label, text in _rows(result).items():
        click.echo(f"{label:<17}{text}")
    for warning in result.warnings:
        click.echo(f"{click.style('warning', fg='yellow')}: {warning}")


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
