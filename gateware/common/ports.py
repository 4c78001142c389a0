"""What the public cores' ports have in common."""

from collections.abc import Container

from amaranth.hdl import Module
from amaranth.lib import data, wiring

from tmled.protocol.chip import Chip


def pixel_layout(chip: Chip) -> data.StructLayout:
    """`r`, `g`, `b`, any `w`, and `last` at a frame's end."""
    return data.StructLayout(dict.fromkeys(chip.colors.lower(), chip.level_bits) | {"last": 1})


def pass_through(
    m: Module, outer: wiring.Component, inner: wiring.Component, *, but: Container[str]
) -> None:
    """Join each of `outer`'s ports to the one of that name on `inner`, which it contains."""
    for name, member in outer.signature.members.items():
        if name not in but:
            ours, theirs = getattr(outer, name), getattr(inner, name)
            m.d.comb += theirs.eq(ours) if member.flow is wiring.In else ours.eq(theirs)
