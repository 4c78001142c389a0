"""The demo pattern that a chip shows when nobody talks to it."""

from amaranth.hdl import Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out


class DemoPattern(wiring.Component):
    """Becomes `active` at `start_due`, and counts `color` on at each `step_due` until `stop` (G1).

    `step` is high when either has acted, and the time must be counted anew.
    """

    start_due: Signal
    step_due: Signal
    stop: Signal
    step: Signal
    active: Signal
    color: Signal

    def __init__(self, *, first_color: int) -> None:
        self._first_color = first_color
        inputs = dict.fromkeys(("start_due", "step_due", "stop"), In(1))
        super().__init__(inputs | {"step": Out(1), "active": Out(1), "color": Out(3)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.d.comb += self.step.eq(Mux(self.active, self.step_due, self.start_due))
        m.d.sync += self.active.eq((self.active | self.start_due) & ~self.stop)
        m.d.sync += self.color.eq(Mux(self.active, self.color + self.step_due, self._first_color))
        return m
