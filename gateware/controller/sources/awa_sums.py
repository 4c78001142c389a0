"""The check bytes of AWA."""

from amaranth.hdl import Cat, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out


class AwaSums(wiring.Component):
    """AWA's three check bytes over the bytes since `clear`, 6 cycles after the last."""

    clear: In(1)
    valid: In(1)
    data: In(8)
    first: Out(8)
    second: Out(8)
    third: Out(8)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        step = Signal(4)
        position = Signal(8)
        mixed = Signal(8)
        m.d.sync += [step.eq(Cat(self.valid, step)), mixed.eq(self.data ^ position)]
        with m.If(self.clear):
            m.d.sync += position.eq(0)
        with m.Elif(step[0]):
            m.d.sync += position.eq(position + 1)

        def sum_modulo_255(term: Value, add: Value, carry: Value) -> Value:
            # The carry goes back in, in a step of its own. That leaves 255 for 0.
            total = Signal(9)
            reduced = Signal(8)
            with m.If(self.clear):
                m.d.sync += total.eq(0)
            with m.Elif(add | carry):
                m.d.sync += total.eq(total[:8] + Mux(add, term, total[8]))
            m.d.sync += reduced.eq(Mux(total[:8].all(), 0, total))
            return reduced

        m.d.comb += self.first.eq(sum_modulo_255(self.data, self.valid, step[0]))
        m.d.comb += self.second.eq(sum_modulo_255(self.first, step[2], step[3]))
        third = sum_modulo_255(mixed, step[0], step[1])
        m.d.sync += self.third.eq(Mux(third == 0x41, 0xAA, third))
        return m
