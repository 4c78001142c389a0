"""The commands that change a card's settings, as UDP packets (docs/protocol.md).

A command that changes something is carried out only if it is signed with the card's key, and has
the card's present nonce. The nonce then changes, which is how a host knows.
"""

import struct
from typing import NamedTuple, Self

from siphash24 import siphash24  # pyright: ignore[reportMissingModuleSource]

from tmled.protocol.settings.commands import Command, State
from tmled.protocol.settings.memory_map import PAGE

SETUP_PORT = 4049
MAGIC = b"tmled\1"
KEY_BYTES, SIGNATURE_BYTES = 16, 8
ANY_CARD = 0

HEADER = struct.Struct(">6sBBII8s")
"""The magic, the command, its argument, the card's serial number, the host's tag and the nonce."""
_REPLY = struct.Struct(HEADER.format + "2s4s")

SHORTEST_REQUEST = HEADER.size + SIGNATURE_BYTES
SHORTEST_READ = SHORTEST_REQUEST + PAGE
"""A request is never shorter than its reply, so that a flood cannot grow."""


def request(
    command: Command,
    argument: int = 0,
    data: bytes = b"",
    *,
    serial: int,
    tag: int,
    nonce: bytes = b"",
    key: bytes = bytes(KEY_BYTES),
) -> bytes:
    data = bytes(PAGE) if command is Command.READ else data + bytes(-len(data) % 8)
    message = HEADER.pack(MAGIC, command, argument, serial, tag, nonce) + data
    return message + siphash24(message, key=key).digest()


def next_nonce(nonce: bytes) -> bytes:
    return nonce[:4] + ((int.from_bytes(nonce[4:]) + 1) % (1 << 32)).to_bytes(4)


class Reply(NamedTuple):
    serial: int
    tag: int
    nonce: bytes
    state: State
    address: str
    page: bytes

    @classmethod
    def decode(cls, datagram: bytes) -> Self:
        """Raises `ValueError` if it is no card's."""
        if len(datagram) - _REPLY.size not in (0, PAGE) or not datagram.startswith(MAGIC):
            raise ValueError("not a reply to a command")
        *_, serial, tag, nonce, state, address = _REPLY.unpack_from(datagram)
        page = datagram[_REPLY.size :]
        return cls(serial, tag, nonce, State.decode(state), ".".join(map(str, address)), page)
