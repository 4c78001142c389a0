"""Each frame that we send, as a list of steps for the `Responder`."""

import enum
import itertools
from collections.abc import Iterable
from typing import NamedTuple

from tmled.gateware.net.signatures import (
    ICMP,
    IP_ADDRESSES,
    IP_END,
    IP_LENGTH,
    IP_START,
    UDP,
    UDP_PAYLOAD,
)

_MOST_COUNT = 63


class Action(enum.IntEnum):
    """The first five write `size` bytes."""

    BYTE = 0
    """The argument."""
    REQUEST = 1
    """Those of the request, from that place on."""
    VARIABLE = 2
    HEX = 3
    """Of a variable's bytes: the high digit with a size of 1, and the low one with 2."""
    DECIMAL = 4
    """A variable of `size` bytes, with no leading zero, which JSON forbids."""
    COUNTER = 5
    ECHO = 6
    """The rest of the request's IP packet."""
    TEXT = 7
    HEADER = 8
    """Says where the IP header ends, and with a size of 1 that UDP follows."""
    LENGTH = 9
    """Write the frame's length less `size` at that place."""
    CHECKSUM = 10
    """Write that of the IP header there, or with a size of 1 that of what follows."""
    END = 11


class Instruction(NamedTuple):
    action: Action
    argument: int | str = 0
    """A name stands for the variable's first byte."""
    size: int = 0


Template = list[Instruction]
Piece = bytes | Instruction | Template


def join(*pieces: Piece) -> Template:
    steps: Template = []
    for piece in pieces:
        if isinstance(piece, bytes):
            for byte, run in itertools.groupby(piece):
                size = len(list(run))
                counts = (min(_MOST_COUNT, size - at) for at in range(0, size, _MOST_COUNT))
                steps += [Instruction(Action.BYTE, byte, count) for count in counts]
        else:
            steps += [piece] if isinstance(piece, Instruction) else piece
    return steps


def of_request(start: int, count: int) -> Instruction:
    return Instruction(Action.REQUEST, start, count)


def variable(name: str, count: int) -> Instruction:
    return Instruction(Action.VARIABLE, name, count)


def decimal(name: str, count: int = 1) -> Instruction:
    return Instruction(Action.DECIMAL, name, count)


def text(name: str) -> Instruction:
    """The text between the two places in a variable."""
    return Instruction(Action.TEXT, name)


def joined_by(separator: bytes, parts: Iterable[Piece]) -> Template:
    return join(*[piece for part in parts for piece in (separator, part)][1:])


class Destination(NamedTuple):
    mac: Piece
    address: Piece


ASKER = Destination(of_request(6, 6), of_request(IP_ADDRESSES, 4))
"""A reply goes to the addresses that its request came from, so no ARP cache is needed."""
EVERYONE = Destination(b"\xff" * 6, b"\xff" * 4)
ASKERS_PORT = of_request(IP_END, 2)
OUR_ADDRESS = variable("address", 4)


def ip_packet(
    to: Destination,
    protocol: int,
    body: Template,
    *,
    source: Piece = OUR_ADDRESS,
    alerts: bool = False,
) -> Template:
    """With `alerts`, it is for the nearest router. The body's checksum is left to the caller."""
    options = b"\x94\x04\0\0" * alerts
    return join(
        Instruction(Action.HEADER, IP_END + len(options), protocol == UDP),
        *(to.mac, variable("mac", 6), b"\x08\0", bytes([0x45 + alerts, 0xC0 * alerts, 0, 0, 0, 0])),
        *(bytes([0x40, 0, 1 if alerts else 64, protocol, 0, 0]), source, to.address, options, body),
        Instruction(Action.LENGTH, IP_LENGTH, IP_START),
        Instruction(Action.CHECKSUM, IP_START + 10),
    )


def udp_packet(
    to: Destination,
    ports: tuple[int, Piece],
    *payload: Piece,
    source: Piece = OUR_ADDRESS,
    length_at: int = 0,
) -> Template:
    """With `length_at`, the two bytes at that place of the payload say how many follow them."""
    body = join(ports[0].to_bytes(2), ports[1], bytes(4), *payload)
    at = UDP_PAYLOAD + length_at
    return join(
        ip_packet(to, UDP, body, source=source),
        [Instruction(Action.LENGTH, at, at + 2)] * bool(length_at),
        # The checksum counts the length twice.
        [Instruction(Action.LENGTH, IP_END + 4, IP_END)] * 2,
        Instruction(Action.CHECKSUM, IP_END + 6, 1),
    )


ARP_REPLY = join(
    *(ASKER.mac, variable("mac", 6), bytes.fromhex("0806 0001 0800 06 04 0002")),
    *(variable("mac", 6), OUR_ADDRESS, of_request(22, 10)),
)
ECHO_REPLY = join(
    ip_packet(ASKER, ICMP, join(bytes(4), Instruction(Action.ECHO))),
    Instruction(Action.CHECKSUM, IP_END + 2, 1),
)
