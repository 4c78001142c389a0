"""What a card's three protocols have in common."""

import enum

from amaranth.hdl import Value, unsigned
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from tmled.gateware.common.packet_head import PacketHead
from tmled.gateware.common.ports import Ports
from tmled.gateware.common.timebase import TICKS
from tmled.gateware.controller.signatures import ENCODING
from tmled.gateware.net.signatures import DATAGRAM_START, FIRST_FREE_KIND, IP_ADDRESSES, UDP_PAYLOAD

PAYLOAD = UDP_PAYLOAD - DATAGRAM_START
"""Where a datagram's payload starts in its queue."""

OFFSET_BITS = 22

PATIENCE_TICKS, SILENCE_TICKS, SYNC_TICKS = 7, 160, 256
"""In 64ths of a second: for the rest of a frame, for a sender, and for its next sync."""


class Traffic(enum.IntEnum):
    """Of a card's own routes."""

    STATUS = FIRST_FREE_KIND
    CONFIG = enum.auto()
    OTHER_QUERY = enum.auto()
    ART_POLL = enum.auto()
    SETUP = enum.auto()
    DDP = enum.auto()
    ARTNET = enum.auto()
    SACN = enum.auto()


class PixelPacket(data.Struct):
    """A datagram's header, whichever its protocol."""

    rejected: unsigned(1)
    """It is of no kind that the card takes."""
    ignored: unsigned(1)
    """It is sound, and not meant to be shown."""
    has_levels: unsigned(1)
    start: unsigned(8)
    """Of the levels in the queue."""
    length: unsigned(11)
    offset: unsigned(OFFSET_BITS)
    """In the frame. For a universe, its number from the card's first."""
    encoding: ENCODING
    sender: unsigned(32)
    port: unsigned(16)
    sequence: unsigned(8)
    priority: unsigned(8)
    is_artnet: unsigned(1)
    is_sync: unsigned(1)
    """A push, or a sync packet."""
    sync_address: unsigned(16)
    terminated: unsigned(1)


class Datagram:
    """The fields of a UDP packet, of which `head` has the start."""

    def __init__(self, head: PacketHead) -> None:
        self._head = head
        self.address = head.big(IP_ADDRESSES - DATAGRAM_START, 4)
        self.port = head.big(PAYLOAD - 8, 2)
        self.size = (head.big(PAYLOAD - 4, 2) - 8)[:11]

    def __call__(self, start: int, size: int = 1) -> Value:
        return self._head.big(PAYLOAD + start, size)


class FrameEnds(Ports):
    """Asks where frames end. `packet` holds while it is weighed.

    It `ends_before` that packet, which is known two cycles after it came. The strobe `take` then
    adds it to the frame. An end is `due` from three cycles later, and `ended` is a strobe for each.
    """

    packet: Out(PixelPacket)
    ticks: Out(TICKS)
    take: Out(1)
    ended: Out(1)
    ends_before: In(1)
    due: In(1)


class FramingRules(wiring.Component):
    framing: FrameEnds

    def __init__(self, **own: wiring.Member) -> None:
        super().__init__({"framing": In(FrameEnds.signature), **own})
