"""Reading a pulse as a bit.

In cycles of 48 MHz, for a TM1906 at low speed whose input is well timed:

    edge    0       8             22 25               41
    DIN     \\______________/‾‾‾‾‾‾‾|‾‾|‾‾‾‾‾‾‾‾‾‾‾‾‾‾‾‾|‾‾   a zero ends before the sample
    DO      ‾‾‾‾‾‾‾‾\\______________|__/‾‾‾‾‾‾‾‾‾‾‾‾‾‾‾‾|‾‾
                    begin     sample  decide           finish
"""

from amaranth.hdl import Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from tmled.gateware.clone.bit_timer import BitTimer
from tmled.gateware.clone.signatures import BITS, LINE, PULSES
from tmled.protocol.cycles import CloneCycles


class Sampler(wiring.Component):
    """Samples each pulse on `line` at the threshold between a zero and a one (A4).

    A pulse that starts before the last one has been sampled, or within the chip's dead time, is
    ignored. `high_speed` is read between pulses. `bits` has each one as it is sampled.
    """

    line: In(LINE)
    high_speed: In(1)
    pulses: Out(PULSES)
    bits: Out(BITS)

    def __init__(self, plan: CloneCycles) -> None:
        self._plan = plan
        super().__init__()

    def elaborate(self, platform: object) -> Module:
        m = Module()
        plan = self._plan

        times = {"sample": [plan.after_start(bit.sample_arrives) for bit in plan.speeds]}
        if any(bit.dead_time for bit in plan.speeds):
            pairs = zip(plan.speeds, times["sample"], strict=True)
            times["awake"] = [max(bit.dead_time - 1, sample) for bit, sample in pairs]
        m.submodules.timer = timer = BitTimer(times, last=list(times)[-1])
        m.d.comb += [timer.start.eq(self.line.start), timer.high_speed.eq(self.high_speed)]
        m.d.comb += self.pulses.start.eq(self.line.start & ~timer.running)
        m.d.comb += [
            self.bits.valid.eq(timer.strobes.sample),
            self.bits.payload.eq(self.line.active),
        ]

        bit = Signal()
        newest = Mux(timer.strobes.sample, self.line.active, bit)
        m.d.sync += bit.eq(newest)
        no_time = any(each.sample_arrives == each.delay + each.zero for each in plan.speeds)
        m.d.comb += self.pulses.is_one.eq(newest if no_time else bit)
        return m
