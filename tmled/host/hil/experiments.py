"""Experiments that find a number. Rules judge the numbers, and `measure` reports them.

Times are in cycles of the tester's clock. `None` means that the behaviour was not seen.
"""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from tmled.errors import TmledError
from tmled.host.hil.part import TAIL, PartUnderTest, Script, Seen, Span
from tmled.host.hil.program import Played
from tmled.host.hil.segments import SegmentParser
from tmled.protocol.chip import Chip

REACH = 4
"""A timeout is looked for up to this many times our reading of it."""

BACKUP_COLORS = ("red", "green", "blue")
"""The words of a frame that probes an input."""

_FRAME_PATIENCE = 0.25  # Seconds, for a change of input that has no stated time.
_TRIALS = 16  # In one run of a search.


def bit_threshold(part: PartUnderTest) -> int | None:
    """The shortest pulse that leaves DO as a one."""
    timing = part.chip.timing
    script = Script(part)
    widths = np.arange(script.zero // 2, script.one * 3 // 2)
    lead = script.widths(part.frame("black", b""))
    period = max(part.at_most(timing.period.max or 0), int(widths[-1]) + script.zero)
    sent = script.finish(script.pulses(np.concatenate([lead, widths]), period=period))
    bits = script.run().bits(sent)[part.chip.header_bits :]
    return None if bits.all() or not bits.any() else int(widths[-bits.sum()])


def shortest_period(part: PartUnderTest) -> int | None:
    """How soon after a zero the next pulse still counts. It is tried inside the chip's own word,
    where DO need not keep up, and shows in how many bits are passed on."""
    script = Script(part)
    frame, lead = part.frame("black"), part.chip.header_bits + 2
    widths, trials = script.widths(frame), {}
    for period in range(script.zero + 3, script.period + 1):
        before = script.pulses(widths[:lead], period=script.period)
        script.pulses(widths[lead : lead + 1], period=period)
        after = script.finish(script.pulses(widths[lead + 1 :], period=script.period))
        trials[period] = Played(before.starts, after.end)
    seen = script.run()
    missed = [
        each for each, sent in trials.items() if not seen.forwarded(sent, part.header() + TAIL)
    ]
    shortest = max(missed, default=script.zero + 2) + 1
    return shortest if shortest <= script.period else None


def reshaping(part: PartUnderTest) -> tuple[int, int] | None:
    """The widths of a zero and of a one on DO."""
    script = Script(part)
    sent = script.finish(
        script.pulses(script.widths(part.frame("black", b"\x0f")), period=script.period)
    )
    _, widths = script.run().pulses(sent)
    return (round(widths[-8:-4].mean()), round(widths[-4:].mean())) if len(widths) >= 8 else None


def wrong_headers(part: PartUnderTest) -> list[bytes]:
    """One whose last checked byte is wrong, and one that is no mode."""
    format, good = part.chip.format, part.header()
    last = format.checked_bytes - 1
    wrong = [good[:last] + bytes([good[last] ^ 1]) + good[last + 1 :]]
    if format.modes:
        places = zip(good, format.header, strict=True)
        wrong.append(bytes(byte ^ 0x80 * (each.field == "mode") for byte, each in places))
    return wrong


def passes_bad(part: PartUnderTest) -> bool:
    """Whether the bits behind a wrong header come out of DO."""
    script = Script(part)
    sent = script.send(part.frame("green", header=wrong_headers(part)[0]))
    return len(script.run().bits(sent)) > part.chip.header_bits


def paused(script: Script, frame: bytes, bit: int, pause: int) -> Played:
    """Send `frame`, with the line idle for `pause` before that bit."""
    widths = script.widths(frame)
    before = script.pulses(widths[:bit], period=script.period)
    script.wait(before.end + pause)
    after = script.finish(script.pulses(widths[bit:], period=script.period))
    return Played(np.concatenate([before.starts, after.starts]), after.end)


def reset_threshold(part: PartUnderTest) -> int | None:
    """The shortest idle time after which DO does not go on with the frame."""
    frame = part.frame("black")
    low, high = part.cycles(5e-6), part.cycles(REACH * part.chip.reset.typical)
    found = None
    while high - low > 1:
        pauses = np.unique(np.linspace(low + 1, high, _TRIALS).astype(int)).tolist()
        script = Script(part)
        trials = [paused(script, frame, 8 * (len(frame) - 1), pause) for pause in pauses]
        seen = script.run()
        went_on = [seen.forwarded(sent, part.header() + TAIL) for sent in trials]
        if all(went_on):
            break
        first = went_on.index(False)
        if found is None and first == 0:
            break
        low, high = [low, *pauses][first], pauses[first]
        found = high
    return found


def pwm_frequency(part: PartUnderTest) -> float | None:
    """In hertz, of R1."""
    script = Script(part)
    shown = script.show(part.frame("red"), periods=12)
    on, _ = script.run().flashes(0, shown)
    return (len(on) - 1) / int(on[-1] - on[0]) * part.clock if len(on) > 1 else None


def duty_curve(part: PartUnderTest, advance: Callable[[float], None]) -> list[float]:
    """The duty of 256 levels, evenly spread from 0 to the top, on the first group."""
    chip = part.chip
    # The top level lands on B, as a first byte of FF may set currents.
    levels = np.concatenate([[0, 0], np.arange(256) * (chip.max_level // 255)]).reshape(-1, 3)
    duties: list[float] = []
    batches = np.array_split(levels, 4)
    for batch in batches:
        script = Script(part)
        words = (part.levels(pixel) for pixel in batch.tolist())
        spans = [script.show(part.frame(word, b"")) for word in words]
        seen = script.run()
        duties += [duty for span in spans for duty in seen.duties(span)[:3].tolist()]
        advance(1 / len(batches))
    return duties[2:]


@dataclass(frozen=True)
class Changeover:
    """When FDIN was first heard, after DIN's last edge."""

    frames: list[int]
    """The starts of the frames on FDIN. Only the last was heard."""
    missed: int
    """The latest start at which a frame is known to go unheard."""
    dropped: int | None
    """How many words the chip dropped before its own."""

    @property
    def time(self) -> int:
        return self.frames[-1]


def probe_frame(part: PartUnderTest) -> bytes:
    return part.header() + b"".join(map(part.word, BACKUP_COLORS))


def probe_spacing(part: PartUnderTest) -> int:
    """How soon one probe can follow another."""
    chip = part.chip
    length = 8 * len(probe_frame(part)) * part.at_least(chip.timing.period.typical)
    return length + part.cycles(1.1 * chip.reset.low)


def ladder(part: PartUnderTest) -> list[int]:
    """Ever longer times, up to the most that a change of input is given."""
    spacing = probe_spacing(part)
    limit = part.cycles(REACH * (part.chip.changeover_timeout or _FRAME_PATIENCE))
    times = [part.cycles(1.1 * part.chip.reset.low)]
    while times[-1] < limit:
        times.append(max(times[-1] * 5 // 4, times[-1] + spacing))
    return times


def probe(script: Script, after: int, times: Sequence[int], *, fdin: bool) -> list[Played]:
    """Send a probe on one input at each of `times`, which count from `after`."""
    widths = script.widths(probe_frame(script.part))
    sent = []
    for time in times:
        script.wait(after + time)
        sent.append(script.pulses(*([(), widths] if fdin else [widths]), period=script.period))
    script.finish(sent[-1])
    return sent


def leave_din(script: Script, times: Sequence[int]) -> list[Played]:
    """A last frame on DIN, then probes on FDIN alone."""
    last = script.pulses(script.widths(script.part.frame("black")), period=script.period)
    return probe(script, last.end, times, fdin=True)


def first_heard(script: Script, probes: list[Played]) -> tuple[int | None, Seen]:
    """Run the script until one of `probes` has come out of DO; returns its index."""

    def heard(seen: Seen) -> int | None:
        over = [sent for sent in probes if sent.end + script.reset // 2 < seen.end]
        return next((at for at, sent in enumerate(over) if len(seen.pulses(sent)[0])), None)

    seen = script.run(until=lambda seen: heard(seen) is not None)
    return heard(seen), seen


def changeover(part: PartUnderTest, tolerance: float = 0.01) -> Changeover | None:
    """Find it to within that share of its time, or to a cycle, where it is a matter of time."""
    chip = part.chip
    times = ladder(part)
    script = Script(part)
    probes = leave_din(script, times)
    first, seen = first_heard(script, probes)
    if first is None:
        return None
    tails = [b"".join(map(part.word, BACKUP_COLORS[kept + 1 :])) for kept in range(2)]
    matches = [seen.forwarded(probes[first], part.header() + tail) for tail in tails]
    dropped = matches.index(True) if any(matches) else None
    low, high = [0, *times][first], times[first]
    if not chip.changeover_timeout or first == 0:
        return Changeover(times[: first + 1], low, dropped)

    # A chip may want to have seen a frame on FDIN before it changes.
    spacing, lead = probe_spacing(part), times[:1]
    low = max(low, lead[0] + spacing - 1)
    while high - low > max(1, tolerance * high):
        count = min(max((high - low) // spacing, 2), 2 * _TRIALS)
        tries = [low + (high - low) * at // count for at in range(1, count)]
        script = Script(part)
        heard, _ = first_heard(script, leave_din(script, lead + tries)[1:])
        heard = len(tries) if heard is None else heard
        low, high = [low, *tries, high][heard : heard + 2]
    return Changeover([*lead, high], low, dropped)


def time_to_dark(part: PartUnderTest, timeout: float, *, hold: bool = False) -> int | None:
    """How long the outputs stay on after DIN's last edge. With `hold`, DIN stays away from idle."""
    chip = part.chip
    word = part.levels([0, chip.max_level])
    dark = None
    for _ in range(2):
        script = Script(part)
        last_edge = script.send(part.frame(word)).end
        last_edge = script.now if hold else last_edge
        script.wait(last_edge + part.cycles(REACH * timeout) + 8 * script.pwm_period, hold=hold)

        def went_dark(
            seen: Seen, since: int = last_edge, long: int = 4 * script.pwm_period
        ) -> bool:
            on, off = seen.flashes(1, (since, seen.end))
            return len(off) > 0 and on.max(initial=0) < off[-1] < seen.end - long

        seen = script.run(until=went_dark, dout=False)
        if not went_dark(seen):
            return None
        on, off = seen.flashes(1, (last_edge, seen.end))
        dark = int(off[-1]) - last_edge
        # A whole last flash means that the time ran out, unseen, between two flashes.
        if len(on) < 2 or off[-1] - on[-1] < off[-2] - on[-2] - 1:
            break
    return dark


@dataclass(frozen=True)
class DemoSeen:
    """The pattern after a last frame, timed by its first red and its first green."""

    timeout: int
    step: int
    keeps_picture: bool | None
    """`None` for a pattern that starts with red."""
    colors: list[str]
    """Of the states from red on."""
    least_duty: float
    """Of the outputs that were on in them."""
    do_rests: bool
    """DO was watched, and stayed idle."""


def red_and_green(chip: Chip) -> tuple[int, int]:
    """The first states of the demo pattern with each of them."""
    lit = [[at for at, color in enumerate(chip.demo_colors) if color & bit] for bit in (1, 2)]
    if not all(lit) or lit[0][0] >= lit[1][0]:
        raise TmledError("the tester times a demo by red and then green; give --no-outputs")
    return lit[0][0], lit[1][0]


def demo(part: PartUnderTest, states: int | None = None, *, dout: bool = True) -> DemoSeen | None:
    """Watch the pattern for that many states, from its first red on, and with `dout` DO too."""
    chip = part.chip
    states = states or part.demo_states
    assert chip.demo_timeout
    assert chip.demo_step
    at_red, at_green = red_and_green(chip)
    script = Script(part)
    last_edge = script.send(part.frame(part.levels([0, 0, 128]))).end
    silence = script.now
    script.wait(last_edge + part.cycles(REACH * (chip.demo_timeout + states * chip.demo_step)))
    never = part.cycles(REACH * (chip.demo_timeout + chip.demo_step))

    def starts(seen: Seen) -> list[int]:
        """Of red, then of green."""
        flashes = (seen.flashes(output, (silence, seen.end))[0] for output in (0, 1))
        return [int(on[0]) for on in flashes if len(on)]

    def samples(red: int, green: int) -> list[Span]:
        step = (green - red) // (at_green - at_red)
        margin = min(step // 4, 50 * script.pwm_period)
        return [(red + at * step + margin, red + at * step + 2 * margin) for at in range(states)]

    def sends(seen: Seen) -> bool:
        return seen.recording.dout.edges.max(initial=0) * part.clock > silence

    def enough(seen: Seen) -> bool:
        found = starts(seen)
        if sends(seen):
            return True
        if len(found) < 2:
            return not found and seen.end > never
        return seen.end > samples(*found)[-1][1]

    dout &= not chip.demo_words
    seen = script.run(until=enough, dout=dout, may_flood=dout)
    if dout and (seen.recording.loss or sends(seen)):  # DO's edges are too many for the link.
        return demo(part, states, dout=False)
    found = starts(seen)
    if len(found) < 2 or found[1] - found[0] < 4:
        return None
    red, green = found
    step = (green - red) // (at_green - at_red)
    duties = np.array([seen.duties(span) for span in samples(red, green)])
    before = (red - step // 2, red - step // 4)
    return DemoSeen(
        timeout=red - at_red * step - last_edge,
        step=step,
        keeps_picture=bool(seen.duties(before)[2] > 0) if at_red else None,
        colors=[seen.color(span) for span in samples(red, green)],
        least_duty=float(duties[duties > 0].min(initial=1)),
        do_rests=dout,
    )


def demo_pixels(part: PartUnderTest, found: DemoSeen) -> int:
    """How many pixels DO sends in a step of the demo. The tester's own decoder counts the bits, as
    their edges would be too many for the link."""
    if found.do_rests:
        return 0
    script = Script(part)
    second_step = script.send(part.frame("black", b"")).end + found.timeout + found.step
    since = second_step - script.reset // 2
    script.wait(since + found.step)
    parser, bits = SegmentParser(), 0
    with contextlib.closing(part.tester.run(script, part.chip, decode=True)) as batches:
        for batch in batches:
            if batch.loss:
                raise TmledError(f"{batch.loss} in the demo pattern; give the tester its full baud")
            segments = list(parser.feed(batch.records.tolist()))
            bits += sum(len(s.bits) for s in segments if s.bits and since <= s.first < script.now)
            if segments and segments[-1].time >= script.now:
                break
    return max(0, bits - part.chip.header_bits) // part.chip.pixel_bits
