"""What answers requests. Each service takes those of its own kinds from the queue's front."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

from amaranth.hdl import Array, Module, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from tmled.gateware.common.packet_queue import PacketReader, packet_reader
from tmled.gateware.common.states import States
from tmled.gateware.common.timebase import TICKS
from tmled.gateware.net.signatures import IDENTITY, Replies, Route
from tmled.gateware.net.templates import Template


class Service(wiring.Component):
    """`request` is valid only for one of its `kinds`. `replies` counts its own `templates`.

    Those may use its `variables`, and the stack's `mac` and `address`. `random` changes with each
    of the finest `ticks`.
    """

    kinds: Sequence[int]
    routes: ClassVar[Sequence[Route]] = ()
    templates: Sequence[Template]

    request: PacketReader
    replies: Replies
    identity: data.View
    ticks: data.View
    random: Signal

    def __init__(self, **own: wiring.Member) -> None:
        self.variables: dict[str, Value] = {}
        inputs = {"identity": In(IDENTITY), "ticks": In(TICKS), "random": In(64)}
        super().__init__(
            {"request": Out(packet_reader()), "replies": Out(Replies.signature), **inputs, **own}
        )


class RateLimit(wiring.Component):
    """Allows a `burst` of replies at once, and then one for each `tick`. A debt is paid back."""

    tick: In(1)
    spend: In(1)
    allowed: Out(1)

    def __init__(self, burst: int) -> None:
        self._burst = burst
        super().__init__()

    def elaborate(self, platform: object) -> Module:
        m = Module()
        debt = Signal(9)
        m.d.sync += debt.eq(debt + self.spend - (self.tick & debt.any()))
        m.d.comb += self.allowed.eq(debt < self._burst)
        return m


class Answers(Service):
    """Sends a template for each kind in `answers`.

    Those in `larger` have a longer reply than their request, unless that has `padded` bytes. So
    that a flood gets no larger one back, they share a `RateLimit`. Past it, one waits if it is
    alone.
    """

    BURST = 16

    def __init__(
        self, answers: Mapping[int, Template], larger: Mapping[int, int] | None = None
    ) -> None:
        self.kinds, self.templates = list(answers), list(answers.values())
        self._larger = larger or {}
        super().__init__()

    def elaborate(self, platform: object) -> Module:
        m = Module()
        request, replies = self.request, self.replies
        m.submodules.limit = limit = RateLimit(self.BURST)
        quarter = Signal(2)
        m.d.sync += quarter.eq(quarter + self.ticks.milli)
        m.d.comb += limit.tick.eq(self.ticks.milli & quarter.all())
        lengths: Any = Array(self._larger.get(kind, 0) for kind in range(16))
        numbers = Array(self.kinds.index(k) if k in self.kinds else 0 for k in range(16))
        is_larger = request.length < lengths[request.kind]
        states = States(m, "idle", "answer")
        m.d.comb += replies.wanted.eq(states["answer"])
        with states.during("idle"), m.If(request.valid):
            m.d.sync += replies.template.eq(numbers[request.kind])
            with m.If(limit.allowed | ~is_larger):
                m.d.comb += limit.spend.eq(is_larger)
                states.go("answer")
            with m.Else():
                m.d.comb += request.release.eq(request.followed)
        with states.during("answer"), m.If(replies.done):
            m.d.comb += request.release.eq(1)
            states.go("idle")
        return m
