"""Making DO's pulses anew."""

from amaranth.hdl import Module, Mux
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from tmled.gateware.clone.signatures import RELAY, STROBES


class Reshaper(wiring.Component):
    """`active` is high during each pulse on DO. Those have one of two widths, always (A3)."""

    strobes: In(STROBES)
    relay: In(RELAY)
    active: Out(1)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        strobes, relay = self.strobes, self.relay
        is_one = Mux(relay.replaying, relay.replayed, strobes.is_one)
        ends = strobes.finish | strobes.decide & ~is_one
        m.d.sync += self.active.eq(strobes.begin & relay.forward | self.active & ~ends)
        return m
