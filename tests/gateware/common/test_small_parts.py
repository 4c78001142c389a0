import random
import zlib

import pytest
from amaranth.hdl import Module, Signal

from tests.gateware.controller.parts import bench, strobe, until
from tmled.gateware.common.counters import Counters
from tmled.gateware.common.counting import count_or_load
from tmled.gateware.common.crc import Crc32
from tmled.gateware.common.multiplier import multiplier_latency, multiply_add
from tmled.gateware.common.ports import pixel_layout
from tmled.gateware.common.timebase import Timebase, elapsed
from tmled.protocol import get_chip
from tmled.sim.bench import run_bench


def test_the_crc_is_zlibs_from_any_seed_and_knows_its_own():
    crc, data = Crc32(), b"123456789"

    async def script(ctx):
        ctx.set(crc.seed, 77)
        await strobe(ctx, crc.clear)
        for part in (data, zlib.crc32(data, 77).to_bytes(4, "little")):
            for byte in part:
                ctx.set(crc.data, byte)
                await strobe(ctx, crc.valid)
                await until(ctx, crc.settled)
            assert ctx.get(crc.matches) == (part != data)
            assert part != data or ctx.get(crc.value) == zlib.crc32(data, 77)

    bench(crc, script)


@pytest.mark.parametrize("bits", [8, 32])
def test_counters_carry_from_part_to_part(bits):
    counters, counts = Counters(3, bits=bits), [260, 0, 3]

    async def script(ctx):
        for number in range(max(counts)):
            ctx.set(counters.events, sum((number < count) << n for n, count in enumerate(counts)))
            await ctx.tick()
            ctx.set(counters.events, 0)
            await ctx.tick().repeat(96 // bits + 2)
        ctx.set(counters.hold, 1)
        parts = []
        for index in range(96 // bits):
            ctx.set(counters.index, index)
            await until(ctx, counters.valid)
            parts.append(ctx.get(counters.value))
        assert parts == [n >> at & (1 << bits) - 1 for n in counts for at in range(0, 32, bits)]

    bench(counters, script)


@pytest.mark.parametrize("dsp", [True, False])
@pytest.mark.parametrize("bits", [9, 16])
def test_a_product_in_each_cycle(dsp, bits):
    m, a, b, c = Module(), Signal(16), Signal(bits), Signal(12)
    total, chance = multiply_add(m, a, b, c, dsp=dsp), random.Random(bits)
    inputs = [(65535, 2**bits - 1, 4095)]
    inputs += [tuple(chance.getrandbits(len(each)) for each in (a, b, c)) for _ in range(50)]

    async def script(ctx):
        results = []
        for values in inputs:
            results.append(ctx.get(total))
            for signal, value in zip((a, b, c), values, strict=True):
                ctx.set(signal, value)
            await ctx.tick()
        latency = multiplier_latency(dsp=dsp)
        assert results[latency:] == [x * y + z for x, y, z in inputs[:-latency]]

    bench(m, script)


def test_a_counter_that_can_be_loaded():
    m, counter, count, load = Module(), Signal(4), Signal(), Signal()
    count_or_load(m, counter, count=count, load=load, value=Signal(4, init=14))

    async def script(ctx):
        for signal, value in ((count, 1), (load, 14), (count, 15), (count, 0)):
            await strobe(ctx, signal, 1)
            assert ctx.get(counter) == value

    bench(m, script)


def test_ticks_and_timeouts_keep_time():
    m, clock = Module(), 256 * 1024 * 2
    m.submodules.timebase = timebase = Timebase(clock=clock)
    over = elapsed(m, 5, timebase.ticks.milli, restart=Signal())
    watch = {name: timebase.ticks[name] for name in ("fine", "milli", "slow")} | {"over": over}
    traces = run_bench(m, clock=clock, duration=2.1 / 64, watch=watch)
    rises = {name: trace.bit().edges[::2] for name, trace in traces.items()}
    for name, period in (("fine", 256 / clock), ("milli", 1 / 1024), ("slow", 1 / 64)):
        assert rises[name][1] - rises[name][0] == pytest.approx(period)
    assert rises["over"].tolist() == [pytest.approx(5 / 1024, rel=0.01)]


def test_a_pixel_has_red_in_its_lowest_bits():
    pixel = pixel_layout(get_chip("sk6812-rgbw")).const({"r": 1, "g": 2, "b": 3, "w": 4, "last": 1})
    assert pixel.as_value().value == 0x1_04_03_02_01
