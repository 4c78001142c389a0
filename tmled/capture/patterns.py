"""Faults that no single pulse shows, but only its place among the others."""

from collections.abc import Sequence

import numpy as np

from tmled.capture.findings import WIDTH_FAULTS
from tmled.capture.formats.analog import ScopeTrace
from tmled.capture.formats.ranks import percentiles
from tmled.capture.frame import Frame
from tmled.capture.judge import Floats, SignalJudge
from tmled.capture.lengths import repeat_in, whole_frames
from tmled.capture.survey import Survey
from tmled.protocol.frames import to_bits
from tmled.units import format_quantity, format_time
from tmled.wording import counted

_MOST_FRAMES = 64
_MOST_PULSES = 1 << 20
_LOW_SHARE = 0.3 / 0.7
"""A CMOS input's highest low level, over its lowest high one."""


def pulses_of(survey: Survey, frame: Frame) -> tuple[Floats, Floats]:
    """The starts and widths of a frame's first pulses."""
    edges = survey.upright.edges
    first, last = edges.searchsorted([frame.start, frame.end])
    edges = edges[first : min(last + 1, first + 2 * _MOST_PULSES)]
    return edges[:-1:2], edges[1::2] - edges[:-1:2]


def judge_lengths(judge: SignalJudge, frames: Sequence[Frame], usual: int | None) -> None:
    """A frame that is longer than its neighbours, or two that make up one."""
    whole = whole_frames(frames)
    for index, frame in enumerate(whole if usual else ()):
        if frame.bits == usual or (frame.bits - judge.chip.header_bits) % judge.chip.word_bits:
            continue
        others = [each.bits for each in whole[max(0, index - 1) : index + 2] if each is not frame]
        if usual and frame.bits > usual and set(others) == {usual}:
            cause = repeat_in(frame, usual) or (
                "Either two frames ran together with no reset between them, or the sender refilled "
                "its buffer too late and sent some data twice. The strip flickers."
            )
        elif index + 1 < len(whole) and frame.bits + whole[index + 1].bits == usual:
            cause = (
                "The rest follows as a frame of its own, and lands on the first chips. Something "
                "stalled the sender for as long as a reset; send by DMA or with interrupts off."
            )
        else:
            continue
        judge.note("odd_length", frame.start, bits=frame.bits, usual=usual, cause=cause)


def judge_speed(judge: SignalJudge, survey: Survey, frames: Sequence[Frame]) -> None:
    """Pulses that do not fit, and that are slower or faster along with the bit period."""
    chip, timing = judge.chip, judge.chip.timing
    scale = survey.period / timing.period.typical
    if len(survey.widths) < 8 or not scale or 0.8 <= scale <= 1.25:
        return
    if not any(finding.kind in (*WIDTH_FAULTS, "same_bit") for finding in judge.findings()):
        return
    widths, typical = survey.extremes, np.array([timing.zero.typical, timing.one.typical])
    if widths[1] < 1.3 * widths[0]:  # All bits are alike.
        widths, typical = widths[:1], typical[np.abs(np.log(widths[0] / typical / scale)).argmin()]
    if (np.log(widths / typical) / np.log(scale)).min() < 0.3:
        return
    rate, own = (
        format_quantity(1 / each, "Hz", 2) for each in (survey.period, timing.period.typical)
    )
    cause = f"Set the driver to a chip of about {own}, or check the clock that it assumes."
    if any(0.8 <= survey.period / speed.period.typical <= 1.25 for speed in chip.speeds):
        level, option = ("low", "leave out") if chip.high_speed else ("high", "give")
        cause = f"That is its other speed: tie its SET pin {level}, and {option} --high-speed."
    pulses = " and ".join(format_time(width, 3) for width in widths)
    judge.note(
        "other_speed", frames[0].start, len(frames), rate=rate, own=own, widths=pulses, cause=cause
    )


