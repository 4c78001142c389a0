"""A source and a strip for cocotb. Their arguments are those of the helpers for Amaranth."""

from collections.abc import Iterable
from typing import Any

from tmled.capture import Report
from tmled.protocol.chip import Chip
from tmled.protocol.colors import Colors
from tmled.protocol.waveform import Waveform
from tmled.sim.faults import Fault
from tmled.sim.testbench.wire import TIMEOUT, Ear, steps
from tmled.units import format_time

try:
    from cocotb.simtime import get_sim_time
    from cocotb.triggers import First, Timer
except ImportError as error:
    raise ImportError("this needs cocotb 2; install tmled with its extra, tmled[cocotb]") from error

__all__ = ["listen", "play"]


def _timer(seconds: float) -> Timer:
    return Timer(max(seconds, 1e-12) * 1e9, "ns", round_mode="ceil")


async def play(
    pin: Any,
    chip: Chip | str,
    *frames: Colors | Waveform,
    faults: Iterable[Fault] = (),
    seed: int = 0,
) -> None:
    """Send each of `frames` to `pin`, with a reset before and after it."""
    for level, length in steps(chip, frames, faults, seed):
        pin.value = level
        await _timer(length)


async def listen(
    pin: Any, chip: Chip | str, *, frames: int = 1, timeout: float = TIMEOUT
) -> Report:
    """What `tmled check` says of `pin`, from now until `frames` pictures have latched or `timeout`
    has passed. Start it between frames. The pin may be unknown until it first has a level.
    """
    ear, start, was_known = Ear(chip, frames, timeout), get_sim_time("ns"), False
    while True:
        now = (get_sim_time("ns") - start) * 1e-9
        if pin.value.is_resolvable:
            ear.hear(now, int(pin.value))
            was_known = True
        elif was_known or now >= timeout:
            raise AssertionError(f"{pin._name} is {pin.value} after {format_time(now)}, not 0 or 1")
        if now >= ear.due and (report := ear.report(now)):
            return report
        await First(pin.value_change, _timer(ear.due - now))
