"""Each reply as a list of steps. A step below 256 is that very byte."""

import dataclasses
import enum
import re
from importlib.metadata import version

from tmled.errors import TmledError
from tmled.gateware.ethernet.signatures import Request
from tmled.protocol.ethernet import DDP_PORT, CardConfig, CardStatus, Identity

NUMBERS = [field.name for field in dataclasses.fields(CardStatus)]
DIGITS = 10
_MOST_PAYLOAD = 1472


class Step(enum.IntEnum):
    """The low six bits of a step are its argument."""

    COPY = 0x100
    """The request's byte at that place."""
    NUMBER = 0x140
    """That one of `NUMBERS`, in `DIGITS` characters."""
    ECHO = 0x180
    """The rest of the request's IP packet."""
    END = 0x1C0
    """Fill in the checksums of IP, and of what it carries at that place. With 0 there are none."""


def templates(identity: Identity, config: CardConfig) -> dict[Request, list[int]]:
    """A reply goes to the addresses that its request came from, so no ARP cache is needed."""
    mac, address = identity.mac, identity.address.packed

    def ethernet(kind: int) -> list[int]:
        return [*_copy(6, 6), *mac, *kind.to_bytes(2)]

    def ip(length: list[int], protocol: int) -> list[int]:
        fields = [0x45, 0, *length, 0, 0, 0x40, 0, 64, protocol, 0, 0]
        return [*ethernet(0x0800), *fields, *address, *_copy(26, 4)]

    def udp(payload: bytes) -> list[int]:
        if len(payload) > _MOST_PAYLOAD:
            raise TmledError(
                "the description of these lanes does not fit into one packet; give more of the "
                "lanes next to each other the same chip, order and length"
            )
        length = 8 + len(payload)
        # The checksum starts from the part of the pseudo-header that is not in the frame.
        fields = [*DDP_PORT.to_bytes(2), *_copy(34, 2), *length.to_bytes(2)]
        fields += (17 + length).to_bytes(2)
        return [*ip([*(20 + length).to_bytes(2)], 17), *fields, *_numbered(payload), Step.END + 40]

    marks = {name: 9_999_999_900 + index for index, name in enumerate(NUMBERS)}
    status = CardStatus(**marks).encode(version=version("tmled"), mac=mac.hex(":"))
    arp = [0, 1, 8, 0, 6, 4, 0, 2, *mac, *address, *_copy(22, 10)]
    return {
        Request.ARP: [*ethernet(0x0806), *arp, Step.END],
        Request.PING: [*ip(_copy(16, 2), 1), 0, 0, 0, 0, Step.ECHO, Step.END + 36],
        Request.CONFIG: udp(config.encode(str(identity.address))),
        Request.STATUS: udp(status),
    }


def _copy(start: int, count: int) -> list[int]:
    return [Step.COPY + place for place in range(start, start + count)]


def _numbered(text: bytes) -> list[int]:
    parts = re.split(rb"(?<=:)99999999(\d\d)", text)
    return [
        step
        for index, part in enumerate(parts)
        for step in ([Step.NUMBER + int(part)] if index % 2 else part)
    ]
