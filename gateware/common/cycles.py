"""Where time becomes clock cycles, and where a clock that cannot meet the datasheet is refused."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from tmled.errors import TmledError
from tmled.protocol.chip import SPIKE, Chip, Timing, Window
from tmled.units import format_quantity

MAX_CLOCK = 500e6

_USUAL_CLOCK = 48e6
_WIDTH_TOLERANCE = 0.06  # A3
_PWM_TOLERANCE = 0.025  # A8 allows 3 %.
_MAX_DITHER_TIME = 25e-3  # C7
_SAMPLE_LATENCY = 3  # Synchroniser, spike filter, DO's register.
_REFILL_CYCLES = 6  # What a transmitter's pipeline needs between a zero's end and the next bit.

T = TypeVar("T")


def cycles(seconds: float, clock: float) -> int:
    """The whole number of cycles that is nearest to `seconds`."""
    return round(seconds * clock)


def _at_most(seconds: float, clock: float) -> int:
    return math.floor(seconds * clock + 1e-9)


def _at_least(seconds: float, clock: float) -> int:
    return math.ceil(seconds * clock - 1e-9)


@dataclass(frozen=True)
class BitCycles:
    """A clone's handling of one bit, counted from the first clock edge that samples the pulse."""

    sample: int
    """A pulse that is still there at this edge is a one."""
    delay: int
    """DO's pulse starts at this edge."""
    zero: int
    one: int

    @property
    def sample_arrives(self) -> int:
        """The first edge at which DO can act on the sample."""
        return self.sample + _SAMPLE_LATENCY


@dataclass(frozen=True)
class PwmCycles:
    """A period has `2 ** step_bits` steps; `2 ** dither_bits` periods make up the other bits.

    A step lasts `step` cycles, and `long_steps` of every `2 ** fraction_bits` last one more.
    """

    step_bits: int
    dither_bits: int
    step: int
    long_steps: int
    fraction_bits: int

    @property
    def period(self) -> int:
        long_steps = self.long_steps << (self.step_bits - self.fraction_bits)
        return (self.step << self.step_bits) + long_steps

    @property
    def window(self) -> int:
        return self.period << self.dither_bits


@dataclass(frozen=True)
class CloneCycles:
    filter_samples: int
    """A pulse counts once it has been sampled this many times in a row."""
    speeds: tuple[BitCycles, ...]
    pwm: PwmCycles


@dataclass(frozen=True)
class SenderCycles:
    """Widths in cycles; `pause` and `reset` in whole bit periods."""

    zero: int
    one: int
    period: int
    pause: int
    reset: int


class _Impossible(Exception):
    """Says what cannot be done at some clock."""


def clone_cycles(chip: Chip, clock: float) -> CloneCycles:
    """Plan a clone of `chip`, or refuse `clock` and name one that works."""
    return _plan_or_refuse(_plan_clone, "clone", chip, clock)


def sender_cycles(chip: Chip, clock: float) -> SenderCycles:
    """Plan a transmitter for `chip`, or refuse `clock` and name one that works."""
    return _plan_or_refuse(_plan_sender, "transmitter", chip, clock)


def _plan_or_refuse(plan: Callable[[Chip, float], T], core: str, chip: Chip, clock: float) -> T:
    try:
        if not 1e6 <= clock <= MAX_CLOCK:
            raise _Impossible(f"the clock must be from 1 MHz to {format_quantity(MAX_CLOCK, 'Hz')}")
        return plan(chip, clock)
    except _Impossible as reason:
        remedy = "no clock does, so check the chip's timing"
        for other in (_USUAL_CLOCK, *range(12_000_000, int(MAX_CLOCK), 1_000_000)):
            try:
                plan(chip, other)
            except _Impossible:
                continue
            remedy = f"{format_quantity(other, 'Hz')} works"
            break
        raise TmledError(
            f"a {chip.name.upper()} {core} cannot run at {format_quantity(clock, 'Hz')}: "
            f"{reason}; {remedy}"
        ) from None


def _plan_clone(chip: Chip, clock: float) -> CloneCycles:
    shortest = min((speed.near_zero or speed.zero).low or math.inf for speed in chip.speeds)
    available = _at_most(min(shortest, chip.timing.zero.typical), clock)
    samples = _at_least(SPIKE, clock) + 1
    if clock < _USUAL_CLOCK:  # A9 asks for no filter here, so a short zero comes first.
        samples = min(samples, available)
    if not 1 <= samples <= available:
        raise _Impossible("it could not tell the shortest zero from a spike")
    speeds = tuple(_plan_bit(speed, clock, samples) for speed in chip.speeds)
    return CloneCycles(samples, speeds, _plan_pwm(chip, clock))


