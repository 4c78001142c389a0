"""A pipelined multiplier, for FPGAs with and without DSP blocks."""

import itertools

from amaranth.hdl import Cat, Const, Module, Mux, Value

from tmled.gateware.common.counting import delayed


def multiplier_latency(*, dsp: bool) -> int:
    return 2 if dsp else 6


def multiply_add(m: Module, a: Value, b: Value, addend: Value | int, *, dsp: bool) -> Value:
    """`a * b + addend`, `multiplier_latency` cycles later. Factors have at most 16 bits."""
    bits = len(a) + len(b)
    addend = Value.cast(addend)
    if dsp:
        a, b = delayed(m, a, 1, "a"), delayed(m, b, 1, "b")
        addend = addend if isinstance(addend, Const) else delayed(m, addend, 1, "addend")
        return delayed(m, (a * b + addend)[: max(bits, len(addend))], 1, "product")

    # A tree of adders. Each term is a value and the place of its lowest bit.
    terms = [(delayed(m, Mux(bit, a, 0), 1, "row"), at) for at, bit in enumerate(b)]
    stages = multiplier_latency(dsp=False) - 2
    for _ in range(stages):
        pairs = itertools.zip_longest(terms[::2], terms[1::2])
        terms = [(delayed(m, _sum(*pair, bits), 1, "sum"), pair[0][1]) for pair in pairs]
    addend = addend if isinstance(addend, Const) else delayed(m, addend, stages + 1, "addend")
    return delayed(m, (terms[0][0] + addend)[: max(bits, len(addend))], 1, "product")


def _sum(low: tuple[Value, int], high: tuple[Value, int] | None, bits: int) -> Value:
    if high is None:
        return low[0]
    shift = high[1] - low[1]
    return Cat(low[0][:shift], low[0][shift:] + high[0])[: bits - low[1]]
