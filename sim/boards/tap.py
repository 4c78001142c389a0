"""A virtual card on one of Linux's TAP devices."""

import contextlib
import os
import socket
import struct
import sys
import time
from typing import Self

from tmled.errors import TmledError
from tmled.protocol.network import DHCP
from tmled.sim.boards.card import VirtualCard
from tmled.sim.rgmii import seal

_STEP, _LONGEST_SKIP = 100e-6, 20e-3
_TUNSETIFF, _TAP_WITHOUT_PREFIX = 0x400454CA, 0x1002


def check_tap(name: str) -> None:
    if sys.platform != "linux":
        raise TmledError("a virtual card needs a TAP device of Linux; run it there")
    try:
        socket.if_nametoindex(name)
    except (OSError, ValueError):
        raise TmledError(
            f"there is no network device {name!r}; make one with "
            "`sudo ip tuntap add NAME mode tap user $USER`"
        ) from None


class Tap:
    """The device `name`, with `card` behind it for as long as `step` is called.

    While no frame comes, the card's timeouts keep up with the real time, which its senders use.
    """

    def __init__(self, card: VirtualCard, name: str) -> None:
        check_tap(name)
        import fcntl

        self._card, self._idle_time = card, 0.0
        with contextlib.ExitStack() as stack:
            try:
                self._device = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
                stack.callback(os.close, self._device)
                request = struct.pack("16sH22x", name.encode(), _TAP_WITHOUT_PREFIX)
                fcntl.ioctl(self._device, _TUNSETIFF, request)
            except OSError as error:
                raise TmledError(
                    f"cannot use {name}: {error.strerror}; it must be a TAP device that belongs to "
                    "you, and that no other program has open"
                ) from None
            stack.pop_all()
        address = card.installation.address
        self.path = f"{'A card with DHCP' if address == DHCP else address} is ready on {name}"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        os.close(self._device)

    def step(self) -> bool:
        """Simulate a moment. Returns whether frames were on their way to the card."""
        card, start = self._card, time.monotonic()
        with contextlib.suppress(OSError):
            while card.backlog < _STEP:
                frame = os.read(self._device, 65536)
                # Simulated time is slow, so it would bring requests closer than they were.
                card.write(seal(frame), gap=4000 if _is_request(frame) else 12)
        busy = card.backlog > 0
        skipped = 0 if busy else min(self._idle_time // 1e-3 * 1e-3, _LONGEST_SKIP)
        for reply in card.skip(skipped) if skipped else card.run(_STEP):
            with contextlib.suppress(OSError):  # The device may be down.
                os.write(self._device, reply[:-4])
        self._idle_time = 0 if busy else self._idle_time - skipped + time.monotonic() - start
        return busy


def _is_request(frame: bytes) -> bool:
    is_udp = frame[12:14] == b"\x08\x00" and frame[23:24] == b"\x11"
    return not is_udp or frame[42:43] in (b"\x42", b"\x43")
