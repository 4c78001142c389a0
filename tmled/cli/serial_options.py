"""What the commands that work with a serial port share."""

import contextlib
import signal
from collections.abc import Callable, Iterator

import click

from tmled.cli.options import BAUD_RATE, BRIGHTNESS, CURRENTS, Command
from tmled.protocol.link import DEFAULT_BAUD

baud_option = click.option(
    "--baud", type=BAUD_RATE, default=DEFAULT_BAUD, show_default=True, help="As built."
)
_CONTROLLER_OPTIONS = (
    click.option(
        "--port",
        required=True,
        help="The board's serial port, or the addresses of Ethernet cards with commas between.",
    ),
    baud_option,
    click.option("--brightness", type=BRIGHTNESS, default="1", help="From 0 to 1, or like 25%."),
    click.option("--gamma", default=1.0, show_default=True, help="2.2 suits pictures."),
    click.option(
        "--order",
        help="Order of the colours on the wire, such as GRB.  [default: as in its layout]",
    ),
    click.option(
        "--current",
        type=CURRENTS,
        help="LED current, such as 20mA, or three for R,G,B.  [default: unchanged]",
    ),
)


def controller_options(command: Command) -> Command:
    """Add `current`, and the arguments of `tmled.host.Controller`."""
    for option in reversed(_CONTROLLER_OPTIONS):
        command = option(command)
    return command


@contextlib.contextmanager
def on_interrupt(stop: Callable[[], None]) -> Iterator[None]:
    """Inside the block, SIGINT and SIGTERM call `stop` in place of ending the program."""
    numbers = (signal.SIGINT, signal.SIGTERM)
    before = {number: signal.signal(number, lambda *_: stop()) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
