"""The timer with which the sampler reads a pulse, and the pacer makes one."""

from collections.abc import Mapping, Sequence

from amaranth.hdl import Module, Mux, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from tmled.gateware.common.counting import Lfsr, delayed


class BitTimer(wiring.Component):
    """Runs once for each `start` that finds it not `running`, and ends with its strobe `last`.

    `times` says for each field of `strobes` how many cycles after `start` it is high, at each
    speed. `high_speed` is read between runs.
    """

    start: Signal
    high_speed: Signal
    running: Signal
    strobes: data.View

    def __init__(self, times: Mapping[str, Sequence[int]], *, last: str) -> None:
        self._times = times
        self._last = last
        strobes = Out(data.StructLayout(dict.fromkeys(times, 1)))
        super().__init__(
            {"start": In(1), "high_speed": In(1), "running": Out(1), "strobes": strobes}
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        running = self.running
        count = Lfsr(m, "count", limit=max(self._times[self._last]), clear=~running)
        fast = Signal(reset_less=True)
        m.d.sync += running.eq((running | self.start) & ~self.strobes[self._last])
        with m.If(~running):
            m.d.sync += fast.eq(self.high_speed)

        for name, times in self._times.items():
            # While the timer stands its count is zero, or for one cycle just past the end.
            tests = [
                self.start & ~running
                if time < 2
                else count.at(time - 2) & (running if time == 2 else 1)
                for time in times
            ]
            due = Mux(fast, tests[1], tests[0]) if len(set(times)) > 1 else tests[0]
            m.d.comb += self.strobes[name].eq(delayed(m, due, 1, name))
        return m
