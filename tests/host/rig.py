"""Virtual controllers for tests, and frames as lighting software writes them."""

import contextlib
import functools
import socket
import struct
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from tmled.protocol.link import Packet, PacketParser
from tmled.sim.boards.controller import VirtualController

LANES, PIXELS = 2, 3

# Each build takes seconds to compile, so all tests share these.
BUILDS = {
    "tm3905": {},
    "tm3906b": {},
    "tm2908": {"backup": True},
    "tm1906": {},
    "tm1926": {"blank_after": 30e-3, "order": "GRB"},
}


def new_board(chip, **changes):
    return VirtualController(chip, lanes=LANES, pixels=PIXELS, **BUILDS[chip] | changes)


shared_board = functools.cache(new_board)


def adalight(data, announced=None, magic=b"Ada"):
    high, low = divmod((announced or len(data) // 3) - 1, 256)
    return magic + bytes([high, low, high ^ low ^ 0x55]) + data


def awa(data):
    first = second = third = 0
    for position, byte in enumerate(data):
        first = (first + byte) % 255
        second = (second + first) % 255
        third = (third + (byte ^ position % 256)) % 255
    return adalight(data, magic=b"Awa") + bytes([first, second, 0xAA if third == 0x41 else third])


def tpm2(data):
    return b"\xc9\xda" + len(data).to_bytes(2) + data + b"\x36"


def native(data):
    return Packet(0x10, 1, data).encode()


def ask(board, kind, payload=b""):
    """The board's reply to a request."""
    board.write(Packet(kind, 99, payload).encode())
    (reply,) = [p for p in PacketParser().feed(board.run(0.2e-3)) if p.tag == 99]
    return reply


def levels(data, scale=1):
    """The picture that 8-bit `data` should give."""
    padded = np.frombuffer(bytes(data).ljust(3 * LANES * PIXELS, b"\0"), np.uint8)
    return (padded[: 3 * LANES * PIXELS].astype(int) * scale).reshape(LANES, PIXELS, 3).tolist()


def eventually(condition, timeout=120):
    deadline = time.monotonic() + timeout
    while not condition():
        assert time.monotonic() < deadline, "it did not happen"
        time.sleep(0.01)


@contextlib.contextmanager
def running(bridge):
    """Run a bridge in a thread."""
    with bridge, ThreadPoolExecutor(1) as pool:
        ran = pool.submit(bridge.run)
        try:
            yield bridge
        finally:
            bridge.stop()
            ran.result()


def ddp(data, offset=0, *, flags=0x41, kind=0x0B, target=1):
    return struct.pack(">BBBBIH", flags, 1, kind, target, offset, len(data)) + data


def send_datagram(address, datagram):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
        sender.bind(("127.0.0.1", 0))
        sender.sendto(datagram, address)


class ScriptedBoard:
    """A stand-in for a board that is not ours, or that misbehaves. `answer` gives its replies."""

    baud = 100_000_000
    backlog = 0

    def __init__(self, answer):
        self._answer, self._parser, self._replies = answer, PacketParser(), b""

    def write(self, data):
        self._replies += b"".join(self._answer(packet) for packet in self._parser.feed(data))

    def run(self, seconds):
        replies, self._replies = self._replies, b""
        return replies
