"""The public path of `tmled.sim.boards.tester`."""

from tmled.sim.boards.tester import virtual_tester

__all__ = ["virtual_tester"]
