"""Choosing one of a recording's channels, and gathering its edges block by block."""

import re
from array import array
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from tmled.capture import limits
from tmled.capture.formats.capture import Capture
from tmled.capture.formats.likeness import likeness
from tmled.errors import TmledError

_MOST_LISTED = 40
_ENOUGH_EDGES = 1 << 13


class Channels:
    """Takes the levels of every `watched` channel, and keeps the edges of the one that counts.

    That is the `wanted` one, or else the only one that changes, or the only one that carries
    frames. Each channel has one name or more; a dotted name also answers to its last parts.
    """

    def __init__(self, names: Sequence[Sequence[str]], wanted: str | None) -> None:
        if not names:
            raise TmledError("it has no logic channel; record the data line on one")
        self._names = names
        self.watched = list(range(len(names))) if wanted is None else [self._find(str(wanted))]
        self._first: dict[int, tuple[float, int]] = {}
        self._level: dict[int, int] = {}
        # Each grows in place, where joining blocks would need twice the room.
        self._edges: dict[int, array[float]] = {}
        self._likeness: dict[int, int] = {}
        self._dropped: set[int] = set()

    def _find(self, wanted: str) -> int:
        for fold in (str, str.casefold, _bare):
            matches = [
                (name.count("."), index, name)
                for index, names in enumerate(self._names)
                for name in names
                if f".{fold(name)}".endswith(f".{fold(wanted)}")
            ]
            depth = min(matches)[0] if matches else 0
            outermost = {index: name for dots, index, name in matches if dots == depth}
            if len(outermost) == 1:
                return next(iter(outermost))
            if outermost:
                raise TmledError(
                    f"several channels are called {wanted!r}; choose from: "
                    + _listing(outermost.values())
                )
        everything = self._list(range(len(self._names)))
        raise TmledError(f"it has no channel {wanted!r}; choose from: {everything}")

    def _list(self, indices: Iterable[int]) -> str:
        names = (self._names[index][0] for index in sorted(indices))
        return _listing(sorted(names, key=lambda name: name.count(".")))

    def feed(self, index: int, times: NDArray[np.float64], levels: NDArray[np.generic]) -> None:
        """The channel is at each of `levels`, 0 or 1, from that time on. Levels may repeat."""
        if not len(levels):
            return
        if index not in self._first:
            self._first[index] = float(times[0]), int(levels[0])
            self._level[index] = int(levels[0])
        changed = np.empty(len(levels), dtype=bool)
        changed[0] = levels[0] != self._level[index]
        np.not_equal(levels[1:], levels[:-1], out=changed[1:])
        self._level[index] = int(levels[-1])
        edges = _without_instant_pulses(times[changed])
        if not len(edges) or index in self._dropped:
            return
        kept = self._edges.setdefault(index, array("d"))
        if kept and kept[-1] == edges[0]:
            kept.pop()
            edges = edges[1:]
        if len(kept) + len(edges) > limits.MAX_EDGES:
            raise TmledError(f"it has over {limits.MAX_EDGES:,} edges; {limits.SHORTEN}")
        kept.frombytes(edges.tobytes())
        if len(self._edges) > 1 and len(kept) >= _ENOUGH_EDGES:
            self._judge(index)
            # What cannot be chosen any more need not be kept.
            if self._best(self._likeness) != [index] or not self._likeness[index]:
                self._dropped.add(index)
                del kept[:]

    def _judge(self, index: int) -> None:
        if index not in self._likeness:
            self._likeness[index] = likeness(np.array(self._edges[index][:_ENOUGH_EDGES]))

    @staticmethod
    def _best(scores: dict[int, int]) -> list[int]:
        top = max(scores.values())
        return [index for index, score in scores.items() if score == top]

    def chosen(self) -> int:
        """The channel that counts, once all have been fed."""
        if not self._first:
            raise TmledError("it holds no levels; it may be cut short, so export it again")
        if not self._edges and len(self._first) > 1:
            raise TmledError(
                f"none of its channels changes ({self._list(self._first)}); check the probe and "
                "its ground, and record while the strip is being updated"
            )
        if len(self._edges) <= 1:
            return next(iter(self._edges or self._first))
        for index in self._edges:
            self._judge(index)
        best = self._best(self._likeness)
        if len(best) == 1:
            return best[0]
        what = "carry frames" if self._likeness[best[0]] else "change, though none shows frames"
        raise TmledError(f"several channels {what}; pick one with --channel: {self._list(best)}")

    def capture(self, end: float, resolution: float) -> Capture:
        index = self.chosen()
        start, initial = self._first[index]
        if not -limits.MAX_SECONDS <= start <= end <= limits.MAX_SECONDS:
            raise TmledError("its times are out of range; it is damaged, so export it again")
        edges = np.frombuffer(self._edges.get(index, b""))
        return Capture(initial, edges, end, start, resolution, printable(self._names[index][0]))


def _bare(name: str) -> str:
    """Without case, spaces or a unit in brackets."""
    return re.sub(r"[ _]|[(\[][a-zµμ]+[)\]]$", "", name.casefold())


def printable(name: str) -> str:
    return (name if name.isprintable() else ascii(name))[:200]


def _without_instant_pulses(edges: NDArray[np.float64]) -> NDArray[np.float64]:
    """A simulator may change a signal several times in one instant; only the outcome counts."""
    if not (edges[1:] == edges[:-1]).any():
        return edges
    times, counts = np.unique(edges, return_counts=True)
    return times[counts % 2 == 1]


def _listing(names: Iterable[str]) -> str:
    shown = list(map(printable, names))
    more = f" and {len(shown) - _MOST_LISTED} more" if len(shown) > _MOST_LISTED else ""
    return ", ".join(shown[:_MOST_LISTED]) + more
