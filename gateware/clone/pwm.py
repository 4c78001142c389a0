"""Pulse-width modulation."""

from amaranth.hdl import Cat, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from tmled.gateware.common.counting import Lfsr, with_carry
from tmled.protocol.cycles import PwmCycles


class Pwm(wiring.Component):
    """Holds each bit of `on` high for its value's number of steps in every `plan.window` (A8).

    `values` are flat, the first lowest. The counter runs freely, and a new value acts in the
    next cycle. Bits that one period has no time for are spread evenly over the window (C7).
    """

    values: Signal
    on: Signal

    def __init__(self, plan: PwmCycles, *, channels: int) -> None:
        self._plan = plan
        self._bits = plan.step_bits + plan.dither_bits
        super().__init__({"values": In(channels * self._bits), "on": Out(channels)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        plan = self._plan

        count = Signal(self._bits)
        step, period = count[: plan.step_bits], count[plan.step_bits :]
        tick = Signal(init=1)  # So a reset clears the prescaler too.
        prescaler = Lfsr(m, "prescaler", limit=plan.step - (not plan.long_steps), clear=tick)
        due = prescaler.at(plan.step - 2)
        if plan.long_steps:
            is_long = step[: plan.fraction_bits] < plan.long_steps
            due = Mux(is_long, prescaler.at(plan.step - 1), due)
        m.d.sync += tick.eq(due & ~tick)
        with m.If(tick):
            m.d.sync += count.eq(count + 1)

        # The sum carries for as many counts as the value says, and needs a carry chain only.
        ramp = Cat(period[::-1], step)
        for channel, on in enumerate(self.on):
            value = self.values.word_select(channel, self._bits)
            # The top bit fits in the cell that has the flip-flop.
            carry = with_carry(ramp[:-1], value[:-1])[-1]
            m.d.sync += on.eq(Mux(carry, ramp[-1] | value[-1], ramp[-1] & value[-1]))
        return m


class HalfCyclePwm(wiring.Component):
    """A PWM whose step is half a cycle, so that each period has all `bits` of a value (C7).

    `on` is for the first half of each cycle and `on_late` for the second.
    """

    values: Signal
    on: Signal
    on_late: Signal

    def __init__(self, *, bits: int, channels: int) -> None:
        self._bits = bits
        outputs = {"on": Out(channels), "on_late": Out(channels)}
        super().__init__({"values": In(channels * bits)} | outputs)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        count = Signal(self._bits - 1)
        m.d.sync += count.eq(count + 1)
        for half, outputs in enumerate((self.on, self.on_late)):
            for channel, on in enumerate(outputs):
                value = self.values.word_select(channel, self._bits)
                m.d.sync += on.eq((value + Cat(half, count))[-1])
        return m
