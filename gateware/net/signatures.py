"""Where the parts of the network stack meet."""

from typing import NamedTuple

from amaranth.lib import data
from amaranth.lib.wiring import In, Out

from tmled.gateware.common.ports import Ports

PHY_CLOCK = 125e6

LONGEST_FRAME = 1522
IP_START, IP_LENGTH, IP_ADDRESSES, IP_END, UDP_PAYLOAD = 14, 16, 26, 34, 42
"""Places in a frame."""

ICMP, IGMP, UDP = 1, 2, 17
"""Protocols, as an IP header numbers them."""

DATAGRAM_START = 24
"""The octets of a frame that the queue of datagrams leaves out."""

REST_CYCLES = 10
"""No octet comes this soon after a frame's end, which leaves the time to judge it."""


class Rgmii(Ports):
    """One direction, for one cycle. The low half of each member is that of the rising edge."""

    data: Out(8)
    ctl: Out(2)


class Octets(Ports):
    """A frame with its check sequence. At its `end` it is `broken` if the PHY said so."""

    data: Out(8)
    valid: Out(1)
    end: Out(1)
    broken: Out(1)


class Replies(Ports):
    """Asks for the frame of a `template` to be sent, until that is `done`."""

    wanted: Out(1)
    template: Out(5)
    done: In(1)


IDENTITY = data.StructLayout({"mac": 48, "address": 32})

GROUPS = data.StructLayout({"first": 16, "count": 12, "extra": 16})
"""Of multicast, in 239.255.0.0/16: `count` from `first` on, and `extra` unless that is 0."""

REFUSALS = ("foreign", "tagged", "ip_options", "fragments", "malformed", "overflowed")
EVENTS = data.StructLayout(dict.fromkeys(("received", "damaged", *REFUSALS), 1))
"""Strobes, for each frame and for the reason why it was dropped."""


class Route(NamedTuple):
    """UDP to `port` whose payload starts with `pattern`, as far as `mask` has bits.

    It goes to the queue of datagrams, or else to that of requests, where `kind` tells it.
    """

    kind: int
    port: int
    is_request: bool
    pattern: bytes = b""
    mask: bytes | None = None
    to_any_address: bool = False


ARP, PING, IGMP_QUERY, DHCP_REPLY, FIRST_FREE_KIND = range(5)
"""The kinds of request that the stack answers by itself."""
