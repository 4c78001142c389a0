"""Choosing one of a recording's channels, and gathering its edges block by block."""

from array import array
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from tmled.capture import limits
from tmled.errors import TmledError
from tmled.protocol.waveform import Waveform

_MOST_LISTED = 40


class Channels:
    """Takes the levels of every `watched` channel, and keeps the edges of the one that counts.

    That is the `wanted` one, or else the only one that changes. Each channel has one name or
    more; a dotted name also answers to its last parts.
    """

    def __init__(self, names: Sequence[Sequence[str]], wanted: str | None) -> None:
        if not names:
            raise TmledError("it has no logic channel; record the data line on one")
        self._names = names
        self.watched = list(range(len(names))) if wanted is None else [self._find(str(wanted))]
        self._first: dict[int, tuple[float, int]] = {}
        self._level: dict[int, int] = {}
        self._live: set[int] = set()
        self._edges = array("d")  # Grows in place, where joining blocks would need twice the room.

    def _find(self, wanted: str) -> int:
        for fold in (str, str.casefold):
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
        return _listing(self._names[index][0] for index in sorted(indices))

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
        if len(edges):
            self._live.add(index)
        if len(edges) and len(self._live) == 1:
            if self._edges and self._edges[-1] == edges[0]:
                self._edges.pop()
                edges = edges[1:]
            if len(self._edges) + len(edges) > limits.MAX_EDGES:
                raise TmledError(f"it has over {limits.MAX_EDGES:,} edges; {limits.SHORTEN}")
            self._edges.frombytes(edges.tobytes())

    def chosen(self) -> int:
        """The channel that counts, once all have been fed."""
        if not self._first:
            raise TmledError("it holds no levels; it may be cut short, so export it again")
        if len(self._live) > 1:
            raise TmledError(
                f"several channels change; pick one with --channel: {self._list(self._live)}"
            )
        if not self._live and len(self._first) > 1:
            raise TmledError(
                f"none of its channels changes ({self._list(self._first)}); check the probe and "
                "its ground, and record while the strip is being updated"
            )
        return next(iter(self._live or self._first))

    def waveform(self, end: float, resolution: float) -> Waveform:
        start, initial = self._first[self.chosen()]
        if not -limits.MAX_SECONDS <= start <= end <= limits.MAX_SECONDS:
            raise TmledError("its times are out of range; it is damaged, so export it again")
        return Waveform(initial, np.frombuffer(self._edges), end, start, resolution)


def _without_instant_pulses(edges: NDArray[np.float64]) -> NDArray[np.float64]:
    """A simulator may change a signal several times in one instant; only the outcome counts."""
    if not (edges[1:] == edges[:-1]).any():
        return edges
    times, counts = np.unique(edges, return_counts=True)
    return times[counts % 2 == 1]


def _listing(names: Iterable[str]) -> str:
    shown = [name if name.isprintable() else ascii(name) for name in names]
    more = f" and {len(shown) - _MOST_LISTED} more" if len(shown) > _MOST_LISTED else ""
    return ", ".join(name[:200] for name in shown[:_MOST_LISTED]) + more
