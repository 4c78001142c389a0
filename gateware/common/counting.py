"""Small pieces of logic, written so that they take few cells."""

from collections.abc import Collection, Sequence

from amaranth.hdl import Cat, Const, Module, Mux, ResetSignal, Signal, Value


def reached(count: Value, value: int) -> Value:
    """High when `count` gets to `value` and never before; afterwards it may be either.

    Only the set bits of `value` are looked at, so a round number costs almost nothing.
    """
    assert value < 1 << len(count), "the counter is too short"
    return Cat(count[bit] for bit in range(len(count)) if value >> bit & 1).all()


def equals(count: Value, value: int, *, among: Collection[int]) -> Value:
    """`count == value` for a count that is `among` those, from no more bits than that needs."""
    masks = sorted(range(1 << len(count)), key=int.bit_count)
    others = [other ^ value for other in among if other != value]
    mask = next(mask for mask in masks if all(difference & mask for difference in others))
    return count & mask == value & mask


def unless(clear: Value, value: Value) -> Value:
    """`value`, or zero with `clear`, in a form that does not become a flip-flop's reset.

    All eight flip-flops of an iCE40's tile share one reset and one enable, so each small register
    with its own leaves a tile part empty.
    """
    return value & ~clear.replicate(len(value))


class Lfsr:
    """Counts the cycles since `clear`, in a shift register that needs no adder.

    It may count to `limit`, but that state can be zero's again.
    """

    def __init__(self, m: Module, name: str, *, limit: int, clear: Value) -> None:
        width, tap, self._states = lfsr_sequence(limit)
        self._register = register = Signal(width, name=name, reset_less=True)
        m.d.sync += register.eq(unless(clear, Cat(register[-1] == register[tap], register)))

    def at(self, count: int) -> Value:
        return equals(self._register, self._states[count], among=self._states)


def lfsr_sequence(limit: int) -> tuple[int, int, list[int]]:
    """The width, the tap and the states of the shortest `Lfsr` that counts to `limit`."""
    width = 2
    while True:
        for tap in range(width - 1):
            states = [0]
            for _ in range(limit):
                feedback = ~(states[-1] >> width - 1 ^ states[-1] >> tap) & 1
                states.append((states[-1] << 1 | feedback) % (1 << width))
            if 0 not in states[1:-1]:
                return width, tap, states
        width += 1


def with_carry(first: Value, second: Value | int) -> Value:
    """`first + second`, in a form that keeps the carry's register inside an iCE40's carry chain.

    Adding a signal on top gives the carry a logic cell of its own, where it would otherwise take
    two and a slow way between them. The reset is one that is low whenever the sum matters. Adding
    any bit to itself would do too, but nextpnr's router can loop for ever on a net that enters one
    cell twice.
    """
    return (Cat(first, ResetSignal(allow_reset_less=True)) + second)[: len(first) + 1]


def count_or_load(m: Module, counter: Signal, *, count: Value, load: Value, value: Value) -> None:
    """With `load` as the addend that it does not need then, each bit takes one logic cell."""
    with m.If(count | load):
        m.d.sync += counter.eq(Mux(load, value, counter + Cat(1, load.replicate(len(counter) - 1))))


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
