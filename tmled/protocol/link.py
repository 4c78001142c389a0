"""Packets of the serial link, which the controller and the tester share (docs/protocol.md).

On the wire a packet is `SYNC`, then kind, tag, payload and CRC-32 encoded with COBS, then a zero.
COBS leaves no zero inside a packet, so damage never reaches into the next one.
"""

import enum
import zlib
from typing import NamedTuple

from cobs import cobs

VERSION = 1
"""Of the payloads. The framing and the first two bytes of an identity never change."""

DEFAULT_BAUD = 2_000_000
"""Every board's serial bridge can do it, and lighting software offers it."""

SYNC = b"\0tmled"

IDENTIFY = 0x01
"""The one kind of request that every design answers: `identity(design)`, then its own details."""

REPLY = 0x80
"""Added to a request's kind in the reply, which repeats the request's tag."""

REFUSED = 0xFF
"""The kind of the reply to a request that arrived intact, but that the board will not carry out."""

_MAX_ENCODED = 1 << 21


class Role(enum.IntEnum):
    """What a board's bitstream is."""

    CONTROLLER = 1
    TESTER = 2


class Packet(NamedTuple):
    """`tag` pairs a reply with its request. It is 0 in what a board sends unasked."""

    kind: int
    tag: int = 0
    payload: bytes = b""

    def encode(self) -> bytes:
        body = bytes([self.kind, self.tag]) + self.payload
        return SYNC + cobs.encode(body + zlib.crc32(body).to_bytes(4, "little")) + b"\0"


def identity(design: Role) -> bytes:
    """How the payload of the reply to `IDENTIFY` starts."""
    return bytes([VERSION, design])


class PacketParser:
    """Finds the packets in bytes that come in pieces, and skips whatever lies between them."""

    def __init__(self) -> None:
        self.damaged = 0
        """How many packets began, but were not intact."""
        self._rest = b""

    def feed(self, data: bytes) -> list[Packet]:
        *pieces, rest = (self._rest + data).split(b"\0")
        self._rest = rest if len(rest) < _MAX_ENCODED else b""
        magic = SYNC[1:]
        found = [_decode(piece[len(magic) :]) for piece in pieces if piece.startswith(magic)]
        self.damaged += found.count(None)
        return [packet for packet in found if packet is not None]


def _decode(encoded: bytes) -> Packet | None:
    try:
        data = cobs.decode(encoded)
    except cobs.DecodeError:
        return None
    body, crc = data[:-4], data[-4:]
    if len(body) < 2 or zlib.crc32(body) != int.from_bytes(crc, "little"):
        return None
    return Packet(body[0], body[1], body[2:])
