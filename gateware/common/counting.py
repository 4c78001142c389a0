"""Small pieces of logic, written so that they take few cells."""

from collections.abc import Sequence

from amaranth.hdl import Cat, Const, Module, ResetSignal, Signal, Value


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

    Adding a signal on top gives the carry a logic cell of its own, where it would otherwise take
    two and a slow way between them. The reset is one that is low whenever the sum matters. Adding
    any bit to itself would do too, but nextpnr's router can loop for ever on a net that enters one
    cell twice.
    """
    return (Cat(first, ResetSignal(allow_reset_less=True)) + second)[: len(first) + 1]


def look_up(table: Sequence[int], index: Value) -> Value:
    """`table[index]`, or anything past its end. A table for each bit makes the least logic."""
    size = 1 << len(index)
    columns = ([entry >> bit & 1 for entry in table] for bit in range(max(table).bit_length()))
    return Cat(
        Const(bits[0], 1) if len(set(bits)) == 1 else Cat((bits * size)[:size]).bit_select(index, 1)
        for bits in columns
    )


def delayed(m: Module, value: Value, cycles: int, name: str) -> Value:
    """`value` as it was that many cycles ago."""
    for stage in range(1, cycles + 1):
        value, earlier = Signal(len(value), name=f"{name}_{stage}", reset_less=True), value
        m.d.sync += value.eq(earlier)
    return value
