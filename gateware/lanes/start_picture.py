"""What the strips show until the first frame comes."""

from amaranth.hdl import Cat, Const, Module, Mux, Signal
from amaranth.lib import data
from amaranth.lib.wiring import In, Out

from tmled.gateware.common.part import Part
from tmled.gateware.common.timer import timeout
from tmled.protocol.colors import parse_color
from tmled.protocol.installation import START_PATTERNS

_STEP = 1 / 64
"""A pattern has 64 steps to a phase, and none is brighter than a quarter."""


class StartPicture(Part):
    """`levels` is one colour for all pixels. A pattern changes it over time, unless told to `hold`.

    `cycle` is red, green and blue for a second each, `rainbow` fades through them, and `breathe`
    fades white in and out.
    """

    def __init__(self, start: str, *, clock: float) -> None:
        self._start, self._clock = start, clock
        super().__init__({"tick": In(1), "hold": In(1), "levels": Out(data.ArrayLayout(8, 4))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        if self._start not in START_PATTERNS:
            m.d.comb += self.levels.eq(Cat(Const(n, 8) for n in parse_color(self._start, 8, 4)))
            return m

        step = Signal()
        due = timeout(m, _STEP, clock=self._clock, tick=self.tick, restart=step)
        m.d.sync += step.eq(due & ~step)
        ramp = Signal(6)
        phase = Signal(2 if self._start == "breathe" else 3, init=1)
        with m.If(step):
            m.d.sync += ramp.eq(ramp + 1)
            with m.If(ramp.all()):
                m.d.sync += phase.eq(phase.rotate_left(1))
        for color in range(3):
            if self._start == "cycle":
                level = Mux(phase[color], 63, 0)
            elif self._start == "rainbow":
                level = Mux(phase[color], ~ramp, Mux(phase[color - 1], ramp, 0))
            else:
                level = Mux(phase[0], ~ramp, ramp)
            with m.If(~self.hold):
                m.d.sync += self.levels[color].eq(level)
        return m
