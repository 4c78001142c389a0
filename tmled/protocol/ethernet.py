"""What an Ethernet controller, a card, and its hosts say to each other (docs/ethernet.md)."""

import dataclasses
import enum
import itertools
import json
import struct
from dataclasses import dataclass
from typing import Any, Self

from tmled.protocol.controller import Strip
from tmled.protocol.settings.packets import SETUP_PORT

DDP_PORT = 4048
DDP_HEADER = struct.Struct(">BBBBIH")
"""Flags, sequence number, type of data, target, offset and length."""

MAX_DATA = 1440
"""The bytes of pixels that senders put in a packet, so that it needs no IP fragments."""

PIXEL_KINDS = {1: 3, 3: 4}
"""The channels of a pixel, by bits 3 to 5 of a packet's type. Any other means the strips' own."""
SIXTEEN_BITS = 4
"""In the low three bits of a packet's type."""

MAKER = "tmled"

PADDED_QUERY = 720
"""No status is longer, so a card answers any number of queries of this size."""


class Flag(enum.IntFlag):
    """The first byte of a DDP packet."""

    PUSH = 0x01
    QUERY = 0x02
    REPLY = 0x04
    STORAGE = 0x08
    TIMECODE = 0x10
    VERSION_1 = 0x40


REPLY = Flag.VERSION_1 | Flag.REPLY | Flag.PUSH


class Target(enum.IntEnum):
    """What a DDP packet writes to, or asks for."""

    DISPLAY = 1
    CONFIG = 250
    STATUS = 251
    ALL = 255


def query(target: Target) -> bytes:
    """The datagram that asks for a `CardConfig` or a `CardStatus`."""
    return DDP_HEADER.pack(Flag.VERSION_1 | Flag.QUERY, 0, 0, target, 0, 0).ljust(
        PADDED_QUERY, b"\0"
    )


def reply(target: Target, content: dict[str, Any]) -> bytes:
    """The datagram that answers a query."""
    text = json.dumps({target.name.lower(): content}, separators=(",", ":")).encode()
    return DDP_HEADER.pack(REPLY, 0, 0, target, 0, len(text)) + text


def string_of(address: str, channels: int) -> dict[str, Any]:
    """A config with one port. Senders take it for three channels a pixel, and want text."""
    return {
        "ip": address,
        "ports": [{"port": "1", "ts": "0", "l": str(-(-channels // 3)), "ss": "0"}],
    }


def _ours(datagram: bytes, target: Target) -> dict[str, Any]:
    """What a card adds to DDP's own keys. Raises `ValueError` for any other datagram."""
    try:
        content = json.loads(datagram[DDP_HEADER.size :])[target.name.lower()][MAKER]
    except (KeyError, TypeError, RecursionError):
        content = None
    if not isinstance(content, dict):
        raise ValueError(f"not the {target.name.lower()} of a card")
    return content


@dataclass(frozen=True, kw_only=True)
class CardConfig:
    """What a card tells senders: its lanes, as one string with no gaps."""

    strips: tuple[Strip, ...]
    current: float
    """Of an LED on the first lane."""
    frame_time: float
    """What a frame takes on the lanes, with its reset."""
    channels: int
    level_bits: int = 8
    """The most that it takes."""
    has_setup: bool = True
    """The card answers on `SETUP_PORT`."""

    def to_json(self) -> dict[str, Any]:
        """All of a config but the address."""
        # Each run of equal lanes is their number, then the index of their kind, then their pixels.
        kinds = list(dict.fromkeys((strip.chip, strip.order) for strip in self.strips))
        runs = [
            [len(list(run)), kinds.index((strip.chip, strip.order)), strip.pixels]
            for strip, run in itertools.groupby(self.strips)
        ]
        ours = {"kinds": kinds, "lanes": runs, "current": round(self.current, 6)}
        ours |= {
            "frame_time": round(self.frame_time, 6),
            "bits": self.level_bits,
            "setup": SETUP_PORT,
        }
        return {"ports": string_of("", self.channels)["ports"], MAKER: ours}

    @classmethod
    def decode(cls, datagram: bytes) -> Self:
        """Raises `ValueError` if it is not a card's answer to `query(Target.CONFIG)`."""
        ours = _ours(datagram, Target.CONFIG)
        try:
            strips = tuple(
                Strip(str(ours["kinds"][kind][0]), int(pixels), str(ours["kinds"][kind][1]))
                for count, kind, pixels in ours["lanes"]
                for _ in range(min(count, 256))
            )
            config = cls(
                strips=strips,
                current=float(ours["current"]),
                frame_time=float(ours["frame_time"]),
                channels=sum(strip.pixels * len(strip.order) for strip in strips),
                level_bits=16 if ours.get("bits") == 16 else 8,
                has_setup="setup" in ours,
            )
        except (LookupError, TypeError, OverflowError) as error:
            raise ValueError(f"a card's config with a fault: {error}") from None
        sound = (
            0 < s.pixels < 65536 and sorted(s.order) in (list("BGR"), list("BGRW")) for s in strips
        )
        if not strips or not all(sound) or not 0 < config.frame_time < 10:
            raise ValueError("a card's config with an impossible lane")
        return config


@dataclass(frozen=True, kw_only=True)
class CardStatus:
    """A card's link and its counters, which run from power-up, modulo 2**32."""

    link: int = 0
    """In Mbit/s."""
    busy: int = 0
    """1 until the latest frame has reached the chips."""
    received: int = 0
    """Ethernet frames, whoever they were for."""
    damaged: int = 0
    """Those with a wrong frame check sequence or an impossible size."""
    foreign: int = 0
    """Those for another address, port or protocol."""
    tagged: int = 0
    """Those with a VLAN tag."""
    fragments: int = 0
    """Pieces of IP packets."""
    ip_options: int = 0
    """IP packets with options."""
    malformed: int = 0
    """Packets with a wrong checksum or length."""
    rejected: int = 0
    """Packets with a version, target, size or type of data that the card does not take."""
    overflowed: int = 0
    """Good packets for which there was no room."""
    packets: int = 0
    """Packets with pixels, a push or a sync."""
    past_end: int = 0
    """Packets with data past the last pixel, or for a universe that the card does not have."""
    pushes: int = 0
    """Packets with a push or a sync, which ends a frame."""
    shown: int = 0
    """Frames that went to the lanes, repeats not counted."""
    skipped: int = 0
    """Frames that gave way to a newer one before the lanes were free."""
    ignored: int = 0
    """Packets that were late, or not meant to be shown here, such as previews."""
    outranked: int = 0
    """Packets that lost to another sender's."""
    refused: int = 0
    """Changes of the settings that had the wrong key."""
    memory_fault: int = 0
    """1 if the SDRAM failed its test at power-up."""

    @classmethod
    def decode(cls, datagram: bytes) -> Self:
        """Raises `ValueError` if it is not a card's answer to `query(Target.STATUS)`."""
        ours = _ours(datagram, Target.STATUS)
        try:
            # Older cards lack the last fields.
            known = {field.name for field in dataclasses.fields(cls)} & {*ours, "shown"}
            return cls(**{name: int(ours[name]) for name in known})
        except (KeyError, TypeError, OverflowError) as error:
            raise ValueError(f"a card's status with a fault: {error}") from None
