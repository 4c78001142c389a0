"""State machines with a flip-flop for each state."""

import contextlib
from collections.abc import Iterator

from amaranth.hdl import Module, Signal


class States:
    """Like `m.FSM`, whose numbered states cost a slow FPGA two more levels of logic.

    `with states.during(name):` holds a state's statements, in which `states.go(other)` leaves it;
    at most one `go` may take effect in a cycle. `states[name]` is high while it lasts. The first
    name is the state at power-up.
    """

    def __init__(self, m: Module, *names: str) -> None:
        self._m = m
        self._now = {name: Signal(name=name, init=name == names[0]) for name in names}
        self._enter = {name: Signal(name=f"enter_{name}") for name in names}
        self._leave = {name: Signal(name=f"leave_{name}") for name in names}
        self._described = names[0]
        for name, now in self._now.items():
            m.d.sync += now.eq(self._enter[name] | now & ~self._leave[name])

    def __getitem__(self, name: str) -> Signal:
        return self._now[name]

    @contextlib.contextmanager
    def during(self, name: str) -> Iterator[None]:
        self._described = name
        with self._m.If(self._now[name]):
            yield

    def go(self, name: str) -> None:
        self._m.d.comb += [self._leave[self._described].eq(1), self._enter[name].eq(1)]
