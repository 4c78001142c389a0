"""A controller at the far end of a serial port."""

import contextlib
import itertools
import math
import os
import struct
import time
from collections.abc import Iterator

from tmled.errors import TmledError
from tmled.files import StrPath
from tmled.host.link import ATTEMPTS, LATENCY, Link, LinkError
from tmled.host.settings import BoardSettings, Unanswered, Unreadable
from tmled.protocol.controller import Feature, Layout, Request, Settings, Status, features
from tmled.protocol.link import IDENTIFY, Role
from tmled.protocol.settings.commands import Command, State
from tmled.protocol.settings.memory_map import PAGE

_LEAD = 2e-3  # A frame is begun this early, so that the link has no gap.
_MAX_AHEAD = 32  # Frames whose replies may be missing.
_STATUS_SIZE = 18
_SLOWEST_BOARD = 1000  # Times slower than real time, as a virtual one on a busy machine may be.


class _SerialSettings(BoardSettings):
    def __init__(self, link: Link) -> None:
        self._link, self.name = link, f"the board on {link.port}"

    def _command(
        self, command: Command, argument: int = 0, data: bytes = b""
    ) -> tuple[State, bytes]:
        payload, once = data or bytes([argument]), command is Command.WRITE
        timeout = self._link.timeout / (ATTEMPTS if once else 1)
        try:
            reply = self._link.request(
                Request.SETUP + command, payload, timeout=timeout, retry=not once
            )
        except LinkError as error:
            raise Unanswered(str(error)) from None
        return State.decode(reply.ljust(2, b"\0")), reply[2:].ljust(PAGE, b"\0")


class SerialPortBoard:
    """It paces frames to what link and lanes can take. `Controller` explains the members."""

    def __init__(self, port: str | os.PathLike[str], *, baud: int, timeout: float) -> None:
        self._link = Link(port, Role.CONTROLLER, baud=baud, timeout=timeout)
        try:
            self._take_layout(self._link.details)
        except BaseException as error:
            self.close()
            if isinstance(error, struct.error):
                raise LinkError(
                    f"the board on {port} did not say what it is; build it again"
                ) from None
            raise
        self._period = LATENCY
        self._free_at = 0.0

    def read_layout(self) -> None:
        self._take_layout(self._link.request(IDENTIFY)[2:])

    def _take_layout(self, details: bytes) -> None:
        self._unanswered: list[int] = []
        self._latest, self._lost = b"", False
        self.layout, self.lanes = Layout.decode(details), ()
        if Feature.SETUP in features(details):
            with contextlib.suppress(Unreadable):
                installation = self.settings().read()
                self.layout = Layout.of(installation, self.layout.frame_time)
                self.lanes = installation.lanes
        if Layout.tells_strips(details) and not self.lanes:
            self.layout = self.layout.with_strips(self._link.request(Request.STRIPS))
        is_plain = all(len(strip.order) == 3 for strip in self.layout.used_strips)
        kind = Request.FRAME_8 if is_plain else Request.CHANNELS_8
        self._kind = Request(kind + (self.layout.level_bits == 16))

    def settings(self, key: StrPath | None = None) -> BoardSettings:
        if Feature.SETUP not in features(self._link.details):
            raise TmledError(
                f"the board on {self._link.port} is too old to change its layout; build it again"
            )
        return _SerialSettings(self._link)

    def close(self) -> None:
        self._link.close()

    def send(self, levels: bytes) -> None:
        self._wait_for_room(min(_MAX_AHEAD, 1 + math.ceil(LATENCY / self._period)))
        self._send_frame(levels)

    def apply(self, settings: Settings) -> None:
        self._link.request(Request.SETTINGS, settings.encode())

    def wait_until_free(self) -> None:
        """Wait until a new frame would not have to queue, to choose it as late as possible."""
        self._wait_for_room(1)

    def _wait_for_room(self, ahead: int) -> None:
        time.sleep(max(0.0, self._free_at - _LEAD - time.monotonic()))
        # Replies are late over USB, so those of the latest `ahead` frames may be missing.
        while len(self._unanswered) > ahead:
            packet = self._link.receive(timeout=0.25)
            if packet is None:
                self.status()  # Either all those frames were damaged, or this raises.
            elif packet.tag in self._unanswered:
                del self._unanswered[: self._unanswered.index(packet.tag) + 1]

    def wait_until_shown(self) -> None:
        """Wait until the chips have the latest frame, which is sent again if it was damaged."""
        patience = self._link.timeout + 4 * _SLOWEST_BOARD * self.layout.frame_time
        deadline = time.monotonic() + patience
        for status in self._statuses_after_frame():
            if not Status.decode(status).busy:
                return
            if time.monotonic() > deadline:
                raise LinkError(
                    f"the board on {self._link.port} stays busy; stop any other program that is "
                    "sending to it"
                )

    def _statuses_after_frame(self) -> Iterator[bytes]:
        for _ in range(ATTEMPTS):
            time.sleep(max(0.0, self._free_at - time.monotonic()))
            statuses = self._link.poll(Request.STATUS, _STATUS_SIZE)
            first = next(statuses)
            self._take_stock()
            if not self._lost:
                return itertools.chain([first], statuses)
            self._send_frame(self._latest)
        raise LinkError(
            f"frames reach the board on {self._link.port} damaged; try a shorter cable, or build "
            "it for a lower --baud"
        )

    def _send_frame(self, levels: bytes) -> None:
        self._period = max(self.layout.frame_time, 10 * len(levels) / self._link.baud)
        self._free_at = max(self._free_at, time.monotonic()) + self._period
        self._latest, self._lost = levels, False
        self._unanswered.append(self._link.send(self._kind, levels))

    def _take_stock(self) -> None:
        """Call after a later reply. The board answers in order, so no frame's is still to come."""
        if self._unanswered:
            self._lost = self._link.reply(self._unanswered[-1], timeout=0) is None
            self._unanswered.clear()

    def status(self) -> Status:
        """The board's counters and settings."""
        status = Status.decode(self._link.request(Request.STATUS))
        self._take_stock()
        return status
