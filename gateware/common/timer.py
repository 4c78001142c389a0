"""Timeouts that are exact to the cycle."""

import functools

from amaranth.hdl import Cat, Module, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from tmled.gateware.common.counting import reached, with_carry
from tmled.protocol.cycles import cycles

_LATENCY = 2  # The count's register and the output's.
_LOW_BITS = 13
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
        lengths = {name: cycles(time, clock) for name, time in timeouts.items() if time}
        # Comparing costs a gate input for each set bit, so count from where the ends are round.
        offset = _cheapest_offset(tuple(lengths.values()))
        self.first_count = offset + _LATENCY
        self._ends = {name: length + offset for name, length in lengths.items()}
        over = data.StructLayout(dict.fromkeys(timeouts, 1))
        super().__init__({"restart": In(1), "over": Out(over)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        # Two short carry chains are faster than a long one. The upper half is a cycle late, which
        # shows only while the lower is zero, and no timeout ends there.
        bits = max(self._ends.values()).bit_length()
        low = Signal(min(bits, _LOW_BITS), init=self.first_count)
        carry = Signal()
        high = Signal(bits - len(low))
        with m.If(self.restart):
            m.d.sync += [low.eq(low.init), carry.eq(0), high.eq(0), self.over.eq(0)]
        with m.Else():
            m.d.sync += [Cat(low, carry).eq(with_carry(low, 1)), high.eq(high + carry)]
            for name, end in self._ends.items():
                m.d.sync += self.over[name].eq(reached(Cat(low, high), end))
        return m


@functools.cache
def _cheapest_offset(lengths: tuple[int, ...]) -> int:
    usable = (
        offset
        for offset in range(-_LATENCY, 1 << _LOW_BITS - 1)
        if all((each + offset) % (1 << _LOW_BITS) for each in lengths)
    )

    def cost(offset: int) -> int:
        """In thirds of a logic cell. A flip-flop that starts high needs an inverter."""
        ends = [each + offset for each in lengths]
        inverters = (offset + _LATENCY).bit_count()
        return sum(end.bit_count() + 3 * end.bit_length() for end in ends) + 3 * inverters

    return min(usable, key=cost)
