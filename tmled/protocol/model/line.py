"""A wire as the software model sees it: bursts of pulses, with a reset after each.

A chip forwards the tail of each burst that it hears. So all wires of a chain can point into one
table of pulses, and a chip costs a few array operations, however long its frames are.
"""

import bisect
import dataclasses
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from tmled.protocol.chip import SPIKE, Chip
from tmled.protocol.frames import to_bits
from tmled.protocol.framing import Format, Mode
from tmled.protocol.waveform import Waveform

Times = NDArray[np.float64]
Indices = NDArray[np.intp]
Bits = NDArray[np.uint8]


@functools.lru_cache(maxsize=64)
def _is_normal(format: Format, header: bytes) -> bool:
    heading = format.read_header(header)
    return heading is not None and heading.mode is Mode.NORMAL


def _spaced(starts: Times, dead_time: float) -> NDArray[np.bool_]:
    """Which pulses count, if one is missed that comes too soon after one that counted."""
    counted = np.ones(len(starts), bool)
    last = 0
    for at in np.flatnonzero(np.diff(starts) < dead_time) + 1:
        last = at - 1 if counted[at - 1] else last
        counted[at] = starts[at] - starts[last] >= dead_time
    return counted


def silences(din: "Line", fdin: "Line", end: float, length: float) -> list[tuple[float, float]]:
    """When neither input has had an edge for `length`, each time, and when the next one comes."""
    if din.longest_silence(end) <= length:
        return []
    lines = (din, fdin) if din.chip.backup else (din,)
    # A silence runs from the nth end of a burst to the next start, if no burst is left open.
    starts = np.sort(np.concatenate([*(line.start for line in lines), [end]])).clip(max=end)
    expired = np.sort(np.concatenate([[0.0], *(line.last for line in lines)])) + length
    long = expired < starts
    return list(zip(expired[long].tolist(), starts[long].tolist(), strict=True))


class Pulses:
    """When pulses start and what they read as. `windows[i]` is the bits from pulse i on."""

    def __init__(self, chip: Chip, starts: Times, bits: Bits) -> None:
        width = max(chip.word_bits, chip.header_bits)
        self.starts = starts
        self.bits = np.concatenate([bits, np.zeros(width, np.uint8)])
        self.windows = sliding_window_view(self.bits, width)
        self._header_bits = chip.header_bits

    def headers(self, first: Indices) -> Bits:
        """The bytes that would be the header of a burst that starts at each of those pulses."""
        return np.packbits(self.windows[first, : self._header_bits], axis=1)


