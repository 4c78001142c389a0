"""One sender's packets as whole frames. Times are in seconds, from any origin."""

import itertools
import math
from dataclasses import dataclass

_DEPTH = 4
"""A chunk that has come this often, with no whole frame, shows that the others will not come."""
_MOST_CHUNKS = 2048
_FIRST_PATIENCE, _PATIENCE, _MOST_PATIENCE = 0.1, 0.5, 4.0
_ECHO_TIME = 0.25
_SYNC_TIMEOUT = 4.0  # A sender that has marked no frame's end for this long has stopped doing so.


@dataclass(slots=True)
class Chunk:
    """The levels of one packet, for the channels from `start` up to `stop`."""

    start: int
    stop: int
    data: bytes
    """A byte for each, or two with the high one first."""
    number: int
    """Its sequence number, counted on past each wrap."""
    time: float


Chunks = list[Chunk]


class Late(Exception):
    """A packet that is a duplicate, or of a frame that has been shown."""


class Assembler:
    """Gathers chunks until it has one for each place that the sender fills.

    At first those are `places`, or whatever covers `size` channels. If the sender's numbers advance
    in step, they say which chunks belong together, so packets may come in any order. If not, the
    newest chunks make the frame, and the sender's pauses tell where one begins.

    A method returns the frame to show, if any. Call `expire` at the time `due`.
    """

    def __init__(self, size: int, places: set[int] | None) -> None:
        self._size = size
        self.expected = places
        self.due = math.inf
        self._waiting: dict[int, list[Chunk]] = {}
        self._shown: dict[int, Chunk] = {}
        self._origins: dict[int, int] = {}  # The numbers of one and the same frame.
        self._extras: set[int] = set()
        self._in_step, self._steps = True, 0
        self._is_numbered = True
        self._wholes = 0  # Whole frames in a row, or -1 if the last sync came with only a part.
        self._lates = 0
        self._lagging: set[int] = set()
        self._synced_at = -math.inf
        self._released = False
        self._longest_pause = 0.0
        self._heard_at = self._ended_at = -math.inf

    def add(self, chunk: Chunk, *, may_sync: bool = True) -> Chunks | None:
        """`may_sync` is false if the sender says that no sync packet will follow."""
        shown = self._shown.get(chunk.start)
        if chunk.start in self._waiting or (shown and chunk.number <= shown.number):
            self._check_order(chunk, shown)
        self._lates = 0
        pause, self._heard_at = chunk.time - self._heard_at, chunk.time
        if pause < _MOST_PATIENCE:
            self._longest_pause *= 0.99
            if pause > self._longest_pause:
                self._longest_pause = pause
        if len(self._waiting) + len(self._shown) > _MOST_CHUNKS:
            self._forget()
        queue = self._waiting.setdefault(chunk.start, [])
        queue.append(chunk)
        del queue[: -2 * _DEPTH]
        if not may_sync:
            self._synced_at = -math.inf
        if chunk.time - self._synced_at < _SYNC_TIMEOUT and not self._released:
            self.due = self._synced_at + _SYNC_TIMEOUT
            return None
        self.due = chunk.time + self._patience
        return self._whole() or (self._give_up() if len(queue) >= _DEPTH else None)

    def sync(self, now: float) -> Chunks | None:
        """The sender says that a frame is complete, though some of it may still be on its way."""
        self._synced_at, self._released = now, bool(self._waiting)
        if not self._waiting:
            return None
        if self.expected is None and self._covered() == max(p.stop for p in self._newest()):
            self.expected = set(self._waiting)
        self.due = now + self._patience
        if frame := self._whole():
            return frame
        if max(map(len, self._waiting.values())) >= _DEPTH:
            return self._give_up()
        return self.expire() if self._wholes < 0 else None

    def expire(self) -> Chunks | None:
        """No more has come, so show what there is. It may still become a whole frame."""
        self.due, frame = math.inf, self._newest()
        if self._released and frame:
            # A sender that syncs may send only what has changed.
            self._wholes, self._released = -1, False
            self.expected = self.expected or set(self._waiting)
        return frame or None

    @property
    def _patience(self) -> float:
        least = _PATIENCE if self._wholes > 1 else _FIRST_PATIENCE
        usual = 3 * self._longest_pause
        return least if usual < least else min(usual, _MOST_PATIENCE)

    def _check_order(self, chunk: Chunk, shown: Chunk | None) -> None:
        for other in [*self._waiting.get(chunk.start, ()), shown]:
            if other and other.number == chunk.number and self._is_numbered:
                if other.data != chunk.data:
                    self._is_numbered = self._in_step = False
                elif chunk.time - other.time < _ECHO_TIME:
                    raise Late
        if shown and self._is_numbered and chunk.number < shown.number:
            # Several frames' worth of late packets and nothing else, or a rest: it began anew.
            self._lates += 1
            if self._lates <= _DEPTH * len(self._shown) and chunk.time - self._heard_at < 1:
                raise Late
            self._forget()

    def _forget(self) -> None:
        self._waiting, self._shown, self._origins, self._lagging = {}, {}, {}, set()

    def _newest(self) -> Chunks:
        return [self._newest_of(queue) for queue in self._waiting.values()]

    def _newest_of(self, queue: Chunks) -> Chunk:
        if self._is_numbered and len(queue) > 1:
            return max(reversed(queue), key=lambda chunk: chunk.number)
        return queue[-1]

    def _covered(self) -> int:
        """Up to which channel the waiting chunks leave no gap."""
        end = 0
        for start in sorted(self._waiting):
            if start <= end:
                end = max(end, self._waiting[start][-1].stop)
        return end

    def _whole(self) -> Chunks | None:
        if self.expected is None and self._covered() >= self._size:
            self.expected = set(self._waiting)
        expected = self.expected
        if (
            not expected
            or len(self._waiting) < len(expected)
            or not expected <= self._waiting.keys()
        ):
            return None
        if self._in_step:
            frame = self._matching(expected)
            if frame is None and self._wholes < 0:
                self._in_step = False
            else:
                return frame and self._take(frame)
        frame = self._newest()
        advances = {chunk.number - self._origins.get(chunk.start, 0) for chunk in frame}
        self._steps = self._steps + 1 if len(advances) == 1 and advances != {0} else 0
        if not self._released and self._began_inside(frame):
            return None
        self._in_step = self._is_numbered and self._steps >= _DEPTH
        return self._take(frame)

    def _matching(self, places: set[int]) -> Chunks | None:
        """The newest chunks whose numbers are equal, or have all advanced by as much."""
        choices = [{}]
        if places <= self._origins.keys():
            choices.append(self._origins)
        elif not self._origins and self._released:  # Its packets may be numbered one by one.
            choices.append({place: index for index, place in enumerate(sorted(places))})
        oldest = self._waiting[next(place for place in self._waiting if place in places)]
        for origins in choices:
            for advance in sorted({p.number - origins.get(p.start, 0) for p in oldest})[::-1]:
                if frame := self._advanced_by(advance, origins, places):
                    return frame
        return None

    def _advanced_by(self, advance: int, origins: dict[int, int], places: set[int]) -> Chunks:
        frame = {}
        # After a loss, each packet brings us here. A place that was short before ends it soon.
        for place in itertools.chain(places & self._lagging, places):
            number = origins.get(place, 0) + advance
            for chunk in self._waiting[place]:
                if chunk.number == number:
                    frame[place] = chunk
            if place not in frame:
                self._lagging.add(place)
                return []
        return list(frame.values())

    def _began_inside(self, frame: Chunks) -> bool:
        """If the longest pause is inside these chunks, those before it were of another frame."""
        times = sorted(chunk.time for chunk in frame)
        pause, after = max(((b - a, b) for a, b in itertools.pairwise(times)), default=(0, 0))
        if pause < 2e-3 or pause < 3 * (times[0] - self._ended_at):
            return False
        self._ended_at = after - pause
        self._waiting = {chunk.start: [chunk] for chunk in frame if chunk.time >= after}
        return True

    def _give_up(self) -> Chunks | None:
        """The sender fills fewer places than was thought, or its numbers match nothing."""
        steady = {place for place, queue in self._waiting.items() if len(queue) >= _DEPTH - 1}
        if self.expected and self.expected <= self._waiting.keys():
            self._in_step, self._steps = False, 0
        self.expected, self._wholes = steady, 0
        # The chunk that has just come may open the next frame.
        count = min(len(self._waiting[place]) for place in steady)
        frame = [self._waiting[place][count - 1] for place in steady]
        return self._take(frame)

    def _take(self, frame: Chunks) -> Chunks:
        """Hand a frame over, with any chunk of another place. One that comes twice is expected."""
        taken = {chunk.start for chunk in frame}
        frame += [self._newest_of(queue) for at, queue in self._waiting.items() if at not in taken]
        extras = {chunk.start for chunk in frame} - (self.expected or set())
        self.expected = (self.expected or set()) | (extras & self._extras)
        self._extras, self._lagging = extras, set()
        for chunk in frame:
            queue = self._waiting.pop(chunk.start)
            if len(queue) > 1 and (later := [p for p in queue if self._follows(p, chunk)]):
                self._waiting[chunk.start] = later
            self._shown[chunk.start] = chunk
        self._origins = {chunk.start: chunk.number for chunk in frame}
        self._ended_at = max(chunk.time for chunk in frame)
        self._wholes, self._released = max(self._wholes, 0) + 1, False
        self.due = self.due if self._waiting else math.inf
        return frame

    def _follows(self, chunk: Chunk, other: Chunk) -> bool:
        if self._is_numbered and chunk.number != other.number:
            return chunk.number > other.number
        return chunk.time > other.time
