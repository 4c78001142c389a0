"""What can be measured of a frame while it passes: its header, its lengths and its checksums."""

from typing import Any

from amaranth.hdl import Cat, Module, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.crc.catalog import CRC32_ETHERNET
from amaranth.lib.wiring import In, Out

from tmled.gateware.common.counting import delayed
from tmled.gateware.net.signatures import LONGEST_FRAME, REST_CYCLES, UDP, UDP_PAYLOAD, Octets

PAYLOAD_BYTES = 10
"""Of a UDP payload, that are kept."""

_PLACES = {
    "destination": (0, 6),
    "source": (6, 1),
    "ether_type": (12, 2),
    "arp_kind": (14, 8),
    "arp_target": (38, 4),
    "ip_version": (14, 1),
    "ip_length": (16, 2),
    "ip_fragment": (20, 2),
    "ip_protocol": (23, 1),
    "ip_destination": (30, 4),
    "icmp_kind": (34, 2),
    "udp_port": (36, 2),
    "udp_length": (38, 2),
    "udp_checksum": (40, 2),
    "payload": (UDP_PAYLOAD, PAYLOAD_BYTES),
}
"""The first octet and the size of each field, with no VLAN tag and no IP options."""

HEADER = data.StructLayout({name: 8 * size for name, (_, size) in _PLACES.items()})
CHECKS = data.StructLayout(dict.fromkeys(("intact", "complete", "ip", "icmp", "udp"), 1))

_SHORTEST_FRAME = 64


class HeaderParser(wiring.Component):
    """Bit n of `past` is high once octet n has passed. All outputs hold until `clear`.

    `checks` are final two cycles after the frame's end. It is `intact` by its check sequence and
    its size, and `complete` if it holds all of its IP packet. The others are the checksums.
    """

    octets: In(Octets.signature)
    header: Out(HEADER)
    checks: Out(CHECKS)
    past: Out(_SHORTEST_FRAME)
    too_long: Out(1)
    clear: Out(1)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        octets, past = self.octets, self.past
        ending = Signal(REST_CYCLES - 2, init=1)  # So that a reset clears too.
        m.d.sync += ending.eq(Cat(octets.end, ending))
        m.d.comb += self.clear.eq(ending[-1])
        allowed = Signal(range(-1, LONGEST_FRAME + 1), init=LONGEST_FRAME)
        with m.If(self.clear):
            m.d.sync += [past.eq(0), allowed.eq(allowed.init), self.too_long.eq(0)]
        with m.Else():
            m.d.sync += self.too_long.eq(self.too_long | allowed[-1])
            with m.If(octets.valid):
                m.d.sync += [past.eq(Cat(1, past)), allowed.eq(allowed - 1)]

        count = max(map(sum, _PLACES.values()))
        kept = [Signal(8, name=f"octet_{n}", reset_less=True) for n in range(count)]
        for octet, is_past in zip(kept, past, strict=False):
            with m.If(~is_past):
                m.d.sync += octet.eq(octets.data)
        for name, (start, size) in _PLACES.items():
            m.d.comb += self.header[name].eq(Cat(reversed(kept[start : start + size])))

        sequence: Any = CRC32_ETHERNET(8).create()
        m.submodules.sequence = sequence
        m.d.comb += [sequence.data.eq(octets.data), sequence.valid.eq(octets.valid)]
        m.d.comb += sequence.start.eq(self.clear)
        matches = delayed(m, sequence.match_detected, 1, "matches")
        m.d.sync += self.checks.intact.eq(matches & past[-1] & ~self.too_long & ~octets.broken)
        self._check_packet(m)
        return m

    def _check_packet(self, m: Module) -> None:
        past = self.past
        left = Signal(range(-2048, 2048))  # Octets of the IP packet after the present one.
        beyond = Signal(4)  # The check sequence must follow.
        with m.If(~past[19]):
            m.d.sync += [left.eq(self.header.ip_length[:11] - 7), beyond.eq(0)]
        with m.Elif(self.octets.valid):
            m.d.sync += [left.eq(left - 1), beyond.eq(Cat(left[-1], beyond))]
        m.d.sync += self.checks.complete.eq(beyond[-1])

        inside = ~left[-1]
        # UDP's pseudo-header has its length, which is 20 less than the IP packet's.
        pseudo_header = past[15] & ~past[17] | past[25] & inside
        m.d.sync += [
            self.checks.ip.eq(self._adds_up(m, "ip", past[13] & ~past[33])),
            self.checks.icmp.eq(self._adds_up(m, "icmp", past[33] & inside)),
            self.checks.udp.eq(self._adds_up(m, "udp", pseudo_header, 0xFFFF + UDP - 20)),
        ]

    def _adds_up(self, m: Module, name: str, covered: Value, first: int = 0) -> Value:
        """The Internet checksum. Its halves take turns, so each carry goes to the other one."""
        adding = delayed(m, self.octets.valid & covered, 1, f"{name}_adding")
        octet = delayed(m, self.octets.data, 1, f"{name}_octet")
        due, other = Signal(8, init=first >> 8), Signal(8, init=first & 0xFF)
        carry = Signal()
        with m.If(self.clear):
            m.d.sync += [due.eq(due.init), other.eq(other.init), carry.eq(0)]
        with m.Elif(adding):
            total = Cat(carry, due) + Cat(carry, octet)
            m.d.sync += [Cat(other, carry).eq(total[1:]), due.eq(other)]
        return other.all() & due[1:].all() & (due[0] ^ carry)
