"""What the bridge and a card both know of sACN (ANSI E1.31-2018) and Art-Net 4."""

import struct
from typing import TypeVar

SACN_PORT, ARTNET_PORT = 5568, 6454
SACN_MAGIC = b"ASC-E1.17\0\0\0"
ARTNET_MAGIC = b"Art-Net\0"
ARTNET_POLL, _POLL_REPLY, ARTNET_DMX, ARTNET_SYNC = (
    ARTNET_MAGIC + struct.pack("<H", opcode) for opcode in (0x2000, 0x2100, 0x5000, 0x5200)
)
TARGETED = 0x20
"""A poll's flag that it is only for a range of universes."""
MOST_POLL_REPLIES = 255

SACN_TIMEOUT, ARTNET_TIMEOUT = 2.5, 4.0
"""A sender that is silent for this long has gone."""
SEQUENCE_WINDOW = 20
"""A packet whose number is less than this behind the last one is late."""
MAX_SOURCES = 8
DEFAULT_PRIORITY = 100

_UNKNOWN_MAKER = 0x00FF
_OUTPUT_PORT, _DATA_FLOWS = 0x80, 0x80
_15_BIT_ADDRESSES, _DHCP_CAPABLE = 0x08, 0x04

Piece = TypeVar("Piece")


def poll_reply(
    *,
    address: Piece,
    mac: Piece,
    name: Piece,
    long_name: Piece,
    net: Piece,
    universe: Piece,
    index: Piece,
) -> list[Piece | bytes]:
    """An ArtPollReply in pieces. It tells of one universe, since xLights reads no more of one.

    The names have 18 and 64 bytes. `net` has the universe's high 7 bits and its next 4 in two
    bytes, and `universe` its low 4 in one. `index` counts the replies from 1.
    """
    return [
        *(_POLL_REPLY, address, struct.pack("<H", ARTNET_PORT), b"\0\1", net),
        *(
            struct.pack(">H4x", _UNKNOWN_MAKER),
            name,
            long_name,
            b"#0001 [0000] OK".ljust(64, b"\0"),
        ),
        *(struct.pack(">HB3x4xB3x4x", 1, _OUTPUT_PORT, _DATA_FLOWS), universe, bytes(10), mac),
        *(address, index, struct.pack("B26x", _15_BIT_ADDRESSES | _DHCP_CAPABLE)),
    ]
