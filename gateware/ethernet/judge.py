"""Which frames are for us, and what becomes of each."""

from collections.abc import Set

from amaranth.hdl import Cat, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from tmled.gateware.common.part import Part
from tmled.gateware.ethernet.inspector import Inspector
from tmled.gateware.ethernet.signatures import (
    EVENTS,
    OCTETS,
    Request,
    offer,
    pixel_details,
    staged,
)
from tmled.protocol.ethernet import DDP_PORT, PIXEL_KINDS, SIXTEEN_BITS, Flag, Identity, Target

_ARP, _IP, _VLAN = 0x0806, 0x0800, (0x8100, 0x88A8)
_ARP_REQUEST = 0x0001_0800_06_04_0001
_ICMP, _UDP, _ECHO_REQUEST = 1, 17, 0x0800


class Judge(Part):
    """Offers the data of each frame as `pixels`, and all of it as `requests`, and then has at most
    one of them kept. Every frame that is not kept has one reason among `events`.

    `size` is the bytes of a frame of pixels. `channels` has the number of colours of each lane.
    """

    def __init__(self, identity: Identity, *, size: int, channels: Set[int]) -> None:
        self._identity, self._size, self._channels = identity, size, channels
        offers = {"pixels": Out(offer(pixel_details(size))), "requests": Out(offer(Request))}
        super().__init__({"octets": In(OCTETS), "events": Out(EVENTS), **offers})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.inspector = inspector = Inspector()
        wiring.connect(m, wiring.flipped(self.octets), inspector.octets)
        facts = self._read(m, inspector)
        self._offer(m, inspector, facts)

        # The first reason that applies counts.
        earlier, reasons = Value.cast(0), {}
        for name, applies in self._refusals(facts, inspector):
            applies = staged(m, applies, f"is_{name}")
            reasons[name] = reasons.get(name, 0) | applies & ~earlier
            earlier |= applies
        refused = staged(m, earlier, "refused")
        ended = staged(m, self.octets.end, "ended", 3)
        good = ended & inspector.checks.intact
        events, is_pixels = self.events, facts["pixels"]
        for name, reason in reasons.items():
            m.d.eth += events[name].eq(good & staged(m, reason, f"for_{name}"))
        m.d.eth += [
            events.received.eq(ended),
            events.damaged.eq(ended & ~inspector.checks.intact),
            self.pixels.keep.eq(good & ~refused & is_pixels),
            self.requests.keep.eq(good & ~refused & ~is_pixels),
            events.packets.eq(self.pixels.keep),
            events.past_end.eq(self.pixels.keep & facts["past_end"]),
            events.pushes.eq(self.pixels.keep & self.pixels.details.push),
        ]
        return m

    def _read(self, m: Module, inspector: Inspector) -> dict[str, Value]:
        """What the header says. It has passed at least twelve cycles before the frame ends."""
        header, facts = inspector.header, {}
        address, mac = int(self._identity.address), int.from_bytes(self._identity.mac)

        def learn(**values: Value) -> None:
            facts.update({name: staged(m, value, name) for name, value in values.items()})

        def flag(mask: int) -> Value:
            return (header.ddp_flags & int(mask)).any()

        def plus(value: Value, more: Value | int) -> Value:
            return staged(m, value + more, "sum")

        wrong_kinds = [kind for kind, count in PIXEL_KINDS.items() if self._channels != {count}]
        learn(
            our_mac=header.destination == mac,
            broadcast=header.destination.all(),
            tagged=header.ether_type.matches(*_VLAN),
            arp=header.ether_type == _ARP,
            arp_request=header.arp_kind == _ARP_REQUEST,
            arp_for_us=header.arp_target == address,
            ip=header.ether_type == _IP,
            our_ip=header.ip_destination == address,
            every_ip=header.ip_destination[:8].all(),
            options=(header.ip_version[4:] == 4) & (header.ip_version[:4] > 5),
            plain=(header.ip_version == 0x45) & (header.ip_length[11:] == 0),
            fragment=header.ip_fragment[:14].any(),
            ping=(header.ip_protocol == _ICMP) & (header.icmp_kind == _ECHO_REQUEST),
            ping_fits=header.ip_length[:11] >= 28,
            ddp=(header.ip_protocol == _UDP) & (header.udp_port == DDP_PORT),
            udp_fits=plus(header.udp_length, 20) == header.ip_length,
            unchecked=header.udp_checksum == 0,
            timed=flag(Flag.TIMECODE),
            query=flag(Flag.QUERY),
            for_devices=(header.ddp_flags[6:] == 1) & ~flag(Flag.REPLY | Flag.STORAGE),
            for_json=header.ddp_target.matches(Target.CONFIG.value, Target.STATUS.value),
            for_display=header.ddp_target.matches(0, Target.DISPLAY.value, Target.ALL.value),
            wrong_type=(header.ddp_type[:3] == SIXTEEN_BITS)
            | header.ddp_type[3:6].matches(*wrong_kinds),
            has_data=header.ddp_length.any(),
        )
        bits = len(self.pixels.details.offset) - 2
        learn(far=header.ddp_offset[bits:].any())
        length = staged(m, Mux(facts["query"], 0, header.ddp_length), "length")
        overhead = staged(m, Mux(facts["timed"], 22, 18), "overhead")
        learn(
            ddp_fits=plus(length, overhead) <= header.udp_length,
            ends_late=plus(header.ddp_offset[:bits], header.ddp_length[:11]) > self._size,
        )
        learn(
            past_end=facts["has_data"] & (facts["far"] | facts["ends_late"]),
            pixels=facts["ip"] & facts["ddp"] & ~facts["query"],
            ip_for_us=facts["ip"] & (facts["our_ip"] | facts["broadcast"] & facts["every_ip"]),
            asks_mac=facts["arp"] & facts["arp_request"] & facts["arp_for_us"],
            writable=facts["for_display"] & ~(facts["wrong_type"] & facts["has_data"]),
        )
        return facts

    def _refusals(self, f: dict[str, Value], inspector: Inspector) -> list[tuple[str, Value]]:
        check = inspector.checks
        udp_sound = f["udp_fits"] & f["ddp_fits"] & (check["udp"] | f["unchecked"])
        sound = check["complete"] & Mux(f["ddp"], udp_sound, f["ping_fits"] & check["icmp"])
        understood = f["for_devices"] & Mux(f["query"], f["for_json"], f["writable"])
        return [
            ("foreign", ~f["our_mac"] & ~f["broadcast"]),
            ("tagged", f["tagged"]),
            ("foreign", ~f["ip_for_us"] & ~f["asks_mac"]),
            ("ip_options", f["ip"] & f["options"]),
            ("malformed", f["ip"] & ~(f["plain"] & check["ip"])),
            ("fragments", f["ip"] & f["fragment"]),
            ("foreign", f["ip"] & ~f["ddp"] & ~(f["ping"] & f["our_ip"])),
            ("malformed", f["ip"] & ~sound),
            ("rejected", f["ip"] & f["ddp"] & ~understood),
            ("overflowed", ~Mux(f["pixels"], self.pixels.room, self.requests.room)),
        ]

    def _offer(self, m: Module, inspector: Inspector, facts: dict[str, Value]) -> None:
        header, past, pixels, requests = (
            inspector.header,
            inspector.past,
            self.pixels,
            self.requests,
        )
        valid = self.octets.valid & ~inspector.too_long
        m.d.eth += [pixels.data.eq(self.octets.data), requests.data.eq(self.octets.data)]
        m.d.eth += [
            pixels.open.eq(past[48]),
            pixels.valid.eq(valid & Mux(facts["timed"], past[55], past[51])),
            requests.open.eq(past[0] | self.octets.valid),
            requests.valid.eq(valid),
        ]
        query = Mux(header.ddp_target[0], Request.STATUS, Request.CONFIG)
        m.d.eth += requests.details.eq(
            Mux(facts["arp"], Request.ARP, Mux(facts["ping"], Request.PING, query))
        )

        # A push with no data may be another sender's, for other devices.
        writer = Signal(32)
        with m.If(staged(m, pixels.keep & facts["has_data"], "wrote")):
            m.d.eth += writer.eq(header.ip_source)
        may_push = facts["has_data"] | staged(m, writer == header.ip_source, "same_sender")
        bits = len(pixels.details.offset) - 2
        m.d.eth += [
            pixels.details.offset.eq(Cat(header.ddp_offset[:bits], facts["far"])),
            pixels.details.length.eq(header.ddp_length),
            pixels.details.push.eq(header.ddp_flags[0] & may_push),
        ]
