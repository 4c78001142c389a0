"""Many counters in one small memory."""

from amaranth.hdl import Cat, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from tmled.gateware.common.counting import delayed
from tmled.gateware.common.memories import add_ram


class Counters(wiring.Component):
    """Counts the strobes on each of `events` from power-up, in 32 bits.

    It visits all counters in turn, `bits` at a time and the lowest first, and a counter takes one
    event between visits. `value` is valid when it passes the part `index`. While `hold` is high,
    the counter of that part keeps its event for later, so that its parts belong together.
    """

    events: Signal
    index: Signal
    hold: Signal
    value: Signal
    valid: Signal

    def __init__(self, count: int, *, bits: int) -> None:
        self._parts = count * 32 // bits
        inputs = {"events": In(count), "index": In(range(self._parts)), "hold": In(1)}
        super().__init__({**inputs, "value": Out(bits), "valid": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        bits = len(self.value)
        low = (32 // bits - 1).bit_length()
        visited = Signal(range(self._parts))
        waiting = Signal.like(self.events)
        with m.If(visited.any() | waiting.any() | self.hold):
            m.d.sync += visited.eq(Mux(visited == self._parts - 1, 0, visited + 1))
        write, old = add_ram(m, "counts", bits=bits, depth=self._parts, address=visited)

        is_held = self.hold & (visited[low:] == self.index[low:])
        is_first = visited[:low] == 0
        chosen = Cat(visited[low:] == n for n in range(len(waiting)))
        taken = Mux(is_first & ~is_held, chosen & waiting, 0)
        m.d.sync += waiting.eq(waiting & ~taken | self.events)
        carry = Signal()
        m.d.sync += carry.eq(Mux(is_first, taken.any(), carry & old.all()))

        m.d.comb += [write.en.eq(1), write.addr.eq(delayed(m, visited, 2, "visited"))]
        m.d.comb += [self.value.eq(delayed(m, (old + carry)[:bits], 1, "new"))]
        m.d.comb += [write.data.eq(self.value), self.valid.eq(write.addr == self.index)]
        return m
