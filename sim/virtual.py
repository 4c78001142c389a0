"""The public path of `tmled.sim.boards.board`."""

from tmled.sim.boards.board import serving

__all__ = ["serving"]
