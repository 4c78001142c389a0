"""What a controller and its host say to each other (docs/protocol.md)."""

import bisect
import dataclasses
import enum
import functools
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
    SETUP = 0x20
    """With a `tmled.protocol.settings.commands.Command` added."""


class Feature(enum.IntFlag):
    """The flags in a controller's identity."""

    HIGH_SPEED = 1
    BACKUP = 2
    MODES = 4
    STRIPS = 8
    SETUP = 16


class Strip(NamedTuple):
    """What a host knows of one lane."""

    chip: str
    pixels: int
    """Of the sender's."""
    order: str
    """Of the colours on the wire, with W if the chip has it."""

    @classmethod
    def all_of(cls, installation: Installation) -> tuple[Self, ...]:
        lanes = installation.lanes
        return tuple(cls(lane.chip.name, lane.sender_pixels, lane.order) for lane in lanes)


@dataclass(frozen=True, kw_only=True)
class Layout:
    """What a sender sees of a controller. It is all that a host needs, whatever the chip."""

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
    starts: tuple[int, ...] = ()
    """Each lane's first channel, from 0. It is empty if each follows the one before it."""

    @classmethod
    @functools.lru_cache(8)
    def of(cls, installation: Installation, frame_time: float) -> Self:
        first, *others = installation.chips
        amperes = max(installation.used_lanes[0].amperes)
        fixed = installation.currents_are_fixed
        is_placed = any(lane.start_channel for lane in installation.lanes)
        return cls(
            chip="mixed" if others else first.name,
            lanes=len(installation.lanes),
            pixels=max(lane.sender_pixels for lane in installation.lanes),
            level_bits=installation.level_bits,
            high_speed=first.high_speed,
            backup=all(lane.backup for lane in installation.used_lanes),
            has_modes=bool(first.format.modes) and not others,
            current=Current(min=amperes, max=amperes) if fixed else first.current,
            frame_time=frame_time,
            strips=Strip.all_of(installation),
            starts=tuple(installation.offsets[:-1]) * is_placed,
        )

    @property
    def all_strips(self) -> tuple[Strip, ...]:
        return self.strips or (Strip(self.chip, self.pixels, "RGB"),) * self.lanes

    @property
    def used_strips(self) -> list[Strip]:
        return [strip for strip in self.all_strips if strip.pixels]

    @functools.cached_property
    def pixel_sizes(self) -> set[int]:
        """In channels."""
        return {len(strip.order) for strip in self.used_strips}

    @functools.cached_property
    def first_channels(self) -> tuple[int, ...]:
        """Of each lane."""
        sizes = (strip.pixels * len(strip.order) for strip in self.all_strips[:-1])
        return self.starts or (0, *itertools.accumulate(sizes))

    @functools.cached_property
    def stretches(self) -> list[tuple[int, Strip]]:
        """The string of pixels that senders see, in parts with their first channels.

        A gap between lanes counts as RGB pixels, and where lanes overlap the first one counts.
        """
        parts, end = [], 0
        lanes = zip(self.first_channels, self.all_strips, strict=True)
        for start, strip in sorted((each for each in lanes if each[1].pixels), key=lambda s: s[0]):
            size = len(strip.order)
            hidden = min(strip.pixels, max(0, -((start - end) // size)))
            parts.append((end, Strip(strip.chip, max(0, start - end) // 3, "RGB")))
            parts.append((start + hidden * size, strip._replace(pixels=strip.pixels - hidden)))
            end = max(end, start + strip.pixels * size)
        return [part for part in parts if part[1].pixels]

    @property
    def total_pixels(self) -> int:
        return self._pixels_before[-1]

    @functools.cached_property
    def total_channels(self) -> int:
        lanes = zip(self.first_channels, self.all_strips, strict=True)
        return max(start + strip.pixels * len(strip.order) for start, strip in lanes)

    def pixel_at(self, channel: int) -> int:
        """How many of the string's pixels start before `channel`."""
        if not (count := bisect.bisect_left(self.stretches, channel, key=lambda part: part[0])):
            return 0
        start, strip = self.stretches[count - 1]
        within = min(strip.pixels, -((start - channel) // len(strip.order)))
        return self._pixels_before[count - 1] + within

    @functools.cached_property
    def _pixels_before(self) -> list[int]:
        return [0, *itertools.accumulate(strip.pixels for _, strip in self.stretches)]

    @functools.cached_property
    def as_string(self) -> Self:
        """With the `stretches` as its lanes, for a host that knows of no gaps or unused lanes."""
        starts, strips = zip(*self.stretches, strict=True)
        size = {"lanes": len(strips), "pixels": max(strip.pixels for strip in strips)}
        return dataclasses.replace(self, **size, strips=strips, starts=starts * bool(self.starts))

    @property
    def max_level(self) -> int:
        return (1 << self.level_bits) - 1

    def __str__(self) -> str:
        names = " and ".join(dict.fromkeys(strip.chip.upper() for strip in self.used_strips))
        if all(strip.pixels == self.pixels for strip in self.all_strips):
            return f"{counted(self.lanes, 'lane')} of {counted(self.pixels, f'{names} pixel')}"
        lengths = ", ".join(str(strip.pixels) for strip in self.strips)
        return f"{self.lanes} lanes of {lengths} {names} pixels"

    def encode(self) -> bytes:
        """Unequal lanes appear as one, to a host that does not ask for the strips."""
        has = (self.high_speed, self.backup, self.has_modes, self.strips, self.strips)
        flags = sum(itertools.compress(Feature, has))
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
            high_speed=bool(flags & Feature.HIGH_SPEED),
            backup=bool(flags & Feature.BACKUP),
            has_modes=bool(flags & Feature.MODES),
            current=Current(min=low / 1e5, max=high / 1e5, bits=bits, first_code=first),
            frame_time=time / 1e6,
        )

    @staticmethod
    def tells_strips(data: bytes) -> bool:
        return Feature.STRIPS in features(data)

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


def features(identity: bytes) -> Feature:
    return Feature(_LAYOUT.unpack_from(identity)[3])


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
