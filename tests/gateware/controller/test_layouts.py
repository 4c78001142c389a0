"""Unequal lanes, the current limit and the start picture, at the pins."""

import ctypes
import random

import numpy as np
import pytest

from tests.host.rig import adalight, ask, awa, native, tpm2
from tmled.capture import read_capture
from tmled.gateware.lanes.fetcher import Fetcher
from tmled.gateware.lanes.meter import Meter
from tmled.protocol import CHIPS, SIBLINGS, Installation, Lane
from tmled.protocol.link import Packet
from tmled.sim import simulate
from tmled.sim.bench import run_bench
from tmled.sim.boards.controller import VirtualController
from tmled.sim.boards.cxxrtl import build_library

EVERY_CHIP = [*CHIPS.values(), *SIBLINGS.values()]


def random_lanes(chance, chips):
    def lane(chip):
        order = "".join(chance.sample(chip.colors, chip.channels))
        current = [chance.uniform(chip.current.min, chip.current.max) for _ in chip.colors]
        backup = bool(chip.backup) and chance.random() < 0.3
        options = {"order": order, "reverse": chance.random() < 0.5, "backup": backup}
        return Lane(chip, chance.randint(1, 7), current=current, **options)

    return [lane(chip) for chip in chance.sample(chips * 2, 2 * len(chips))]


