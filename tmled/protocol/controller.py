"""What a controller and its host say to each other (docs/protocol.md)."""

import enum
import struct
from dataclasses import dataclass
from typing import Self

from tmled.protocol.chip import Current
from tmled.protocol.frames import Codes
from tmled.protocol.framing import Mode
from tmled.wording import counted

GREETING = b"Ada\n"
"""Some Adalight hosts send nothing until they have heard this."""

MODES = tuple(Mode)
"""A mode goes over the link as its index here."""

_LAYOUT = struct.Struct("<BHBBBBHHI")
_SETTINGS = struct.Struct("<3BB?")
_COUNTERS = struct.Struct("<III?")


class Request(enum.IntEnum):
    """The kinds of packet that a controller takes, besides `IDENTIFY`."""

    STATUS = 0x02
    SETTINGS = 0x03
    FRAME_8 = 0x10
    FRAME_16 = 0x11


@dataclass(frozen=True, kw_only=True)
class Layout:
    """What a controller was built for. It says all that a host needs, even of a user's own chip."""

    chip: str
    lanes: int
    pixels: int
    """On each lane."""
    level_bits: int
    high_speed: bool
    backup: bool
    has_modes: bool
    """Whether the chip has modes and standby (C4, C6)."""
    current: Current
    frame_time: float
    """What a frame takes on the lanes, with its reset."""

    @property
    def total_pixels(self) -> int:
        return self.lanes * self.pixels

    @property
    def max_level(self) -> int:
        return (1 << self.level_bits) - 1

    def __str__(self) -> str:
        pixels = counted(self.pixels, f"{self.chip.upper()} pixel")
        return f"{counted(self.lanes, 'lane')} of {pixels}"

    def encode(self) -> bytes:
        flags = self.high_speed | self.backup << 1 | self.has_modes << 2
        current = self.current
        fields = (self.lanes, self.pixels, self.level_bits, flags, current.bits, current.first_code)
        scaled = (round(current.min * 1e5), round(current.max * 1e5), round(self.frame_time * 1e6))
        return _LAYOUT.pack(*fields, *scaled) + self.chip.encode("ascii", "replace")[:13]

    @classmethod
    def decode(cls, data: bytes) -> Self:
        lanes, pixels, level_bits, flags, bits, first, low, high, time = _LAYOUT.unpack_from(data)
        return cls(
            chip=data[_LAYOUT.size :].decode("ascii", "replace"),
            lanes=lanes,
            pixels=pixels,
            level_bits=level_bits,
            high_speed=bool(flags & 1),
            backup=bool(flags & 2),
            has_modes=bool(flags & 4),
            current=Current(min=low / 1e5, max=high / 1e5, bits=bits, first_code=first),
            frame_time=time / 1e6,
        )


@dataclass(frozen=True)
class Settings:
    """What goes to the chips besides levels."""

    codes: Codes
    """Of the currents of red, green and blue."""
    mode: Mode = Mode.NORMAL
    standby: bool = False

    def encode(self) -> bytes:
        return _SETTINGS.pack(*self.codes, MODES.index(self.mode), self.standby)

    @classmethod
    def decode(cls, data: bytes) -> Self:
        red, green, blue, mode, standby = _SETTINGS.unpack_from(data)
        return cls((red, green, blue), MODES[mode], standby)


@dataclass(frozen=True)
class Status:
    """A controller's state. Its counters run from power-up, over all protocols, modulo 2**32."""

    shown: int
    """Frames that went to the lanes, repeats not counted."""
    rejected: int
    """Frames and packets that were damaged or cut short."""
    skipped: int
    """Good frames that gave way to a newer one before the lanes were free."""
    busy: bool
    """The latest frame or settings have not reached the chips yet."""
    settings: Settings

    @classmethod
    def decode(cls, data: bytes) -> Self:
        shown, rejected, skipped, busy = _COUNTERS.unpack_from(data)
        return cls(shown, rejected, skipped, busy, Settings.decode(data[_COUNTERS.size :]))