@dataclass(eq=False, slots=True)
class Line:
    """One wire. Each array has an entry per burst.

    A pulse as long as a reset ends its burst, and its own end is a burst with no pulses.
    """

    chip: Chip
    pulses: Pulses
    first: Indices
    count: Indices
    delay: Times
    """How much later than in the table the burst's pulses come."""
    start: Times
    last: Times
    """The burst's last edge."""
    latches: NDArray[np.bool_]
    """An idle line follows."""
    header: Bits
    """The first bits, as bytes. A chip replays a header, so the table has other bits there."""
    widths: Times
    """Of a zero and a one."""
    recorded: Waveform | None = None
    """The wire itself, where its pulses may have any width."""

    @classmethod
    def of_frames(cls, chip: Chip, frames: Sequence[tuple[float, bytes]], period: float) -> Self:
        """Frames with typical widths, each with the time at which it starts."""
        timing = chip.timing
        count = np.array([8 * len(frame) for _, frame in frames])
        first, start = np.cumsum(count) - count, np.array([time for time, _ in frames])
        starts, offsets = np.empty(count.sum()), np.arange(count.max()) * period
        for at, size, time in zip(first, count, start, strict=True):
            np.add(offsets[:size], time, out=starts[at : at + size])
        bits = to_bits(b"".join(frame for _, frame in frames))
        pulses, final = Pulses(chip, starts, bits), first + count - 1
        widths = np.array([timing.zero.typical, timing.one.typical])
        return cls(
            chip,
            pulses,
            first,
            count,
            delay=np.zeros(len(first)),
            start=start,
            last=starts[final] + widths[bits[final]],
            latches=np.ones(len(first), bool),
            header=pulses.headers(first),
            widths=widths,
        )

    @classmethod
    def decode(cls, chip: Chip, waveform: Waveform) -> Self:
        edges = waveform.edges
        if waveform.initial != chip.idle_level:
            edges = np.concatenate([[0.0], edges])
        if len(edges) % 2:
            edges = np.append(edges, math.inf)
        starts, ends = edges[::2], edges[1::2]
        widths = ends - starts
        if len(widths) and widths.min() < SPIKE:
            starts, ends, widths = (part[widths >= SPIKE] for part in (starts, ends, widths))
        if chip.timing.dead_time:
            counted = _spaced(starts, chip.timing.dead_time)
            starts, ends, widths = starts[counted], ends[counted], widths[counted]
        pulses = Pulses(chip, starts, (widths >= chip.timing.threshold).view(np.uint8))

        held = widths >= chip.reset_threshold
        closes = held.copy()
        closes[:-1] |= starts[1:] - ends[:-1] >= chip.reset_threshold
        closes[-1:] = True
        final = np.flatnonzero(closes)
        first = np.concatenate([[0], final + 1])[:-1]
        last = np.where(held[final], starts[final], ends[final])

        released = np.flatnonzero(held[final] & (ends[final] < math.inf))
        after, release = released + 1, ends[final[released]]
        count = np.insert(final + 1 - first, after, 0)
        start = np.insert(starts[first], after, release)
        first = np.insert(first, after, 0)
        return cls(
            chip,
            pulses,
            first,
            count,
            delay=np.zeros(len(first)),
            start=start,
            last=np.insert(last, after, release),
            latches=np.insert(~held[final], after, False),
            header=pulses.headers(first),
            widths=np.empty(0),
            recorded=waveform,
        )

    @classmethod
    def gather(cls, like: Self, bursts: Sequence["Burst"]) -> Self:
        """A line of bursts that were heard on `like` and on others."""
        chip = like.chip
        pulses = bursts[0].line.pulses if bursts else like.pulses
        spans = [burst.span for burst in bursts]
        first = np.array([span.start for span in spans], np.intp)
        count = np.array([burst.size for burst in bursts], np.intp)
        if any(burst.line.pulses is not pulses for burst in bursts):
            tables = [(burst.line.pulses, burst.span) for burst in bursts]
            starts = np.concatenate([table.starts[span] for table, span in tables])
            bits = np.concatenate([table.bits[span] for table, span in tables])
            pulses, first = Pulses(chip, starts, bits), np.cumsum(count) - count
        header = np.array([burst.header for burst in bursts], np.uint8)
        return cls(
            chip,
            pulses,
            first,
            count,
            delay=np.array([burst.line.delay[burst.number] for burst in bursts]),
            start=np.array([burst.start for burst in bursts]),
            last=np.array([burst.last for burst in bursts]),
            latches=np.array([burst.latches for burst in bursts], bool),
            header=header.reshape(len(bursts), chip.header_bits // 8),
            widths=like.widths,
        )

    def repeated(self, skipped: Indices | int, delay: Times | float, widths: Times) -> "Line":
        """Each burst made anew, less that many bits, though with its header still in front."""
        first, count, delays = self.first + skipped, self.count - skipped, self.delay + delay
        line = self.only(longer := count > 0)
        if line is not self:
            first, count, delays = first[longer], count[longer], delays[longer]
        pulses, final = self.pulses, first + count - 1
        start = pulses.starts[first] + delays
        last = pulses.starts[final] + delays + widths.take(pulses.bits[final])
        latches = np.ones(len(first), bool)
        return Line(
            self.chip, pulses, first, count, delays, start, last, latches, line.header, widths
        )

    def only(self, keep: NDArray[np.bool_]) -> "Line":
        """The bursts for which `keep` is true."""
        if np.count_nonzero(keep) == len(keep):
            return self
        arrays = ("first", "count", "delay", "start", "last", "latches", "header")
        kept = {name: getattr(self, name)[keep] for name in arrays}
        return dataclasses.replace(self, recorded=None, **kept)

    def modes(self) -> list[Mode | None]:
        """Of each burst's header. `None` is a header that is not valid."""
        headings = (self.chip.format.read_header(header.tobytes()) for header in self.header)
        return [heading and heading.mode for heading in headings]

    def all_normal(self) -> bool:
        """Every burst has a valid header of normal mode. Quick where all have the same."""
        checked = self.header[:, : self.chip.format.checked_bytes]
        first = checked[:1].tobytes()
        if checked.tobytes() != first * len(checked):
            return set(self.modes()) == {Mode.NORMAL}
        return not len(checked) or _is_normal(self.chip.format, first)

    def longest_silence(self, end: float) -> float:
        if not len(self.start):
            return end
        between = (self.start[1:] - self.last[:-1]).max(initial=0.0)
        return max(self.start[0], between, end - self.last[-1])

    def holds(self, length: float) -> list[tuple[float, float]]:
        """When the wire has been away from idle for `length`, each time, and when it returns."""
        if self.recorded is None:
            return []
        held = np.flatnonzero(~self.latches & (self.count > 0))
        ends = np.append(self.start, math.inf)[held + 1]
        spans = zip((self.last[held] + length).tolist(), ends.tolist(), strict=True)
        return [(start, end) for start, end in spans if start < end]

    def after(self, time: float) -> "Burst":
        """The first burst with an edge after `time`, without the pulses that began before."""
        for number in range(int(self.last.searchsorted(time, side="right")), len(self.last)):
            count, start, last = self.count[number], self.start[number], self.last[number]
            burst = Burst(self, number, 0, int(count), start, last, bool(self.latches[number]))
            if start > time:
                return burst
            missed = burst.pulses_until(time)
            if missed < count:
                start = self.pulses.starts[self.first[number] + missed] + self.delay[number]
                return burst._replace(missed=missed, size=burst.size - missed, start=start)
        return Burst(self, 0, 0, 0, math.inf, math.inf, False)

    def waveform(self, start: float, end: float) -> Waveform:
        """The wire between two times."""
        if self.recorded is not None:
            return self.recorded.between(start, end)
        early = start - 2 * self.widths[1]
        starts, bits = [np.empty(0)], [np.empty(0, np.uint8)]
        while (burst := self.after(early)).start < end:
            early = burst.last
            burst = burst._replace(size=burst.pulses_until(end))
            starts.append(self.pulses.starts[burst.span] + self.delay[burst.number])
            bits.append(burst.bits())
        times = np.concatenate(starts)
        widths = self.widths[np.concatenate(bits)]
        # Pulses that come too fast to be made anew must still not overlap.
        widths[:-1] = np.minimum(widths[:-1], 0.99 * np.diff(times))
        return Waveform.from_pulses(self.chip.idle_level, times, widths, end).between(start, end)


class Burst(NamedTuple):
    """As much of one burst of a line as a chip hears. With no burst left, it starts at infinity."""

    line: Line
    number: int
    missed: int
    size: int
    start: float
    last: float
    latches: bool

    @property
    def close(self) -> float:
        """When the chip takes it to be over."""
        return self.last + self.line.chip.reset_threshold if self.size else self.last

    @property
    def span(self) -> slice:
        first = int(self.line.first[self.number]) + self.missed
        return slice(first, first + self.size)

    @property
    def header(self) -> Bits:
        size = self.line.chip.header_bits
        if not self.missed:
            return self.line.header[self.number]
        return np.packbits(self._replace(size=size).bits())

    def bits(self) -> Bits:
        bits = self.line.pulses.bits[self.span].copy()
        replayed = np.unpackbits(self.line.header[self.number])[self.missed :][: self.size]
        bits[: len(replayed)] = replayed
        return bits

    def pulses_until(self, time: float) -> int:
        # The table is searched in halves: NumPy would copy one that is a strided view.
        starts, time = self.line.pulses.starts[self.span], time - self.line.delay[self.number]
        return bisect.bisect_right(starts, time)
