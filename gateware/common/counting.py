"""Cheap tests of a counter that runs up from zero."""

from amaranth.hdl import Cat, Const, Value


def reached(count: Value, value: int) -> Value:
    """High when `count` gets to `value` and never before; afterwards it may be either.

    Only the set bits of `value` are looked at, so a round number costs almost nothing.
    """
    assert value < 1 << len(count), "the counter is too short"
    return Cat(count[bit] for bit in range(len(count)) if value >> bit & 1).all()


def equals(count: Value, value: int, *, limit: int) -> Value:
    """`count == value` for a count of at most `limit`, from no more bits than that needs."""
    mask = (1 << len(count)) - 1
    for bit in reversed(range(len(count))):
        fewer = mask & ~(1 << bit)
        if all((other ^ value) & fewer for other in range(limit + 1) if other != value):
            mask = fewer
    return count & mask == value & mask


def with_carry(first: Value, second: Value | int) -> Value:
    """`first + second`, in a form that keeps the carry's register inside an iCE40's carry chain.

    Any bit may be added to itself on top. That gives the carry a logic cell of its own, where it
    would otherwise take two and a slow way between them.
    """
    second = Value.cast(second) | Const(0, len(first))
    return (Cat(first, first[0]) + Cat(second, first[0]))[: len(first) + 1]
