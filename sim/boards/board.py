"""Gateware with a serial port, on the compiled engine."""

import ctypes
import weakref
from collections.abc import Callable

import numpy as np
from amaranth.lib import wiring
from numpy.typing import NDArray

from tmled.files import asset
from tmled.protocol.waveform import Waveform
from tmled.sim.boards.cxxrtl import build_library
from tmled.sim.boards.ports import serving

__all__ = ["SerialBoard", "serving"]

Watcher = Callable[[NDArray[np.float64], NDArray[np.uint32], float], None]
"""Is given the times and values of a port's changes, and the time up to which they are complete."""

_CHUNK = 1 << 16


class SerialBoard:
    """`component` from power-up, with a host's UART on its pins `rx` and `tx`.

    `watch` names an output of at most 32 bits, whose changes go to each of `watchers` as they
    are simulated. `drive` names a one-bit input, and a waveform that is played into it for ever.
    """

    def __init__(
        self,
        component: wiring.Component,
        *,
        clock: float,
        baud: int,
        watch: str | None = None,
        drive: tuple[str, Waveform] | None = None,
    ) -> None:
        self.clock = clock
        self.baud = baud
        self.watchers: list[Watcher] = []
        self._cycles = 0
        watched = f"words(design.{watch}())[0]" if watch else "0"
        driven = f"design.{drive[0]}().set<bool>(level)" if drive else ""
        macros = f"#define WATCHED(design) {watched}\n#define DRIVE(design, level) {driven}\n"
        self._library = library = build_library(component, macros + asset("sim/boards/board.cc"))
        pointer, count, real = ctypes.c_void_p, ctypes.c_uint64, ctypes.c_double
        for name, result, *arguments in (
            ("create", pointer, real),
            ("destroy", None, pointer),
            ("watched", ctypes.c_uint32, pointer),
            ("play", None, pointer, ctypes.c_bool, pointer, count, count),
            ("enqueue", None, pointer, ctypes.c_char_p, count, real, real),
            ("backlog", count, pointer),
            ("run", None, pointer, count, pointer, pointer, pointer, pointer),
        ):
            function = getattr(library, name)
            function.restype, function.argtypes = result, arguments
        self._board = library.create(clock / baud)
        weakref.finalize(self, library.destroy, self._board).atexit = False
        self._results = [np.empty(_CHUNK, kind) for kind in ("u1", "u8", "u4", "u8")]
        if drive:
            self.play(drive[1])

    @property
    def time(self) -> float:
        """Simulated seconds since power-up."""
        return self._cycles / self.clock

    @property
    def watched(self) -> int:
        """The present value of the watched output."""
        return self._library.watched(self._board)

    @property
    def backlog(self) -> int:
        """How many bytes have been written, and have not reached the board yet."""
        return self._library.backlog(self._board)

    def play(self, waveform: Waveform) -> None:
        """From now on, play this into the input that `drive` named."""
        edges = np.ceil((waveform.edges - waveform.start) * self.clock).astype(np.uint64)
        loop = max(1, round((waveform.end - waveform.start) * self.clock))
        self._library.play(self._board, bool(waveform.initial), edges.ctypes.data, len(edges), loop)

    def write(self, data: bytes, *, pause: float = 0.0, baud_error: float = 0.0) -> None:
        """Queue bytes for the board. They follow earlier ones after `pause`, with no other gap."""
        bit = self.clock / (self.baud * (1 + baud_error))
        self._library.enqueue(self._board, bytes(data), len(data), pause * self.clock, bit)

    def run(self, seconds: float) -> bytes:
        """Let simulated time pass. Returns what the board sent meanwhile."""
        sent = bytearray()
        data, times, values, counts = self._results
        end = self._cycles + round(seconds * self.clock)
        while cycles := min(_CHUNK, end - self._cycles):
            self._library.run(self._board, cycles, *(array.ctypes.data for array in self._results))
            self._cycles += cycles
            sent += data[: counts[0]].tobytes()
            for watcher in self.watchers:
                watcher(times[: counts[1]] / self.clock, values[: counts[1]].copy(), self.time)
        return bytes(sent)
