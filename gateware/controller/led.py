"""A board's one LED."""

from amaranth.hdl import Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from tmled.gateware.common.timebase import TICKS


class ActivityLed(wiring.Component):
    """`lit` while `alive`, but it flickers eight times a second while there are `events`."""

    ticks: In(TICKS)
    alive: In(1)
    event: In(1)
    lit: Out(1)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        count = Signal(4)  # It is dark for the first half of a flicker.
        with m.If(~count[3]):
            m.d.sync += count.eq(self.event << 3)
        with m.Elif(self.ticks.slow):
            m.d.sync += count.eq(count + 1)
        m.d.sync += self.lit.eq(self.alive & (count[2:] != 0b10))
        return m
