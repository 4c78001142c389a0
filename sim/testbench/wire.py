"""What the helpers of each simulator share. Times are in seconds, from the helper's call."""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from tmled.capture import Report, check
from tmled.errors import TmledError
from tmled.protocol.catalogue import get_chip
from tmled.protocol.chip import Chip
from tmled.protocol.colors import Colors
from tmled.protocol.frames import level_frame, to_waveform
from tmled.protocol.waveform import Waveform
from tmled.sim.faults import Fault, WireFault

TIMEOUT = 20e-3


def steps(
    chip: Chip | str, frames: Sequence[Colors | Waveform], faults: Iterable[Fault], seed: int
) -> Iterator[tuple[int, float]]:
    """Each level to play, and how long it lasts."""
    chip, random, edges, end = get_chip(chip), np.random.default_rng(seed), [], 0.0
    if not frames:
        raise TmledError("there is nothing to play; give the colours of one or more frames")
    for index, frame in enumerate(frames):
        is_ours = not isinstance(frame, Waveform)
        part = to_waveform(chip, [level_frame(chip, frame)]) if is_ours else frame
        assert isinstance(part, Waveform)
        # The reset before one of our frames is that after the last.
        start = part.start + chip.reset.typical * (is_ours and index > 0)
        if (chip.idle_level + len(edges)) % 2 != part.initial:
            edges.append(end)
        edges += (part.edges - start + end).tolist()
        end += part.end - start
    line = Waveform(chip.idle_level, np.array(edges), end)
    for fault in faults:
        if not isinstance(fault, WireFault):
            raise TmledError("only a fault of a wire can be played: Cut, Stuck, Jitter or Spikes")
        fault.check(chip, 1)
        line = fault.apply(line, chip.idle_level, random)
    for index, length in enumerate(np.diff([0, *line.edges, line.end]).tolist()):
        if length > 0:
            yield (line.initial + index) % 2, length


class Ear:
    """Collects a pin's changes until `frames` pictures have latched, or `timeout` has passed."""

    def __init__(self, chip: Chip | str, frames: int, timeout: float) -> None:
        self.chip, self._frames, self._timeout = get_chip(chip), frames, timeout
        self._edges: list[float] = []
        self._rest_ends = math.inf

    @property
    def due(self) -> float:
        """When `report` is to be called, if the pin has not changed by then."""
        return min(self._rest_ends, self._timeout)

    def hear(self, time: float, level: int) -> None:
        if level != (self.chip.idle_level + len(self._edges)) % 2:
            self._edges.append(time)
            # Between a latch and the shortest reset, so that the next frame's start is not missed.
            rest = (self.chip.reset_threshold + 3 * self.chip.reset.low) / 4
            self._rest_ends = time + rest if level == self.chip.idle_level else math.inf

    def report(self, now: float) -> Report | None:
        """`None` means that it needs to hear more."""
        self._rest_ends, chip = math.inf, self.chip
        report = check(
            Waveform(chip.idle_level, np.array(self._edges), now, -chip.reset.typical), chip
        )
        pictures = sum(frame.latched and not frame.only_currents for frame in report.frames)
        return report if pictures >= self._frames or now >= self._timeout else None
