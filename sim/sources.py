"""What goes into a strip: frames for the transmitter, or a recording."""

import dataclasses
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from tmled.errors import TmledError
from tmled.protocol.chip import Chip
from tmled.protocol.colors import Colors, Pixels
from tmled.protocol.frames import (
    CURRENT_INTERVAL,
    Currents,
    backup_frame,
    current_codes,
    current_frame,
    level_frame,
)
from tmled.protocol.waveform import Waveform

_FINE_CLOCK = 1e12
_LATENCY = 1.5  # Cycles from the offer of a pixel to the first edge that can start it.


@dataclass(frozen=True, eq=False)
class Frame:
    """Colours that the transmitter sends `at` a time, or as soon after it as the wire is free."""

    colors: Colors
    at: float = 0.0


def animation(rows: Iterable[Colors], rate: float) -> list[Frame]:
    """A frame for each of `rows`, `rate` of them a second."""
    if not 0 < rate < math.inf:
        raise TmledError("the frame rate must be more than 0 Hz, such as 30Hz")
    return [Frame(row, index / rate) for index, row in enumerate(rows)]


def _time_to_heal(chip: Chip, dead: int) -> tuple[float, int]:
    """With that many chips dead from the start, every backup input has taken over once data has
    flowed until the first result, and as many frames as the second have followed."""
    timeout = 1.05 * (chip.changeover_timeout or 0)  # Its clock may be slow.
    return max(1, dead * chip.policy.timeouts) * timeout, dead * chip.policy.frames


def _repeats(chip: Chip, dead: int, starts: list[float], shortest: float) -> Iterator[float]:
    """When to send a frame again, after those at `starts`, so that the last finds all healed."""
    time, frames = _time_to_heal(chip, dead)
    missing = frames + 1 - sum(start >= time for start in starts)
    start = starts[-1]
    while missing > 0:
        # Several frames to a timeout keep a chip on an input that works.
        start += shortest if start >= time else max(shortest, (chip.changeover_timeout or 0) / 8)
        missing -= start >= time
        yield start


