"""DDP, sACN and Art-Net: from datagrams to whole frames. Nothing here touches a socket."""

import math
import struct
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

_SYNC_TIMEOUT = 4.0  # A sender that has marked no frame's end for this long has stopped doing so.
_SOURCE_TIMEOUT = 2.5  # E1.31's time after which a source is gone.
_STRAGGLER_TIMEOUT = 0.05


class Malformed(Exception):
    """A datagram that is not of its protocol, or is cut short."""


class Ignored(Exception):
    """A sound datagram that has nothing for our pixels. The text says why."""


class Canvas:
    """The pixels as last written. `publish` is given a copy, with levels up to 65535."""

    def __init__(self, pixels: int, publish: Callable[[NDArray[np.uint16]], None]) -> None:
        self.levels = np.zeros(3 * pixels, np.uint16)
        self._publish = publish

    def write(self, offset: int, data: bytes, *, wide: bool = False) -> None:
        """Set levels from number `offset` on, of 8 bits or if `wide` of 16. Excess is dropped."""
        place = self.levels[offset : offset + len(data) // (1 + wide)]
        levels = np.frombuffer(data, ">u2" if wide else "u1", count=len(place))
        np.multiply(levels, np.uint16(1 if wide else 257), out=place)

    def show(self) -> None:
        self._publish(self.levels.reshape(-1, 3).copy())


class Receiver:
    """One protocol's state. Times are in seconds, from any origin."""

    name: ClassVar[str]

    def __init__(self, canvas: Canvas) -> None:
        self._canvas = canvas
        self._synced_at = -math.inf
        self.due = math.inf
        """When `flush` is to be called, unless more datagrams come first."""

    def feed(self, datagram: bytes, now: float) -> None:
        """Take a datagram, or raise `Malformed` or `Ignored`."""
        raise NotImplementedError

    def flush(self) -> None:
        """Show what has come."""
        self.due = math.inf
        self._canvas.show()

    def _is_synced(self, now: float) -> bool:
        return now - self._synced_at < _SYNC_TIMEOUT


class DdpReceiver(Receiver):
    """Shows a frame at its push, and each packet while the sender does not push."""

    name = "DDP"

    _HEADER = struct.Struct(">BBBBIH")
    _PUSH, _QUERY_OR_REPLY, _TIMECODE = 0x01, 0x06, 0x10
    # Senders disagree on the type of 8-bit RGB. The top bit is left out.
    _RGB_8, _RGB_16 = (0x00, 0x01, 0x0B, 0x0D), 0x0C

    def feed(self, datagram: bytes, now: float) -> None:
        if len(datagram) < self._HEADER.size:
            raise Malformed
        flags, _, kind, target, offset, length = self._HEADER.unpack_from(datagram)
        if flags >> 6 != 1:
            raise Malformed
        if flags & self._QUERY_OR_REPLY or target not in (1, 255):
            raise Ignored("not pixels")
        start = self._HEADER.size + (4 if flags & self._TIMECODE else 0)
        wide = kind & 0x7F == self._RGB_16
        if len(datagram) < start + length or (wide and (offset | length) & 1):
            raise Malformed
        if length and not wide and kind & 0x7F not in self._RGB_8:
            raise Ignored("not RGB pixels; set the sender to RGB")

        offset //= 1 + wide
        self._canvas.write(offset, datagram[start : start + length], wide=wide)
        if flags & self._PUSH:
            self._synced_at = now
            self.flush()
        elif offset >= len(self._canvas.levels):
            raise Ignored("past the last pixel")
        elif not self._is_synced(now):
            self.flush()


class _UniverseReceiver(Receiver):
    """Lays universes of `size` channels end to end, from number `first`.

    A frame ends at a sync packet if the sender uses them. If not, it ends with the universe that
    ended the last one, or failing that when one comes again or no more come.
    """

    first_universe: ClassVar[int]

    def __init__(self, canvas: Canvas, *, first: int | None = None, size: int = 510) -> None:
        super().__init__(canvas)
        self._first = self.first_universe if first is None else first
        self._size = size
        self._heard: set[int] = set()
        self._last = (len(canvas.levels) - 1) // size

    def flush(self) -> None:
        if self._heard:
            self._last = max(self._heard)
            self._heard.clear()
            super().flush()

    def _index(self, universe: int) -> int:
        if not 0 <= (universe - self._first) * self._size < len(self._canvas.levels):
            raise Ignored(f"a universe outside the pixels, which start at universe {self._first}")
        return universe - self._first

    def _take(self, index: int, data: bytes, now: float, *, awaits_sync: bool) -> None:
        if index in self._heard and not awaits_sync:
            self.flush()
        self._canvas.write(index * self._size, data[: self._size])
        self._heard.add(index)
        self.due = self._synced_at + _SYNC_TIMEOUT if awaits_sync else now + _STRAGGLER_TIMEOUT
        if index >= self._last and not awaits_sync:
            self.flush()

    def _sync(self, now: float) -> None:
        self._synced_at = now
        self.flush()


class _Source(NamedTuple):
    identifier: bytes
    priority: int
    sequence: int
    heard_at: float


class SacnReceiver(_UniverseReceiver):
    """E1.31. Of several sources for a universe, that of the highest priority is shown."""

    name = "sACN"
    first_universe = 1

    _ROOT = struct.Struct(">4x12s2xI16s2xI")
    _DATA = struct.Struct(">108xBHBBH8xHB")
    _SYNC = struct.Struct(">45xH2x")
    _PREVIEW, _TERMINATED = 0x80, 0x40

    def __init__(self, canvas: Canvas, *, first: int | None = None, size: int = 510) -> None:
        super().__init__(canvas, first=first, size=size)
        self._sources: dict[int, _Source] = {}
        self._sync_address = 0

    def feed(self, datagram: bytes, now: float) -> None:
        if len(datagram) < self._SYNC.size:
            raise Malformed
        magic, root_vector, identifier, vector = self._ROOT.unpack_from(datagram)
        if magic != b"ASC-E1.17\0\0\0":
            raise Malformed
        if (root_vector, vector) == (4, 2) and len(datagram) >= self._DATA.size:
            self._feed_data(datagram, identifier, now)
        elif root_vector != 8:
            raise Malformed
        elif vector == 1 and self._SYNC.unpack_from(datagram) == (self._sync_address,):
            self._sync(now)
        else:
            raise Ignored("not pixels")

    def _feed_data(self, datagram: bytes, identifier: bytes, now: float) -> None:
        priority, sync, sequence, options, universe, count, code = self._DATA.unpack_from(datagram)
        data = datagram[self._DATA.size :][: count - 1]  # The count includes the start code.
        if not 1 <= count <= 513 or len(data) != count - 1:
            raise Malformed
        if code or options & self._PREVIEW:
            raise Ignored("not pixels")
        index = self._index(universe)

        source = self._sources.get(index)
        if source and now - source.heard_at < _SOURCE_TIMEOUT:
            if source.identifier != identifier:
                if priority < source.priority or options & self._TERMINATED:
                    raise Ignored("another source has priority")
            elif 0 < (source.sequence - sequence) % 256 < 20:
                raise Ignored("out of order")
        if options & self._TERMINATED:
            self._sources.pop(index, None)
            return
        self._sources[index] = _Source(identifier, priority, sequence, now)
        self._sync_address = sync
        # Sync packets often go to a multicast group, so only those that get here are waited for.
        self._take(index, data, now, awaits_sync=sync != 0 and self._is_synced(now))


class ArtNetReceiver(_UniverseReceiver):
    """ArtDmx and ArtSync. It does not answer polls, so senders must be given its address."""

    name = "Art-Net"
    first_universe = 0

    _DMX, _SYNC = b"\x00\x50", b"\x00\x52"

    def feed(self, datagram: bytes, now: float) -> None:
        if len(datagram) < 12 or not datagram.startswith(b"Art-Net\0"):
            raise Malformed
        opcode = datagram[8:10]
        if opcode == self._SYNC:
            self._sync(now)
        elif opcode == self._DMX:
            length = int.from_bytes(datagram[16:18])
            if length > 512 or len(datagram) < 18 + length:
                raise Malformed
            index = self._index(int.from_bytes(datagram[14:16], "little"))
            self._take(index, datagram[18 : 18 + length], now, awaits_sync=self._is_synced(now))
        else:
            raise Ignored("not pixels")
