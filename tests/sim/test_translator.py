"""The C++ that follows events, against Amaranth's simulator."""

import ctypes
import random

import pytest
from amaranth.hdl import Cat, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from tests.support import need_tool
from tmled.sim.bench import run_bench
from tmled.sim.native.library import build_library

DRIVER = """
EXPORT uint64_t cycle(uint32_t given) {
    static Design design;
    design.set_given(given);
    design.settle();
    uint64_t seen = design.seen();
    design.edge();
    return seen;
}
"""


class Medley(wiring.Component):
    """Random operators on random slices, with a wide register and two kinds of memory port."""

    given: In(24)
    seen: Out(64)

    def __init__(self, seed):
        self._seed = seed
        super().__init__()

    def elaborate(self, platform):
        m, chance = Module(), random.Random(self._seed)
        wide = Signal(150, init=chance.getrandbits(150))
        widths = [chance.choice([1, 3, 8, 21, 40]) for _ in range(90)]
        registers = [
            Signal(n, init=chance.getrandbits(n), name=f"r{at}") for at, n in enumerate(widths)
        ]

        def some():
            whole = chance.choice([self.given, self.given, wide, *chance.sample(registers, 4)])
            return whole[chance.randrange(len(whole)) :][: chance.choice([1, 2, 7, 20])]

        operators = [
            *(lambda a, b: a + b, lambda a, b: a - b, lambda a, b: a * b, lambda a, b: -a ^ b),
            *(lambda a, b: a & ~b, lambda a, b: a | b, lambda a, b: a == b, lambda a, b: a != b),
            lambda a, b: a.as_signed() < b.as_signed(),
            *(lambda a, b: a < b, lambda a, b: a <= b, lambda a, b: a > b, lambda a, b: a >= b),
            *(
                lambda a, b: a >> b[:3],
                lambda a, b: a << b[:3],
                lambda a, b: a.bit_select(b[:4], 2),
            ),
            *(
                lambda a, b: Cat(a.any(), a.all(), b.xor()),
                lambda a, b: Mux(a, b, a.as_signed() + 1),
            ),
        ]
        for at, register in enumerate(registers):
            with m.If(some()[0]):
                m.d.sync += register.eq(operators[at % len(operators)](some(), some()))
        with m.If(some()[0]):
            m.d.sync += wide.eq(Cat(some(), wide))
        m.submodules.memory = memory = Memory(shape=16, depth=8, init=[1, 2, 3])
        write = memory.write_port(granularity=8)
        reads = [memory.read_port(transparent_for=each) for each in ([], [write])]
        m.d.comb += [write.addr.eq(some()), write.data.eq(self.given), write.en.eq(self.given[-2:])]
        m.d.comb += [port.addr.eq(self.given[chance.randrange(9) :]) for port in reads]
        everything, folded = Cat(wide, *registers, *(port.data for port in reads)), 0
        for at in range(0, len(everything), 64):
            folded ^= everything[at : at + 64]
        m.d.comb += self.seen.eq(folded)
        return m


@pytest.mark.parametrize(
    "seed", [pytest.param(n, marks=pytest.mark.slow if n else pytest.mark.wide) for n in range(8)]
)
def test_it_agrees_with_amaranth_in_every_cycle(seed, tmp_path, monkeypatch):
    need_tool("g++")
    monkeypatch.setenv("TMLED_CACHE_DIR", str(tmp_path))

    library, design = build_library(Medley(seed), DRIVER), Medley(seed)
    library.cycle.restype = ctypes.c_uint64

    async def compare(ctx):
        chance, given = random.Random(seed), 0
        for _ in range(400):
            # Mostly little or nothing changes, which is when a missed event shows.
            given ^= chance.choice([0, 1 << chance.randrange(24), chance.getrandbits(24)])
            ctx.set(design.given, given)
            assert library.cycle(given) == ctx.get(design.seen)
            await ctx.tick()

    run_bench(design, clock=1e6, benches=[compare])