@dataclass(frozen=True, eq=False)
class Show:
    """The transmitter's job."""

    chip: Chip
    frames: list[Pixels]
    times: list[float]
    current: Currents
    backup: bool
    """It has a backup line."""
    current_from: int = 0
    """The frame from which `current` applies. Earlier ones have the chip's lowest."""

    @property
    def dummy_bits(self) -> int:
        """What the backup line sends before the data line starts."""
        return self.chip.word_bits if self.backup and self.chip.dummy_word else 0

    @property
    def bits(self) -> int:
        return sum(map(self._bits, self.frames))

    @property
    def last_edge(self) -> float:
        """When the data ends, on an ideal transmitter."""
        *_, (start, index, _) = self._schedule()
        return start + self._bits(self.frames[index]) * self.chip.timing.period.typical

    @property
    def lateness(self) -> float:
        """How long the last frame waits for the wire, if that is longer than a frame takes."""
        start = max(start for start, _, is_current in self._schedule() if not is_current)
        late = start - self.times[-1] - self.chip.reset.typical
        return late if self.times[-1] and late > self._length(self.frames[-1]) else 0.0

    def _bits(self, pixels: Pixels) -> int:
        chip = self.chip
        return chip.header_bits + self.dummy_bits + chip.chips_for(len(pixels)) * chip.word_bits

    def _length(self, pixels: Pixels) -> float:
        return self._bits(pixels) * self.chip.timing.period.typical + self.chip.reset.typical

    def period_at(self, clock: float) -> float:
        """The transmitter's bit period, which is a whole number of cycles."""
        timing = self.chip.timing
        bits = ((timing.zero, timing.gap_after_zero), (timing.one, timing.gap_after_one))
        shortest = [round(bit.typical * clock) + (gap or 0) * clock for bit, gap in bits]
        least = math.ceil(max(timing.period.low * clock, *shortest) - 1e-9)
        below = max(least, math.floor(timing.period.typical * clock))
        periods = (below / clock, (below + 1) / clock)
        return min(periods, key=lambda period: abs(period - timing.period.typical))

    def _schedule(self, clock: float = _FINE_CLOCK) -> Iterator[tuple[float, int, bool]]:
        """When each frame starts, its index, and whether it is that one's current frame.

        The transmitter counts in bit periods from power-up, and so does this.
        """
        chip, period = self.chip, self.period_at(clock)
        reset = math.ceil(chip.reset.typical / period - 1e-9)
        now, refreshed = reset + 1, -math.inf
        for index, (pixels, time) in enumerate(zip(self.frames, self.times, strict=True)):
            now = max(now, math.ceil((time + _LATENCY / clock) / period))
            yield now * period + 0.5 / clock, index, False
            now += self._bits(pixels)
            # New currents are on offer with their frame, while the one before it is still going.
            due = index == self.current_from - 1 or (now - refreshed) * period >= CURRENT_INTERVAL
            if due and chip.format.current_mark:
                yield (now + reset) * period + 0.5 / clock, index, True
                refreshed = now = now + reset + self._bits(pixels)
            now += reset

    def healed(self, dead: int) -> Self:
        """With the last frame repeated until the backup inputs have taken over."""
        chip, last = self.chip, self.frames[-1]
        starts = [start for start, _, is_current in self._schedule() if not is_current]
        repeats = list(_repeats(chip, dead, starts, self._length(last)))
        frames = [*self.frames, *[last] * len(repeats)]
        # Currents go last, when all can hear them; otherwise some would wait for a refresh.
        late = chip.format.current_mark and current_codes(chip, self.current) != current_codes(chip)
        return dataclasses.replace(
            self,
            frames=frames,
            times=[*self.times, *repeats],
            current_from=len(frames) - 1 if late and repeats else 0,
        )

    def ideal(self, clock: float) -> Iterator[tuple[float, bytes]]:
        """When a transmitter on `clock` starts each frame, and the frame with any dummy word."""
        chip = self.chip
        for start, index, is_current in self._schedule(clock):
            pixels = self.frames[index]
            current = self.current if index + is_current >= self.current_from else None
            frame = (
                current_frame(chip, len(pixels), current=current)
                if is_current
                else level_frame(chip, pixels, current=current)
            )
            yield start, backup_frame(chip, frame) if self.backup else frame


@dataclass(frozen=True, eq=False)
class Playback:
    """Waveforms for the first chip's DIN and FDIN, whose time 0 is power-up."""

    chip: Chip
    data: Waveform
    backup: Waveform
    pixels: int = 0
    """In the longest frame, or 0 if that is not known."""

    @property
    def bits(self) -> int:
        return max(len(self.data.edges), len(self.backup.edges)) // 2

    @property
    def last_edge(self) -> float:
        return float(max([0.0, *self.data.edges[-1:], *self.backup.edges[-1:]]))

    def healed(self, dead: int) -> Self:
        """Looped until the backup inputs have taken over before a whole pass."""
        chip, lines = self.chip, (self.data, self.backup)
        if any(len(line.edges) % 2 for line in lines) or not self.bits:
            raise TmledError(
                "only a waveform with pulses that ends at its first level can be repeated for a "
                "dead chip; give the chip as a fault instead"
            )
        starts = frame_starts(chip, self.data if len(self.data.edges) else self.backup)
        time, frames = _time_to_heal(chip, dead)
        if np.count_nonzero(starts >= time) > frames + 1:  # One more may be a current frame.
            return self
        first = min(line.edges[0] for line in lines if len(line.edges))
        length = self.last_edge - first + chip.reset.typical
        shifts = np.array([first, *_repeats(chip, dead, [first], length)])[:, np.newaxis] - first
        data, backup = (
            Waveform(line.initial, (line.edges + shifts).ravel(), line.end + shifts.max())
            for line in lines
        )
        return dataclasses.replace(self, data=data, backup=backup)


def frame_starts(chip: Chip, waveform: Waveform) -> np.ndarray:
    """The edges that follow a reset's worth of silence, and the first."""
    return waveform.edges[np.diff(waveform.edges, prepend=-np.inf) >= chip.reset_threshold]
