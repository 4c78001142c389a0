"""Current codes as brightness, for outputs whose current is fixed."""

import math

from amaranth.hdl import Module, Signal, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from tmled.protocol.chip import Current


class Dimmer(wiring.Component):
    """Scales outputs by their currents' share of `full` amperes, by leaving out whole periods.

    So a MOSFET switches no more often than the PWM does. An output may light while its bit of
    `passes` is high. Those periods are spread evenly, and the share is exact over `slots` periods.
    """

    codes: Signal
    passes: Signal

    def __init__(self, current: Current, *, outputs: int, period: int, full: float) -> None:
        self.slots = round(full / current.step)
        self._end = current.last_code + self.slots - round(current.max / current.step)
        self._bits = current.bits
        self._period = period
        super().__init__({"codes": In(outputs * current.bits), "passes": Out(outputs)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        remaining = Signal(signed(self._period.bit_length() + 1), init=self._period - 2)
        m.d.sync += remaining.eq(remaining - 1)

        # A period passes if its rank is below the code. Each rank comes once in `slots` periods,
        # and a stride near the golden ratio keeps those below any code far apart.
        stride = min(
            (step for step in range(1, self.slots) if math.gcd(step, self.slots) == 1),
            key=lambda step: abs(step / self.slots - 0.382),
        )
        end = self._end
        rank = Signal(range(end - self.slots, end + 1))
        wraps = Signal()
        m.d.sync += wraps.eq(rank >= end - stride)
        with m.If(remaining[-1]):
            m.d.sync += remaining.eq(self._period - 2)
            with m.If(wraps):
                m.d.sync += rank.eq(rank + stride - self.slots)
            with m.Else():
                m.d.sync += rank.eq(rank + stride)

        for index, passes in enumerate(self.passes):
            m.d.sync += passes.eq(rank < self.codes.word_select(index, self._bits))
        return m
