"""A clone in silicon, as a project for Tiny Tapeout."""

from tmled.platforms.asic.project import AsicProject, write_project

__all__ = ["AsicProject", "write_project"]
