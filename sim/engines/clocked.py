# amaranth: UnusedElaboratable=no
"""What the two gateware engines share."""

import abc

import numpy as np
from numpy.typing import NDArray

from tmled.protocol.chip import Chip
from tmled.protocol.model.line import Times
from tmled.protocol.waveform import Waveform
from tmled.sim.engines.engine import Engine, Oscillator, Sent, Wire
from tmled.sim.engines.harness import Changes, CloneHarness, feed, pin_waveform
from tmled.sim.sources import Show, frame_starts


class ClockedEngine(Engine[Wire]):
    has_outputs = True

    def __init__(self, chip: Chip, clock: float, tolerance: float) -> None:
        super().__init__(chip, clock)
        self.tolerance = tolerance
        self.harness = CloneHarness(chip, clock, tolerance)
        clone = self.harness.clone
        self.measuring_time = (clone.pwm_period + clone.pwm_window) / clock

    @abc.abstractmethod
    def whole(self, wire: Wire) -> Waveform: ...

    @abc.abstractmethod
    def run_transmitter(self, rows: NDArray[np.uint64], backup: bool) -> Changes:
        """Its `lines`, from power-up until it has sent all `rows` of a `feed`."""

    def transmit(self, show: Show) -> Sent[Wire]:
        oscillator = Oscillator(self.clock)
        lines = self.run_transmitter(feed(show, oscillator), show.backup)
        end = float(oscillator.time_after(lines.edges[-1]))
        data, backup = (lines.values[:, 0].astype(np.int8) >> bit & 1 for bit in range(2))
        return self.play(
            pin_waveform(lines.edges, data, oscillator, end),
            pin_waveform(lines.edges, backup, oscillator, end),
        )

    def waveform(self, wire: Wire, start: float, end: float) -> Waveform:
        return self.whole(wire).between(start, end)

    def frame_starts(self, wire: Wire) -> Times:
        return frame_starts(self.chip, self.whole(wire))