def judge_runs(judge: SignalJudge, survey: Survey, frames: Sequence[Frame]) -> None:
    """Frames with only a pause between them."""
    chip = judge.chip
    for frame in frames[:_MOST_FRAMES]:
        starts, widths = pulses_of(survey, frame)
        periods = np.diff(starts)
        if len(periods) < chip.word_bits or len(starts) > frame.bits:
            continue
        cuts = np.flatnonzero(periods > percentiles(periods, 50) + chip.timing.period.typical) + 1
        runs = np.split(to_bits(frame.data)[: len(starts)], cuts)
        runs = runs[
            frame.starts_inside : len(runs) - (frame.ends_inside or len(starts) < frame.bits)
        ]
        if len(runs) < 2 or len({len(run) for run in runs}) > 1:
            continue
        words, left = divmod(len(runs[0]) - chip.header_bits, chip.word_bits)
        if left or words < 1:
            continue
        pixels = runs[0][chip.header_bits :].reshape(-1, chip.pixel_bits)
        # Equal runs of one colour, or of one pixel, may be a sender that pauses for its buffer.
        repeats = all((run == runs[0]).all() for run in runs) and (pixels != pixels[0]).any()
        alone = len(frames) == 1 and len(runs) > 2 and len(pixels) > 1
        if repeats or alone:
            gap = format_time(float(np.median((periods - widths[:-1])[cuts - 1])), 2)
            judge.note(
                "no_reset",
                float(starts[cuts[0]]),
                len(cuts),
                pixels=counted(len(pixels), "pixel"),
                gap=gap,
            )


def judge_first_pulses(judge: SignalJudge, survey: Survey, frames: Sequence[Frame]) -> None:
    """A first pulse that is longer than other ones, or that makes its period longer than others."""
    slack = 2 * judge.resolution
    for frame in [frame for frame in frames if not frame.starts_inside][:_MOST_FRAMES]:
        starts, widths = pulses_of(survey, frame)
        if len(starts) < 8 or not survey.threshold <= widths[0] < 4 * judge.chip.timing.period.high:
            continue
        ones, periods = widths[1:][widths[1:] >= survey.threshold], np.diff(starts)
        if len(ones):
            odd = widths[0] > 1.25 * ones.max() + slack
        else:
            excess = periods[0] - periods[1:7].max()
            odd = excess > max(slack, (widths[0] - widths[1:].max()) / 1.5)
        if odd:
            judge.note("first_pulse", frame.start, width=format_time(widths[0], 3))


def judge_levels(judge: SignalJudge, survey: Survey, trace: ScopeTrace) -> None:
    """A chip's threshold may be anywhere between its input levels, so measure at both."""
    chip, timing = judge.chip, judge.chip.timing
    starts, widths = survey.upright.pulses(chip.idle_level)
    if not len(starts):
        return
    ends = starts + widths
    bounds = np.concatenate([trace.times[:1], (ends[:-1] + starts[1:]) / 2, trace.times[-1:]])
    if survey.upright.initial != chip.idle_level:
        bounds[0] = (survey.upright.edges[0] + starts[0]) / 2
    if survey.upright.edges[-1] > ends[-1] + 1e-12:
        bounds[-1] = (survey.upright.edges[-1] + ends[-1]) / 2
    is_one = widths >= survey.threshold
    for level in (chip.supply.input_high, _LOW_SHARE * chip.supply.input_high):
        if not trace.low < level < trace.high:
            continue
        above = trace.time_above(level, bounds)
        seen = np.diff(bounds) - above if chip.idle_level else above
        for what, window, chosen in (("ones", timing.one, is_one), ("zeros", timing.zero, ~is_one)):
            low = window.low or (timing.near_zero.low if timing.near_zero else 0.0)
            slack = judge.allowance(window.typical)
            fine = chosen & (widths >= low - slack) & (widths <= window.high + slack)
            excess = np.where(fine, np.maximum(low - seen, seen - window.high), 0)
            if (out := excess > slack).any():
                worst = seen[excess.argmax()]
                judge.note(
                    "slow_edges",
                    starts[out.argmax()],
                    int(out.sum()),
                    level=format_quantity(level, "V", 2),
                    what=what,
                    width=format_time(worst, 3),
                    bound=format_time(low if worst < low else window.high),
                )
