"""Reading a pulse as a bit, and making it anew on DO.

Both run off one timer. In cycles of 48 MHz, for a TM1906 at low speed:

    edge    0       8             22 25               41
    DIN     \\______________/‾‾‾‾‾‾‾|‾‾|‾‾‾‾‾‾‾‾‾‾‾‾‾‾‾‾|‾‾   a zero ends before the sample
    DO      ‾‾‾‾‾‾‾‾\\______________|__/‾‾‾‾‾‾‾‾‾‾‾‾‾‾‾‾|‾‾
                    begin     sample  decide           finish
"""

from collections.abc import Callable

from amaranth.hdl import Module, Mux, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from tmled.gateware.clone.input_stage import LINE, pulse_starts
from tmled.gateware.common.counting import equals
from tmled.gateware.common.cycles import BitCycles, CloneCycles


class Receiver(wiring.Component):
    """Times each pulse on `line`. One that starts before `finish` is ignored.

    `begin`, `decide` and `finish` are high for the cycle before DO's pulse starts, before its
    zero ends and before its one ends. `is_one` is valid with `decide`. One cycle later, `valid`
    presents the same value as `bit`. `high_speed` is read between pulses.
    """

    line: data.View
    high_speed: Signal
    begin: Signal
    decide: Signal
    finish: Signal
    is_one: Signal
    valid: Signal
    bit: Signal

    def __init__(self, plan: CloneCycles) -> None:
        self._plan = plan
        outputs = ("begin", "decide", "finish", "is_one", "valid", "bit")
        super().__init__({"line": In(LINE), "high_speed": In(1)} | dict.fromkeys(outputs, Out(1)))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        speeds = self._plan.speeds

        def count_for(edge: int) -> int:
            """The timer's value that sets a strobe which acts at `edge`."""
            return edge - self._plan.filter_samples - 4

        limit = max(count_for(bit.delay + bit.one) for bit in speeds) + 1
        running = Signal()
        count = Signal(range(limit + 1), reset_less=True)
        fast = Signal(reset_less=True)
        starting = pulse_starts(self.line) & ~running
        m.d.sync += running.eq(starting | running & ~self.finish)
        m.d.sync += count.eq(Mux(running, count + 1, 0))
        with m.If(~running):
            m.d.sync += fast.eq(self.high_speed)

        def strobe_at(strobe: Signal, edge_of: Callable[[BitCycles], int]) -> None:
            values = [count_for(edge_of(bit)) for bit in speeds]
            # While the timer stands its count is zero, or for one cycle just past the end.
            tests = [
                starting
                if value < 0
                else equals(count, value, limit=limit + 1) & (running if value == 0 else 1)
                for value in values
            ]
            m.d.sync += strobe.eq(
                Mux(fast, tests[1], tests[0]) if len(set(values)) > 1 else tests[0]
            )

        strobe_at(self.begin, lambda bit: bit.delay)
        strobe_at(self.decide, lambda bit: bit.delay + bit.zero)
        strobe_at(self.finish, lambda bit: bit.delay + bit.one)

        if all(bit.sample_arrives == bit.delay + bit.zero for bit in speeds):
            m.d.comb += self.is_one.eq(self.line.active)
        else:
            sample = Signal()
            strobe_at(sample, lambda bit: bit.sample_arrives)
            m.d.comb += self.is_one.eq(Mux(sample, self.line.active, self.bit))
        m.d.sync += self.bit.eq(self.is_one)
        m.d.sync += self.valid.eq(self.decide)
        return m


class Reshaper(wiring.Component):
    """Makes DO's pulses from a `Receiver`'s strobes (A3). They have one of two widths, always."""

    begin: Signal
    decide: Signal
    finish: Signal
    is_one: Signal
    dout: Signal

    def __init__(self, *, idle_level: int) -> None:
        self._idle_level = idle_level
        inputs = dict.fromkeys(("begin", "decide", "finish", "is_one"), In(1))
        super().__init__(inputs | {"dout": Out(1, init=idle_level)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        active = Signal()
        m.d.sync += active.eq(self.begin | active & ~self.finish & ~(self.decide & ~self.is_one))
        m.d.comb += self.dout.eq(active ^ self._idle_level)
        return m
