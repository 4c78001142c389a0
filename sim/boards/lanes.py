"""What a virtual controller's lanes carry."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tmled.capture.vcd_writer import streaming_vcd
from tmled.files import StrPath
from tmled.protocol.chip import Chip
from tmled.protocol.installation import Installation
from tmled.protocol.model.line import Bits, Times
from tmled.protocol.settings.compiler import dither_bits


@dataclass(frozen=True, eq=False)
class LaneFrame:
    """One frame on all lanes of one chip."""

    start: float
    data: NDArray[np.uint8]
    """A row of bytes for each lane, as on the wire."""
    levels: NDArray[np.uint16] | None
    """By lane, pixel and place on the wire. `None` in a frame that sets currents."""
    lanes: tuple[int, ...] = ()
    """The lanes' numbers."""


class Shown(NamedTuple):
    """What one lane shows. A dithered one counts by its mean."""

    levels: NDArray[np.float64]
    """R, G, B and any W for each lit pixel, in the order of the wire."""
    duty: NDArray[np.float64]
    current: float
    """That its LEDs draw."""


class LaneWatcher:
    """Follows the lanes of `installation`, which are the first of a board's `wires`.

    `picture` has the levels that they last carried, by lane, pixel and place on the wire. Each of
    `listeners` is given every frame once its reset has latched it. `pins` names the wires that are
    recorded.
    """

    clock = 48e6

    def __init__(
        self,
        installation: Installation,
        wires: int | None = None,
        pins: dict[str, int] | None = None,
    ) -> None:
        lanes = installation.lanes
        self.followed_until = 0.0
        self.listeners: list[Callable[[LaneFrame], None]] = []
        self._pins = pins or {f"lane{number}": number for number in range(len(lanes))}
        self._levels = np.zeros(wires or len(lanes), np.uint8)
        self._levels[: len(lanes)] = [lane.chip.idle_level for lane in lanes]
        self._recorders: list[Callable[[Times, Bits, float], None]] = []
        self._watch(installation)

    def _watch(self, installation: Installation) -> None:
        lanes = installation.lanes
        shape = (len(lanes), max(lane.wire_pixels for lane in lanes), installation.channels)
        self._open: dict[Chip, list[tuple[Times, Bits]]] = {chip: [] for chip in installation.chips}
        self.installation, self.picture = installation, np.zeros(shape, np.uint16)
        self.dither_frames = 1 << dither_bits(installation, self.clock)
        self._recent = {lane.chip: [self.picture] for lane in lanes}

    def shown(self, number: int) -> Shown:
        lane = self.installation.lanes[number]
        pictures = self._recent[lane.chip][0 if self.installation.look(lane).dither else -1 :]
        places = [lane.order.index(color) for color in lane.chip.colors]
        levels = np.array([each[number, lane.null_pixels : lane.wire_pixels] for each in pictures])
        levels = levels[..., places] if lane.pixels else np.zeros((1, 0, len(places)), int)
        current = lane.pixel_draw.of(lane.chip, levels).sum() / len(levels)
        return Shown(levels.mean(axis=0), lane.chip.duties[levels].mean(axis=0), float(current))

    @property
    def lanes_rest(self) -> bool:
        return not any(self._open.values())

    @contextlib.contextmanager
    def recording(self, path: StrPath) -> Iterator[None]:
        """Write `lane0`, `lane1`, ... to a VCD file as they are simulated."""
        names, wires = list(self._pins), list(self._pins.values())

        def record(times: Times, levels: Bits, until: float) -> None:
            levels = levels[:, wires]
            rows, pins = np.nonzero(levels[1:] != levels[:-1])
            changes = zip(
                times[rows].tolist(), pins.tolist(), levels[rows + 1, pins].tolist(), strict=True
            )
            for time, pin, level in changes:
                vcd.change(names[pin], time, level)
            vcd.end = until

        initial = dict(zip(names, self._levels[wires].tolist(), strict=True))
        with streaming_vcd(path, initial, f"Controller for {self.installation}") as vcd:
            self._recorders.append(record)
            try:
                yield
            finally:
                self._recorders.remove(record)

    def follow(self, times: Times, words: NDArray[np.uint32], until: float) -> None:
        """Take the changes up to a time. Each is one or more words, with a bit for each wire."""
        count = len(self._levels)
        octets = words.astype("<u4").view(np.uint8).reshape(len(times), 4 * -(-count // 32))
        levels = np.vstack([self._levels, np.unpackbits(octets, 1, count, bitorder="little")])
        self._levels, self.followed_until = levels[-1], until
        for record in self._recorders:
            record(times, levels, until)
        for chip, numbers in self.installation.chips.items():
            active = (levels[:, numbers] ^ chip.idle_level).astype(np.uint8)
            changed = (active[1:] != active[:-1]).any(axis=1)
            self._cut(chip, times[changed], active[1:][changed], until)

    def _cut(self, chip: Chip, times: Times, active: Bits, until: float) -> None:
        """End a frame at each reset."""
        parts = self._open[chip]
        last = parts[-1][0][-1:] if parts else times[:1]
        begin = 0
        for end in np.flatnonzero(
            np.diff(np.concatenate([last, times, [until]])) >= chip.reset_threshold
        ):
            parts.append((times[begin:end], active[begin:end]))
            self._latch(chip, *map(np.concatenate, zip(*parts, strict=True)))
            parts.clear()
            begin = end
        if begin < len(times):
            parts.append((times[begin:], active[begin:]))

    def _latch(self, chip: Chip, times: Times, active: Bits) -> None:
        numbers = self.installation.chips[chip]
        # All lanes start a bit together. Those still away from idle at the threshold send a one.
        starts = times[np.concatenate([[True], ~active[:-1].any(axis=1)])]
        data = np.packbits(active[np.searchsorted(times, starts + chip.timing.threshold) - 1].T, 1)
        # A chip keeps its levels if a repeat is cut short before its word is whole.
        words = max(0, len(starts) - chip.header_bits) // chip.word_bits
        if not words:
            return
        levels = None
        if data[0, 0] != chip.format.current_mark:
            body = data[:, chip.header_bits // 8 :][:, : words * chip.word_bits // 8].copy()
            levels = body.view(f">u{chip.level_bits // 8}").reshape(len(numbers), -1, chip.channels)
            levels, picture = (
                levels[:, : self.picture.shape[1]].astype(np.uint16),
                self.picture.copy(),
            )
            picture[numbers, : levels.shape[1], : chip.channels] = levels
            self.picture = picture
            self._recent[chip] = [*self._recent[chip], picture][-self.dither_frames :]
        for listener in self.listeners:
            listener(LaneFrame(float(times[0]), data, levels, tuple(numbers)))
