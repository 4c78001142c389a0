# amaranth: UnusedElaboratable=no
"""A row of clones as machine code: row.cc, with the gates of one chip."""

import ctypes
import functools
import math
from collections.abc import Collection, Sequence
from ctypes import c_double, c_int64, c_uint64, c_void_p
from pathlib import Path
from typing import Any

import numpy as np

from tmled.files import asset
from tmled.protocol.chip import Chip
from tmled.protocol.model.line import Times
from tmled.sim.compiler import cached_library, source_digest
from tmled.sim.engines import gates
from tmled.sim.engines.engine import Oscillator
from tmled.sim.engines.harness import WATCHED_BITS, Changes, CloneHarness
from tmled.sim.netlist import flatten

_ROUNDS = 256
# Times must round as NumPy's do.
_FLAGS = ("-O2", "-fno-strict-aliasing", "-ffp-contract=off")


@functools.cache
def vector_widths() -> dict[int, tuple[str, ...]]:
    """The numbers of chips that this processor can step at once, with the compiler's flags."""
    config: Any = np.show_config(mode="dicts")
    simd = config.get("SIMD Extensions", {})
    features = {*simd.get("baseline", ()), *simd.get("found", ())}
    if features & {"AVX512_SKX", "X86_V4"}:
        return dict.fromkeys((128, 256, 512), ("-mavx512f", "-mavx512vl", "-mbmi"))
    if features & {"AVX2", "X86_V3"}:
        return dict.fromkeys((128, 256), ("-mavx2", "-mbmi"))
    return {128: ()}


@functools.lru_cache(maxsize=32)
def row_library(chip: Chip, clock: float, tolerance: float, lanes: int) -> ctypes.CDLL:
    driver = asset("sim/engines/row.cc")
    defines = {"LANES": lanes, "IDLE": chip.idle_level, "BACKUP": int(chip.backup is not None)}
    flags = [*_FLAGS, *vector_widths()[lanes], *(f"-D{key}={n}" for key, n in defines.items())]

    def write(folder: Path) -> list[str]:
        netlist = flatten(CloneHarness(chip, clock, tolerance), gates.SCRIPT)
        (folder / "gates.h").write_text(gates.write_gates(netlist, WATCHED_BITS), "utf-8")
        (folder / "main.cc").write_text(driver, "utf-8")
        return []

    recipe = (chip, clock, tolerance, driver, source_digest())
    library = cached_library("row", recipe, flags, write)
    library.create.restype = c_void_p
    library.dout_known.restype = c_double
    library.cycles_run.restype = c_int64
    library.logged.restype = library.take_dout.restype = library.take_changes.restype = c_uint64
    return library


class Row:
    """Chips from power-up until `end`. The edges on DO are kept for the lanes in `kept`."""

    NEEDS_INPUT, RUNNING, DONE = range(3)

    def __init__(
        self,
        library: ctypes.CDLL,
        oscillators: Sequence[Oscillator],
        kept: Collection[int],
        end: float,
    ) -> None:
        clocks = np.array([(each.rate, each.phase) for each in oscillators])
        keeps = np.array([lane in kept for lane in range(len(clocks))], np.uint8)
        self._library = library
        self._row = c_void_p(
            library.create(len(clocks), clocks.ctypes, keeps.ctypes, c_double(end))
        )

    def close(self) -> None:
        self._library.destroy(self._row)

    def feed(self, times: Times, *, is_fdin: bool) -> None:
        times = np.ascontiguousarray(times)
        self._library.feed(self._row, is_fdin, times.ctypes, c_int64(len(times)))

    def advance(self, known: float) -> int:
        """Run for a moment, with the inputs fed up to the time `known`."""
        return self._library.advance(self._row, c_double(known), _ROUNDS)

    @property
    def logged(self) -> int:
        """How many changes wait to be taken."""
        return self._library.logged(self._row)

    def cycles_run(self, lane: int) -> int:
        return self._library.cycles_run(self._row, lane)

    def take_dout(self, lane: int) -> tuple[Times, float]:
        """DO's new edges, and the time before which it has no others."""
        times = np.empty(self._library.take_dout(self._row, lane, None))
        if len(times):
            self._library.take_dout(self._row, lane, times.ctypes)
        return times, self._library.dout_known(self._row, lane)

    def take_changes(self, lane: int, port: int, width: int) -> Changes:
        """Those of `out`, which is port 0, or of `status`."""
        words = np.empty(self._library.take_changes(self._row, lane, port, None), np.uint32)
        if len(words):
            self._library.take_changes(self._row, lane, port, words.ctypes)
        rows = words.reshape(-1, 2 + math.ceil(width / 32))
        return Changes(rows[:, 1].astype(np.int64) << 32 | rows[:, 0], rows[:, 2:])
