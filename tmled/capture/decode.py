"""Measuring pulses for a `SignalJudge`, and decoding them into frames by their widths."""

import dataclasses
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tmled.capture import limits
from tmled.capture.frame import Frame
from tmled.capture.judge import Floats, SignalJudge
from tmled.errors import TmledError
from tmled.protocol.chip import SPIKE, Chip
from tmled.protocol.waveform import Waveform

_BLOCK = 1 << 16


def pulse_blocks(waveform: Waveform, idle_level: int) -> Iterator[tuple[Floats, Floats]]:
    """The starts and ends of the whole pulses, a few at a time so that little memory is needed."""
    edges = waveform.edges[int(waveform.initial != idle_level) :]
    for at in range(0, len(edges) - 1, _BLOCK):
        ends = edges[at + 1 : at + _BLOCK : 2]
        yield edges[at : at + _BLOCK : 2][: len(ends)], ends


class _Break(NamedTuple):
    """A place where one run of pulses ends and the next begins."""

    pulse: int
    """The index of the pulse after it."""
    before: float
    after: float
    held: bool
    """The pulse after it is too long to be a bit."""


def decode(waveform: Waveform, chip: Chip, threshold: float, judge: SignalJudge) -> list[Frame]:
    """The frames, with pulses of `threshold` or more as ones. `judge` gets all measurements."""
    cut_first = waveform.initial != chip.idle_level
    edges = waveform.edges[int(cut_first) :]
    if len(edges) < 2:
        return []
    cut_last = len(edges) % 2 == 1
    quiet_from = float(waveform.edges[0]) if cut_first else waveform.start
    quiet_until = float(edges[-1]) if cut_last else waveform.end

    pulses = _Pulses(chip, threshold, judge, quiet_from)
    for starts, ends in pulse_blocks(waveform, chip.idle_level):
        pulses.measure(starts, ends)
    if not pulses.breaks:
        return []
    lead, tail = pulses.breaks[0].after - quiet_from, quiet_until - pulses.end
    held_last = waveform.end - quiet_until >= chip.reset_threshold
    if lead >= chip.reset_threshold:
        judge.silences(quiet_from, lead)
    if tail >= chip.reset_threshold:
        judge.silences(pulses.end, tail)
    if held_last:
        judge.holds(
            quiet_until, waveform.end - quiet_until, after_reset=tail >= chip.reset_threshold
        )

    bits = np.frombuffer(pulses.bits, dtype=np.uint8)
    breaks = [*pulses.breaks, _Break(len(bits), pulses.end, quiet_until, held_last)]
    frames = []
    for opening, closing in itertools.pairwise(breaks):
        if opening.held:
            continue
        latched = closing.after - closing.before >= chip.reset_threshold
        own = bits[opening.pulse : closing.pulse]
        frame = Frame(
            chip, opening.after, closing.before, len(own), np.packbits(own).tobytes(), latched,
            ends_inside=not latched and not closing.held,
        )  # fmt: skip
        # An idle time that is longer than the sender ever pauses for is the end of a reset.
        if opening is breaks[0] and frame.mode is None:
            pause = min(1.5 * pulses.longest_pause, chip.max_pause) + chip.timing.period.high
            if lead < (chip.reset_threshold if cut_first else min(pause, chip.reset_threshold)):
                frame = dataclasses.replace(frame, starts_inside=True)
        frames.append(frame)
    return frames


class _Pulses:
    """Turns blocks of pulses into bits and breaks, and hands their times to the judge."""

    def __init__(self, chip: Chip, threshold: float, judge: SignalJudge, quiet_from: float) -> None:
        self._chip, self._threshold, self._judge = chip, threshold, judge
        self.bits = bytearray()
        self.breaks: list[_Break] = []
        self.longest_pause = 0.0
        self.end = quiet_from
        """Of the latest pulse."""
        self._start = -math.inf
        self._slow = np.zeros(2, dtype=bool)

    def measure(self, starts: Floats, ends: Floats) -> None:
        chip, judge = self._chip, self._judge
        widths = ends - starts
        if (spikes := widths < SPIKE * (1 - 1e-6)).any():
            judge.spikes(starts[spikes], widths[spikes])
            starts, ends, widths = starts[~spikes], ends[~spikes], widths[~spikes]
            if not len(widths):
                return

        # Each pulse is paired with the one before it. The first has none, and counts as a break.
        last_starts, last_ends = np.append(self._start, starts[:-1]), np.append(self.end, ends[:-1])
        gaps, periods = starts - last_ends, starts - last_starts
        held = widths >= chip.reset_threshold
        after_held = last_ends - last_starts >= chip.reset_threshold
        resets = gaps >= chip.reset_threshold
        breaks = resets | held | after_held

        ones = widths >= self._threshold
        judge.zeros(starts[~ones], widths[~ones])
        judge.ones(starts[ones & ~held], widths[ones & ~held])
        judge.cuts(last_ends, gaps, periods)
        judge.holds(starts[held], widths[held], after_reset=resets[held])

        # A long period is a pause, unless it is the third in a row.
        longest = chip.timing.period.high
        slow = np.append(self._slow, (periods > longest + judge.allowance(longest)) & ~breaks)
        pauses = slow[2:] & ~(slow[1:-1] & slow[:-2])
        steady = ~(breaks | pauses)
        judge.periods(last_starts[steady], periods[steady])
        if chip.timing.gap_after_zero or chip.timing.gap_after_one:
            after_one = last_ends - last_starts >= self._threshold
            judge.gaps_after_zeros(last_ends[steady & ~after_one], gaps[steady & ~after_one])
            judge.gaps_after_ones(last_ends[steady & after_one], gaps[steady & after_one])
        idle = slow[2:] | (resets & (last_starts > -math.inf))
        judge.gaps(last_ends[idle], gaps[idle])
        self.longest_pause = float(gaps[slow[2:]].max(initial=self.longest_pause))

        at = np.flatnonzero(breaks)
        if len(self.breaks) + len(at) > limits.MAX_FRAMES:
            raise TmledError(f"there are over {limits.MAX_FRAMES:,} frames; {limits.SHORTEN}")
        columns = (at + len(self.bits), last_ends[at], starts[at], held[at])
        self.breaks += map(_Break, *(column.tolist() for column in columns))
        self.bits += ones.tobytes()
        self._start, self.end, self._slow = float(starts[-1]), float(ends[-1]), slow[-2:]
