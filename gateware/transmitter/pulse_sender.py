"""A transmitter's last stage: bits into pulses, with pauses and resets."""

from amaranth.hdl import Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from tmled.gateware.common.counting import equals, reached
from tmled.gateware.transmitter.signatures import symbol_stream
from tmled.protocol.cycles import SenderCycles


class PulseSender(wiring.Component):
    """Sends each of `symbols` as a pulse on the wires not `mute`, and a reset after `last`.

    Time is cut into bit periods. A symbol that is valid when one starts is sent in it, and taken
    when a zero would end. If none comes for longer than the chip may pause, `underrun` is high
    for a cycle, the frame ends, and what is left of it is taken and dropped. The wires rest for
    one reset after power-up. `busy` is low only between frames, once the reset is over.
    """

    symbols: stream.Interface
    wires: Signal
    busy: Signal
    underrun: Signal

    def __init__(self, plan: SenderCycles, *, wires: int, idle_level: int) -> None:
        self._plan = plan
        self._idle = (1 << wires) - 1 if idle_level else 0
        super().__init__(
            {
                "symbols": In(symbol_stream(wires)),
                "wires": Out(wires, init=self._idle),
                "busy": Out(1),
                "underrun": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        plan, symbols = self._plan, self.symbols

        # Each strobe is high in the cycle before the wires change.
        count = Signal(range(plan.period))
        tick = Signal()
        begin = Signal()
        decide = Signal()
        finish = Signal()
        sending = Signal()
        m.d.sync += [
            count.eq(Mux(tick, 0, count + 1)),
            tick.eq(equals(count, plan.period - 2, among=range(plan.period))),
            decide.eq(equals(count, plan.zero - 1, among=range(plan.period)) & sending),
            finish.eq(equals(count, plan.one - 1, among=range(plan.period))),
        ]

        resting = Signal(init=1)
        in_frame = Signal()
        dropping = Signal()
        go = symbols.valid & ~resting & ~dropping
        m.d.sync += begin.eq(tick & go)
        with m.If(tick):
            m.d.sync += sending.eq(go)
        m.d.comb += symbols.ready.eq(decide | dropping)

        active = Signal.like(self.wires, init=0)
        with m.If(begin):
            m.d.sync += active.eq(~symbols.payload.mute)
        with m.Elif(decide):
            m.d.sync += active.eq(active & symbols.payload.bits)
        with m.Elif(finish):
            m.d.sync += active.eq(0)
        m.d.comb += self.wires.eq(active ^ self._idle)

        # The periods that have begun with no pulse. Their verdict is in long before the next tick.
        empty = Signal(range(plan.reset + 1))
        skipped = Signal()
        rested = Signal()
        m.d.sync += skipped.eq(tick & ~go)
        with m.If(sending):
            m.d.sync += empty.eq(0)
        with m.Elif(skipped):
            m.d.sync += empty.eq(empty + 1)
        m.d.sync += rested.eq(reached(empty, plan.reset) & ~sending)
        m.d.sync += self.underrun.eq(reached(empty, plan.pause + 1) & in_frame & ~self.underrun)

        with m.If(decide):
            m.d.sync += [in_frame.eq(~symbols.payload.last), resting.eq(symbols.payload.last)]
        with m.Elif(self.underrun):
            m.d.sync += [in_frame.eq(0), resting.eq(1), dropping.eq(1)]
        with m.Elif(rested):
            m.d.sync += resting.eq(0)
        with m.If(dropping & symbols.valid & symbols.payload.last):
            m.d.sync += dropping.eq(0)

        m.d.comb += self.busy.eq(sending | in_frame | resting | dropping)
        return m
