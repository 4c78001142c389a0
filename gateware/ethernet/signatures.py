"""Where the parts of the Ethernet controller meet.

The domain `eth` is the PHY's receive clock. It has no reset, and may glitch when the link changes,
so whatever runs on it finds its way back from any state.
"""

from typing import Any

from amaranth.hdl import DomainRenamer, Module, Signal, Value, ValueLike
from amaranth.lib import data, enum, wiring
from amaranth.lib.crc.catalog import CRC32_ETHERNET
from amaranth.lib.wiring import In, Out

RGMII = wiring.Signature({"data": Out(8), "ctl": Out(2)})
"""One direction, for one clock cycle. The low half of each member is that of the rising edge."""

OCTETS = wiring.Signature({"data": Out(8), "valid": Out(1), "end": Out(1), "broken": Out(1)})
"""A frame with its check sequence. `end` follows it; `broken` is then high if the PHY said so."""

REST_CYCLES = 8
"""No octet comes this soon after `end`, which leaves the time to judge a frame."""

LONGEST_FRAME = 1522

REFUSALS = ("foreign", "tagged", "ip_options", "fragments", "malformed", "rejected", "overflowed")
EVENTS = data.StructLayout(
    dict.fromkeys(("received", "damaged", *REFUSALS, "packets", "past_end", "pushes"), 1)
)
"""A strobe for each counter of `CardStatus` that a frame can add to."""


class Request(enum.Enum, shape=2):
    ARP = 0
    PING = 1
    CONFIG = 2
    STATUS = 3


def offer(details: data.Layout | type[Request]) -> wiring.Signature:
    """Bytes that are stored while they come, and count only if `keep` follows them.

    `open` is high from before the first byte until after `keep` would have come. The store must not
    change `room` in that time. `details` holds during `keep`.
    """
    members = {"open": Out(1), "valid": Out(1), "data": Out(8), "keep": Out(1)}
    return wiring.Signature(members | {"details": Out(details), "room": In(1)})


def pixel_details(size: int) -> data.StructLayout:
    """Of a DDP packet, for a frame of `size` bytes. An `offset` far past it is made smaller."""
    return data.StructLayout({"offset": max(size.bit_length(), 11) + 2, "length": 11, "push": 1})


def canvas_port(size: int) -> wiring.Signature:
    """Writes to a frame, which are allowed only while `whole` and `seen` are both low.

    The writer raises `whole` to offer the frame, and lowers it to ask for it back. `seen` follows.
    """
    writes = {"address": Out(pixel_details(size)["offset"].shape), "data": Out(8), "write": Out(1)}
    return wiring.Signature(writes | {"whole": Out(1), "seen": In(1)})


LETTER = wiring.Signature(
    {"waiting": Out(1), "kind": Out(Request), "address": In(11), "data": Out(8), "done": In(1)}
)
"""A request, whose byte at `address` is on `data` a cycle later."""

REPLY = wiring.Signature(
    {"address": Out(11), "data": Out(8), "write": Out(1), "send": Out(1), "busy": In(1)}
)
"""A frame is written while not `busy`. With `send`, `address` is its length."""


def check_sequence() -> Any:
    """Amaranth's processor for the CRC of a frame, an octet at a time."""
    return DomainRenamer("eth")(CRC32_ETHERNET(8).create())


def staged(m: Module, value: ValueLike, name: str, cycles: int = 1) -> Signal:
    """`value`, some cycles of `eth` later. At 125 MHz nearly every step needs a register."""
    for _ in range(cycles):
        earlier = Value.cast(value)
        value = Signal(len(earlier), name=name)
        m.d.eth += value.eq(earlier)
    assert isinstance(value, Signal)
    return value
