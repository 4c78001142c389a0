"""Reports of IGMP version 2 (RFC 2236), which keep a snooping switch forwarding our groups."""

from amaranth.hdl import Module, Mux, Signal
from amaranth.lib import data
from amaranth.lib.wiring import In

from tmled.gateware.common.counting import delayed
from tmled.gateware.common.states import States
from tmled.gateware.common.timebase import elapsed
from tmled.gateware.net.services import Service
from tmled.gateware.net.signatures import GROUPS, IGMP, IGMP_QUERY
from tmled.gateware.net.templates import Action, Destination, Instruction, ip_packet, join, variable

_INTERVAL = 30
_GROUP = join(b"\xef\xff", variable("group", 2))


class IgmpReporter(Service):
    """Reports all `groups`, one each millisecond: after a change, after a query, and every 30 s.

    It never leaves a group, so a switch goes on forwarding an old one for a few minutes.
    """

    kinds = (IGMP_QUERY,)
    templates = (
        join(
            ip_packet(
                Destination(join(b"\x01\0\x5e\x7f", variable("group", 2)), _GROUP),
                IGMP,
                join(b"\x16\0\0\0", _GROUP),
                alerts=True,
            ),
            Instruction(Action.CHECKSUM, 40, 1),
        ),
    )

    groups: data.View

    def __init__(self) -> None:
        super().__init__(groups=In(GROUPS))
        self._group = Signal(16)
        self.variables = {"group": self._group}

    def elaborate(self, platform: object) -> Module:
        m = Module()
        groups, states = self.groups, States(m, "idle", "wait", "send")
        m.d.comb += [
            self.request.release.eq(self.request.valid),
            self.replies.wanted.eq(states["send"]),
        ]
        # A first report may be lost, as while a switch's port starts, so it is soon sent again.
        wanted, is_early, number = Signal(init=1), Signal(init=1), Signal.like(groups.count)
        is_old = elapsed(m, _INTERVAL, self.ticks.second, restart=~states["idle"])
        is_second = elapsed(m, 2, self.ticks.second, restart=~states["idle"]) & is_early
        with states.during("idle"), m.If((wanted | is_old | is_second) & groups.count.any()):
            m.d.sync += [wanted.eq(0), is_early.eq(is_early & ~is_second), number.eq(0)]
            states.go("wait")
        with states.during("wait"), m.If(self.ticks.milli):
            is_extra = number >= groups.count
            m.d.sync += [self._group.eq(Mux(is_extra, groups.extra, groups.first + number))]
            with m.If((number > groups.count) | is_extra & (groups.extra == 0)):
                states.go("idle")
            with m.Else():
                states.go("send")
        with states.during("send"), m.If(self.replies.done):
            m.d.sync += number.eq(number + 1)
            states.go("wait")
        ours = [groups.as_value(), self.identity.address]
        changes = [each != delayed(m, each, 1, "before") for each in ours]
        with m.If(changes[0] | changes[1]):
            m.d.sync += [wanted.eq(1), is_early.eq(1)]
        with m.If(self.request.valid):
            m.d.sync += wanted.eq(1)
        return m
