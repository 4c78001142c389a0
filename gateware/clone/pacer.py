"""When each bit leaves the chip."""

from amaranth.hdl import Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from tmled.gateware.clone.bit_timer import BitTimer
from tmled.gateware.clone.signatures import BITS, PULSES, STROBES
from tmled.protocol.cycles import CloneCycles


class Pacer(wiring.Component):
    """Times a pulse on DO for each of `pulses`, and puts off one that comes too soon (A10).

    Every chip moves edges onto its own clock, so down a chain the gaps between pulses wander. A
    pulse that finds the last one still going waits for it to end. No other pulse is delayed. One
    can wait at a time, which is enough while the mean bit period is longer than DO's one.

    `bits` has each bit with its `decide`.
    """

    pulses: In(PULSES)
    high_speed: In(1)
    strobes: Out(STROBES)
    bits: Out(BITS)

    def __init__(self, plan: CloneCycles) -> None:
        self._plan = plan
        super().__init__()

    def elaborate(self, platform: object) -> Module:
        m = Module()
        plan = self._plan

        times = {
            "begin": [plan.after_start(bit.delay) for bit in plan.speeds],
            "decide": [plan.after_start(bit.delay + bit.zero) for bit in plan.speeds],
            "finish": [plan.after_start(bit.delay + bit.one) for bit in plan.speeds],
        }
        m.submodules.timer = timer = BitTimer(times, last="finish")
        waiting = Signal(reset_less=True)
        m.d.comb += timer.start.eq(self.pulses.start | waiting)
        m.d.sync += waiting.eq(timer.start & timer.running)

        m.d.comb += timer.high_speed.eq(self.high_speed)
        m.d.comb += [getattr(self.strobes, name).eq(timer.strobes[name]) for name in times]
        m.d.comb += self.strobes.is_one.eq(self.pulses.is_one)
        m.d.comb += self.bits.valid.eq(self.strobes.decide)
        m.d.comb += self.bits.payload.eq(self.pulses.is_one)
        return m
