"""Brief signals, made long enough to be seen on an LED."""

from amaranth.hdl import Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out


class Stretcher(wiring.Component):
    """A bit of `long` rises a cycle after that of `brief`, and falls 1 to 4 `time` after it."""

    brief: Signal
    long: Signal

    def __init__(self, width: int, *, clock: float, time: float = 25e-3) -> None:
        self._bits = int(time * clock).bit_length()
        super().__init__({"brief": In(width), "long": Out(width)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        timer, seen = Signal(self._bits + 1, reset_less=True), Signal.like(self.brief)
        m.d.sync += timer.eq(timer[:-1] + 1)
        m.d.sync += [seen.eq(self.brief | seen), self.long.eq(self.brief | self.long)]
        with m.If(timer[-1]):
            m.d.sync += [seen.eq(self.brief), self.long.eq(self.brief | seen)]
        return m
