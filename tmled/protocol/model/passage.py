"""How whole frames pass along a row of chips, worked out for all of those chips at once.

Each array has a row for each chip or wire, and a column for each frame. This covers the usual
case, and ends the row before the first chip that needs more: `Model.run` takes that one alone.
"""

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from tmled.protocol.history import OFF, Steps
from tmled.protocol.model.inputs import stays_on_din
from tmled.protocol.model.line import Indices, Line, Times

_ABSENT = math.inf
_MOST_GUESSES = 8


class _Arrival(NamedTuple):
    """How each chip meets one frame (C4)."""

    swaps: Indices
    """Its changes of input in the silence before."""
    wire: Indices
    """The wire that it listens to when the frame first reaches one of its inputs."""
    next_swap: Times
    caught: NDArray[np.bool_]
    """The frame starts on that wire before the next change."""
    sources: Indices
    """That wire, or -1 where the frame is there but comes too late."""

    @classmethod
    def of(cls, starts: Times, since: Times, on_fdin: Indices, timeouts: Times) -> Self:
        """From the frame's start on each wire, and from when each chip has heard nothing."""
        lead = np.minimum(starts[:-2], starts[1:-1])
        waited = np.where(lead < _ABSENT, lead - since, 0) / timeouts
        swaps = np.maximum(np.ceil(waited).astype(np.intp) - 1, 0)
        wire = np.arange(1, len(since) + 1) - (on_fdin + swaps & 1)
        next_swap, start = since + (swaps + 1) * timeouts, starts[wire]
        caught = start <= next_swap
        return cls(swaps, wire, next_swap, caught, np.where(caught | (start == _ABSENT), wire, -1))


