"""Where time becomes clock cycles, and where a clock that cannot meet the datasheet is refused."""

import contextlib
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from tmled.errors import TmledError
from tmled.protocol.chip import SPIKE, Chip, Timing, Window
from tmled.units import format_quantity

USUAL_CLOCK = 48e6
"""Every design can run on it."""
MAX_CLOCK = 500e6
MAX_TOLERANCE = 0.25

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
    dead_time: int = 0
    """A pulse that starts sooner than this after the last is ignored."""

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
    reset_threshold: float
    """In seconds of the nominal clock."""

    def after_start(self, edge: int) -> int:
        """How long after a pulse shows behind the filter a strobe must come, to act at `edge`."""
        return edge - self.filter_samples - 2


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


@dataclass(frozen=True)
class _Clock:
    """A frequency that may be off by the share `tolerance` either way."""

    nominal: float
    tolerance: float

    @property
    def slow(self) -> float:
        return self.nominal * (1 - self.tolerance)

    @property
    def fast(self) -> float:
        return self.nominal * (1 + self.tolerance)

    def counts(self, window: Window, typical: float) -> list[int]:
        """The lengths that always last a time inside `window`, the nearest to `typical` first."""
        low = max(1, _at_least(window.low, self.fast))
        high = _at_most(min(window.high, 2 * typical + 2 / self.slow), self.slow)
        return sorted(range(low, high + 1), key=lambda count: abs(count / self.nominal - typical))


def clone_cycles(
    chip: Chip, clock: float, tolerance: float = 0.0, *, core: str = "clone"
) -> CloneCycles:
    """Plan a clone of `chip`, or refuse `clock` for that `core` and name one that works."""
    return _plan_or_refuse(_plan_clone, core, chip, _Clock(clock, tolerance))


def sender_cycles(chip: Chip, clock: float, tolerance: float = 0.0) -> SenderCycles:
    """Plan a transmitter for `chip`, or refuse `clock` and name one that works."""
    return _plan_or_refuse(_plan_sender, "transmitter", chip, _Clock(clock, tolerance))


def half_cycle_clock(chip: Chip) -> float:
    """The clock at which a PWM period has half a cycle for each level."""
    return chip.pwm_frequency.typical * 2 ** (chip.used_pwm_bits - 1)


def half_cycle_period(chip: Chip, clock: float) -> int:
    """The cycles of such a period. Refuses a clock at which its frequency would be wrong."""
    wanted = half_cycle_clock(chip)
    if abs(clock / wanted - 1) > _PWM_TOLERANCE:
        raise TmledError(
            f"without dithering, a {chip.title} clone cannot run at {format_quantity(clock, 'Hz')}"
            f": its PWM would have the wrong frequency; {format_quantity(wanted, 'Hz')} works"
        )
    return 2 ** (chip.used_pwm_bits - 1)


def _plan_or_refuse(plan: Callable[[Chip, _Clock], T], core: str, chip: Chip, clock: _Clock) -> T:
    if not 0 <= clock.tolerance <= MAX_TOLERANCE:
        raise TmledError(f"a clock's tolerance is a share from 0 to {MAX_TOLERANCE}, such as 0.1")
    try:
        if not 1e6 <= clock.nominal <= MAX_CLOCK:
            raise _Impossible(f"the clock must be from 1 MHz to {format_quantity(MAX_CLOCK, 'Hz')}")
        return plan(chip, clock)
    except _Impossible as reason:
        if clock.tolerance:
            spread, remedy = f" ±{100 * clock.tolerance:g} %", "use a crystal's clock"
        else:
            spread, remedy = "", "no clock does, so check the chip's timing"
            for other in (USUAL_CLOCK, *range(12_000_000, int(MAX_CLOCK), 1_000_000)):
                with contextlib.suppress(_Impossible):
                    plan(chip, _Clock(other, 0))
                    remedy = f"{format_quantity(other, 'Hz')} works"
                    break
        raise TmledError(
            f"a {chip.name.upper()} {core} cannot run at {format_quantity(clock.nominal, 'Hz')}"
            f"{spread}: {reason}; {remedy}"
        ) from None