def _plan_bit(timing: Timing, clock: float, filter_samples: int) -> BitCycles:
    # The first sample comes up to a cycle after the pulse's start, so each time has that spread.
    earliest = _at_least((timing.near_zero or timing.zero).high, clock)
    latest = _at_most((timing.near_one or timing.one).low, clock) - 1
    if earliest > latest:
        raise _Impossible("it could not tell the longest zero from the shortest one")

    def widths(typical: float, accepted: Window) -> list[int]:
        slack = max(_WIDTH_TOLERANCE * typical, 1 / clock)
        nearby = range(
            max(1, _at_least(typical - slack, clock)), _at_most(typical + slack, clock) + 1
        )
        legal = [width for width in nearby if width / clock in accepted]
        if not legal:
            raise _Impossible(f"it could not make DO's {format_quantity(typical, 's')} pulse")
        return sorted(legal, key=lambda width: abs(width / clock - typical))

    one = widths(timing.one_out, timing.one)[0]
    wanted = min(max(_at_most(timing.threshold, clock), earliest), latest)
    # The bit's timer starts this late, and must have finished when the next bit gets there.
    timer_start = filter_samples + 3
    last_delay = _at_most(timing.period.low, clock) + timer_start - 3 - one
    if timing.delay.max is not None:
        last_delay = min(last_delay, _at_most(timing.delay.max, clock) - 1)

    def error(bit: BitCycles) -> float:
        delay = abs((bit.delay + 0.5) / clock - timing.delay.typical)
        zero = abs(bit.zero / clock - timing.zero_out)
        return delay + zero + 4 * (wanted - bit.sample) / clock

    plans = [
        BitCycles(sample, delay, zero, one)
        for delay, zero in itertools.product(
            range(timer_start, last_delay + 1), widths(timing.zero_out, timing.zero)
        )
        if (sample := min(wanted, delay + zero - _SAMPLE_LATENCY)) >= earliest
    ]
    if not plans:
        raise _Impossible("it could not forward a bit in time")
    return min(plans, key=error)


def _plan_pwm(chip: Chip, clock: float) -> PwmCycles:
    # Under the linear curve the PWM's lower bits are always zero, and need no logic.
    bits = chip.pwm_bits if chip.curve else chip.level_bits
    frequency = chip.pwm_frequency

    plans = []
    for dither_bits, fraction_bits in itertools.product(range(bits - 4), range(5)):
        step_bits = bits - dither_bits
        parts = round(clock / frequency.typical / 2 ** (step_bits - fraction_bits))
        step, long_steps = divmod(parts, 1 << fraction_bits)
        plan = PwmCycles(step_bits, dither_bits, step, long_steps, fraction_bits)
        if (
            plan.step >= 2
            and plan.window / clock <= _MAX_DITHER_TIME
            and abs(clock / plan.period / frequency.typical - 1) <= _PWM_TOLERANCE
            and clock / plan.period in frequency
        ):
            plans.append(plan)
    if not plans:
        raise _Impossible(f"its PWM could not have {1 << bits} levels")
    # Best is a whole level in every period; next best are steps of one size.
    return min(plans, key=lambda plan: (plan.dither_bits > 0, plan.fraction_bits, plan.dither_bits))


def _plan_sender(chip: Chip, clock: float) -> SenderCycles:
    timing = chip.timing

    def nearest(what: str, window: Window) -> int:
        around = (_at_most(window.typical, clock), _at_least(window.typical, clock))
        legal = [count for count in around if count > 0 and count / clock in window]
        if not legal:
            raise _Impossible(f"it could not make a {what} inside the datasheet's window")
        return min(legal, key=lambda count: abs(count / clock - window.typical))

    zero, one = nearest("zero", timing.zero), nearest("one", timing.one)
    period = nearest("bit period", timing.period)
    if one >= period or period - zero < _REFILL_CYCLES:
        raise _Impossible("a bit would have too few cycles")
    rate = clock / period
    # The idle end of the last bit counts towards the pause.
    pause = _at_most(chip.max_pause, rate) - 1
    return SenderCycles(zero, one, period, pause, _at_least(chip.reset.typical, rate))