@dataclass(eq=False)
class Passage:
    """Wire 0 is the first chip's FDIN and wire 1 its DIN, so chip k drives wire k + 2."""

    frames: Line
    """As they are on wire 1, or would be."""
    delay: Times
    """Of each frame on each wire, or infinite where it is absent."""
    backup: list[Steps]

    @classmethod
    def of(cls, din: Line, fdin: Line, paces: Times, end: float) -> Self | None:
        """For chips whose timers have these `paces`, or for as many of the first as it covers."""
        chip, timing = din.chip, din.chip.timing
        if not len(din.start) or not all(map(_is_plain, (din, fdin) if chip.backup else (din,))):
            return None
        wires = np.arange(-1, len(paces) + 1)[:, np.newaxis]
        row = cls(din, din.delay + wires * timing.delay.typical, [OFF] * len(paces))
        silences = row._longest_silences(end) / paces
        timeout = min(chip.standby_timeout or math.inf, chip.demo_start or math.inf)
        if chip.swap_timeout and silences[0] >= chip.swap_timeout and timeout == math.inf:
            row = row._with_swaps(fdin, paces * chip.swap_timeout, end)
        elif not chip.backup or stays_on_din(chip, din, fdin, end, paces[0]):
            del row.backup[_leading(silences < min(timeout, chip.swap_timeout or math.inf)) :]
        else:
            return None
        return row if row and row.backup else None

    def dout(self, number: int) -> Line:
        """That of one chip, counted from 0."""
        word, wire = self.frames.chip.word_bits, number + 2
        present = self.delay[wire] < _ABSENT
        later = (self.delay[wire] - self.frames.delay)[present]
        return self.frames.only(present).repeated((number + 1) * word, later, self.frames.widths)

    def heard(self) -> tuple[Indices, Indices, Indices, Times]:
        """For each whole word that a chip hears: the chip, its frame, the pulse with which the
        frame starts for that chip, and when it ends."""
        frames, chips = self.frames, len(self.backup)
        chip, skipped = frames.chip, np.arange(chips)[:, np.newaxis] * frames.chip.word_bits
        last = self._last(self.delay[2 : chips + 2] - chip.timing.delay.typical)
        whole = (last < _ABSENT) & (frames.count - skipped >= chip.header_bits + chip.word_bits)
        numbers, columns = np.nonzero(whole)
        return numbers, columns, (frames.first + skipped)[whole], last[whole]

    def _last(self, delay: Times) -> Times:
        pulses, final = self.frames.pulses, self.frames.first + self.frames.count - 1
        return pulses.starts[final] + self.frames.widths.take(pulses.bits[final]) + delay

    def _offsets(self, wires: int) -> Times:
        """Each frame's start on each wire, but for its delay."""
        frames = self.frames
        skipped = np.arange(-1, wires - 1)[:, np.newaxis] * frames.chip.word_bits
        starts = frames.pulses.starts.take(frames.first + skipped, mode="clip")
        return np.where(frames.count > skipped, starts, _ABSENT)

    def _longest_silences(self, end: float) -> Times:
        """On each chip's DIN, if all chips listen there."""
        start = (self._offsets(len(self.delay)) + self.delay)[1:-1]
        present = start < _ABSENT
        last = np.maximum.accumulate(np.where(present, self._last(self.delay[1:-1]), 0), axis=1)
        between = np.where(present[:, 1:], start[:, 1:] - last[:, :-1], 0).max(axis=1, initial=0)
        return np.max([between, np.where(present[:, 0], start[:, 0], 0), end - last[:, -1]], axis=0)

    def _with_swaps(self, fdin: Line, timeouts: Times, end: float) -> Self | None:
        """C4, frame by frame. Where a chip listens decides when the next ones hear, and that
        where they listen, so a guess is corrected until it holds."""
        din, chip, count = self.frames, self.frames.chip, len(timeouts)
        merged = _merged(din, fdin)
        if merged is None or not chip.dummy_word or chip.format.passes_bad:
            return None
        self.frames, given = merged
        step, pulses = chip.timing.delay.typical, self.frames.pulses
        offsets, ends = self._offsets(count + 2).T.copy(), self._last(np.zeros(1))
        final_starts = pulses.starts[self.frames.first + self.frames.count - 1]
        delays, silent_from = np.empty(offsets.shape), np.zeros((len(ends) + 1, count))
        swaps, on_fdin = np.zeros(silent_from.shape, np.intp), np.zeros(count, np.intp)
        wires = np.arange(count + 2)
        for frame, offset in enumerate(offsets):
            state = silent_from[frame], on_fdin, timeouts
            delay = given[:, frame].min() + wires * step
            arrival, held = _Arrival.of(offset + delay, *state), 0
            for _ in range(_MOST_GUESSES):
                guess, delay = arrival.sources, _followed(arrival.sources, given[:, frame], step)
                arrival = _Arrival.of(offset + delay, *state)
                if (held := _leading(guess == arrival.sources)) >= count:
                    break
            # A chip that misses the frame may change to its other input while that carries it.
            other = 2 * wires[:-2] + 1 - arrival.wire
            cut_at = arrival.next_swap - delay[other]
            cut = ~arrival.caught & ((offset + delay)[other] < _ABSENT)
            cut &= cut_at < final_starts[frame]
            count = min(count, held)
            if cut.any():
                count = min(count, self._before_a_header(frame, cut, other, cut_at))
            hears, heard_on = arrival.caught | cut, np.where(cut, other, arrival.wire)
            delays[frame], swaps[frame] = delay, (arrival.swaps + cut) * hears
            silent_from[frame + 1] = np.where(hears, ends[frame] + delay[heard_on], state[0])
            on_fdin += swaps[frame]
        swaps[-1] = ((end - silent_from[-1]) // timeouts).clip(0)
        self.delay, self.backup = delays.T, _flips(silent_from.T, swaps.T, timeouts, end)[:count]
        return self

    def _before_a_header(
        self, frame: int, cut: NDArray[np.bool_], wires: Indices, at: Times
    ) -> int:
        """The first chip to which the rest of a frame that it cuts into may look like a header."""
        frames, chip, chips = self.frames, self.frames.chip, np.flatnonzero(cut)
        first = frames.first[frame] + (wires[chips, np.newaxis] - 1) * chip.word_bits
        heard = frames.pulses.starts.searchsorted(at[chips, np.newaxis], side="right")
        index = heard + np.arange(chip.header_bits)
        replayed = np.unpackbits(frames.header[frame]).take(index - first, mode="clip")
        bits = np.where(index - first < chip.header_bits, replayed, frames.pulses.bits[index])
        alike = np.ones(len(chips), bool)
        for (field, mask), byte in zip(
            chip.format.header, np.packbits(bits, axis=1).T, strict=True
        ):
            alike &= (byte == mask) | (field is not None)
        return int(chips[alike].min(initial=len(cut)))


def _is_plain(line: Line) -> bool:
    """A chip has made it, and it has only whole frames of normal mode."""
    timing = line.chip.timing
    made = line.widths.tolist() == [timing.zero_out, timing.one_out]
    return made and (not line.chip.header_bits or line.all_normal())


def _leading(fine: NDArray[np.bool_]) -> int:
    """How many are true before the first that is not."""
    return len(fine) if fine.all() else int(fine.argmin())


def _merged(din: Line, fdin: Line) -> tuple[Line, Times] | None:
    """The frames of both inputs as DIN would carry them, with their delays on FDIN and DIN.

    `None` unless both are the same frames of one table, a word apart.
    """
    first = np.concatenate([fdin.first + din.chip.word_bits, din.first])
    stop = np.concatenate([fdin.first + fdin.count, din.first + din.count])
    header = np.concatenate([fdin.header, din.header])
    stops, chosen, frame = np.unique(stop, return_index=True, return_inverse=True)
    alike = (first[chosen][frame] == first).all() and (header[chosen][frame] == header).all()
    if not alike or (len(fdin.first) and fdin.pulses is not din.pulses):
        return None
    delays = np.full((2, len(stops)), _ABSENT)
    delays[0, frame[: len(fdin.first)]], delays[1, frame[len(fdin.first) :]] = fdin.delay, din.delay
    zeros, latches = np.zeros(len(stops)), np.ones(len(stops), bool)
    first = first[chosen]
    line = Line(
        din.chip,
        din.pulses,
        first,
        stops - first,
        zeros,
        zeros,
        zeros,
        latches,
        header[chosen],
        din.widths,
    )
    return line, delays


def _followed(sources: Indices, given: Times, step: float) -> Times:
    """A frame's delay on each wire, if each chip repeats the wire in `sources`, or none for -1."""
    back = np.concatenate([[0, 1], sources, [-1]])
    hops = np.append([0, 0], np.ones(len(sources) + 1, np.intp))
    for _ in range(len(sources).bit_length()):
        hops, back = hops + hops[back], back[back]
    return (np.append(given, _ABSENT)[back] + hops * step)[:-1]


def _flips(since: Times, counts: Indices, timeouts: Times, end: float) -> list[Steps]:
    """Each chip's input, which changes `counts` times, a timeout apart, after each of `since`."""
    repeats = counts.ravel()
    silence = np.arange(len(repeats)).repeat(repeats)
    nth = np.arange(len(silence)) - (np.cumsum(repeats) - repeats)[silence] + 1
    chips = silence // counts.shape[1]
    times = since.ravel()[silence] + nth * timeouts[chips]
    bounds = chips[times <= end].searchsorted(np.arange(len(timeouts) + 1))
    times = np.insert(times[times <= end], bounds[:-1], 0.0)
    values, edges = np.arange(np.diff(bounds).max() + 1) % 2 == 1, bounds + np.arange(len(bounds))
    return [Steps(times[a:b], values[: b - a]) for a, b in itertools.pairwise(edges.tolist())]
