"""Checking a frame's header, a byte at a time."""

from amaranth.hdl import Cat, Const, Module, Signal, Value

from tmled.gateware.common.counting import delayed
from tmled.protocol.chip import Chip


def read_header(
    m: Module, chip: Chip, *, byte: Value, done: Value, past: Value, is_open: Value
) -> tuple[dict[str, Signal], Signal]:
    """Take each `byte` when it is `done`. `past` has a bit for each that has gone by.

    Return the fields by name, with `mode` as an index in `Mode`, and the `rejection` of the frame
    that `is_open`, for a byte that cannot stand where it does (C2).
    """
    place = Cat(1, past) & ~past
    fields: dict[str, Signal] = {}
    expected: dict[str | None, Value] = {None: Const(0, 8)}
    mismatches = []
    for at, (name, mask) in enumerate(chip.format.header):
        value = byte ^ mask
        if name is None or name in fields:
            mismatches.append(place[at] & (value != expected[name]))
            continue
        stored = Signal(2 if name == "mode" else 8, name=f"field_{name}")
        fields[name] = expected[name] = stored
        if name == "mode":  # The inverse of its byte is its index, twice over.
            expected[name] = ~Cat(stored, stored, Const(0, 4))
            known = value.matches(*(mode.byte for mode in chip.format.modes))
            mismatches.append(place[at] & ~known)
        with m.If(done & place[at]):
            m.d.sync += stored.eq(~value if name == "mode" else value)
    return fields, rejection(m, done & Cat(mismatches).any(), is_open=is_open)


def rejection(m: Module, wrong: Value, *, is_open: Value) -> Signal:
    """High from two cycles after `wrong` until the frame has closed."""
    rejected = Signal(reset_less=True)
    m.d.sync += rejected.eq(is_open & (rejected | delayed(m, wrong, 1, "wrong")))
    return rejected
