"""Each output stage alone."""

import random

import numpy as np
import pytest

from tests.gateware.controller.parts import bench, capacity, collecting, put, strobe, table, until
from tmled.gateware.controller import signatures
from tmled.gateware.controller.led import ActivityLed
from tmled.gateware.controller.output.color import ColorCorrector
from tmled.gateware.controller.output.dither import Dither
from tmled.gateware.controller.output.framer import LaneFramer
from tmled.gateware.controller.output.lanes import Lanes
from tmled.gateware.controller.output.limiter import CurrentMeter, ScaleFinder
from tmled.gateware.controller.output.reader import Reader
from tmled.gateware.controller.output.scheduler import Scheduler
from tmled.gateware.controller.output.start_picture import StartPicture
from tmled.gateware.controller.output.white import WhiteMixer
from tmled.gateware.controller.signatures import Mark, Recipe, Use
from tmled.protocol.fields import pack
from tmled.protocol.settings.color import gamma_curve
from tmled.protocol.settings.memory_map import END, RECORD, Start, Step

TAG = signatures.read_tag(capacity())


async def flow(ctx, stream, payloads, rest=20):
    """One in each cycle."""
    ctx.set(stream.valid, 1)
    for payload in payloads:
        ctx.set(stream.payload, payload)
        await ctx.tick()
    ctx.set(stream.valid, 0)
    await ctx.tick().repeat(rest)


def test_the_reader_follows_a_playlist_across_jobs():
    reader, requests = Reader(capacity()), []
    steps = [(Step.BLACK, -1), (Step.GROUP, -1), (Step.FORWARD, -2), (Step.LOOP, -1)]
    steps += [(Step.MOVE, 3), (Step.BACKWARD, -2), (Step.JUMP, 20), (Step.JUMP, END)]
    flags = pack(RECORD, group=511, last=1, order=0b10_00_01)  # GRB.
    words = [30, 16 << 4, 0, 0, 0, 0, flags & 0xFFFF, flags >> 16, *[0] * 8]
    words += [step << 13 | argument % 8192 for step, argument in steps]

    async def script(ctx):
        ctx.set(reader.settings.in_use, 1)
        for signal in (reader.requests.ready, reader.room, reader.landed):
            ctx.set(signal, 1)
        await strobe(ctx, reader.orders.begin, 300)

    bench(
        reader,
        script,
        background=[collecting(reader.requests, requests), table(reader.playlists, words)],
    )
    tagged = [(each.offset, TAG.from_bits(each.tag)) for each in requests]
    levels = [(at, tag.recipe) for at, tag in tagged if tag.label.use is not Use.MARK]
    assert [recipe for _, recipe in levels[:4]] == [Recipe.BLACK] * 3 + [Recipe.PLAIN]
    assert [at for at, _ in levels[3:]] == [
        30 + 3 * n + c for n in (0, 1, 5, 4, 6, 5) for c in (1, 0, 2)
    ]
    marks = [tag.label.color for _, tag in tagged if tag.label.use is Use.MARK]
    assert marks == [Mark.ROUND, Mark.ROUND, Mark.FRAME]


@pytest.mark.parametrize(
    ("reads", "levels"),
    [
        ([(0x12, Recipe.PLAIN), (0x12, Recipe.BLACK), (0, Recipe.START)], [0x12, 0, 0x77]),
        (
            [
                (90, Recipe.NOTE_FIRST),
                (40, Recipe.NOTE),
                (70, Recipe.NOTE),
                (90, Recipe.LESS_WHITE),
                (40, Recipe.LESS_WHITE),
                (9, Recipe.WHITE),
            ],
            [50, 0, 40],
        ),
        ([(100, Recipe.NOTE_FIRST), (20, Recipe.PLUS_WHITE), (200, Recipe.PLUS_WHITE)], [120, 255]),
    ],
)
def test_the_white_mixer(reads, levels):
    mixer, seen = WhiteMixer(capacity()), []

    async def script(ctx):
        ctx.set(mixer.start[0], 0x77)
        tags = (TAG.const({"recipe": recipe, "byte": 1}).as_bits() for _, recipe in reads)
        words = (
            {"data": byte << 8 | 0xEE, "tag": tag}
            for (byte, _), tag in zip(reads, tags, strict=True)
        )
        await flow(ctx, mixer.responses, words)

    bench(mixer, script, background=[collecting(mixer.levels, seen)])
    assert [each.level for each in seen] == [257 * level for level in levels]


