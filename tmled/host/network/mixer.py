"""Several senders as one steady picture."""

import itertools
import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from tmled.host.network.assembler import Assembler, Chunk, Chunks
from tmled.host.network.sequence import SequenceCounter
from tmled.protocol.universes import DEFAULT_PRIORITY, MAX_SOURCES

_MOST_CLAIMS = 2048


class Ignored(Exception):
    """A sound datagram that has nothing for our pixels. Any text tells the user why."""


@dataclass(eq=False)
class Source:
    """One sender. It is gone after `timeout` with no packet."""

    name: str
    timeout: float
    assembler: Assembler
    arrival: int
    heard_at: float
    frames: int = 0
    sync_address: int = 0
    counters: dict[int, SequenceCounter] = field(default_factory=dict)
    """One for each universe, or just one."""
    priorities: dict[int, int] = field(default_factory=dict)
    claims: dict[int, tuple[Chunk, int]] = field(default_factory=dict)
    """What it last showed in each place, with its priority."""
    _writers: dict[int | None, int] = field(default_factory=dict)
    _packets: dict[int, int] = field(default_factory=dict)
    _beaten: dict[int, int] = field(default_factory=dict)
    _ports_heard: dict[int, float] = field(default_factory=dict)

    def is_rival(self, port: int, place: int | None, now: float) -> bool:
        """Two programs on one computer differ only by their port. The later one wins.

        One program may also use many ports, so a port loses only if another takes over its place.
        """
        if port in self._beaten:
            if now - self._ports_heard.get(self._beaten[port], -math.inf) < self.timeout:
                return True
            del self._beaten[port]
        self._ports_heard[port] = now
        self._packets[port] = self._packets.get(port, 0) + 1
        if self._packets[port] > 1 and self._writers.get(place) == port:
            return False
        if place is not None:
            earlier = self._writers.get(place, port)
            if earlier != port and self._packets.get(earlier, 0) > 1:
                self._beaten[earlier] = port
            self._writers[place] = port
        for table in (self._packets, self._beaten, self._ports_heard, self._writers):
            if len(table) > _MOST_CLAIMS:
                table.clear()
        return False


class Mixer:
    """Each channel shows the source of the highest priority, and among those the latest to start.

    `publish` is given a copy of all channels for each new picture, with levels up to 65535. A
    channel that nobody sends keeps its level. `tell` is given what the user should know.
    """

    def __init__(
        self, size: int, publish: Callable[[NDArray[np.uint16]], None], tell: Callable[[str], None]
    ) -> None:
        self.levels = np.zeros(size, np.uint16)
        self.tell = tell
        self._publish = publish
        self.sources: dict[Hashable, Source] = {}
        self._arrivals = itertools.count()

    def source(
        self,
        key: Hashable,
        name: str,
        now: float,
        *,
        timeout: float,
        places: set[int] | None,
        priority: int = DEFAULT_PRIORITY,
    ) -> Source:
        """The source `key`, which is made if it is new."""
        if (known := self.sources.get(key)) and now - known.heard_at < known.timeout:
            known.heard_at = now
            return known
        self._drop_silent(now)
        if len(self.sources) >= MAX_SOURCES:

            def strength(key: Hashable) -> tuple[int, bool]:
                source = self.sources[key]
                return max(source.priorities.values(), default=DEFAULT_PRIORITY), source.frames > 1

            weakest = min(self.sources, key=strength)
            if strength(weakest) >= (priority, True):
                raise Ignored(f"there are over {MAX_SOURCES} senders; stop some")
            del self.sources[weakest]
        assembler = Assembler(len(self.levels), places and set(places))
        self.sources[key] = Source(name, timeout, assembler, next(self._arrivals), now)
        return self.sources[key]

    def _drop_silent(self, now: float) -> None:
        for key, source in list(self.sources.items()):
            if now - source.heard_at >= source.timeout:
                if source.assembler.due < math.inf:
                    self._show_rest(source)
                del self.sources[key]

    @property
    def due(self) -> float:
        """When `expire` is to be called."""
        return min((source.assembler.due for source in self.sources.values()), default=math.inf)

    def expire(self, now: float) -> None:
        for source in self.sources.values():
            if source.assembler.due <= now:
                self._show_rest(source)

    def _show_rest(self, source: Source) -> None:
        """What is left of a sender is weighed against the rivals that it had when it spoke."""
        self.show(source, source.assembler.expire(), source.heard_at)

    def show(self, source: Source, frame: Chunks | None, now: float) -> None:
        if not frame:
            return
        source.frames += 1
        if len(source.claims) > _MOST_CLAIMS:
            source.claims.clear()
        for chunk in frame:
            source.claims[chunk.start] = chunk, source.priorities.get(chunk.start, DEFAULT_PRIORITY)
        if len(self.sources) == 1:
            _paint(self.levels, sorted(frame, key=lambda chunk: chunk.time))
        elif not self._mix(source, frame, now):
            return
        self._publish(self.levels.copy())

    def _mix(self, source: Source, frame: Chunks, now: float) -> bool:
        """Paint all claims, the weakest first. False if none of the new `frame` can be seen."""
        new = {chunk.start for chunk in frame}
        layers = [
            (priority, other.arrival, chunk.time, chunk)
            for other in self.sources.values()
            for start, (chunk, priority) in other.claims.items()
            if now - chunk.time < other.timeout or (other is source and start in new)
        ]
        levels, owners = self.levels.copy(), np.full(len(self.levels), -1)
        layers.sort(key=lambda layer: layer[:3])
        _paint(levels, [chunk for *_, chunk in layers])
        for _, arrival, _, chunk in layers:
            owners[chunk.start : chunk.stop] = arrival
        seen = np.concatenate([owners[chunk.start : chunk.stop] for chunk in frame])
        for other in self.sources.values():
            if other is not source and (seen == other.arrival).any():
                self.tell_of_rivals(source.name, other.name)
        if not (seen == source.arrival).any():
            return False
        self.levels = levels
        return True

    def tell_of_rivals(self, loser: str, winner: str) -> None:
        self.tell(
            f"Two senders write the same pixels: {winner} is shown, and {loser} is not. Stop one, "
            "or give each pixels of its own, such as by its first universe."
        )


def to_levels(data: bytes, *, wide: bool) -> NDArray[np.uint16]:
    if wide:
        return np.frombuffer(data, ">u2").astype(np.uint16)
    return np.frombuffer(data, np.uint8).astype(np.uint16) * np.uint16(257)


def _paint(levels: NDArray[np.uint16], chunks: Chunks) -> None:
    """Chunks that adjoin become one array, since one for each packet would take too long."""
    runs: list[tuple[int, bool, list[bytes]]] = []
    follows = None
    for chunk in chunks:
        wide = len(chunk.data) > chunk.stop - chunk.start
        if follows != (chunk.start, wide):
            runs.append((chunk.start, wide, []))
        runs[-1][2].append(chunk.data)
        follows = chunk.stop, wide
    for start, wide, parts in runs:
        run = to_levels(b"".join(parts), wide=wide)
        levels[start : start + len(run)] = run
