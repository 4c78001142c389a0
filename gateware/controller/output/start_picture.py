"""What the strips show until the first frame comes."""

from amaranth.hdl import Cat, Module, Mux, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from tmled.gateware.controller import signatures
from tmled.protocol.settings.capacity import Capacity
from tmled.protocol.settings.memory_map import Start

_RAMP_BITS = 6
"""A pattern has 64 steps to a phase, and none is brighter than a quarter."""


class StartPicture(wiring.Component):
    """`levels` is one colour for all pixels, and never more than `brightest`.

    A pattern moves on with each `step`, and shows that at the next `begin`. `cycle` is red, green
    and blue in turn, `rainbow` fades through them, and `breathe` fades white in and out.
    """

    settings: data.View
    step: Signal
    begin: Signal
    levels: data.View
    brightest: data.View

    def __init__(self, capacity: Capacity) -> None:
        inputs = {"settings": In(signatures.registers(capacity)), "step": In(1), "begin": In(1)}
        super().__init__(
            inputs | dict.fromkeys(("levels", "brightest"), Out(data.ArrayLayout(8, 4)))
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        kind = self.settings.start
        # The count runs through two bits of phase, of which a colour's turn skips the last.
        count, shown = Signal(_RAMP_BITS + 2), Signal(_RAMP_BITS + 2)
        with m.If((count[-2:] == 3) & (kind != Start.BREATHE)):
            m.d.sync += count.eq(0)
        with m.Else():
            m.d.sync += count.eq(count + self.step)
        with m.If(self.begin):
            m.d.sync += shown.eq(count)

        ramp, phase, is_pattern = shown[:_RAMP_BITS], shown[_RAMP_BITS:], kind != Start.COLOR
        for color in range(3):
            rises, falls = Signal(name=f"rises{color}"), Signal(name=f"falls{color}")
            ours = Mux(color, phase == color, phase[0] == phase[1])
            is_next = Mux(kind == Start.CYCLE, ours, phase == (color - 1) % 3)
            m.d.sync += [
                rises.eq(is_pattern & Mux(kind == Start.BREATHE, phase[0], is_next)),
                falls.eq(is_pattern & Mux(kind == Start.BREATHE, ~phase[0], ours)),
            ]
            pattern = Cat(Mux(bit, rises, falls) for bit in ramp)
            given = self.settings.start_color[color]
            m.d.comb += self.levels[color].eq(given | pattern)
            m.d.comb += self.brightest[color].eq(given | is_pattern.replicate(_RAMP_BITS))
        m.d.comb += [
            each[3].eq(self.settings.start_color[3]) for each in (self.levels, self.brightest)
        ]
        return m