@pytest.mark.parametrize("dsp", [True, False])
def test_colour_is_curve_times_gain_times_scale(dsp):
    color, seen = ColorCorrector(capacity(), dsp=dsp), []
    inputs = [0, 1, 300, 4095, 4096, 65535, *random.Random(0).sample(range(65536), 40)]
    curve = [value | rise << 16 for value, rise in gamma_curve(2.2)]

    async def script(ctx):
        ctx.set(color.settings.limited, 1)
        ctx.set(color.scale, 192)
        label = {"wire": 1, "color": 2}
        await flow(
            ctx,
            color.raw,
            ({"level": n, "label": label, "curve": c} for c in (0, 1) for n in inputs),
        )

    tables = [table(color.curves, curve), table(color.gains, [0] * 10 + [0x8000])]
    bench(color, script, background=[collecting(color.corrected, seen), *tables])
    shares = np.array(inputs) / 65535
    expected = 65535 * 0.5 * 0.75 * np.concatenate([shares, shares**2.2])
    assert [each.level for each in seen] == pytest.approx(expected, abs=2)
    assert {each.label.use for each in seen} == {Use.HIGH}


@pytest.mark.parametrize("bits", [0, 2, 4])
def test_dithering_keeps_the_mean_and_spreads_its_steps_evenly(bits):
    dither = Dither()

    async def script(ctx):
        ctx.set(dither.use, Use.DITHERED)
        ctx.set(dither.mask, 2**bits - 1)
        for level in (0, 0x0008, 0x3240, 0x3280, 0x32F9, 0xFF00):
            ctx.set(dither.level, level)
            sent = []
            for phase in range(16):
                ctx.set(dither.phase, phase)
                await ctx.tick().repeat(2)
                sent.append(ctx.get(dither.byte))
            assert np.mean(sent) == pytest.approx(level / 256, abs=0.5 / 2**bits)
            assert level != 0x3280 or not bits or sent[:4] == [0x32, 0x33] * 2

    bench(dither, script)


def test_the_meter_adds_levels_and_takes_the_largest_of_leds_in_series():
    meter = CurrentMeter(capacity())
    uses = [(Use.ADDED, 60000)] * 3 + [(Use.ROUNDED, 5), (Use.ADDED, 0x1200)]
    uses += [(Use.LARGEST, 0x4000), (Use.LARGEST, 0x3000)]

    async def script(ctx):
        levels = [{"level": level, "label": {"use": use}} for use, level in uses]
        end = {"label": {"use": Use.MARK, "color": Mark.MEASURING}}
        await flow(ctx, meter.levels, [*levels, end], rest=1)
        await until(ctx, meter.complete)
        assert ctx.get(meter.total) == 180000 + 0x4000

    bench(meter, script)


