"""Gateware with a serial port, on the compiled engine, and the pseudo-terminal that serves it."""

import contextlib
import ctypes
import os
import threading
import time
import weakref
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Protocol, Self

import numpy as np
from amaranth.lib import wiring
from numpy.typing import NDArray

from tmled.errors import TmledError
from tmled.files import asset
from tmled.protocol.waveform import Waveform
from tmled.sim.boards.cxxrtl import build_library

Watcher = Callable[[NDArray[np.float64], NDArray[np.uint32], float], None]
"""Is given the times and values of a port's changes, and the time up to which they are complete."""

_CHUNK = 1 << 16
_STEP = 0.5e-3
_MAX_UNREAD = 1 << 20


class Board(Protocol):
    """What a pseudo-terminal can serve. `SerialBoard` explains the members."""

    baud: int

    @property
    def backlog(self) -> int: ...

    def write(self, data: bytes) -> None: ...

    def run(self, seconds: float) -> bytes: ...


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


class PseudoTerminal:
    """A serial port at `path`, with `board` behind it for as long as `step` is called.

    Hosts may open and close it at any time, at any baud rate. As with a real port, a host that
    writes faster than the link is made to wait, and what nobody reads is lost in the end.
    """

    def __init__(self, board: Board) -> None:
        if not hasattr(os, "openpty"):
            raise TmledError("a virtual board needs a pseudo-terminal; use Linux, macOS or WSL")
        import tty

        self._board = board
        # Keeping the host's end open too is what lets hosts come and go.
        self._ours, self._theirs = os.openpty()
        tty.setraw(self._theirs)
        os.set_blocking(self._ours, False)
        self.path = os.ttyname(self._theirs)
        self._unread = bytearray()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        os.close(self._ours)
        os.close(self._theirs)

    def step(self) -> bool:
        """Simulate a moment. Returns whether bytes from a host were on their way."""
        started = time.monotonic()
        board = self._board
        # Two steps' worth, so that the line has a gap only where the host leaves one.
        wanted = round(2 * _STEP * board.baud / 10) + 2 - board.backlog
        with contextlib.suppress(BlockingIOError):
            board.write(os.read(self._ours, max(wanted, 0)))
        busy = board.backlog > 0
        self._unread += board.run(_STEP)
        del self._unread[:-_MAX_UNREAD]
        with contextlib.suppress(BlockingIOError):
            del self._unread[: os.write(self._ours, self._unread)]
        # Running ahead of real time would turn a host's short pauses into stalls.
        if (ahead := started + _STEP - time.monotonic()) > 0:
            time.sleep(ahead)
        return busy


@contextlib.contextmanager
def serving(board: Board) -> Iterator[str]:
    """Run `board` in a thread, and yield the path of its serial port."""
    stop = threading.Event()

    def serve() -> None:
        while not stop.is_set():
            terminal.step()

    with PseudoTerminal(board) as terminal, ThreadPoolExecutor(1) as pool:
        served = pool.submit(serve)
        try:
            yield terminal.path
        finally:
            stop.set()
            served.result()
