"""The link's speed, and the LED."""

from amaranth.hdl import Module, Mux, Signal, Value
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

from tmled.gateware.common.part import Part
from tmled.gateware.common.timer import timeout

_WINDOW = 1024
_DIVIDER = 16
_QUIET = 5.0
_FLICKER = 0.1


class Link(Part):
    """Finds `speed`, in Mbit/s, by counting the PHY's clock: not every PHY tells it unasked.

    The `led` is lit while the PHY says `up`, or frames are `heard`. It flickers with `pixels`.
    `up` and `gigabit` are in the domain `eth`. `tick` is for a `CoarseTimer`.
    """

    def __init__(self, *, clock: float) -> None:
        self._clock = clock
        inputs = dict.fromkeys(("up", "heard", "pixels", "tick"), In(1))
        outputs = {"speed": Out(10, init=1000), "gigabit": Out(1, init=1), "led": Out(1)}
        super().__init__(inputs | outputs)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        divider, divided, before = Signal(range(_DIVIDER)), Signal(), Signal()
        m.d.eth += divider.eq(divider + 1)
        m.submodules.divided = FFSynchronizer(divider[-1], divided)
        window, count = Signal(range(_WINDOW)), Signal(range(_WINDOW))
        m.d.sync += [window.eq(window + 1), before.eq(divided)]
        m.d.sync += count.eq(count + (divided & ~before))

        def faster_than(frequency: float) -> Value:
            return count > int(frequency / _DIVIDER * _WINDOW / self._clock)

        gigabit = Signal(init=1)
        with m.If(window.all()):
            m.d.sync += [count.eq(0), gigabit.eq(faster_than(60e6))]
            m.d.sync += self.speed.eq(Mux(faster_than(60e6), 1000, Mux(faster_than(8e6), 100, 10)))
        m.submodules.gigabit = FFSynchronizer(gigabit, self.gigabit, o_domain="eth", init=1)

        up, ever = Signal(), Signal()
        m.submodules.up = FFSynchronizer(self.up, up)
        timing = {"clock": self._clock, "tick": self.tick}
        silent = timeout(m, _QUIET, restart=self.heard, **timing)
        flickering, dark, over = Signal(), Signal(), Signal()
        m.d.comb += over.eq(timeout(m, _FLICKER / 2, restart=over | ~flickering, **timing))
        with m.If(over):
            m.d.sync += [dark.eq(0), flickering.eq(dark)]
        with m.Elif(self.pixels & ~flickering):
            m.d.sync += [dark.eq(1), flickering.eq(1)]
        m.d.sync += [ever.eq(ever | self.heard), self.led.eq((up | ever & ~silent) & ~dark)]
        return m
