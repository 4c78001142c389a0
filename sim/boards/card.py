"""The Ethernet controller's gateware as a virtual card."""

import math
from collections.abc import Mapping

import numpy as np

from tmled.errors import TmledError
from tmled.gateware.controller.card import MAX_LANES, Card
from tmled.gateware.controller.pipeline import Contents, Hardware
from tmled.gateware.net.signatures import PHY_CLOCK
from tmled.protocol.installation import Installation
from tmled.protocol.settings.memory_map import RECORD, TICK_CYCLES
from tmled.protocol.settings.packets import KEY_BYTES
from tmled.protocol.settings.sizing import CARD_CLOCKS, Provisions, size_card
from tmled.sim.boards.board import CompiledBoard
from tmled.sim.boards.pipeline import VirtualPipeline
from tmled.sim.boards.sdram import PARTS, Sdram
from tmled.sim.boards.storage import Storage
from tmled.sim.rgmii import Symbols, from_symbols, to_symbols

_CRYSTAL_ERROR = 80e-6  # So that the edges of the two clocks pass each other.
_PHY_CLOCKS = {1000: PHY_CLOCK, 100: 25e6, 10: 2.5e6}
_LINK_STATUS = {1000: 0xDD, 100: 0xBB, 10: 0x99}
_BLOCK_RAMS = 56
_MOST_WIRES = 1 << RECORD["next"]
_RESET_CYCLES = 20  # Of the PHY's clock, until a reset has reached its lines.


class VirtualCard(VirtualPipeline):
    """A Colorlight card as machine code, on a link of `speed` Mbit/s.

    Frames have their check sequence. `memory` is `block` or `sdram`, or else the first of those
    that the layout fits in. `faults` are planted in the model `sdram` before it is tested. With
    `button`, that is held at power-up.
    """

    def __init__(
        self,
        installation: Installation,
        *,
        mac: str | None = None,
        key: bytes = bytes(KEY_BYTES),
        memory: str | None = None,
        storage: Storage = None,
        button: bool = False,
        faults: Mapping[str, int] | None = None,
    ) -> None:
        if (count := len(installation.lanes)) > MAX_LANES:
            raise TmledError(f"a card cannot have {count} lanes; choose 1 to {MAX_LANES}")
        if (wires := count + len(installation.backups)) > _MOST_WIRES:
            raise TmledError(
                f"a card cannot have {wires} lanes and backup lines; choose at most {_MOST_WIRES}"
            )
        card = Provisions(
            board="the virtual card", clock=CARD_CLOCKS["block"], block_rams=_BLOCK_RAMS, flash=True
        )
        sizing = size_card(
            installation,
            card,
            wires=max(MAX_LANES, wires),
            memory=memory,
            has_sdram=True,
            mac=mac,
        )
        capacity = sizing.nameplate.capacity
        parts = ["phy", "pipeline", "reset", *["sdram"] * capacity.sdram]
        contents = Contents() if capacity.writable else Contents(sizing.contents)
        gateware, recipe = Card(capacity, contents, Hardware()), (capacity, contents)
        CompiledBoard.__init__(
            self, gateware, parts, clock=capacity.clock, watch="wires", recipe=recipe
        )
        self.sdram = None
        if capacity.sdram:
            self.sdram = Sdram.from_address(self._library.sdram(self._board))
            self.sdram.fit(PARTS["EM636165-6"], clock=self.clock)
            for name, value in (faults or {}).items():
                setattr(self.sdram, name, value)
        self._library.prepare_card(self._board, key, button)
        self.speed = 1000
        self._unfinished = self._boot(sizing, storage)

    @property
    def speed(self) -> int:
        return self._speed

    @speed.setter
    def speed(self, speed: int) -> None:
        self._speed, period = speed, self.clock / _PHY_CLOCKS[speed] * (1 + _CRYSTAL_ERROR)
        self._library.set_link(self._board, period, _LINK_STATUS[speed])

    @property
    def backlog(self) -> float:
        """The seconds until all that was written has reached the card."""
        return self._library.backlog(self._board) / _PHY_CLOCKS[self.speed]

    def write(self, frame: bytes, *, gap: int = 12) -> None:
        """Queue a frame for the card, and then a pause of `gap` octets."""
        gigabit = self.speed == 1000
        self.play(to_symbols(frame, gigabit=gigabit))
        self.play(np.full(gap * (2 - gigabit), _LINK_STATUS[self.speed], np.uint16))

    def play(self, symbols: Symbols) -> None:
        symbols = np.ascontiguousarray(symbols, np.uint16)
        self._library.enqueue_symbols(self._board, symbols.ctypes.data, len(symbols))

    def reset(self, seconds: float) -> None:
        """Hold the reset for that long. A frame that it was sending is cut off."""
        self._library.hold_reset(self._board, True)
        self._advance(seconds)
        self._library.hold_reset(self._board, False)
        self._advance(_RESET_CYCLES / _PHY_CLOCKS[self.speed])
        self._unfinished = self._unfinished[:0]

    def run(self, seconds: float) -> list[bytes]:
        """Let simulated time pass. Returns the frames that the card sent meanwhile."""
        return self._frames(self._advance(seconds))

    def skip(self, seconds: float) -> list[bytes]:
        """Like `run`, but only the network's timeouts see all that time pass, so it is quick."""
        self._library.hurry(self._board, True)
        frames = self.run(math.ceil(1024 * seconds) * TICK_CYCLES / self.clock)
        self._library.hurry(self._board, False)
        return frames

    def settle(self) -> list[bytes]:
        """Run until the whole frames that were written are on the strips, and the lanes rest."""
        return self._frames(self._settle(self.time + self.backlog + 100e-6))

    def _frames(self, symbols: Symbols) -> list[bytes]:
        if self.sdram:
            self.sdram.check()
        line = np.concatenate([self._unfinished, symbols])
        *frames, self._unfinished = np.split(line, np.flatnonzero(line == 0) + 1)
        return [from_symbols(each[:-1], gigabit=self.speed == 1000) for each in frames]
