"""Timeouts, exact to the cycle."""

from amaranth.hdl import Module, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from tmled.gateware.common.counting import reached
from tmled.gateware.common.cycles import cycles

_LATENCY = 2  # The count's register and the output's.
_INPUT_LATENCY = 3  # From a pulse's end at the pin to `restart`.


def at_the_pins(timeout: float | None, clock: float, *, stages: int) -> float | None:
    """What to wait, so that `timeout` holds from an input pin, through `stages`, to `out`."""
    return timeout and timeout - (_INPUT_LATENCY + stages) / clock


class SilenceTimer(wiring.Component):
    """One counter that serves several timeouts, given in seconds by name.

    A timeout's field of `over` rises that long after `restart` was last high, and is low in the
    cycle after `restart`. In between it may fall and rise again. A timeout of `None` never ends.
    """

    restart: Signal
    over: data.View

    def __init__(self, *, clock: float, **timeouts: float | None) -> None:
        self._cycles = {name: cycles(time, clock) for name, time in timeouts.items() if time}
        over = data.StructLayout(dict.fromkeys(timeouts, 1))
        super().__init__({"restart": In(1), "over": Out(over)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        count = Signal(range(max(self._cycles.values()) + 1), init=_LATENCY)
        with m.If(self.restart):
            m.d.sync += [count.eq(_LATENCY), self.over.eq(0)]
        with m.Else():
            m.d.sync += count.eq(count + 1)
            for name, length in self._cycles.items():
                m.d.sync += self.over[name].eq(reached(count, length))
        return m
