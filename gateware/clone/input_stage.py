"""The input stage: from a pin to clean signals."""

from typing import Any

from amaranth.hdl import Cat, Module, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

from tmled.gateware.clone.signatures import LINE
from tmled.gateware.common.counting import delayed


class InputStage(wiring.Component):
    """Synchronises `pin`, and ignores pulses of fewer than `samples` samples (A9).

    A pulse's start shows on `line` after `samples + 1` further clock edges, and its end after
    two: a clone has no time to spare in telling a zero from a one.
    """

    pin: Signal
    line: Any

    def __init__(self, *, idle_level: int, samples: int) -> None:
        self._idle_level = idle_level
        self._samples = samples
        super().__init__({"pin": In(1, init=idle_level), "line": Out(LINE)})

    def elaborate(self, platform: object) -> Module:
        m = Module()

        sample = Signal()
        m.submodules.synchronizer = FFSynchronizer(self.pin != self._idle_level, sample)
        active: Value = sample
        if self._samples > 1:
            earlier = Signal(self._samples - 1)
            m.d.sync += earlier.eq(Cat(sample, earlier))
            active &= earlier.all()
        m.d.sync += self.line.active.eq(active)
        m.d.comb += self.line.edge.eq(delayed(m, active != self.line.active, 1, "edge"))
        m.d.comb += self.line.start.eq(self.line.active & self.line.edge)
        return m
