# amaranth: UnusedElaboratable=no
"""The gateware as machine code. A row of chips runs in each vector, and rows on all cores."""

import contextlib
import ctypes
import functools
import math
import os
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from ctypes import c_uint64, c_void_p
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tmled.files import asset
from tmled.protocol.chip import Chip
from tmled.protocol.model.line import Times
from tmled.protocol.waveform import Waveform
from tmled.sim.engines.clocked import ClockedEngine
from tmled.sim.engines.engine import Oscillator, Outcome
from tmled.sim.engines.harness import Changes, Observer, TransmitterHarness
from tmled.sim.engines.row import Row, row_library, vector_widths
from tmled.sim.native.library import build_library

_MOST_LOGGED = 1 << 22
_PIECE = 1 << 15
"""Of a wire: so many edges of a waveform, or cycles of a chip."""


class _Piece(NamedTuple):
    edges: Times
    known: float
    """The wire has no further edge before this time. It is infinite in the last piece."""
    rest: "Future[_Piece]"


class StreamedWire:
    """A wire whose edges become known piece by piece, so that the next row need not wait."""

    def __init__(self, initial: int, end: float) -> None:
        self.initial, self.end = initial, end
        self._first: Future[_Piece] = Future()
        self._open = self._first

    def add(self, edges: Times, known: float) -> None:
        filled, self._open = self._open, Future()
        filled.set_result(_Piece(edges, known, self._open))

    def abandon(self) -> None:
        self._open.cancel()

    def pieces(self) -> Iterator[_Piece]:
        piece = self._first.result()
        while piece.known < math.inf:
            yield piece
            piece = piece.rest.result()
        yield piece

    @functools.cached_property
    def whole(self) -> Waveform:
        edges = np.concatenate([piece.edges for piece in self.pieces()])
        return Waveform(self.initial, edges, self.end)


@functools.lru_cache(maxsize=32)
def _transmitter_library(chip: Chip, clock: float, backup: bool) -> ctypes.CDLL:
    harness = TransmitterHarness(chip, clock, backup)
    library = build_library(harness, asset("sim/engines/transmitter.cc"))
    library.create.restype = c_void_p
    library.take_changes.restype = library.advance.restype = c_uint64
    return library


class CompiledEngine(ClockedEngine[StreamedWire]):
    def __init__(self, chip: Chip, clock: float, tolerance: float, chips: int) -> None:
        super().__init__(chip, clock, tolerance)
        usable = getattr(os, "sched_getaffinity", None)
        self.ahead = min(16, len(usable(0)) if usable else os.cpu_count() or 1)
        # A narrow vector is quicker, so take the first with which all cores hold the strip.
        widths = sorted(vector_widths())
        self._lanes = next((n for n in widths if n * self.ahead >= chips), widths[-1])
        rows = math.ceil(chips / self._lanes)
        self.row_size = math.ceil(chips / rows)
        self._pool = ThreadPoolExecutor(self.ahead)
        self._closed = False

    def close(self) -> None:
        self._closed = True
        self._pool.shutdown()

    def wire(self, waveform: Waveform) -> StreamedWire:
        wire, edges = StreamedWire(waveform.initial, waveform.end), waveform.edges
        for at in range(0, max(1, len(edges)), _PIECE):
            following = edges[at + _PIECE :][:1]
            wire.add(edges[at : at + _PIECE], following[0] if len(following) else math.inf)
        wire.whole = waveform
        return wire

    def whole(self, wire: StreamedWire) -> Waveform:
        return wire.whole

    def run(
        self,
        din: StreamedWire,
        fdin: StreamedWire,
        oscillator: Oscillator,
        end: float,
        outputs: bool,
    ) -> tuple[StreamedWire, Callable[[], Outcome]]:
        douts, outcomes = self.run_row(din, fdin, [oscillator], end, [0], [0] * outputs)
        return douts[0], lambda: outcomes()[0]

    def run_row(
        self,
        din: StreamedWire,
        fdin: StreamedWire,
        oscillators: Sequence[Oscillator],
        end: float,
        kept: Collection[int],
        probed: Collection[int],
    ) -> tuple[dict[int, StreamedWire], Callable[[], list[Outcome]]]:
        # Compile in the thread that can be interrupted.
        library = row_library(self.chip, self.clock, self.tolerance, self._lanes)
        douts = {lane: StreamedWire(self.chip.idle_level, end) for lane in kept}
        observers = [
            Observer(self.harness, each, end, lane in probed)
            for lane, each in enumerate(oscillators)
        ]

        def job() -> list[Outcome]:
            with contextlib.ExitStack() as stack:
                # If this fails, the rows that wait for its wires must not wait for ever.
                stack.callback(lambda: [wire.abandon() for wire in douts.values()])
                row = stack.enter_context(contextlib.closing(Row(library, oscillators, kept, end)))
                self._drive(row, [din, fdin] if self.chip.backup else [din], douts, observers)
            return [observer.outcome() for observer in observers]

        return douts, self._pool.submit(job).result

    def _drive(
        self,
        row: Row,
        inputs: list[StreamedWire],
        douts: dict[int, StreamedWire],
        observers: list[Observer],
    ) -> None:
        pieces, known = [wire.pieces() for wire in inputs], [0.0 for _ in inputs]
        for index, wire in enumerate(inputs):
            row.feed(np.zeros(int(wire.initial != self.chip.idle_level)), is_fdin=index == 1)
        state, sent = Row.RUNNING, dict.fromkeys(douts, 0)
        while state != Row.DONE:
            if self._closed:
                raise CancelledError
            if state == Row.NEEDS_INPUT:
                index = known.index(min(known))
                edges, known[index], _ = next(pieces[index])
                row.feed(edges, is_fdin=index == 1)
            state = row.advance(min(known))
            for lane, cycles in list(sent.items()):
                # Small pieces would multiply from row to row, as each has two inputs.
                if state == Row.DONE or row.cycles_run(lane) - cycles >= _PIECE:
                    edges, until = row.take_dout(lane)
                    douts[lane].add(edges, until)
                    sent[lane] = row.cycles_run(lane)
                    if until == math.inf:
                        del sent[lane]
            if state == Row.DONE or row.logged > _MOST_LOGGED:
                for lane, observer in enumerate(observers):
                    out = row.take_changes(lane, 0, len(self.harness.out))
                    status = row.take_changes(lane, 1, len(self.harness.status))
                    observer.add(out, status, row.cycles_run(lane) - 1)

    def run_transmitter(self, rows: NDArray[np.uint64], backup: bool) -> Changes:
        library, taken = _transmitter_library(self.chip, self.clock, backup), 0
        run = c_void_p(library.create())
        try:
            while taken <= len(rows):
                taken = library.advance(run, rows.ctypes, c_uint64(len(rows)), c_uint64(taken))
            changes = np.empty(library.take_changes(run, None), np.int64)
            library.take_changes(run, changes.ctypes)
        finally:
            library.destroy(run)
        return Changes(changes >> 2, (changes & 3).astype(np.uint32)[:, np.newaxis])
