"""A pixel, as the public cores take and give it."""

from amaranth.lib import data

from tmled.protocol.chip import Chip


def pixel_layout(chip: Chip) -> data.StructLayout:
    """`r`, `g`, `b`, any `w`, and `last` at a frame's end."""
    return data.StructLayout(dict.fromkeys(chip.colors.lower(), chip.level_bits) | {"last": 1})
