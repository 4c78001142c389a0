"""Driving a controller board from Python."""

import dataclasses
import itertools
import math
import os
import struct
import time
from collections.abc import Iterator, Sequence
from typing import Self

import numpy as np
from numpy.typing import NDArray

from tmled.errors import TmledError
from tmled.host.link import ATTEMPTS, LATENCY, Link, LinkError
from tmled.protocol.catalogue import CHIPS, TM3905
from tmled.protocol.chip import wire_order
from tmled.protocol.colors import Colors, to_pixels
from tmled.protocol.controller import Layout, Request, Status
from tmled.protocol.frames import Currents, current_codes
from tmled.protocol.framing import Mode
from tmled.protocol.link import DEFAULT_BAUD, Design

_LEAD = 2e-3  # A frame is begun this early, so that the link has no gap.
_MAX_AHEAD = 32  # Frames whose replies may be missing.
_STATUS_SIZE = 18
_SLOWEST_BOARD = 1000  # Times slower than real time, as a virtual one on a busy machine may be.


class Controller:
    """The controller on a serial port. `layout` says what it was built for.

    A level x, from 0 to 1, is sent as `brightness * x ** gamma`, at the chip's full resolution.
    `order` is the order in which the strip takes its colours. `timeout` is how long the board may
    keep silent before `LinkError` is raised. Use it from one thread at a time.
    """

    def __init__(
        self,
        port: str | os.PathLike[str],
        *,
        baud: int = DEFAULT_BAUD,
        brightness: float = 1.0,
        gamma: float = 1.0,
        order: str = "RGB",
        timeout: float = 5.0,
    ) -> None:
        self.brightness, self.gamma, self.order = brightness, gamma, order
        self._check_look()
        self._link = Link(port, Design.CONTROLLER, baud=baud, timeout=timeout)
        try:
            self.layout = layout = Layout.decode(self._link.details)
        except struct.error:
            self.close()
            raise LinkError(f"the board on {port} did not say what it is; build it again") from None
        # Only these facts of a chip matter here, so a user's own chip needs no catalogue entry.
        self._chip = dataclasses.replace(
            CHIPS.get(layout.chip, TM3905),
            name=layout.chip,
            level_bits=layout.level_bits,
            current=layout.current,
        )
        self._unanswered: list[int] = []
        self._latest = (Request.FRAME_8, b"")
        self._lost = False
        self._period = LATENCY
        self._free_at = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Let go of the port. The strips keep their picture."""
        self._link.close()

    def show(self, pixels: Colors, *, wait: bool = True) -> None:
        """Send a frame. Pixels that it leaves out are black.

        `pixels` is hex colours or an array of shape (n, 3), which fill lane 0 first, or an array
        of shape (lanes, n, 3). Floats run from 0 to 1, `uint8` to 255, and other whole numbers are
        the chip's own levels.

        With `wait`, this returns once the chips have the frame. Without, it returns once the
        frame is on its way, and a loop of calls runs as fast as link and lanes allow.
        """
        self._check_look()
        layout = self.layout
        levels = layout.max_level * self.brightness * self._fractions(pixels) ** self.gamma
        wire = np.rint(levels[:, wire_order(self.order)]).astype(f">u{layout.level_bits // 8}")
        kind = Request.FRAME_16 if layout.level_bits == 16 else Request.FRAME_8
        self._wait_for_room(min(_MAX_AHEAD, 1 + math.ceil(LATENCY / self._period)))
        self._send_frame(kind, wire.tobytes())
        if wait:
            self.wait_until_shown()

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
            self._send_frame(*self._latest)
        raise LinkError(
            f"frames reach the board on {self._link.port} damaged; try a shorter cable, or build "
            "it for a lower --baud"
        )

    def _send_frame(self, kind: Request, levels: bytes) -> None:
        self._period = max(self.layout.frame_time, 10 * len(levels) / self._link.baud)
        self._free_at = max(self._free_at, time.monotonic()) + self._period
        self._latest, self._lost = (kind, levels), False
        self._unanswered.append(self._link.send(kind, levels))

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

    def configure(
        self,
        *,
        current: Currents = None,
        mode: Mode | str | None = None,
        standby: bool | None = None,
    ) -> None:
        """Change settings, which last until power-off. `None` leaves one as it is.

        `current` is in amperes, for all colours or for each. `mode` and `standby` are TM2908's.
        """
        layout, changes = self.layout, {}
        if current is not None:
            codes = current_codes(self._chip, current)
            changes["codes"] = tuple(codes[index] for index in wire_order(self.order))
        if mode is not None:
            changes["mode"] = mode = Mode.named(mode)
        if standby is not None:
            changes["standby"] = standby
        if not layout.has_modes and (standby or mode not in (None, Mode.NORMAL)):
            raise TmledError(f"{self._chip.title} has no modes or standby to set; leave them out")
        if mode is Mode.FDIN_ONLY and not layout.backup:
            raise TmledError(
                "this board has no backup lines, so FDIN-only mode would leave the first chip "
                "deaf until its power is cycled; build the controller with --backup"
            )
        if changes:
            settings = dataclasses.replace(self.status().settings, **changes)
            self._link.request(Request.SETTINGS, settings.encode())
            self.wait_until_shown()

    def _check_look(self) -> None:
        wire_order(self.order)
        if not 0 <= self.brightness <= 1:
            raise TmledError(f"a brightness of {self.brightness:g} is out of range; choose 0 to 1")
        if not 0.1 <= self.gamma <= 10:
            raise TmledError(f"a gamma of {self.gamma:g} is out of range; choose 0.1 to 10")

    def _fractions(self, pixels: Colors) -> NDArray[np.float64]:
        """`pixels` as rows of three levels from 0 to 1, lane after lane."""
        layout = self.layout
        if isinstance(pixels, str) or (
            isinstance(pixels, Sequence) and all(isinstance(color, str) for color in pixels)
        ):
            pixels = to_pixels(self._chip, pixels)
        problem = TmledError(
            "pixels are hex colours, or an array of shape (n, 3) or (lanes, n, 3) that holds "
            f"floats from 0 to 1 or whole numbers from 0 to {layout.max_level}"
        )
        try:
            array = np.asarray(pixels)
        except ValueError:
            raise problem from None
        if array.ndim not in (2, 3) or array.shape[-1] != 3 or array.dtype.kind not in "iuf":
            raise problem
        top = 1 if array.dtype.kind == "f" else 255 if array.dtype == np.uint8 else layout.max_level
        if not array.size or not 0 <= array.min() <= array.max() <= top:
            raise problem

        given = array.shape[:-1]
        room = (layout.total_pixels,) if array.ndim == 2 else (layout.lanes, layout.pixels)
        if any(size > most for size, most in zip(given, room, strict=True)):
            raise TmledError(
                f"{' × '.join(map(str, given))} pixels do not fit the board, which has {layout}; "
                "send fewer, or build it with more"
            )
        if array.ndim == 3:
            array = np.pad(array, ((0, 0), (0, layout.pixels - given[1]), (0, 0)))
        return array.reshape(-1, 3).astype(np.float64) / top
