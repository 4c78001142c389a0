"""The software model's demo pattern (E8, F2, G1)."""

import math

import numpy as np

from tmled.protocol.chip import Chip
from tmled.protocol.frames import level_frame, to_bits
from tmled.protocol.history import Steps
from tmled.protocol.model.line import Line, Times, silences
from tmled.protocol.waveform import Waveform

DARK = -1
"""In place of a colour, while the pattern does not run."""


def pattern(
    din: Line, fdin: Line, latches: Times, holds: list[tuple[float, float]], end: float, pace: float
) -> Steps | None:
    """The pattern's colour over time, if it ever shows."""
    chip = din.chip
    timeout, step = (chip.demo_start or math.inf) * pace, (chip.demo_step or math.inf) * pace
    if din.longest_silence(end) < timeout:
        return None
    stops = np.sort([*latches, *(held for held, _ in holds), math.inf])
    shortest = min(timeout, step)
    times, colors = [0.0], [DARK]
    steps, stop = 0, math.inf  # How far the pattern has got, and what will end it.
    for expired, until in silences(din, fdin, end, shortest):
        since = expired - shortest
        if stop <= expired:
            times.append(stop)
            colors.append(DARK)
            steps, stop = 0, math.inf
        until = min([until, *(held for held, release in holds if release > expired)])
        time = since + (step if steps else timeout)
        while time < until:
            times.append(time)
            state = (steps + chip.demo_keeps_picture) % len(chip.demo_colors)
            colors.append(chip.demo_colors[state])
            steps, stop = steps + 1, stops[stops.searchsorted(time)]
            time += step
    if stop <= end:
        times.append(stop)
        colors.append(DARK)
    return Steps(np.array(times), np.array(colors))


def with_pattern_sent(dout: Line, heard: Line, colors: Steps, end: float, pace: float) -> Line:
    """DO with a frame for each step, and without what it would forward of one that cuts in."""
    chip, timing = dout.chip, dout.chip.timing
    starts, widths = dout.waveform(0.0, end).pulses(chip.idle_level)
    opens = np.append(heard.start[heard.count > 0], math.inf)
    closes = np.append(heard.last[heard.count > 0], math.inf)
    for time, color in zip(colors.times, colors.values, strict=True):
        if color == DARK:
            continue
        bits = to_bits(_frame(chip, color))
        sent = time + np.arange(len(bits)) * timing.period.typical * pace
        first = opens.searchsorted(time)
        if opens[first] < sent[-1] + timing.period.typical:
            muted = (starts >= opens[first]) & (starts <= closes[first] + timing.delay.typical)
            starts, widths = starts[~muted], widths[~muted]
        # A chip is a little late to notice the frame that cuts in.
        in_time = sent < opens[first] + timing.delay.typical
        starts = np.append(starts, sent[in_time])
        widths = np.append(widths, np.where(bits, timing.one_out, timing.zero_out)[in_time])
    order = np.argsort(starts)
    pulses = Waveform.from_pulses(chip.idle_level, starts[order], widths[order], end)
    return Line.decode(chip, pulses.between(0.0, end))


def _frame(chip: Chip, color: int) -> bytes:
    pixel = [chip.max_level * (color >> channel & 1) for channel in range(chip.channels)]
    return level_frame(chip, np.tile(pixel, (chip.demo_words * chip.groups, 1)))
