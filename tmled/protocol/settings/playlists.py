"""Mapping. A wire's *playlist* says in which order it shows the sender's pixels."""

import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tmled.protocol.lane import Lane
from tmled.protocol.settings.memory_map import END, Step

_SPAN = 1 << 13

_JOB_CYCLES = 10
_STEP_CYCLES = 5


class Entry(NamedTuple):
    step: Step
    argument: int
    """For a `JUMP`, the index in its own playlist."""

    def word(self, origin: int) -> int:
        """As it stands in a playlist that starts at the address `origin`."""
        if self.step is Step.JUMP:
            argument = self.argument if self.argument == END else origin + self.argument
        else:
            argument = self.argument if self.step is Step.MOVE else -self.argument
        return self.step << 13 | argument % _SPAN


Playlist = tuple[Entry, ...]


def first_pixel(lane: Lane) -> int:
    """Of the sender's, where the playlist starts."""
    return int(lane.places[0]) // lane.group if lane.pixels else 0


@functools.lru_cache(256)
def playlist(lane: Lane, *, prefix: int, sent_pixels: int) -> Playlist:
    """`prefix` bytes, and then null, lit and black pixels up to `sent_pixels`."""
    black = lane.null_pixels
    if lane.chip.format.current_mark:
        # Its prefix is a dummy word, and the table `prefixes` has its current packet instead.
        prefix, black = 0, black + 8 * prefix // lane.chip.pixel_bits
    entries = [*_run(Step.PREFIX, prefix), *_run(Step.BLACK, black)]
    rows = _rows(lane)
    # A first row of one pixel has no direction, so the move that leaves it may be unlike the rest.
    head = 2 if rows and rows[0][-1].argument == 1 else 1
    entries, rows = [*entries, *itertools.chain(*rows[:head])], rows[head:]
    period, times = _repetition(rows)
    if times > 1:
        entries.append(Entry(Step.LOOP, times - 1))
        entries += [*itertools.chain(*rows[:period]), Entry(Step.JUMP, len(entries))]
        rows = rows[period * times :]
    entries += [*itertools.chain(*rows), *_run(Step.BLACK, sent_pixels - lane.wire_pixels)]
    return (*entries, Entry(Step.JUMP, END))


def _run(step: Step, count: int) -> list[Entry]:
    return [Entry(step, min(_SPAN, count - done)) for done in range(0, count, _SPAN)]


def _rows(lane: Lane) -> list[Playlist]:
    """Each stretch in one direction, with the move that leads to it."""
    places, group = lane.places, lane.group
    width = lane.zigzag if lane.zigzag and lane.zigzag > 1 else _SPAN
    turns = np.flatnonzero(np.diff(places // width, prepend=-1, append=-1)).tolist()
    rows, pixel = [], first_pixel(lane)
    for start, stop in itertools.pairwise(turns):
        row = places[start:stop].tolist()
        way = -1 if row[-1] < row[0] else 1
        entries, distance = [], row[0] // group - pixel
        while distance:
            entries.append(Entry(Step.MOVE, max(-_SPAN // 2, min(distance, _SPAN // 2 - 1))))
            distance -= entries[-1].argument
        if group > 1 or not rows:
            within = row[0] % group
            entries.append(Entry(Step.GROUP, within + 1 if way < 0 else group - within))
        rows.append((*entries, Entry(Step.BACKWARD if way < 0 else Step.FORWARD, len(row))))
        pixel = (row[-1] + way) // group
    return rows


def _repetition(rows: Sequence[Playlist]) -> tuple[int, int]:
    """The fewest rows that all but the last repeat, and how often they come whole."""
    body = rows[:-1]
    for period in range(1, len(body) // 2 + 1):
        if body[period:] == body[:-period]:
            return period, len(body) // period
    return 0, 0


def job_cycles(lane: Lane, job_bytes: int, *, converts: bool) -> tuple[int, int]:
    """The most cycles that the reader spends on `lane` at a time, and the bytes that it makes."""
    size = lane.chip.pixel_bits // 8
    pixels = -(-job_bytes // size)
    peeks = (3 if lane.chip.channels > 3 else 1) * converts
    turns = -(-pixels // lane.zigzag) if lane.zigzag and lane.zigzag > 1 else 0
    turn = _STEP_CYCLES * (3 + (lane.group > 1)) + 4
    return _JOB_CYCLES + pixels * (size + peeks + 1) + turns * turn, pixels * size
