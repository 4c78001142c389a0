"""The serial controller's gateware as a virtual board."""

from typing import Any

from tmled.errors import TmledError
from tmled.gateware.controller.pipeline import Contents, Hardware
from tmled.gateware.controller.serial import MAX_LANES, STALL, SerialController
from tmled.protocol.chip import Chip
from tmled.protocol.installation import Installation
from tmled.protocol.settings.sizing import Provisions, Sizing, size_controller
from tmled.sim.boards.board import SerialBoard
from tmled.sim.boards.lanes import LaneFrame
from tmled.sim.boards.pipeline import VirtualPipeline
from tmled.sim.boards.storage import Storage

__all__ = ["LaneFrame", "VirtualController"]

_MEMORIES = (1 << 17, 1 << 21)
_LEAST_MEMORY = 1 << 15
_BLOCKS = 512


class SerialPipeline(SerialBoard, VirtualPipeline):
    """The serial controller of any `sizing`."""

    def __init__(self, sizing: Sizing, *, baud: int, storage: Storage = None) -> None:
        capacity = sizing.nameplate.capacity
        controller = SerialController(capacity, Contents(), Hardware(), baud=baud)
        wiring = {"watch": "wires", "parts": ["pipeline"], "recipe": (capacity, baud)}
        SerialBoard.__init__(self, controller, clock=capacity.clock, baud=baud, **wiring)
        self._boot(sizing, storage)


class VirtualController(SerialPipeline):
    """A controller as machine code.

    It is built for an `Installation`, or for equal lanes of `chip` with the `options` of
    `Installation.of`. Beside an installation, `lanes` keeps pins for later. `memory` is its store's
    bytes, and `storage` the file that is its flash.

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
        storage: Storage = None,
        **options: Any,
    ) -> None:
        installation = chip if isinstance(chip, Installation) else Installation.of(chip, **options)
        lanes = max(len(installation.lanes), options.get("lanes") or 0)
        if lanes > MAX_LANES:
            raise TmledError(f"a controller cannot have {lanes} lanes; choose 1 to {MAX_LANES}")
        if memory is None:
            fits = 2 * installation.offsets[-1] * installation.level_bits // 8 <= _MEMORIES[0]
            memory = _MEMORIES[not fits]
        store = max(_LEAST_MEMORY, -(-memory // _BLOCKS) * _BLOCKS)
        resources = Provisions(board="the virtual board", clock=clock, store=store, flash=True)
        wires: Any = {"backups": MAX_LANES * bool(installation.backups)}
        sizing = size_controller(
            installation, resources, lanes=lanes, baud=baud, wires=MAX_LANES, **wires
        )
        super().__init__(sizing, baud=baud, storage=storage)
        self._heard_until = 0.0

    @property
    def chip(self) -> Chip:
        """That of the first lane."""
        return self.installation.lanes[0].chip

    def write(self, data: bytes, *, pause: float = 0.0, baud_error: float = 0.0) -> None:
        super().write(data, pause=pause, baud_error=baud_error)
        if data:
            lasts = pause + 10 * len(data) / (self.baud * (1 + baud_error))
            self._heard_until = max(self._heard_until, self.time) + lasts

    def settle(self) -> None:
        """Run until all that was written is on the strips, and the lanes rest."""
        self._settle(self._heard_until + STALL)
