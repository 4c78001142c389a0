"""Options and output that several commands share, so that they are spelled alike."""

import functools
import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from tmled.errors import TmledError
from tmled.protocol.catalogue import ALL_CHIPS, CHIPS
from tmled.protocol.files.chip_file import load_chip
from tmled.protocol.files.curves import load_curve
from tmled.protocol.network import DEFAULT_ADDRESS
from tmled.units import LED_CURRENT, PIXEL_DRAW, Measure

Command = Callable[..., Any]


class Quantity(click.ParamType):
    """A number with a unit, such as `48MHz`, as a float."""

    def __init__(self, measure: Measure) -> None:
        self.name = measure.name.split()[-1]
        self.measure = measure

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self.measure.read(str(value))
        except TmledError as error:
            self.fail(str(error), param, ctx)


class Quantities(Quantity):
    """One current, or several joined by commas, as a tuple."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        convert = super().convert
        return tuple(convert(part, param, ctx) for part in str(value).split(","))


class Baud(Quantity):
    """A whole number, such as `115200` or `12M`."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return round(super().convert(value, param, ctx))


BAUD_RATE = Baud(Measure("baud rate", "baud", 1200, 50e6, ("M", "k")))
FREQUENCY = Quantity(Measure("clock frequency", "Hz", 500e3, 2e9, ("MHz", "kHz")))
SAMPLE_RATE = Quantity(
    Measure("sample rate", "Hz", 1e3, 1e15, ("MHz",), bare=(100e3, math.inf), example="24MHz")
)
FRAME_RATE = Quantity(Measure("frame rate", "Hz", 1e-3, 1e9, ("Hz",), example="30Hz"))
TIME = Quantity(Measure("time", "s", 0, 1e9, ("ms", "s"), bare=(0, 7 * 86400)))
SHORT_TIME = Quantity(Measure("time", "s", 0, 86400, ("ms", "s"), bare=(0, 60)))
DELAY = Quantity(Measure("time", "s", 0, 1e-6, ("ns",), bare=(0, 1e-8)))
VOLTAGE = Quantity(Measure("voltage", "V", 0.1, 100, ("mV", "V")))
CURRENT = Quantity(LED_CURRENT)
CURRENTS = Quantities(LED_CURRENT)
DRAWS = Quantities(PIXEL_DRAW)
BRIGHTNESS = Quantity(Measure("brightness", "", 0, 1, ("%",)))
FILE = click.Path(path_type=Path)

layout_option = click.option(
    "--layout",
    type=FILE,
    help="A TOML file that describes each strip, in place of --chip and --lanes.",
)
address_option = click.option(
    "--address",
    metavar="A.B.C.D|dhcp",
    help=f"The card's IP address.  [default: the layout's, or {DEFAULT_ADDRESS}]",
)
mac_option = click.option("--mac", help="The card's MAC address.  [default: made up]")
key_option = click.option(
    "--key", type=FILE, help="A file with the card's key, as 32 hex digits.  [default: your own]"
)
memory_option = click.option(
    "--memory",
    metavar="block|sdram",
    help="Where the card keeps frames.  [default: block, if the layout fits]",
)
from_option = click.option(
    "--from",
    "from_",
    metavar="CHIP",
    help="The chip that the converter's input is for.  [default: ws2812b]",
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
raw_option = click.option(
    "--raw", is_flag=True, help="The file is a driver's buffer, with a bit for each sample."
)
order_option = click.option(
    "--order", help="Order of the colours on the wire, such as GRB.  [default: the chip's own]"
)
current_option = click.option(
    "--current",
    type=CURRENTS,
    help="LED current, such as 20mA, or one for each colour.  [default: the lowest]",
)

_HIGH_SPEED = click.option("--high-speed", is_flag=True, help="TM1906 with SET high.")
_DUMMY_WORD = click.option(
    "--dummy-word", is_flag=True, help="TM1906: the backup line starts with a word to be dropped."
)
_CLONE_OPTIONS = (
    click.option(
        "--literal-demo", is_flag=True, help="TM1906: go dark as soon as the demo pattern starts."
    ),
    click.option("--demo-timeout", type=SHORT_TIME, help="Silence before the demo pattern starts."),
    click.option("--gamma", type=float, help="TM3905, TM3906B: the clone's PWM curve, as a gamma."),
    click.option("--curve", type=FILE, help="TM3905, TM3906B: the clone's PWM curve, from a file."),
)


def chip_options(
    *, default: str | None = None, required: bool = True, backup: bool = False, clone: bool = False
) -> Callable[[Command], Command]:
    """Add `--chip` and its options; the command receives them as one `chip` argument.

    `backup` adds the options of the backup line, and `clone` those of a clone's behaviour too.
    """

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def with_chip(
            *args: Any,
            chip: str | None,
            high_speed: bool,
            dummy_word: bool = False,
            literal_demo: bool = False,
            demo_timeout: float | None = None,
            gamma: float | None = None,
            curve: Path | None = None,
            **others: Any,
        ) -> Any:
            refuse_beside_layout(
                "chip", "high_speed", "dummy_word", "literal_demo", "demo_timeout", "gamma", "curve"
            )
            if chip is None:
                if required or high_speed:
                    raise no_chip()
                return command(*args, chip=None, **others)
            configured = load_chip(chip).configure(
                high_speed=high_speed,
                dummy_word=dummy_word or None,
                demo_keeps_picture=False if literal_demo else None,
                demo_timeout=demo_timeout,
                gamma=gamma,
                curve=load_curve(curve) if curve else None,
            )
            return command(*args, chip=configured, **others)

        name = click.option(
            "--chip",
            default=default,
            show_default=True,
            help=f"One of {', '.join(CHIPS)}; a sibling that `tmled chips` lists; or your own as "
            "FILE.json or FILE.py:NAME.",
        )
        options = [name, _HIGH_SPEED]
        options += [_DUMMY_WORD] if backup or clone else []
        options += _CLONE_OPTIONS if clone else []
        decorated: Command = with_chip
        for option in reversed(options):
            decorated = option(decorated)
        return decorated

    return decorate


def no_chip(otherwise: str = "") -> TmledError:
    return TmledError(f"name a chip with --chip{otherwise}; choose from: {', '.join(ALL_CHIPS)}")


def was_given(option: str) -> bool:
    """Whether the command line has that option, and not just its default."""
    source = click.get_current_context().get_parameter_source(option)
    return source not in (None, ParameterSource.DEFAULT)


def refuse_beside_layout(*options: str) -> None:
    for option in filter(was_given, options if was_given("layout") else ()):
        raise TmledError(f"a layout describes the lanes; leave --{option.replace('_', '-')} out")


def print_json(result: dict[str, Any]) -> None:
    click.echo(json.dumps(result, allow_nan=False))
