"""The network stack, joined."""

from collections.abc import Mapping, Sequence
from typing import Any

from amaranth.hdl import (
    Cat,
    ClockDomain,
    ClockSignal,
    Const,
    DomainRenamer,
    Module,
    Mux,
    ResetInserter,
    Signal,
    Value,
)
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out, connect, flipped

from tmled.gateware.common.choosing import one_of
from tmled.gateware.common.crossing import cross_strobes, cross_value, reset_together, synchronised
from tmled.gateware.common.packet_queue import KIND_BITS, PacketQueue, PacketReader, packet_reader
from tmled.gateware.common.timebase import TICKS
from tmled.gateware.net import signatures, templates
from tmled.gateware.net.dhcp import DhcpClient
from tmled.gateware.net.igmp import IgmpReporter
from tmled.gateware.net.link import LinkMonitor
from tmled.gateware.net.mac import MacReceiver, MacTransmitter
from tmled.gateware.net.packet_filter import PacketFilter
from tmled.gateware.net.responder import Lookups, Responder
from tmled.gateware.net.services import Answers, Service
from tmled.gateware.net.signatures import Rgmii, Route

_LINK_LOCAL = 0xA9FE
_ONE_FRAME = 2048


class NetworkStack(wiring.Component):
    """Passes the UDP of `routes` on as `datagrams`, and has `services` answer requests.

        rx ─ MacReceiver ─ PacketFilter ─┬─ queue ─ datagrams
                                         └─ queue ─ services ─┐
        tx ─ MacTransmitter ─ queue ─ Responder ──────────────┘

    `rx` and `tx` are behind the pins' DDR registers, and run on `phy_clock`, the PHY's receive
    clock. That may stop or glitch when the link changes, so both sides of the queues are then
    `flushed`, as by a reset and until the stack is `enabled`. It has the `fixed` addresses. With
    `dhcp`, its own `identity` has a leased one, or until then one in 169.254.0.0/16. `closed` has a
    bit for each kind of route. `noise` is a bit that nobody can foresee. `variables` are for the
    services' templates.
    """

    phy_clock: Signal
    rx: Rgmii
    tx: Rgmii
    enabled: Signal
    fixed: data.View
    dhcp: Signal
    groups: data.View
    closed: Signal
    ticks: data.View
    noise: Signal
    datagrams: PacketReader
    lookups: Lookups
    identity: data.View
    flushed: Signal
    speed: Signal
    link: Signal
    events: data.View

    def __init__(
        self,
        routes: Sequence[Route],
        services: Sequence[Service],
        variables: Mapping[str, Value],
        *,
        clock: float,
        queue_bytes: int,
    ) -> None:
        self._dhcp, self._igmp = DhcpClient(), IgmpReporter()
        basics = Answers(
            {signatures.ARP: templates.ARP_REPLY, signatures.PING: templates.ECHO_REPLY}
        )
        self._services = [basics, self._dhcp, *services, self._igmp]
        self._routes = [*(route for each in self._services for route in each.routes), *routes]
        self._variables, self._clock, self._queue_bytes = variables, clock, queue_bytes
        super().__init__(
            {
                "rx": In(Rgmii.signature),
                "tx": Out(Rgmii.signature),
                **dict.fromkeys(("phy_clock", "enabled", "dhcp", "noise"), In(1)),
                "fixed": In(signatures.IDENTITY),
                "groups": In(signatures.GROUPS),
                "closed": In(1 << KIND_BITS),
                "ticks": In(TICKS),
                "datagrams": In(packet_reader(4)),
                "lookups": Out(Lookups.signature),
                "identity": Out(signatures.IDENTITY),
                **dict.fromkeys(("flushed", "link"), Out(1)),
                "speed": Out(10),
                "events": Out(signatures.EVENTS),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.domains.eth = ClockDomain()
        m.d.comb += ClockSignal("eth").eq(self.phy_clock)
        m.submodules.monitor = monitor = LinkMonitor(clock=self._clock)
        m.d.comb += self.flushed.eq(reset_together(m, "eth", also=monitor.changed | ~self.enabled))
        receiver, transmitter, gate = MacReceiver(), MacTransmitter(), PacketFilter(self._routes)
        for name, part in {
            "receiver": receiver,
            "transmitter": transmitter,
            "filter": gate,
        }.items():
            m.submodules[name] = DomainRenamer("eth")(part)
        inner = Module()
        m.submodules.inner = ResetInserter(self.flushed)(inner)
        inward: Any = {"source": "eth"}
        inner.submodules.datagrams = datagrams = PacketQueue(
            self._queue_bytes, name="datagrams", word=4, **inward
        )
        inner.submodules.requests = requests = PacketQueue(_ONE_FRAME, name="requests", **inward)
        inner.submodules.replies = replies = PacketQueue(_ONE_FRAME, name="replies", target="eth")

        connect(m, flipped(self.rx), receiver.rx)
        connect(m, receiver.octets, gate.octets)
        connect(m, gate.datagrams, datagrams.writer)
        connect(m, gate.requests, requests.writer)
        connect(m, flipped(self.datagrams), datagrams.reader)
        connect(m, transmitter.frames, replies.reader)
        connect(m, transmitter.tx, flipped(self.tx))
        connect(m, self._serve(inner, requests.reader).frames, replies.writer)
        gigabit = synchronised(m, monitor.gigabit, "eth", init=1)
        filtering = Cat(
            self.identity, self.groups, *(self.closed[each.kind] for each in self._routes)
        )
        mac, dhcp = self.fixed.mac, self._dhcp
        # Neither byte is 0 or 255.
        link_local = Cat(Const(1, 1), mac[:6], 0, Const(1, 1), mac[6:12], 0, Const(_LINK_LOCAL, 16))
        m.d.sync += [
            self.identity.mac.eq(mac),
            self.identity.address.eq(
                Mux(self.dhcp, Mux(dhcp.bound, dhcp.address, link_local), self.fixed.address)
            ),
        ]
        m.d.comb += [
            receiver.gigabit.eq(gigabit),
            transmitter.gigabit.eq(gigabit),
            Cat(gate.identity, gate.groups, gate.closed).eq(
                cross_value(m, filtering, "sync", "eth")
            ),
            dhcp.enabled.eq(self.dhcp),
            self._igmp.groups.eq(self.groups),
            self.speed.eq(monitor.speed),
            self.link.eq(synchronised(m, receiver.link, "sync")),
            self.events.eq(cross_strobes(m, gate.events.as_value(), "eth", "sync")),
        ]
        return m

    def _serve(self, m: Module, request: PacketReader) -> Responder:
        services, variables = self._services, dict(self._variables)
        variables |= {"mac": self.identity.mac, "address": self.identity.address}
        all_templates, firsts = [], []
        random = self._random(m)
        for number, service in enumerate(services):
            m.submodules[f"service{number}"] = service
            variables |= service.variables
            firsts.append(len(all_templates))
            all_templates += service.templates
            ours = service.request
            m.d.comb += [
                ours.valid.eq(request.valid & request.kind.matches(*service.kinds)),
                Cat(ours.kind, ours.length).eq(Cat(request.kind, request.length)),
                Cat(ours.data, ours.followed).eq(Cat(request.data, request.followed)),
                service.identity.eq(self.identity),
                service.ticks.eq(self.ticks),
                service.random.eq(random),
            ]
        m.submodules.responder = responder = Responder(all_templates, variables)
        lookups, ours = responder.lookups, self.lookups
        index = one_of(
            Cat(each.request.valid for each in services), [each.request.index for each in services]
        )
        m.d.comb += [
            request.index.eq(Mux(lookups.reads_request, lookups.index, index)),
            request.release.eq(Cat(each.request.release for each in services).any()),
            Cat(ours.index, ours.wants_counter).eq(Cat(lookups.index, lookups.wants_counter)),
            Cat(lookups.request, lookups.text).eq(Cat(request.data, ours.text)),
            Cat(lookups.has_counter, lookups.counter).eq(Cat(ours.has_counter, ours.counter)),
        ]

        served = Signal(len(services))  # One-hot.
        wanted, replies = Cat(each.replies.wanted for each in services), responder.replies
        with m.If(replies.done):
            m.d.sync += served.eq(0)
        with m.Elif(served == 0):
            m.d.sync += served.eq(wanted & -wanted)
        numbers = [
            each.replies.template + first for each, first in zip(services, firsts, strict=True)
        ]
        m.d.comb += [replies.wanted.eq(served.any()), replies.template.eq(one_of(served, numbers))]
        m.d.comb += Cat(each.replies.done for each in services).eq(Mux(replies.done, served, 0))
        return responder

    def _random(self, m: Module) -> Signal:
        """A shift register with the longest period, into which the noise is stirred."""
        pool = Signal(64, init=1, reset_less=True)
        noise = synchronised(m, self.noise, "sync")
        with m.If(self.ticks.fine):
            m.d.sync += pool.eq(Cat(pool[63] ^ pool[62] ^ pool[60] ^ pool[59] ^ noise, pool))
        return pool
