"""Which frames are for us, and where each goes."""

from collections.abc import Sequence

from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from tmled.gateware.common.choosing import one_of
from tmled.gateware.common.counting import delayed
from tmled.gateware.common.packet_queue import INDEX_BITS, PacketWriter
from tmled.gateware.net import signatures
from tmled.gateware.net.header_parser import PAYLOAD_BYTES, HeaderParser
from tmled.gateware.net.signatures import DATAGRAM_START, ICMP, IGMP, UDP, Octets, Route

_ARP, _IP, _VLAN = 0x0806, 0x0800, (0x8100, 0x88A8)
_ARP_REQUEST = 0x0001_0800_06_04_0001
_ECHO_REQUEST, _QUERY = 0x0800, 0x11
_MULTICAST_MAC, _OUR_GROUPS, _ALL_HOSTS = 0x01005E, 0xEFFF, 0xE0000001

Facts = dict[str, Value]


class PacketFilter(wiring.Component):
    """Writes each frame to `requests` and to `datagrams`, and then has at most one of them keep it.

    The first of `routes` that fits says which, unless its bit of `closed` is set. Every frame that
    is not kept has one reason among `events`. It runs on the PHY's clock, at which nearly every
    step needs a register.
    """

    octets: Octets
    identity: data.View
    groups: data.View
    closed: Signal
    requests: PacketWriter
    datagrams: PacketWriter
    events: data.View

    def __init__(self, routes: Sequence[Route]) -> None:
        self._routes = routes
        super().__init__(
            {
                "octets": In(Octets.signature),
                "identity": In(signatures.IDENTITY),
                "groups": In(signatures.GROUPS),
                "closed": In(len(routes)),
                **dict.fromkeys(("requests", "datagrams"), Out(PacketWriter.signature)),
                "events": Out(signatures.EVENTS),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.parser = parser = HeaderParser()
        wiring.connect(m, wiring.flipped(self.octets), parser.octets)
        facts = self._read(m, parser)
        kind = self._route(m, parser, facts)

        # The first reason that applies counts.
        earlier, reasons = Value.cast(0), {}
        for name, applies in self._refusals(facts, parser):
            applies = delayed(m, applies, 1, f"is_{name}")
            reasons[name] = reasons.get(name, 0) | applies & ~earlier
            earlier |= applies
        ended = delayed(m, self.octets.end, 5, "ended")
        good = ended & parser.checks.intact
        kept = good & delayed(m, ~earlier, 1, "is_ours")
        for name, reason in reasons.items():
            m.d.sync += self.events[name].eq(good & delayed(m, reason, 1, f"for_{name}"))
        m.d.sync += self.events.received.eq(ended)
        m.d.sync += self.events.damaged.eq(ended & ~parser.checks.intact)

        valid = self.octets.valid & ~parser.too_long
        for queue, start, is_its in (
            (self.requests, 0, facts["request"]),
            (self.datagrams, DATAGRAM_START, ~facts["request"]),
        ):
            writes = valid & parser.past[start - 1] if start else valid
            m.d.sync += [queue.write.eq(writes), queue.commit.eq(kept & is_its)]
            m.d.sync += queue.index.eq(Mux(parser.clear, 0, queue.index + queue.write)[:INDEX_BITS])
            m.d.comb += [
                queue.data.eq(delayed(m, self.octets.data, 1, "data")),
                queue.kind.eq(kind),
            ]
            m.d.comb += [queue.length.eq(queue.index), queue.discard.eq(parser.clear)]
        return m

    def _read(self, m: Module, parser: HeaderParser) -> Facts:
        """What the header says. It has passed at least twelve cycles before the frame ends."""
        header, identity, groups, facts = parser.header, self.identity, self.groups, {}

        def learn(**values: Value) -> None:
            facts.update({name: delayed(m, value, 1, name) for name, value in values.items()})

        def same(name: str, first: Value, second: Value) -> Value:
            parts = (first[at : at + 16] == second[at : at + 16] for at in range(0, len(first), 16))
            return delayed(m, Cat(parts), 1, name).all()

        group = header.ip_destination[:16]
        learn(
            our_mac=same("mac", header.destination, identity.mac),
            broadcast=header.destination.all(),
            multicast=header.destination[24:] == _MULTICAST_MAC,
            tagged=header.ether_type.matches(*_VLAN),
            arp=header.ether_type == _ARP,
            arp_request=header.arp_kind == _ARP_REQUEST,
            arp_for_us=same("target", header.arp_target, identity.address),
            ip=header.ether_type == _IP,
            our_ip=same("address", header.ip_destination, identity.address),
            in_groups=delayed(m, (group - groups.first)[:16], 1, "group") < groups.count,
            is_extra=(group == groups.extra) & group.any(),
            near_groups=header.ip_destination[16:] == _OUR_GROUPS,
            all_hosts=header.ip_destination == _ALL_HOSTS,
            igmp=header.ip_protocol == IGMP,
            # It follows the option of a router alert, if there is one.
            query=Mux(header.ip_version[0], header.icmp_kind, header.udp_length)[8:16] == _QUERY,
            options=(header.ip_version[4:] == 4) & (header.ip_version[:4] > 5),
            plain=(header.ip_version == 0x45) & (header.ip_length[11:] == 0),
            fragment=header.ip_fragment[:14].any(),
            ping=(header.ip_protocol == ICMP) & (header.icmp_kind == _ECHO_REQUEST),
            udp=header.ip_protocol == UDP,
            long_enough=header.ip_length[:11] >= 28,
            udp_fits=delayed(m, header.udp_length + 20, 1, "udp_end") == header.ip_length,
            unchecked=header.udp_checksum == 0,
        )
        our_group = (
            facts["multicast"] & facts["near_groups"] & (facts["in_groups"] | facts["is_extra"])
        )
        learn(
            our_group=our_group, asks_mac=facts["arp"] & facts["arp_request"] & facts["arp_for_us"]
        )
        to_members = facts["multicast"] & facts["all_hosts"] | facts["our_group"]
        learn(asks_groups=facts["ip"] & facts["igmp"] & facts["query"] & to_members)
        # An answer to a sender that poses as many would go to all of them.
        learn(
            heard=(facts["our_mac"] | facts["broadcast"] | facts["multicast"]) & ~header.source[0]
        )
        return facts

    def _route(self, m: Module, parser: HeaderParser, facts: Facts) -> Value:
        """Adds the facts that depend on the route, and gives the frame's kind."""
        header, fits = parser.header, []
        for route in self._routes:
            mask = (route.mask or b"\xff" * len(route.pattern)).ljust(PAYLOAD_BYTES, b"\0")
            pattern = int.from_bytes(route.pattern.ljust(PAYLOAD_BYTES, b"\0"))
            wrong = (header.payload ^ pattern) & int.from_bytes(mask)
            tests = Cat(
                header.udp_port == route.port,
                *(wrong[at : at + 16] == 0 for at in range(0, 80, 16)),
            )
            fits.append(delayed(m, tests, 1, "tests").all())
        fit = delayed(m, Cat(fits), 1, "fit")
        first = Cat(bit & ~fit[:at].any() for at, bit in enumerate(fit))
        first = delayed(m, Mux(facts["ip"] & facts["udp"], first & ~self.closed, 0), 1, "first")

        def of_route(values: Sequence[int], name: str) -> Value:
            return delayed(m, one_of(first, [Const(value) for value in values]), 1, name)

        facts["routed"] = delayed(m, first.any(), 1, "routed")
        facts["request"] = ~of_route([not route.is_request for route in self._routes], "datagram")
        anywhere = of_route([route.to_any_address for route in self._routes], "anywhere")
        is_ours = facts["our_ip"] | facts["broadcast"] | facts["our_group"] | anywhere
        facts["ip_for_us"] = delayed(m, facts["ip"] & is_ours & ~facts["igmp"], 1, "ip_for_us")
        own = Mux(
            facts["arp"], signatures.ARP, Mux(facts["igmp"], signatures.IGMP_QUERY, signatures.PING)
        )
        routed = of_route([route.kind for route in self._routes], "route")
        return delayed(m, Mux(facts["routed"], routed, own), 1, "kind")

    def _refusals(self, f: Facts, parser: HeaderParser) -> list[tuple[str, Value]]:
        check, ip = parser.checks, f["ip_for_us"]
        udp_sound = f["udp_fits"] & (check["udp"] | f["unchecked"])
        sound = check["complete"] & f["long_enough"] & Mux(f["udp"], udp_sound, check["icmp"])
        return [
            ("foreign", ~f["heard"]),
            ("tagged", f["tagged"]),
            ("foreign", ~ip & ~f["asks_mac"] & ~f["asks_groups"]),
            ("ip_options", ip & f["options"]),
            ("malformed", ip & ~(f["plain"] & check["ip"])),
            ("fragments", ip & f["fragment"]),
            ("foreign", ip & ~f["routed"] & ~(f["ping"] & f["our_ip"])),
            ("malformed", ip & ~sound),
            ("overflowed", Mux(f["request"], self.requests.too_large, self.datagrams.too_large)),
        ]
