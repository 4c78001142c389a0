"""What ports have in common, and bundles of them whose names a type checker knows."""

from collections.abc import Container
from typing import Any

from amaranth.hdl import Module, Signal
from amaranth.lib import data, wiring

from tmled.protocol.chip import Chip


class Ports:
    """Declare each port as `name: Out(1)`, and give `In(cls.signature)` to a component.

    Where shapes depend on parameters, declare `name: Signal` and make the signature in a function.
    """

    signature: Any

    def __init_subclass__(cls) -> None:
        declared = cls.__annotations__.items()
        members = {name: each for name, each in declared if isinstance(each, wiring.Member)}
        cls.signature = wiring.Signature(members)


class Stream(Ports):
    """Of `amaranth.lib.stream`, with any payload."""

    payload: Any
    valid: Signal
    ready: Signal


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
