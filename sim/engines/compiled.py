"""The gateware as machine code, through CXXRTL. Chips follow each other on all cores."""

import contextlib
import ctypes
import functools
import math
import os
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from ctypes import c_int64, c_uint64, c_void_p

import numpy as np
from amaranth.hdl import Signal
from amaranth.lib import wiring
from numpy.typing import NDArray

from tmled.files import asset
from tmled.protocol.chip import Chip
from tmled.sim.boards.cxxrtl import build_library
from tmled.sim.engines.clocked import Advance, ClockedEngine, Edges
from tmled.sim.engines.engine import Outcome
from tmled.sim.engines.harness import Changes, CloneHarness, TransmitterHarness

_NEVER = np.iinfo(np.int64).max
_SHORTEST_SLICE, _LONGEST_SLICE = 50_000, 1_000_000  # In cycles.


@functools.lru_cache(maxsize=32)
def _library(harness: Callable[..., wiring.Component], *arguments: Hashable) -> ctypes.CDLL:
    defines = {"TRANSMITTER": harness is TransmitterHarness}
    library = build_library(harness(*arguments), asset("sim/engines/compiled.cc"), defines)
    library.create.restype = c_void_p
    library.log_size.restype = library.advance.restype = c_uint64
    return library


@contextlib.contextmanager
def _instance(library: ctypes.CDLL) -> Iterator[c_void_p]:
    run = c_void_p(library.create())
    try:
        yield run
    finally:
        library.destroy(run)


def _take_log(library: ctypes.CDLL, run: c_void_p, index: int, port: Signal) -> Changes:
    words = np.empty(library.log_size(run, index), np.uint32)
    library.take_log(run, index, words.ctypes)
    rows = words.reshape(-1, 2 + math.ceil(len(port) / 32))
    return Changes(rows[:, 1].astype(np.int64) << 32 | rows[:, 0], rows[:, 2:])


class CompiledEngine(ClockedEngine):
    def __init__(self, chip: Chip, clock: float) -> None:
        super().__init__(chip, clock)
        usable = getattr(os, "sched_getaffinity", None)
        self.ahead = min(16, len(usable(0)) if usable else os.cpu_count() or 1)
        self._pool = ThreadPoolExecutor(self.ahead)
        self._closed = False

    def slices(self, end: float) -> int:
        cycles = end * self.clock
        return math.ceil(cycles / np.clip(cycles / 8 / self.ahead, _SHORTEST_SLICE, _LONGEST_SLICE))

    def start(self, job: Callable[[], Outcome]) -> Callable[[], Outcome]:
        # Compile in the thread that can be interrupted.
        _library(CloneHarness, self.chip, self.clock)
        return self._pool.submit(job).result

    def close(self) -> None:
        self._closed = True
        self._pool.shutdown()

    @contextlib.contextmanager
    def powered_clone(self) -> Iterator[Advance]:
        library, harness = _library(CloneHarness, self.chip, self.clock), self.harness

        def advance(din: Edges, fdin: Edges, stop: int) -> tuple[Changes, Changes, Changes]:
            if self._closed:
                raise CancelledError
            din, fdin = np.append(din, _NEVER), np.append(fdin, _NEVER)
            library.advance(run, din.ctypes, fdin.ctypes, c_int64(stop))
            return (
                _take_log(library, run, 0, harness.dout),
                _take_log(library, run, 1, harness.out),
                _take_log(library, run, 2, harness.status),
            )

        with _instance(library) as run:
            yield advance

    def run_transmitter(self, rows: NDArray[np.uint64], backup: bool) -> Changes:
        library, taken = _library(TransmitterHarness, self.chip, self.clock, backup), 0
        with _instance(library) as run:
            while taken <= len(rows):
                taken = library.advance(run, rows.ctypes, c_uint64(len(rows)), c_uint64(taken))
            return _take_log(library, run, 0, Signal(2))
