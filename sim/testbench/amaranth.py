"""A source and a strip for testbenches in Amaranth's simulator."""

from collections.abc import Iterable
from typing import Any

from tmled.capture import Report
from tmled.protocol.chip import Chip
from tmled.protocol.colors import Colors
from tmled.protocol.waveform import Waveform
from tmled.sim.bench import wait
from tmled.sim.faults import Fault
from tmled.sim.testbench.wire import TIMEOUT, Ear, steps

__all__ = ["listen", "play"]


async def play(
    ctx: Any,
    pin: Any,
    chip: Chip | str,
    *frames: Colors | Waveform,
    faults: Iterable[Fault] = (),
    seed: int = 0,
) -> None:
    """Send each of `frames` to `pin`, between resets. A waveform is sent as it is.

    `faults` are faults of chip 1, such as `Jitter(1, 30e-9)`, and `seed` is for their randomness.
    """
    for level, length in steps(chip, frames, faults, seed):
        ctx.set(pin, level)
        await wait(ctx, length)


async def listen(
    ctx: Any,
    pin: Any,
    chip: Chip | str,
    *,
    clock: float,
    frames: int = 1,
    timeout: float = TIMEOUT,
    domain: Any = "sync",
) -> Report:
    """What `tmled check` says of `pin`, from now until `frames` pictures have latched or `timeout`
    has passed. Start it between frames. It samples at each edge of `domain`, which runs at `clock`.
    """
    ear, cycles = Ear(chip, frames, timeout), 0
    while True:
        *_, level = await ctx.tick(domain).sample(pin)
        cycles += 1
        ear.hear(cycles / clock, level)
        if cycles / clock >= ear.due and (report := ear.report(cycles / clock)):
            return report
