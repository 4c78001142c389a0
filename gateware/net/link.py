"""The link's speed, and whether there is one."""

from amaranth.hdl import Cat, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import Out

from tmled.gateware.common.crossing import synchronised

_WINDOW = 1024
_DIVIDER = 16


class LinkMonitor(wiring.Component):
    """Finds `speed`, in Mbit/s, by counting the clock of `eth`: not every PHY tells it unasked.

    `changed` is a strobe for a new speed. The PHY's clock may have glitched just before.
    """

    speed: Out(10, init=1000)
    gigabit: Out(1, init=1)
    changed: Out(1)

    def __init__(self, *, clock: float) -> None:
        self._clock = clock
        super().__init__()

    def elaborate(self, platform: object) -> Module:
        m = Module()
        divider, before = Signal(range(_DIVIDER), reset_less=True), Signal()
        m.d.eth += divider.eq(divider + 1)
        divided = synchronised(m, divider[-1], "sync")
        window, count = Signal(range(_WINDOW)), Signal(range(_WINDOW))
        m.d.sync += [window.eq(window + 1), before.eq(divided)]
        m.d.sync += count.eq(count + (divided & ~before))

        def faster_than(frequency: float) -> Value:
            return count > int(frequency / _DIVIDER * _WINDOW / self._clock)

        known, found = Signal(2, init=0b11), Cat(faster_than(8e6), faster_than(60e6))
        m.d.sync += self.changed.eq(window.all() & (found != known))
        with m.If(window.all()):
            m.d.sync += [count.eq(0), known.eq(found)]
        m.d.comb += [
            self.gigabit.eq(known[1]),
            self.speed.eq(Mux(known[1], 1000, Mux(known[0], 100, 10))),
        ]
        return m
