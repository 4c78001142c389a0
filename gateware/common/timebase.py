"""The ticks that all of a controller's slow timers count."""

from amaranth.hdl import Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import Out

from tmled.gateware.common.counting import reached
from tmled.protocol.settings.memory_map import TICK_CYCLES

TICKS = data.StructLayout(dict.fromkeys(("fine", "milli", "slow", "second"), 1))
"""Strobes: one in `TICK_CYCLES`, and 1024, 64 and 1 a second."""


class Timebase(wiring.Component):
    ticks: Out(TICKS)

    def __init__(self, *, clock: float) -> None:
        self._fine_ticks = round(clock / TICK_CYCLES / 1024)
        super().__init__()

    def elaborate(self, platform: object) -> Module:
        m = Module()
        ticks = self.ticks
        cycles, fine, milli = (
            Signal(range(TICK_CYCLES)),
            Signal(range(self._fine_ticks)),
            Signal(10),
        )
        wraps = ticks.fine & reached(fine, self._fine_ticks - 1)
        m.d.sync += [
            cycles.eq(cycles + 1),
            ticks.fine.eq(cycles.all()),
            fine.eq(Mux(ticks.milli, 0, fine + ticks.fine)),
            ticks.milli.eq(wraps),
            milli.eq(milli + ticks.milli),
            ticks.slow.eq(ticks.milli & milli[:4].all()),
            ticks.second.eq(ticks.slow & (milli[4:] == 0)),
        ]
        return m


def elapsed(m: Module, count: int, tick: Value, *, restart: Value) -> Signal:
    """High from the `count`th `tick` after `restart` until the next."""
    ticks, over = Signal(range(count + 1)), Signal()
    with m.If(restart):
        m.d.sync += [ticks.eq(0), over.eq(0)]
    with m.Else():
        m.d.sync += [ticks.eq(ticks + tick), over.eq(over | reached(ticks, count))]
    return over
