"""The one rounding of a level to the chip's bits."""

from amaranth.hdl import Cat, Const, Module, Mux
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from tmled.gateware.common.counting import delayed
from tmled.gateware.controller.signatures import Use


class Dither(wiring.Component):
    """The `byte` that `use` makes of `level`, two cycles later.

    A dithered level is rounded at a threshold that moves with `phase`, which comes a cycle after
    the level. The bits of `mask` say how many bits of the phase count. Their reversal spreads the
    frames in which a level is rounded up as evenly as can be.
    """

    level: In(16)
    use: In(Use)
    phase: In(4)
    mask: In(4)
    byte: Out(8)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        use = self.use
        high = delayed(m, Mux(use == Use.LOW, self.level[:8], self.level[8:]), 1, "high")
        rounds = (use == Use.ROUNDED) | (use == Use.DITHERED)
        low = delayed(m, Mux(rounds, self.level[:8], 0), 1, "low")
        mask = delayed(m, Mux(use == Use.DITHERED, self.mask, 0), 1, "mask")
        # Below the phase's bits is half a step, less a little, so that a tie is rounded down.
        threshold = Cat(self.phase & mask, Const(0, 4)) | ~Cat(1, mask, Const(0, 3))
        m.d.comb += self.byte.eq(delayed(m, (Cat(low, high) + threshold[::-1])[8:16], 1, "byte"))
        return m
