"""The controller's gateware as a virtual board, and what its lanes carry."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tmled.capture.vcd_writer import streaming_vcd
from tmled.files import StrPath
from tmled.gateware.controller.controller import STALL, Controller
from tmled.protocol.chip import Chip
from tmled.sim.boards.board import SerialBoard


@dataclass(frozen=True, eq=False)
class LaneFrame:
    """One frame on all lanes."""

    start: float
    data: NDArray[np.uint8]
    """A row of bytes for each lane, as on the wire."""
    levels: NDArray[np.uint16] | None
    """By lane, pixel and place on the wire. `None` in a frame that sets currents."""


class VirtualController(SerialBoard):
    """A `Controller`, which `options` go to, on the compiled engine.

    `picture` has the levels that its lanes last carried, by lane, pixel and place on the wire.
    Each of `listeners` is given every frame once its reset has latched it.
    """

    def __init__(
        self, chip: Chip | str, *, clock: float = 48e6, baud: int = 12_000_000, **options: Any
    ) -> None:
        controller = Controller(chip, clock=clock, baud=baud, **options)
        super().__init__(controller, clock=clock, baud=baud, watch="dout")
        self.chip = controller.chip
        self.layout = controller.layout
        self.picture = np.zeros((self.layout.lanes, self.layout.pixels, 3), np.uint16)
        self.listeners: list[Callable[[LaneFrame], None]] = []
        self._idle = self.watched
        self._heard_until = 0.0
        self._times: list[NDArray[np.float64]] = []
        self._values: list[NDArray[np.uint32]] = []
        self.watchers.append(self._follow)

    def write(self, data: bytes, *, pause: float = 0.0, baud_error: float = 0.0) -> None:
        super().write(data, pause=pause, baud_error=baud_error)
        if data:
            lasts = pause + 10 * len(data) / (self.baud * (1 + baud_error))
            self._heard_until = max(self._heard_until, self.time) + lasts

    def settle(self) -> None:
        """Run until all that was written is on the strips, and the lanes rest."""
        # At worst a frame is ended by a stall, and then waits for two others and a current frame.
        self.run(max(0, self._heard_until + STALL + 4 * self.layout.frame_time - self.time))
        deadline = self.time + 2 * self.layout.frame_time
        while self._times and self.time < deadline:
            self.run((self.chip.reset.typical - self.chip.reset_threshold) / 2)

    @contextlib.contextmanager
    def recording(self, path: StrPath) -> Iterator[None]:
        """Write `lane0`, `lane1`, ... to a VCD file as they are simulated."""
        names = [f"lane{lane}" for lane in range(self.layout.lanes)]
        previous = self.watched
        initial = {name: previous >> lane & 1 for lane, name in enumerate(names)}

        def record(times: NDArray[np.float64], values: NDArray[np.uint32], until: float) -> None:
            nonlocal previous
            for time, value in zip(times.tolist(), values.tolist(), strict=True):
                changed, previous = value ^ previous, value
                while changed:
                    lane = changed.bit_length() - 1
                    changed ^= 1 << lane
                    vcd.change(names[lane], time, value >> lane & 1)
            vcd.end = until

        with streaming_vcd(path, initial, f"Controller for {self.layout}") as vcd:
            self.watchers.append(record)
            try:
                yield
            finally:
                self.watchers.remove(record)

    def _follow(self, times: NDArray[np.float64], values: NDArray[np.uint32], until: float) -> None:
        """Collect changes, and cut them into frames at each reset."""
        last = self._times[-1][-1:] if self._times else times[:1]
        gaps = np.diff(np.concatenate([last, times, [until]]))
        begin = 0
        for end in np.flatnonzero(gaps >= self.chip.reset_threshold):
            self._latch(
                np.concatenate([*self._times, times[begin:end]]),
                np.concatenate([*self._values, values[begin:end]]),
            )
            self._times, self._values, begin = [], [], end
        if begin < len(times):
            self._times.append(times[begin:])
            self._values.append(values[begin:])

    def _latch(self, times: NDArray[np.float64], values: NDArray[np.uint32]) -> None:
        chip, (lanes, pixels, _) = self.chip, self.picture.shape
        # All lanes start a bit together. Those still away from idle at the threshold send a one.
        starts = times[np.concatenate([[True], values[:-1] == self._idle])]
        ones = values[np.searchsorted(times, starts + chip.timing.threshold) - 1] ^ self._idle
        data = np.packbits(ones >> np.arange(lanes)[:, None] & 1, axis=1)
        levels = None
        if data[0, 0] != chip.format.current_mark:
            body = data[:, chip.header_bits // 8 :].copy().view(f">u{chip.level_bits // 8}")
            levels = self.picture = body.reshape(lanes, -1, 3)[:, :pixels].astype(np.uint16)
        for listener in self.listeners:
            listener(LaneFrame(float(times[0]), data, levels))
