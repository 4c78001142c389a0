"""The controller's gateware as a virtual board."""

from typing import Any

from tmled.gateware.controller.controller import STALL, Controller
from tmled.protocol.chip import Chip
from tmled.protocol.installation import Installation
from tmled.sim.boards.board import SerialBoard
from tmled.sim.boards.lanes import LaneFrame, LaneWatcher

__all__ = ["LaneFrame", "VirtualController"]


class VirtualController(SerialBoard, LaneWatcher):
    """A controller as machine code.

    It drives an `Installation`, or equal lanes of `chip` with the `options` of `Installation.of`.
    `picture` has the levels that its lanes last carried, by lane, pixel and place on the wire. Each
    of `listeners` is given every frame once its reset has latched it.
    """

    def __init__(
        self,
        chip: Chip | str | Installation,
        *,
        clock: float = 48e6,
        baud: int = 12_000_000,
        memory: int | None = None,
        **options: Any,
    ) -> None:
        installation = chip if isinstance(chip, Installation) else Installation.of(chip, **options)
        controller = Controller(installation, clock=clock, baud=baud, memory=memory)
        SerialBoard.__init__(self, controller, clock=clock, baud=baud, watch="dout")
        LaneWatcher.__init__(self, installation)
        self.chip = installation.lanes[0].chip
        self.layout = controller.layout
        self._heard_until = 0.0
        self.watchers.append(self.follow)

    def write(self, data: bytes, *, pause: float = 0.0, baud_error: float = 0.0) -> None:
        super().write(data, pause=pause, baud_error=baud_error)
        if data:
            lasts = pause + 10 * len(data) / (self.baud * (1 + baud_error))
            self._heard_until = max(self._heard_until, self.time) + lasts

    def settle(self) -> None:
        """Run until all that was written is on the strips, and the lanes rest."""
        # At worst a frame is ended by a stall, and then waits for two others and a current frame.
        self.run(max(0, self._heard_until + STALL + 4 * self.layout.frame_time - self.time))
        deadline = self.time + 2 * self.layout.frame_time
        while not self.lanes_rest and self.time < deadline:
            self.run((self.chip.reset.typical - self.chip.reset_threshold) / 2)
