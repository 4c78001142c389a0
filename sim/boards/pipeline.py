"""What the virtual controllers share."""

import numpy as np

from tmled.protocol.controller import Layout
from tmled.protocol.installation import Installation
from tmled.protocol.settings.host_side import read_description
from tmled.protocol.settings.memory_map import settings_size
from tmled.protocol.settings.sizing import Sizing
from tmled.sim.boards.board import CompiledBoard
from tmled.sim.boards.lanes import LaneWatcher
from tmled.sim.boards.storage import Storage, open_flash


class VirtualPipeline(CompiledBoard, LaneWatcher):
    """A controller whose gateware is compiled once for all layouts, and gets them as it starts.

    Its time starts once its settings are in force. `installation` and `layout` follow them.
    """

    def _boot(self, sizing: Sizing, storage: Storage) -> np.ndarray:
        """Returns what it sent meanwhile."""
        plate = self.nameplate = sizing.nameplate
        pins = {f"lane{number}": number for number in range(plate.lanes)}
        pins |= {f"backup{n}": plate.capacity.lanes + at for at, n in enumerate(plate.backups)}
        LaneWatcher.__init__(self, sizing.compiler.installation, plate.capacity.wires, pins)
        self.flash, is_locked = open_flash(storage)
        self._settings = np.empty(settings_size(plate.capacity) // 2 - 2, "<u2")
        words, flash = (len(sizing.contents) // 2, len(self._settings)), self.flash.ctypes.data
        self._library.prepare(self._board, sizing.contents, *words, plate.seed, flash, is_locked)
        self.watchers.append(self.follow)
        sent = []
        while not self._library.flags(self._board) & 2:
            sent.append(self._run())
        self._watch(self.installation)
        self._origin, self.followed_until = self._cycles, 0.0
        return np.concatenate(sent)

    def _watch(self, installation: Installation) -> None:
        super()._watch(installation)
        self.layout = Layout.of(installation, installation.frame_time(self.clock))

    def _after_run(self) -> None:
        if self._library.take_settings(self._board, self._settings.ctypes.data):
            self._watch(read_description(self._settings.tobytes()[-self.nameplate.capacity.text :]))

    @property
    def led(self) -> bool:
        return bool(self._library.flags(self._board) & 1)

    def _settle(self, arrival: float) -> np.ndarray:
        """Run until what has arrived by that time is on the strips, and the lanes rest."""
        # At worst a frame is measured, and waits for two others and a current frame.
        frame_time = self.layout.frame_time
        measuring = 8 * self.installation.total_pixels + 500 * len(self.installation.lanes)
        sent = [
            self._advance(max(0, arrival + 4 * frame_time + measuring / self.clock - self.time))
        ]
        deadline = self.time + 2 * frame_time
        while not self.lanes_rest and self.time < deadline:
            sent.append(self._advance(5e-6))
        return np.concatenate(sent)
