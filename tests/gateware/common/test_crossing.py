"""Values, strobes, resets and packets, between two clocks that have nothing in common."""

import itertools
import random

import pytest
from amaranth.hdl import ClockDomain, Module, Signal
from amaranth.sim import Simulator

from tests.gateware.net.rig import offer, run
from tmled.gateware.common.crossing import cross_strobes, cross_value, reset_together
from tmled.gateware.common.packet_head import PacketHead
from tmled.gateware.common.packet_queue import PacketQueue, packet_reader

each_ratio = pytest.mark.parametrize("ratio", [0.13, 0.83, 2.51])


def two_domains():
    m = Module()
    m.domains.sync, m.domains.far = near, far = ClockDomain("sync"), ClockDomain("far")
    return m, near, far


def simulate(m, ratio, *benches):
    simulator = Simulator(m)
    simulator.add_clock(1e-6)
    simulator.add_clock(1e-6 / ratio, domain="far")
    for bench in benches:
        simulator.add_testbench(bench)
    simulator.run()


@each_ratio
def test_a_value_crosses_whole_and_in_order_and_no_strobe_is_lost(ratio):
    (m, *_), value, pulse = two_domains(), Signal(16), Signal()
    crossed, pulsed = cross_value(m, value, "sync", "far"), cross_strobes(m, pulse, "sync", "far")
    seen, strobes, ages = [], [], []

    async def change(ctx):
        for step in range(1, 251):
            ctx.set(value, 257 * step)
            ctx.set(pulse, step % 25 == 1)
            await ctx.tick()

    async def watch(ctx):
        for _ in range(round(260 * ratio) + 20):
            await ctx.tick("far")
            if seen and ctx.get(crossed) != seen[-1] and ctx.get(value) < 257 * 250:
                ages.append((ctx.get(value) - ctx.get(crossed)) / 257 * ratio)
            seen.append(ctx.get(crossed))
            strobes.append(ctx.get(pulsed))

    simulate(m, ratio, change, watch)
    assert (seen == sorted(seen), {each % 257 for each in seen}, seen[-1]) == (True, {0}, 257 * 250)
    assert sum(strobes) == 10
    assert min(ages) >= 2  # For so many of the far cycles it stood still before it was taken.


@each_ratio
@pytest.mark.parametrize("by_reset", [True, False])
def test_the_shortest_reset_reaches_both_sides_and_the_near_one_leaves_it_last(ratio, by_reset):
    (m, near, far), also = two_domains(), Signal()
    resetting = reset_together(m, "far", also=also)

    async def bench(ctx):
        await ctx.tick().until(~resetting)
        ctx.set(near.rst if by_reset else also, 1)
        await ctx.delay(1.2e-6)
        ctx.set(near.rst if by_reset else also, 0)
        phases = []
        for _ in range(round(30 / ratio) + 20):
            await ctx.delay(1e-6)
            phases.append((ctx.get(resetting), ctx.get(far.rst)))
        assert [each for each, _ in itertools.groupby(phases)][-3:] == [(1, 1), (1, 0), (0, 0)]

    simulate(m, ratio, bench)


@each_ratio
@pytest.mark.parametrize("word", [1, 4])
def test_a_queue_passes_on_just_the_packets_that_were_committed(ratio, word):
    (m, *_), chance = two_domains(), random.Random(word)
    m.submodules.queue = queue = PacketQueue(256, name="ring", word=word, target="far")
    writer, reader, kept, refused = queue.writer, queue.reader, [], []

    async def write(ctx):
        for size in [257, 256, *(chance.choice([1, 63, 64, 65, 130]) for _ in range(9)), None]:
            packet = chance.randbytes(size or 4)
            if size is None:
                await ctx.tick().until(writer.empty)
            for index in chance.sample(range(len(packet)), len(packet)):
                for signal, value in (
                    (writer.index, index),
                    (writer.data, packet[index]),
                    (writer.write, 1),
                ):
                    ctx.set(signal, value)
                await ctx.tick()
            for signal, value in (
                (writer.write, 0),
                (writer.length, len(packet)),
                (writer.kind, not size),
            ):
                ctx.set(signal, value)
            await ctx.tick().repeat(4)
            if ctx.get(writer.too_large):
                refused.append(size)
            elif size in (256, None) or chance.random() < 0.8:
                kept.append(packet)
                ctx.set(writer.commit, 1)
            ctx.set(writer.discard, 1)
            await ctx.tick()
            for signal in (writer.commit, writer.discard):
                ctx.set(signal, 0)
            await ctx.tick().repeat(4)

    async def read(ctx):
        for number in itertools.count():
            await ctx.tick("far").until(reader.valid)
            words, length, is_last = [], ctx.get(reader.length), ctx.get(reader.kind)
            for index in range(length // word + 3):
                ctx.set(reader.index, index)
                words.append(ctx.get(reader.data).to_bytes(word, "little"))
                await ctx.tick("far")
            assert b"".join(words[2:])[:length] == kept[number]
            ctx.set(reader.release, 1)
            await ctx.tick("far")
            ctx.set(reader.release, 0)
            if is_last:
                return

    simulate(m, ratio, write, read)
    assert (refused[0], len(kept[0])) == (257, 256)


@pytest.mark.parametrize("word", [1, 4])
def test_a_packets_head_has_its_fields_in_either_order(word):
    m, reader = Module(), packet_reader(word).create()
    head = PacketHead(m, reader, 11, reading=reader.valid)
    m.d.comb += [reader.index.eq(head.index), reader.release.eq(head.has(11))]

    async def bench(ctx):
        for packet in (bytes(range(16)), bytes(range(16, 32))):
            await offer(ctx, reader, packet)
            fields = ctx.get(head.big(3, 8)).to_bytes(8), ctx.get(head.little(0, 2))
            assert fields == (packet[3:11], packet[1] << 8 | packet[0])

    run(m, bench)
