"""How a host changes a board's settings, over the serial link or the network (docs/protocol.md)."""

import enum
from typing import NamedTuple, Self

SLOT_PAGES = 128
"""A flash has two slots for settings. A command's argument counts pages from the first one's."""
SECTOR_PAGES = 16


class Command(enum.IntEnum):
    """Those after the first two change something. Each has one byte as its argument."""

    STATE = 0
    READ = 1
    """A page of the board's text."""
    OPEN = 2
    """Begin new settings, which are *staged* until they are applied."""
    WRITE = 3
    """Their next bytes."""
    FETCH = 4
    """Stage those in the flash from that page on."""
    APPLY = 5
    """Use the staged ones if they are valid. With the argument 1, the picture stays."""
    ERASE = 6
    """The flash's sector with that page."""
    PROGRAM = 7
    """That page of the flash, with the staged page that has the same place in its slot."""


class State(NamedTuple):
    """The first two bytes of each reply."""

    taken: bool
    """The last command was carried out, or begun. A board takes none while it is busy."""
    busy: bool
    valid: bool
    """Whole settings for this build are staged."""
    flash: int
    """Its status register."""

    @classmethod
    def decode(cls, data: bytes) -> Self:
        return cls(bool(data[0] & 1), bool(data[0] & 2), bool(data[0] & 4), data[1])
