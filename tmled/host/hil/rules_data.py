"""The rules that all chips share: bits, frames and outputs (A1 to A8, B4)."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from tmled.host.hil import experiments
from tmled.host.hil.part import TAIL, PartUnderTest, Script, Seen
from tmled.host.hil.program import Played
from tmled.host.hil.verdicts import SPREAD, Check, judged, near, read, stated
from tmled.protocol.catalogue import TM1906
from tmled.protocol.chip import Window
from tmled.protocol.frames import to_bits
from tmled.units import format_quantity

_MIN_GAP = 60e-9  # Between pulses. Level shifters would swallow less.


def forwarding(seen: Seen, sent: Played) -> str:
    """What came out of DO, in words."""
    bits = seen.bits(sent)
    if not len(bits):
        return "nothing"
    if len(bits) % 8 or len(bits) > 256:
        return f"{len(bits)} bits"
    return np.packbits(bits).tobytes().hex()


def a1_order(part: PartUnderTest) -> Iterator[Check]:
    chip = part.chip
    script = Script(part)
    bright, dim = 0xF << chip.level_bits - 4, 0xF
    alone = (np.eye(chip.outputs, dtype=int) * bright).tolist()
    spans = [script.show(part.frame(part.levels(levels))) for levels in alone]
    dimmed = script.show(part.frame(part.levels([dim] * chip.outputs)))
    seen = script.run()

    duties = np.array([seen.duties(span) for span in spans])
    names = [name.upper() for name in chip.output_names]
    lit = ["+".join(names[at] for at in np.flatnonzero(row)) or "none" for row in duties]
    in_groups = (
        sorted(lit) == sorted(names) and [name[0] for name in lit] == [*chip.colors] * chip.groups
    )
    yield judged(
        "outputs", " ".join(lit), " ".join(names), datasheet=in_groups, reading=lit == names
    )
    high, low = duties.max(axis=0).min(), seen.duties(dimmed).max()
    yield stated("first bit", "most significant" if high > low else "other", "most significant")


def a2_forwarding(part: PartUnderTest) -> Iterator[Check]:
    script = Script(part)
    alone = script.send(part.frame("green", b""))
    with_tail = script.send(part.frame("red"))
    shown = script.look()
    seen = script.run()
    yield stated("own word alone", forwarding(seen, alone), part.header().hex() or "nothing")
    yield stated("with more bits", forwarding(seen, with_tail), (part.header() + TAIL).hex())
    if part.has_outputs:
        yield stated("own word", seen.color(shown), "red")


def _limits(part: PartUnderTest, window: Window) -> list[int]:
    """The ends of a window, rounded inwards. The typical stands in for an open end."""
    low, high = window.min or window.typical, window.max or window.typical
    return sorted({part.at_least(low), max(part.at_least(low), part.at_most(high))})


def _send_as(script: Script, frame: bytes, zero: int, one: int, period: int) -> Played:
    one = min(one, period - script.part.at_least(_MIN_GAP))
    return script.finish(script.pulses(np.where(to_bits(frame), one, zero), period=period))


def a3_reshaping(part: PartUnderTest) -> Iterator[Check]:
    timing = part.chip.timing
    script = Script(part)
    zeros, ones = _limits(part, timing.near_zero or timing.zero), _limits(part, timing.one)
    frame = part.frame("black")
    # Short zeros and long ones: a wrong threshold is for A4 to find.
    shapes = [(script.zero, script.one), (zeros[0], max(ones[-1], script.one * 9 // 8))]
    sent = [_send_as(script, frame, *shape, script.period * 3 // 2) for shape in shapes]
    seen = script.run()

    tail = to_bits(TAIL).astype(bool)
    pulses = [seen.pulses(burst) for burst in sent]
    if any(len(starts) < len(tail) for starts, _ in pulses):
        yield stated("pulses on DO", "too few to measure", "all")
        return
    widths = np.array([widths[-len(tail) :] for _, widths in pulses])
    for name, made, typical, window in (
        ("zero", widths[:, ~tail], timing.zero_out, timing.zero),
        ("one", widths[:, tail], timing.one_out, timing.one),
    ):
        # Each edge is seen up to a cycle late.
        error = np.abs(made - typical * part.clock).max() / part.clock
        cycle = 1 / part.clock
        legal = window.low - cycle < made.min() * cycle and made.max() * cycle < window.high + cycle
        yield judged(
            name,
            _range(part, made),
            format_quantity(typical, "s"),
            datasheet=legal and error <= SPREAD * typical + cycle,
            reading=error <= max(0.06 * typical, cycle),
        )

    delays = np.array(
        [
            starts[-len(tail) :] - burst.starts[-len(tail) :]
            for (starts, _), burst in zip(pulses, sent, strict=True)
        ]
    )
    delay, longest = delays.mean() / part.chips / part.clock, timing.delay.max
    typical = timing.delay.typical
    yield judged(
        "delay",
        _range(part, delays / part.chips),
        f"at most {format_quantity(longest, 's')}" if longest else format_quantity(typical, "s"),
        datasheet=delay <= (longest + 1 / part.clock if longest else 2 * typical),
        reading=delay in timing.delay if longest else abs(delay - typical) <= 30e-9,
    )
    jitter = int(np.ptp(delays, axis=1).max())
    allowed = 1 + part.chips * part.at_least(_MIN_GAP)
    yield judged(
        "period kept to",
        part.time(jitter),
        f"at most {part.time(allowed)}",
        datasheet=jitter <= allowed,
        reading=True,
    )


def _range(part: PartUnderTest, cycles: np.ndarray) -> str:
    return " to ".join(dict.fromkeys(part.time(end) for end in (cycles.min(), cycles.max())))


def a4_windows(part: PartUnderTest) -> Iterator[Check]:
    timing = part.chip.timing
    zeros, ones = _limits(part, timing.zero), _limits(part, timing.one)
    periods = _limits(part, timing.period)
    if timing in TM1906.speeds:  # Its datasheet gives only a typical period.
        typical = [part.at_least(timing.period.typical)]
        yield _corners(part, "corners", zeros, ones, typical, binding=True)
        yield _corners(part, "other periods", zeros, ones, periods, binding=False)
    else:
        yield _corners(part, "corners", zeros, ones, periods, binding=True)
    if timing.near_zero and timing.near_one:
        zeros, ones = _limits(part, timing.near_zero), _limits(part, timing.near_one)
        yield _corners(part, "near misses", zeros, ones, periods, binding=False)


def _corners(
    part: PartUnderTest,
    what: str,
    zeros: list[int],
    ones: list[int],
    periods: list[int],
    *,
    binding: bool,
) -> Check:
    script = Script(part)
    trials = []
    for at, corner in enumerate(product(zeros, ones, periods)):
        color = ("magenta", "green")[at % 2]
        trials.append((corner, color, _send_as(script, part.frame(color), *corner), script.look()))
    seen = script.run()
    wrong = [
        corner
        for corner, color, sent, shown in trials
        if not (seen.forwarded(sent, part.header() + TAIL) and seen.shows(shown, color))
    ]
    measured = f"{len(trials) - len(wrong)} of {len(trials)} read right"
    if wrong:
        measured += ", not zero {}, one {}, period {}".format(*map(part.time, wrong[0]))
    right = not wrong
    return judged(what, measured, "all", datasheet=right or not binding, reading=right)


def a5_reset(part: PartUnderTest) -> Iterator[Check]:
    chip = part.chip
    out = part.header() + TAIL
    script = Script(part)

    first = script.pulses(script.widths(part.frame("blue")), period=script.period)
    reset = part.at_least(chip.reset.low)
    script.wait(first.end + reset)
    both = Played(first.starts, script.send(part.frame("red")).end)
    after_reset = script.look()

    # A frame that goes on for long enough to see the outputs, well after its first word.
    span = 6 * script.pwm_period
    long = script.send(part.frame("green", bytes(span // script.period // 8 + 1)))
    after_long = script.look()

    # TM1906 and TM1926 promise no more than that a pause is shorter than a reset.
    longest = part.at_most(chip.max_pause)
    sure = min(longest, reset // 2)
    middle = chip.header_bits + 8
    trials = [
        (color, experiments.paused(script, part.frame(color), bit, pause), script.look())
        for color, bit, pause in (
            ("red", middle, sure),
            ("blue", middle, longest),
            ("yellow", middle + 3, sure),
        )
    ]
    seen = script.run()

    def outcome(went_on: bool) -> str:
        return "frame goes on" if went_on else "frame ends"

    parted = seen.forwarded(both, out + out) and seen.shows(after_reset, "red")
    yield stated(f"reset of {part.time(reset)}", outcome(not parted), outcome(False))
    if part.has_outputs:
        change = (
            f"{seen.color((long.end - span * 2 // 3, long.end))}, then {seen.color(after_long)}"
        )
        yield stated("before and after a reset", change, "red, then green")
    at_sure, at_longest, in_byte = (
        outcome(seen.forwarded(sent, out) and seen.shows(shown, color))
        for color, sent, shown in trials
    )
    yield stated(f"pause of {part.time(sure)}", at_sure, outcome(True))
    if longest > sure:
        yield read(f"pause of {part.time(longest)}", at_longest, outcome(True))
    yield read("pause inside a byte", in_byte, outcome(True))


def a6_short_frame(part: PartUnderTest) -> Iterator[Check]:
    script = Script(part)
    script.send(part.frame("red"))
    widths = script.widths(part.header() + part.word("cyan"))
    script.finish(script.pulses(widths[:-1], period=script.period))
    shown = script.look()
    yield read("after cyan, one bit short", script.run().color(shown), "red")


def _duty_errors(part: PartUnderTest) -> tuple[np.ndarray, np.ndarray]:
    """The duties of all outputs at a few levels from 0 up, and how far each is from our reading."""
    chip = part.chip
    levels = [level << chip.level_bits - 8 for level in (0, 1, 64, 128, 192, 254)]
    script = Script(part)
    spans = [script.show(part.frame(part.levels([level] * chip.outputs))) for level in levels]
    seen = script.run()
    duties = np.array([seen.duties(span) for span in spans])
    return duties, np.abs(duties - [[chip.duty(level)] for level in levels])


def _duty_check(part: PartUnderTest) -> Check:
    error = part.once(_duty_errors)[1].max()
    # Only TM1906's datasheet says what the duty is. An output's slow edges may add to it.
    binding = part.chip.speeds == TM1906.speeds
    return judged(
        "duty",
        f"off by {error:.2%} at most",
        "off by 0.50% at most",
        datasheet=error <= 0.02 or not binding,
        reading=error <= 0.005,
    )


def a8_pwm(part: PartUnderTest) -> Iterator[Check]:
    chip, window = part.chip, part.chip.pwm_frequency
    frequency = experiments.pwm_frequency(part)
    check = near("frequency", frequency, window.typical, "Hz")
    if window.min and window.max and (frequency is None or frequency not in window):
        limits = " to ".join(format_quantity(end, "Hz") for end in (window.min, window.max))
        check = stated(check.what, check.measured, limits)
    yield check

    duties, _ = part.once(_duty_errors)
    yield stated("level 0", "lights" if duties[0].any() else "dark", "dark")
    rises = (np.diff(duties[[0, *range(2, len(duties))]], axis=0) > 0).all()
    yield stated("higher levels", "brighter" if rises else "not brighter", "brighter")
    if chip.pwm_bits == chip.level_bits:
        yield _duty_check(part)


def b4_curve(part: PartUnderTest) -> Iterator[Check]:
    yield _duty_check(part)
