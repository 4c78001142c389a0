"""What a controller and its host say to each other (docs/protocol.md)."""

import dataclasses
import enum
import itertools
import struct
from dataclasses import dataclass
from typing import NamedTuple, Self

from tmled.protocol.chip import Current, wire_order
from tmled.protocol.frames import Codes
from tmled.protocol.framing import Mode
from tmled.protocol.installation import Installation
from tmled.wording import counted

GREETING = b"Ada\n"
"""Some Adalight hosts send nothing until they have heard this."""

MODES = tuple(Mode)
"""A mode goes over the link as its index here."""

_LAYOUT = struct.Struct("<BHBBBBHHI")
_STRIPS = struct.Struct("<BHBBB")
_SETTINGS = struct.Struct("<3BB?")
_COUNTERS = struct.Struct("<III?")


class Request(enum.IntEnum):
    """The kinds of packet that a controller takes, besides `IDENTIFY`."""

    STATUS = 0x02
    SETTINGS = 0x03
    STRIPS = 0x04
    FRAME_8 = 0x10
    FRAME_16 = 0x11
    CHANNELS_8 = 0x12
    CHANNELS_16 = 0x13


class Strip(NamedTuple):
    """What a host knows of one lane."""

    chip: str
    pixels: int
    order: str
    """Of the colours on the wire, with W if the chip has it."""

    @classmethod
    def all_of(cls, installation: Installation) -> tuple[Self, ...]:
        return tuple(cls(lane.chip.name, lane.pixels, lane.order) for lane in installation.lanes)


@dataclass(frozen=True, kw_only=True)
class Layout:
    """What a controller was built for. It says all that a host needs, even of a user's own chip."""

    chip: str
    lanes: int
    pixels: int
    """On the longest lane."""
    level_bits: int
    high_speed: bool
    backup: bool
    has_modes: bool
    """Whether the chip has modes and standby (C4, C6)."""
    current: Current
    frame_time: float
    """What a frame takes on the lanes, with its reset."""
    strips: tuple[Strip, ...] = ()
    """Each lane. It is empty if the board does not tell, and its lanes are then equal and RGB."""

    @classmethod
    def of(cls, installation: Installation, frame_time: float) -> Self:
        first, *others = installation.chips
        amperes = max(installation.lanes[0].amperes)
        fixed = installation.currents_are_fixed
        return cls(
            chip="mixed" if others else first.name,
            lanes=len(installation.lanes),
            pixels=max(lane.pixels for lane in installation.lanes),
            level_bits=installation.level_bits,
            high_speed=first.high_speed,
            backup=all(lane.backup for lane in installation.lanes),
            has_modes=bool(first.format.modes) and not others,
            current=Current(min=amperes, max=amperes) if fixed else first.current,
            frame_time=frame_time,
            strips=Strip.all_of(installation),
        )

    @property
    def all_strips(self) -> tuple[Strip, ...]:
        return self.strips or (Strip(self.chip, self.pixels, "RGB"),) * self.lanes

    @property
    def total_pixels(self) -> int:
        return sum(strip.pixels for strip in self.all_strips)

    @property
    def total_channels(self) -> int:
        return sum(strip.pixels * len(strip.order) for strip in self.all_strips)

    @property
    def max_level(self) -> int:
        return (1 << self.level_bits) - 1

    def __str__(self) -> str:
        names = " and ".join(dict.fromkeys(strip.chip.upper() for strip in self.all_strips))
        if self.total_pixels == self.lanes * self.pixels:
            return f"{counted(self.lanes, 'lane')} of {counted(self.pixels, f'{names} pixel')}"
        lengths = ", ".join(str(strip.pixels) for strip in self.strips)
        return f"{self.lanes} lanes of {lengths} {names} pixels"

    def encode(self) -> bytes:
        """Unequal lanes appear as one, to a host that does not ask for the strips."""
        flags = self.high_speed | self.backup << 1 | self.has_modes << 2 | bool(self.strips) << 3
        equal = self.total_pixels == self.lanes * self.pixels
        size = (self.lanes, self.pixels) if equal else (1, min(self.total_pixels, 0xFFFF))
        current = self.current
        fields = (*size, self.level_bits, flags, current.bits, current.first_code)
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

    @staticmethod
    def tells_strips(data: bytes) -> bool:
        return bool(_LAYOUT.unpack_from(data)[3] & 8)

    def encode_strips(self) -> bytes:
        """Runs of equal lanes. A chip's name is left out where it is the same as before."""
        data, name = b"", self.chip[:13]
        for strip, run in itertools.groupby(self.strips):
            order = sum(index << 2 * at for at, index in enumerate(wire_order(strip.order)))
            text = b"" if strip.chip == name else strip.chip.encode("ascii", "replace")[:32]
            data += _STRIPS.pack(len(list(run)), strip.pixels, len(strip.order), order, len(text))
            data, name = data + text, strip.chip
        return data

    def with_strips(self, data: bytes) -> Self:
        strips, name = [], self.chip
        while data:
            count, pixels, channels, order, size = _STRIPS.unpack_from(data)
            name = data[_STRIPS.size :][:size].decode("ascii", "replace") or name
            letters = "".join("RGBW"[order >> 2 * at & 3] for at in range(channels))
            strips += [Strip(name, pixels, letters)] * count
            data = data[_STRIPS.size + size :]
        longest = max((strip.pixels for strip in strips), default=0)
        return dataclasses.replace(self, lanes=len(strips), pixels=longest, strips=tuple(strips))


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
