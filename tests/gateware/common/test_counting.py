"""The small counters."""

from amaranth.hdl import Cat, Module, Signal
from hypothesis import given
from hypothesis import strategies as st

from tmled.gateware.common.counting import Lfsr
from tmled.sim.bench import run_bench


@given(st.integers(2, 70))
def test_an_lfsr_tells_each_count_from_all_others(limit):
    m, clear = Module(), Signal()
    counter = Lfsr(m, "counter", limit=limit, clear=clear)
    marks = Cat(counter.at(count) for count in range(limit))

    async def bench(ctx):
        for length in (limit // 2, limit):
            for count in range(length):
                assert ctx.get(marks) == 1 << count
                ctx.set(clear, count == length - 1)
                await ctx.tick()

    run_bench(m, clock=1e6, benches=[bench])
