"""The public path of `tmled.sim.boards.controller`."""

from tmled.sim.boards.controller import LaneFrame, VirtualController

__all__ = ["LaneFrame", "VirtualController"]
