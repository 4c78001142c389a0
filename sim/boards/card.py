"""The Ethernet controller's gateware as a virtual card."""

import ctypes
import functools
import weakref

import numpy as np

from tmled.files import asset
from tmled.gateware.ethernet.card import PHY_CLOCK, Card
from tmled.protocol.ethernet import CardConfig, Identity
from tmled.protocol.installation import Installation
from tmled.sim.boards.cxxrtl import build_library
from tmled.sim.boards.lanes import LaneWatcher
from tmled.sim.rgmii import Symbols, from_symbols, to_symbols

_CHUNK = 1 << 15
_CRYSTAL_ERROR = 80e-6  # So that the edges of the two clocks pass each other.
_PHY_CLOCKS = {1000: PHY_CLOCK, 100: 25e6, 10: 2.5e6}
_LINK_STATUS = {1000: 0xDD, 100: 0xBB, 10: 0x99}


@functools.lru_cache(8)
def _compiled(
    installation: Installation, identity: Identity, clock: float
) -> tuple[ctypes.CDLL, CardConfig]:
    card = Card(installation, identity, clock=clock)
    words = -(-len(installation.lanes) // 32)
    library = build_library(card, asset("sim/boards/card.cc"), {"WORDS": words})
    pointer, count, real = ctypes.c_void_p, ctypes.c_uint64, ctypes.c_double
    for name, result, *arguments in (
        ("create", pointer),
        ("destroy", None, pointer),
        ("enqueue", None, pointer, pointer, count),
        ("backlog", count, pointer),
        ("run", ctypes.c_bool, pointer, real, real, ctypes.c_uint16, *[pointer] * 4),
    ):
        function = getattr(library, name)
        function.restype, function.argtypes = result, arguments
    return library, card.config


class VirtualCard(LaneWatcher):
    """A card as machine code, on a link of `speed` Mbit/s. Frames include their check sequence."""

    def __init__(
        self, installation: Installation, identity: Identity, *, clock: float = 50e6
    ) -> None:
        super().__init__(installation)
        library, self.config = _compiled(installation, identity, clock)
        self.identity, self.clock = identity, clock
        self.speed, self.time, self.led = 1000, 0.0, False
        self._words = -(-len(installation.lanes) // 32)
        self._library, self._card = library, library.create()
        weakref.finalize(self, library.destroy, self._card).atexit = False
        room = int(_CHUNK * max(1, PHY_CLOCK / clock) * 1.01)
        self._results = [np.empty(self._words * room, kind) for kind in ("u2", "f8", "u4", "u8")]
        self._unfinished = np.empty(0, np.uint16)

    @property
    def backlog(self) -> float:
        """The seconds until all that was written has reached the card."""
        return self._library.backlog(self._card) / _PHY_CLOCKS[self.speed]

    def write(self, frame: bytes, *, gap: int = 12) -> None:
        """Queue a frame for the card, and then a pause of `gap` octets."""
        gigabit = self.speed == 1000
        self.play(to_symbols(frame, gigabit=gigabit))
        self.play(np.full(gap * (2 - gigabit), _LINK_STATUS[self.speed], np.uint16))

    def play(self, symbols: Symbols) -> None:
        symbols = np.ascontiguousarray(symbols, np.uint16)
        self._library.enqueue(self._card, symbols.ctypes.data, len(symbols))

    def run(self, seconds: float) -> list[bytes]:
        """Let simulated time pass. Returns the frames that the card sent meanwhile."""
        symbols, times, values, counts = self._results
        arrays = [array.ctypes.data for array in self._results]
        period = self.clock / _PHY_CLOCKS[self.speed] * (1 + _CRYSTAL_ERROR)
        end, sent = self.time + seconds, [self._unfinished]
        while self.time < end:
            self.time = min(end, self.time + _CHUNK / self.clock)
            until, idle = self.time * self.clock, _LINK_STATUS[self.speed]
            self.led = self._library.run(self._card, until, period, idle, *arrays)
            sent.append(symbols[: counts[0]].copy())
            changes = int(counts[1])
            self.follow(times[:changes] / self.clock, values[: changes * self._words], self.time)
        line = np.concatenate(sent)
        *frames, self._unfinished = np.split(line, np.flatnonzero(line == 0) + 1)
        return [from_symbols(each[:-1], gigabit=self.speed == 1000) for each in frames]

    def settle(self) -> list[bytes]:
        """Run until all that was written is on the strips, and the lanes rest."""
        # At worst a frame waits for a current frame and a repeat, and has one of its own.
        sent = self.run(self.backlog + 100e-6 + 4 * self.config.frame_time)
        deadline = self.time + 2 * self.config.frame_time
        while not self.lanes_rest and self.time < deadline:
            sent += self.run(5e-6)
        return sent
