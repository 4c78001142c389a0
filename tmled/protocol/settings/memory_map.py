"""The registers and tables of a controller. The gateware and the host both read them from here."""

import enum
import struct
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from tmled.protocol.fields import Fields, pack
from tmled.protocol.settings.capacity import Capacity

RESET_UNIT, REST_UNIT = 16, 1024
"""In cycles."""

TICK_CYCLES = 256
BLANK_UNITS = (None, 1 / 1024, 1.0)
"""In seconds. The first is `TICK_CYCLES`."""

CURVE_SEGMENTS = 256
FINE_LEVELS = 4096
"""Half of a curve's segments are for the levels below this."""

LIMIT_BITS = 28
RECORD_WORDS = 8
PAGE = 256
"""Bytes that are written to a flash, or read by a host, at a time."""

TEXT_HEADER = struct.Struct("<HH")
"""Where in the table `text` the layout's description starts, and where the nameplate does."""
NAME_SIZE = 18
"""A card's name follows that header."""

REJECTED = 3
"""In place of a `FrameFormat`."""


class Start(enum.IntEnum):
    """What the lanes show while there is no frame."""

    COLOR = 0
    CYCLE = 1
    RAINBOW = 2
    BREATHE = 3


class Step(enum.IntEnum):
    """The top three bits of a playlist's word. Counts in the other 13 are negative."""

    PREFIX = 0
    """That many bytes of the wire's prefix."""
    BLACK = 1
    FORWARD = 2
    BACKWARD = 3
    MOVE = 4
    """By that many of the sender's pixels."""
    GROUP = 5
    """The sender's present pixel lights that many more."""
    LOOP = 6
    """The next `JUMP` is taken that many times."""
    JUMP = 7
    """To an address, or with `END` nowhere."""


END = 1 << 12


class Patch(enum.IntEnum):
    """How a byte of a prefix follows the settings that a host can override."""

    NONE = 0
    CODE = 1
    MODE = 2
    PACKET_HIGH = 4
    PACKET_LOW = 5


RECORD: Fields = {"group": 9, "in_series": 1, "dither": 1, "white": 1, "last": 1, "curve": 3}
RECORD = {**RECORD, "order": 6, "next": 7, "draw_curve": 3}
"""A wire's last two words. Before them, each `FrameFormat` has its offset and its playlist."""

PREFIX_BYTE: Fields = {"value": 8, "patch": 3, "color": 2, "follows_red": 1, "invert": 1}
OWN_CODE = 3
"""As a prefix byte's `color`: the code is its `value`."""

OVERRIDES: Fields = {"red": 8, "green": 8, "blue": 8, "mode": 2, "standby": 1, "white_is_red": 1}


class Register(NamedTuple):
    bits: int
    length: int | None = None
    """For an array."""


def registers(capacity: Capacity) -> dict[str, Register]:
    """In the order of the settings' bits."""
    chips, wires, blocks = capacity.chips, capacity.wires, capacity.blocks.bit_length()
    widths: dict[str, int | tuple[int, int]] = {"version": 8, "idle_levels": wires}
    # For each chip in use.
    widths |= {"members": (wires, chips), "first_wire": (max(1, (wires - 1).bit_length()), chips)}
    widths |= dict.fromkeys(("zero", "one", "period"), (capacity.timer_bits, chips))
    widths |= dict.fromkeys(("in_use", "is_wide", "has_white", "has_packets"), chips)
    widths["mute_bytes"] = ((capacity.ring - 1).bit_length() * bool(capacity.backups), chips)
    # When frames go out.
    widths |= {"reset": 16, "repeat_after": 11, "repeat_by": 11, "cuts_repeats": 1}
    widths |= {"blank_after": 17, "blank_unit": 2, "start_again": 1}
    widths |= {"start": 2, "start_color": (8, 4), "dither_mask": 4}
    widths |= {"limited": 1, "last_lane": (capacity.lanes - 1).bit_length(), "total_shift": 4}
    # The frames in the store.
    widths |= {"frame_blocks": blocks, "spare_blocks": blocks, "takes_wide": 1, "fills_store": 1}
    if not capacity.card:
        text = capacity.text.bit_length()
        widths |= {"overrides": sum(OVERRIDES.values()), "code_mask": 8, "modes": 4}
        widths |= {"has_standby": 1, "identity_end": 6, "replies_end": text}
    else:
        widths |= {"address": 32, "dhcp": 1, "mac": 48, "has_own_mac": 1, "replies_end": 12}
        widths |= {"sacn": 16, "artnet": 15, "takes_artnet": 1, "universe_size": 10}
        widths |= {"universes": capacity.universes.bit_length()}
        widths |= {"channels": (21, 3), "rgb_format": 2, "rgbw_format": 2}
    return {
        name: Register(*width) if isinstance(width, tuple) else Register(width)
        for name, width in widths.items()
    }


class TableShape(NamedTuple):
    entries: int
    words: int = 1
    """Of 16 bits, in each entry."""


def tables(capacity: Capacity) -> dict[str, TableShape]:
    """In the order of the settings' words. The nameplate follows `text` in its memory."""
    bits = sum(each.bits * (each.length or 1) for each in registers(capacity).values())
    limits = 4 * (capacity.wires + 1) + 128 * capacity.chip_curves
    sizes = {
        "registers": TableShape(-(-bits // 16)),
        "playlists": TableShape(RECORD_WORDS * capacity.wires + capacity.playlists),
        "prefixes": TableShape(capacity.prefix * capacity.wires),
        "gains": TableShape(8 * capacity.wires * capacity.gains),
        "curves": TableShape(CURVE_SEGMENTS * capacity.curves, 2),
        "limits": TableShape(limits * capacity.limiter),
        "text": TableShape(capacity.text // 2),
    }
    return {name: table for name, table in sizes.items() if table.entries}


def settings_size(capacity: Capacity) -> int:
    """In bytes, with the checksum."""
    return 2 * sum(table.entries * table.words for table in tables(capacity).values()) + 4


def staging_size(capacity: Capacity) -> int:
    """The bytes of the place where new settings wait."""
    return -(-settings_size(capacity) // PAGE) * PAGE * capacity.writable


def pack_registers(capacity: Capacity, values: Mapping[str, int | Sequence[int]]) -> int:
    """All registers as one number."""
    fields, flat = {}, {}
    for name, (bits, count) in registers(capacity).items():
        fields |= {f"{name}.{index}": bits for index in range(count or 1)}
    for name, value in values.items():
        each = value if isinstance(value, Sequence) else [value]
        flat |= {f"{name}.{index}": part for index, part in enumerate(each)}
    return pack(fields, **flat)