def _plan_clone(chip: Chip, clock: _Clock) -> CloneCycles:
    # Room for the input stage and for rounding, where the threshold has to move.
    margin = 8 / clock.slow
    soonest = chip.max_pause * (1 + clock.tolerance) + margin
    latest = chip.reset.low * (1 - clock.tolerance) - margin
    threshold = chip.reset_threshold
    if clock.tolerance:
        if soonest > latest:
            raise _Impossible("it could not tell the longest pause from the shortest reset")
        threshold = min(max(threshold, soonest), latest)

    shortest = min((speed.near_zero or speed.zero).low or math.inf for speed in chip.speeds)
    available = _at_most(min(shortest, chip.timing.zero.typical), clock.slow)
    samples = _at_least(SPIKE, clock.fast) + 1
    if clock.nominal < USUAL_CLOCK:  # A9 asks for no filter here, so a short zero comes first.
        samples = min(samples, available)
    if not 1 <= samples <= available:
        raise _Impossible("it could not tell the shortest zero from a spike")
    speeds = tuple(_plan_bit(speed, clock, samples) for speed in chip.speeds)
    return CloneCycles(samples, speeds, _plan_pwm(chip, clock.nominal), threshold)


def _samples_between(timing: Timing, clock: _Clock) -> range:
    """The edges at which every zero has ended and no one has."""
    pairs = [(timing.near_zero or timing.zero, timing.near_one or timing.one)]
    if clock.tolerance:  # Then drivers that miss the datasheet's windows may be given up.
        pairs.append((timing.zero, timing.one))
    for zero, one in pairs:
        # The first sample comes up to a cycle after the pulse's start, so each has that spread.
        if edges := range(_at_least(zero.high, clock.fast), _at_most(one.low, clock.slow)):
            return edges
    raise _Impossible("it could not tell the longest zero from the shortest one")


def _plan_bit(timing: Timing, clock: _Clock, filter_samples: int) -> BitCycles:
    samples, rate = _samples_between(timing, clock), clock.nominal

    def widths(typical: float, accepted: Window) -> list[int]:
        slack = max(_WIDTH_TOLERANCE * typical, 1 / rate) + 1e-9 / rate
        legal = clock.counts(accepted, typical)
        if not clock.tolerance:
            legal = [width for width in legal if abs(width / rate - typical) <= slack]
        if not legal:
            raise _Impossible(f"it could not make DO's {format_quantity(typical, 's')} pulse")
        return legal

    one = widths(timing.one_out, timing.one)[0]
    wanted = min(max(_at_most(timing.threshold, rate), samples[0]), samples[-1])
    # DO's timer starts this late, and must have finished when the next bit gets there.
    timer_start = filter_samples + 3
    last_delay = _at_most(timing.period.low, clock.slow) + timer_start - 3 - one
    if timing.delay.max is not None:
        last_delay = min(last_delay, _at_most(timing.delay.max, clock.slow) - 1)

    def error(bit: BitCycles) -> float:
        delay = abs((bit.delay + 0.5) / rate - timing.delay.typical)
        zero = abs(bit.zero / rate - timing.zero_out)
        return delay + zero + 4 * (wanted - bit.sample) / rate

    plans = [
        BitCycles(sample, delay, zero, one, _at_most(timing.dead_time or 0, clock.slow))
        for delay, zero in itertools.product(
            range(timer_start, last_delay + 1), widths(timing.zero_out, timing.zero)
        )
        if (sample := min(wanted, delay + zero - _SAMPLE_LATENCY)) in samples
    ]
    if not plans:
        raise _Impossible("it could not forward a bit in time")
    return min(plans, key=error)


def _plan_pwm(chip: Chip, clock: float) -> PwmCycles:
    bits = chip.used_pwm_bits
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


def _plan_sender(chip: Chip, clock: _Clock) -> SenderCycles:
    timing = chip.timing

    def nearest(what: str, window: Window, least: int = 0) -> int:
        if not (legal := [n for n in clock.counts(window, window.typical) if n >= least]):
            raise _Impossible(f"it could not make a {what} inside the datasheet's window")
        return legal[0]

    zero, one = nearest("zero", timing.zero), nearest("one", timing.one)
    shortest = max(
        zero + _at_least(timing.gap_after_zero or 0, clock.fast),
        one + _at_least(timing.gap_after_one or 0, clock.fast),
    )
    period = nearest("bit period", timing.period, shortest)
    if one >= period or period - zero < _REFILL_CYCLES:
        raise _Impossible("a bit would have too few cycles")
    # The idle end of the last bit counts towards the pause.
    pause = _at_most(chip.max_pause, clock.slow / period) - 1
    reset = max(chip.reset.typical, chip.reset.low * (1 + clock.tolerance))
    return SenderCycles(zero, one, period, pause, _at_least(reset, clock.nominal / period))