def expected(lane, rgb):
    """The levels at a lane's chips, from its part of an 8-bit RGB frame."""
    chip, levels = lane.chip, rgb[:: -1 if lane.reverse else 1].astype(int)
    if chip.channels == 4:
        white = levels.min(axis=1, keepdims=True)
        levels = np.hstack([levels - white, white])
    wire = levels[:, ["RGBW".index(color) for color in lane.order]] * (chip.max_level // 255)
    return wire[:, [chip.order.index(color) for color in chip.colors]].tolist()


@pytest.mark.parametrize(
    "seed",
    [
        0,
        *(pytest.param(n, marks=pytest.mark.slow) for n in range(1, 12)),
    ],
)
def test_random_layouts_come_out_right_in_clones_on_every_lane(seed, tmp_path):
    chance = random.Random(seed)
    chips = [[CHIPS["tm1906"], SIBLINGS["sk6812-rgbw"]], [CHIPS["tm2908"], SIBLINGS["tm1814"]]]
    lanes = random_lanes(chance, chips[seed] if seed < 2 else chance.sample(EVERY_CHIP, 3))
    board, shown = VirtualController(Installation(lanes)), {}
    sizes = [lane.pixels for lane in lanes]

    def ledfx(data):
        return (
            adalight(data, announced=len(data) // 3 + 1)
            + adalight(data, announced=len(data) // 3 + 1)[:6]
        )

    with board.recording(tmp_path / "lanes.vcd"):
        for make in (adalight, awa, tpm2, native, ledfx):
            frame = np.array([chance.randrange(255) for _ in range(3 * sum(sizes))], np.uint8)
            board.write(make(frame.tobytes()))
            board.run(3e-3)
            shown[board.time] = np.split(frame.reshape(-1, 3), np.cumsum(sizes))
        board.run(1e-3)

    for number, lane in enumerate(lanes):
        line = read_capture(tmp_path / "lanes.vcd", f"lane{number}")
        engine = "model" if seed < 2 else "compiled"
        run = simulate(lane.chip, line, chips=lane.chip.chips_for(lane.pixels), engine=engine)
        for time, parts in shown.items():
            assert run.levels(time)[: lane.pixels].tolist() == expected(lane, parts[number])
        by_wire = [lane.amperes["RGBW".index(color)] for color in lane.order]
        amperes = [by_wire[lane.chip.order.index(color)] for color in lane.chip.colors]
        assert run.current()[0] == pytest.approx(amperes)


LIMITED = Installation(
    [Lane("tm3906b", 10), Lane("tm1906", 6, current=[41e-3, 10e-3, 20e-3]), Lane("sk6812-rgbw", 3)],
    max_current=0.2,
    start="ffffffff",
    blank_after=8e-3,
    start_again=True,
)
MILLIAMPERES = np.array([[12, 12, 12, 0], [41, 10, 20, 0], [9, 9, 9, 9]])[:, np.newaxis]


def drawn(picture):
    return (picture / 256 * MILLIAMPERES).sum()


@pytest.mark.wide
def test_the_limit_dims_just_the_frames_that_would_pass_it_and_the_start_picture():
    board, chance = VirtualController(LIMITED), np.random.default_rng(0)
    board.run(3e-3)
    start = board.picture
    assert 160 <= drawn(start) <= 200
    assert len(np.unique(start)) == 2
    for top in (255, 20, 180, 60, 110, 90, 255):
        sent = np.zeros((3, 10, 4), np.uint8)
        parts = [sent[0, :, :3], sent[1, :6, :3], sent[2, :3]]
        for part in parts:
            part[...] = chance.integers(0, top, part.shape)
        parts[2] = parts[2][:, [1, 0, 2, 3]]
        board.write(Packet(0x12, 1, b"".join(part.tobytes() for part in parts)).encode())
        board.run(3e-3)
        if drawn(sent) <= 200:
            assert (board.picture == sent).all()
        else:
            assert 160 <= drawn(board.picture) <= 200
            assert any((board.picture == sent.astype(int) * n // 256).all() for n in range(256))
    assert ask(board, 0x03, bytes([31, 31, 31, 0, 0])).kind == 0xFF
    board.run(15e-3)
    assert (board.picture == start).all()


def test_no_total_gets_a_scale_that_passes_the_limit():
    """A frame matters to the meter only by its weighted total, so this tries every total.

    The next test tries the multiplier, and rounding down each level can only lower a sum.
    """
    lanes = [Lane("tm1829", 1, current=[10e-3, 20e-3, 30e-3])]
    meter = Meter(Installation(lanes, max_current=15e-3, brightness=0.75), bits=8)
    frames = {
        r + 2 * g + 3 * b: (r, g, b)
        for g in (0, 128, 255)
        for b in (0, 85, 170, 255)
        for r in range(256)
    }
    assert sorted(frames) == list(range(6 * 255 + 1))
    scales = sweep(meter, frames)
    for total, scale in scales.items():
        wanted = 10 * total / 256
        assert wanted * (scale + 1) / 256 <= 15
        assert scale == 191 or wanted * (scale + 2) / 256 > 15


def sweep(meter, frames):
    driver = """
    EXPORT int measure(const uint8_t *frame) {
        static Design design;
        design.start().set<bool>(true);
        design.fetch__requests__ready().set<bool>(true);
        do {
            bool asked = design.fetch__requests__valid().get<bool>();
            uint8_t level = frame[design.fetch__requests__payload().get<uint32_t>() & 3];
            design.tick();
            design.start().set<bool>(false);
            design.fetch__levels__valid().set<bool>(asked);
            design.fetch__levels__payload().set<uint32_t>(level);
        } while (design.busy().get<bool>());
        return design.scale().get<uint32_t>();
    }"""
    library = build_library(meter, driver)
    return {
        total: library.measure(ctypes.c_char_p(bytes(frame))) for total, frame in frames.items()
    }


@pytest.mark.parametrize("step", [37, pytest.param(1, marks=pytest.mark.slow)])
def test_every_level_is_scaled_and_rounded_down(step):
    fetcher = Fetcher(size=4, bits=8, readers=1, latency=1, scaled=True)

    async def bench(ctx):
        for scale in [*range(0, 255, step), 255]:
            ctx.set(fetcher.scale, scale)
            results = []
            for level in [*range(256), *[0] * 8]:
                ctx.set(fetcher.memory.level, level)
                await ctx.tick()
                results.append(ctx.get(fetcher.readers[0].levels.payload))
            assert results[8:] == [level * (scale + 1) // 256 for level in range(256)]

    run_bench(fetcher, clock=48e6, benches=[bench])


@pytest.mark.slow
def test_a_pattern_at_half_brightness_until_the_first_frame():
    board = VirtualController(Installation([Lane("tm3906b", 2)], start="rainbow", brightness=0.5))
    board.run(1e-3)
    board.run(0.1)
    (red, green, blue), other = board.picture[0].tolist()
    assert (red + green, blue) in ((31, 0), (30, 0))
    assert 0 < green < red
    assert other == [red, green, blue]
    board.write(adalight(b"\x80\x03\xff"))
    board.run(2e-3)
    assert board.picture[0].tolist() == [[0x40, 1, 0x7F], [0, 0, 0]]
