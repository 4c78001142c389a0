"""Gateware with things on its pins, as machine code."""

import ctypes
import weakref
from collections.abc import Callable, Collection

import numpy as np
from amaranth.lib import wiring
from numpy.typing import NDArray

from tmled.files import asset
from tmled.protocol.waveform import Waveform
from tmled.sim.boards.ports import serving
from tmled.sim.native.library import build_library

__all__ = ["CompiledBoard", "SerialBoard", "serving"]

Watcher = Callable[[NDArray[np.float64], NDArray[np.uint32], float], None]
"""Is given the times and values of a port's changes, and the time up to which they are complete."""

_CHUNK = 1 << 15
_FASTEST_PHY = 126e6
_PARTS = ("uart", "phy", "pipeline", "sdram", "reset")

_POINTER, _COUNT, _REAL, _FLAG = ctypes.c_void_p, ctypes.c_uint64, ctypes.c_double, ctypes.c_bool
_FUNCTIONS = {
    "destroy": [None],
    "watched": [ctypes.c_uint32],
    "flags": [ctypes.c_uint32],
    "play": [None, _FLAG, _POINTER, _COUNT, _COUNT],
    "enqueue": [None, ctypes.c_char_p, _COUNT, _REAL, _REAL],
    "enqueue_symbols": [None, _POINTER, _COUNT],
    "set_link": [None, _REAL, ctypes.c_uint16],
    "backlog": [_COUNT],
    "prepare": [None, ctypes.c_char_p, _COUNT, _COUNT, ctypes.c_uint32, _POINTER, _FLAG],
    "take_settings": [_FLAG, _POINTER],
    "prepare_card": [None, ctypes.c_char_p, _FLAG],
    "hurry": [None, _FLAG],
    "sdram": [_POINTER],
    "hold_reset": [None, _FLAG],
    "run": [_COUNT, _COUNT, *[_POINTER] * 4],
}
"""The result and the arguments after the board, of what board.cc exports."""


class CompiledBoard:
    """`component` from power-up, with the `parts` of board.cc wired to it.

    `watch` names an output, whose changes go to each of `watchers` as they are simulated, in words
    of 32 bits. `drive` names a one-bit input, and a waveform that is played into it for ever.
    `recipe` is that of `build_library`.
    """

    def __init__(
        self,
        component: wiring.Component,
        parts: Collection[str],
        *,
        clock: float,
        baud: int = 1,
        watch: str | None = None,
        drive: tuple[str, Waveform] | None = None,
        recipe: object = None,
    ) -> None:
        self.clock = clock
        self.watchers: list[Watcher] = []
        self._cycles = self._origin = 0
        self._words = -(-len(getattr(component, watch)) // 32) if watch else 1
        macros = {
            "WATCHED(design)": f"design.{watch}()" if watch else "0",
            "DRIVE(design, level)": f"design.set_{drive[0]}(level)" if drive else "{}",
        }
        driver = "".join(f"#define {name} {text}\n" for name, text in macros.items())
        driver += "".join(
            asset(f"sim/boards/{name}") for name in ("flash.h", "sdram.h", "board.cc")
        )
        defines = {f"HAS_{part.upper()}": part in parts for part in _PARTS} | {"WORDS": self._words}
        self._library = library = build_library(component, driver, defines, recipe=recipe)
        library.create.restype, library.create.argtypes = _POINTER, [_REAL]
        for name, (result, *arguments) in _FUNCTIONS.items():
            if function := getattr(library, name, None):
                function.restype, function.argtypes = result, [_POINTER, *arguments]
        self._board = library.create(clock / baud)
        weakref.finalize(self, library.destroy, self._board).atexit = False
        room = int(_CHUNK * max(self._words, _FASTEST_PHY / clock))
        self._results = [np.empty(room, kind) for kind in ("u2", "u8", "u4", "u8")]
        if drive:
            self._play(drive[1])

    @property
    def time(self) -> float:
        """Simulated seconds since power-up, or for a controller since it has booted."""
        return (self._cycles - self._origin) / self.clock

    @property
    def watched(self) -> int:
        """The present value of the watched output."""
        return self._library.watched(self._board)

    def _play(self, waveform: Waveform) -> None:
        edges = np.ceil((waveform.edges - waveform.start) * self.clock).astype(np.uint64)
        loop = max(1, round((waveform.end - waveform.start) * self.clock))
        self._library.play(self._board, bool(waveform.initial), edges.ctypes.data, len(edges), loop)

    def _advance(self, seconds: float) -> NDArray[np.uint16]:
        """Let simulated time pass. Returns the bytes or symbols that the board sent meanwhile."""
        sent, end = [self._results[0][:0]], self._cycles + round(seconds * self.clock)
        while self._cycles < end:
            sent.append(self._run(end - self._cycles))
        return np.concatenate(sent)

    def _run(self, cycles: int = _CHUNK) -> NDArray[np.uint16]:
        """As `_advance`, but it may stop early."""
        symbols, times, values, counts = self._results
        arrays = (array.ctypes.data for array in self._results)
        self._cycles += self._library.run(self._board, min(cycles, _CHUNK), *arrays)
        sent, changes = symbols[: counts[0]].copy(), int(counts[1])
        for watcher in self.watchers:
            moments = (times[:changes] - np.uint64(self._origin)) / self.clock
            watcher(moments, values[: changes * self._words].copy(), self.time)
        self._after_run()
        return sent

    def _after_run(self) -> None:
        """A run stops early for what needs a look."""


class SerialBoard(CompiledBoard):
    """A board with a host's UART on its pins `rx` and `tx`."""

    def __init__(
        self,
        component: wiring.Component,
        *,
        clock: float,
        baud: int,
        watch: str | None = None,
        drive: tuple[str, Waveform] | None = None,
        parts: Collection[str] = (),
        recipe: object = None,
    ) -> None:
        self.baud = baud
        wiring = {"watch": watch, "drive": drive, "recipe": recipe}
        super().__init__(component, ["uart", *parts], clock=clock, baud=baud, **wiring)

    @property
    def backlog(self) -> int:
        """How many bytes have been written, and have not reached the board yet."""
        return self._library.backlog(self._board)

    def play(self, waveform: Waveform) -> None:
        """From now on, play this into the input that `drive` named."""
        self._play(waveform)

    def write(self, data: bytes, *, pause: float = 0.0, baud_error: float = 0.0) -> None:
        """Queue bytes for the board. They follow earlier ones after `pause`, with no other gap."""
        bit = self.clock / (self.baud * (1 + baud_error))
        self._library.enqueue(self._board, bytes(data), len(data), pause * self.clock, bit)

    def run(self, seconds: float) -> bytes:
        """Let simulated time pass. Returns what the board sent meanwhile."""
        return self._advance(seconds).astype(np.uint8).tobytes()