def test_the_scale_is_the_most_that_keeps_to_the_limit():
    finder, chance, row = ScaleFinder(), random.Random(0), [0] * 4

    async def limits(ctx):
        *_, word = await ctx.tick().sample(finder.word)
        ctx.set(finder.bound, row[word])

    async def script(ctx):
        ctx.set(finder.first, 1)
        for total in (0, 1000, 1001, *(chance.randrange(1 << n) for n in range(11, 19))):
            row[:] = [1000, 0, 1000, 0]
            ctx.set(finder.total, total << 2)
            ctx.set(finder.shift, 2)
            await strobe(ctx, finder.start)
            await until(ctx, finder.done)
            assert ctx.get(finder.scale) == (256 if total <= 1000 else 256_000 // total)
            await ctx.tick()

    bench(finder, script, background=[limits])


def test_e3_the_framer_fills_each_ring_and_sends_no_ff_where_a_packet_would_start():
    framer, seen = LaneFramer(capacity()), []

    async def script(ctx):
        ctx.set(framer.settings.has_packets, 0b10)
        await strobe(ctx, framer.begin)
        for mark in (Mark.ROUND, Mark.FRAME):
            label = {"wire": 1, "chip": 1}
            levels = [{"level": 0xFF00, "label": label}] * 6
            await flow(
                ctx, framer.levels, [*levels, {"label": label | {"use": Use.MARK, "color": mark}}]
            )
            assert ctx.get(framer.finished) == 2 * (mark is Mark.FRAME)
        assert list(ctx.get(framer.heads)) == [0, 12]

    bench(framer, script, background=[collecting(framer.bytes, seen)])
    assert [(each.wire, each.place, each.data) for each in seen] == [
        (1, place, 0xFF if place % 3 else 0xFE) for place in range(12)
    ]


@pytest.mark.parametrize("sweep_bits", [1, 4])
def test_lanes_send_their_rings_with_each_chips_own_widths(sweep_bits):
    lanes, levels = Lanes(capacity(lanes=3, sweep_bits=sweep_bits)), []
    data, timing = [b"\xa5\x0f", b"\x81\x7e", b"\x3c\xc3"], [(5, 11, 20), (8, 19, 31)]

    async def script(ctx):
        zero, one, period = (list(each) for each in (np.array(timing) - (1, 1, 2)).T.tolist())
        put(ctx, lanes.settings, zero=zero, one=one, period=period, in_use=3)
        put(ctx, lanes.settings, members=[0b101, 0b010], idle_levels=0b010)
        await strobe(ctx, lanes.begin)
        rings = ((w, at, byte) for w, row in enumerate(data) for at, byte in enumerate(row))
        await flow(ctx, lanes.bytes, ({"wire": w, "place": at, "data": n} for w, at, n in rings))
        ctx.set(lanes.heads, [2, 2])
        ctx.set(lanes.finished, 3)
        await until(ctx, lanes.primed)
        await strobe(ctx, lanes.go, 1)
        while ctx.get(lanes.running):
            levels.append(ctx.get(lanes.wires) ^ 0b010)
            await ctx.tick()

    bench(lanes, script)
    for wire, (zero, one, period) in enumerate([timing[0], timing[1], timing[0]]):
        edges = np.flatnonzero(np.diff(np.array([0, *levels]) >> wire & 1))
        bits = np.unpackbits(np.frombuffer(data[wire], np.uint8))
        assert (edges[1::2] - edges[::2]).tolist() == np.where(bits, one, zero).tolist()
        assert set(np.diff(edges[::2])) == {period}


def test_the_scheduler_rests_for_a_reset_repeats_and_sends_black_before_a_change():
    scheduler = Scheduler(capacity(limiter=False))

    async def frame(ctx):
        """The cycles until it goes, and whether it is black."""
        waited = await until(ctx, scheduler.go)
        ctx.set(scheduler.display.fresh, 0)
        await strobe(ctx, scheduler.running)
        return waited, ctx.get(scheduler.orders.front.black)

    async def script(ctx):
        put(ctx, scheduler.settings, reset=10, repeat_after=1, repeat_by=2)
        for signal in (scheduler.primed, scheduler.ticks.fine, scheduler.display.front_ready):
            ctx.set(signal, 1)
        ctx.set(scheduler.display.empty, 0)
        ctx.set(scheduler.change.wanted, 0)
        await frame(ctx)
        assert 1024 < (await frame(ctx))[0] < 1060
        ctx.set(scheduler.display.fresh, 1)
        assert await frame(ctx) == (pytest.approx(165, abs=5), 0)
        # A repeat waits for a frame that is about to come, but not for ever.
        ctx.set(scheduler.display.staged, 1)
        assert 2048 < (await frame(ctx))[0] < 2080
        ctx.set(scheduler.change.wanted, 1)
        assert await frame(ctx) == (pytest.approx(165, abs=5), 1)
        assert await until(ctx, scheduler.change.allowed) >= 160

    bench(scheduler, script)


@pytest.mark.parametrize(
    ("kind", "shown"),
    [
        (Start.COLOR, [(0, 0, 0)] * 3),
        (Start.CYCLE, [(63, 0, 0), (0, 63, 0), (0, 0, 63)]),
        (Start.RAINBOW, [(47, 16, 0), (0, 47, 16), (16, 0, 47)]),
        (Start.BREATHE, [(47, 47, 47), (16, 16, 16), (47, 47, 47)]),
    ],
)
def test_start_patterns(kind, shown):
    picture = StartPicture(capacity())

    async def script(ctx):
        put(ctx, picture.settings, start=kind, start_color=[0, 0, 0, 9])
        for steps, colors in zip((16, 64, 64), shown, strict=True):
            for _ in range(steps):
                await strobe(ctx, picture.step)
            await strobe(ctx, picture.begin, 1)
            assert list(ctx.get(picture.levels)) == [*colors, 9]
            assert all(np.array(list(ctx.get(picture.brightest))) >= [*colors, 9])

    bench(picture, script)


def test_the_led_is_lit_while_alive_and_flickers_with_events():
    led, lit = ActivityLed(), []

    async def script(ctx):
        ctx.set(led.ticks.slow, 1)
        for alive, event in ((0, 1), (1, 0), (1, 1)):
            ctx.set(led.alive, alive)
            ctx.set(led.event, event)
            await ctx.tick().repeat(12)
            lit.append(0)
            for _ in range(18):
                lit[-1] += (await ctx.tick().sample(led.lit))[-1]

    bench(led, script)
    assert lit == [0, 18, 10]
