"""Mapping, colour and dithering, at the pins."""

import random

import numpy as np
import pytest

from tests.gateware.controller import reference
from tests.gateware.controller.pins import (
    EVERY_CHIP,
    VARIANTS,
    least_probe,
    random_lane,
    random_layout,
    seeds,
    shared_probe,
    small_probe,
    through_chips,
)
from tests.host.rig import adalight, awa, native, tpm2
from tmled.protocol import Installation, Lane


def chips_of(seed):
    """Five seeds go through all chips."""
    everyone = EVERY_CHIP + VARIANTS
    return random.Random(seed // 5).sample(everyone, len(everyone))[seed % 5 :: 5]


def random_levels(seed, size, top):
    chance = np.random.default_rng(seed)
    levels = chance.integers(0, top + 1, size)
    levels[chance.random(size) < 0.1] = top
    levels[chance.random(size) < 0.2] //= 50
    return levels


def as_sent(lane, levels):
    """FF would start a current packet (E3)."""
    tops = [254 if lane.chip.format.current_mark else np.inf, np.inf, np.inf, np.inf]
    return np.minimum(levels, tops[: lane.chip.channels])


def within_promise(layout, levels):
    """A gamma under 1 is too steep for the curves' straight pieces at 16-bit levels under 64."""
    is_steep = any(layout.look(lane).gamma < 1 for lane in layout.lanes)
    return np.where(is_steep & (levels < 64), 0, levels)


def assert_near_formula(probe, layout, channels):
    for number, wanted in enumerate(reference.wanted(layout, channels)):
        lane = layout.lanes[number]
        if lane.pixels:
            # It is rounded once, so well within the step that is promised.
            allowed = np.maximum(0.01 * wanted, 2) if lane.chip.level_bits == 16 else 0.65
            assert (abs(probe.levels(number)[-1] - as_sent(lane, wanted)) <= allowed).all()


@pytest.mark.parametrize("seed", seeds(10, 10, 200))
def test_random_layouts_agree_with_the_reference(seed):
    assert_agrees(shared_probe(), seed, chips_of(seed))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(40))
def test_so_they_do_on_an_ice40(seed):
    assert_agrees(small_probe(), seed, chips_of(seed)[:2])


@pytest.mark.parametrize(
    ("chip", "look"),
    [
        pytest.param("tm2908", {}, marks=pytest.mark.wide),
        *(
            pytest.param(chip, look, marks=pytest.mark.slow)
            for chip, look in [
                ("tm2908", {"gamma": 2.2}),
                ("tm1906", {}),
                ("sk6812-rgbw", {}),
                ("tm1926", {"brightness": 0.7}),
                ("tm1906", {"max_current": 100}),
            ]
        ),
    ],
    ids=str,
)
def test_every_level_is_right_on_a_board_that_has_only_the_stages_it_needs(chip, look):
    layout = Installation([Lane("tm3906b", 86), Lane(chip, 86)], **look)
    probe, levels = least_probe(layout), np.arange(layout.offsets[-1]) % 256
    probe.show(levels)
    assert_near_formula(probe, layout, levels / 255)


def assert_agrees(probe, seed, chips):
    chance = random.Random(seed)
    layout = random_layout(chance, chips, most=chance.choice([5, 14, 40]))
    probe.set(layout)
    assert probe.board.installation == layout
    for wide in {False, layout.level_bits == 16}:
        top = 65535 if wide else 255
        levels = random_levels(seed, reference.first_channels(layout.lanes)[1], top)
        levels = within_promise(layout, levels) if wide else levels
        probe.show(levels, wide=wide)
        assert_near_formula(probe, layout, levels / top)
    for number, lane in enumerate(layout.lanes):
        if not lane.pixels:
            line = probe.line(number)
            assert (line.initial, len(line.edges)) == (lane.chip.idle_level, 0)
        elif lane.backup:
            chip, data = lane.chip, probe.frames(number)[-1].data
            header, dummy = chip.header_bits // 8, bytes(chip.word_bits // 8 * chip.dummy_word)
            backup = probe.frames(number, backup=True)[-1].data
            assert backup == data[:header] + dummy + data[header:]


@pytest.mark.parametrize("seed", seeds(1, 5, 20))
def test_every_protocol_lights_the_chips_with_unchanged_levels(seed):
    """Past the first seeds, the chips are clones. The protocols have RGB pixels only."""
    probe, chance = shared_probe(), random.Random(seed)
    chips = ["tm1906", "sk6812-rgbw", "tm2908", "tm1814"] if seed == 0 else chips_of(seed)
    lanes = [random_lane(chance, Lane(chip, 1).chip, most=8, start_channel=None) for chip in chips]
    probe.set(Installation(lanes))
    sizes, shown = [-(-lane.pixels // lane.group) for lane in lanes], {}

    def ledfx(data):
        frame = adalight(data, announced=len(data) // 3 + 1)
        return frame + frame[:6]

    for make in (adalight, awa, tpm2, native, ledfx):
        frame = np.array([chance.randrange(255) for _ in range(3 * sum(sizes))], np.uint8)
        probe.board.write(make(frame.tobytes()))
        probe.board.run(1e-3 + 3 * probe.board.layout.frame_time)
        shown[probe.board.time] = np.split(frame.reshape(-1, 3).astype(int), np.cumsum(sizes))

    for number, lane in enumerate(lanes):
        chip, line = lane.chip, probe.line(number)
        run = through_chips(line, chip, lane.wire_pixels, "model" if seed < 5 else "compiled")
        by_output = ["RGBW".index(lane.order[chip.order.index(color)]) for color in chip.colors]
        for time, parts in shown.items():
            sent = parts[number]
            if chip.channels == 4:
                white = sent.min(axis=1, keepdims=True)
                sent = np.hstack([sent - white, white])
            wanted = reference.along_the_wire(lane, sent)[:, by_output] * (chip.max_level // 255)
            assert run.levels(time - line.start)[: len(wanted)].tolist() == wanted.tolist()
        assert run.current()[0] == pytest.approx(np.array(lane.amperes)[by_output])


def test_rgb_frames_count_a_gap_as_pixels():
    probe = shared_probe()
    probe.set(
        Installation(
            [Lane("tm3906b", 1, start_channel=4), Lane("sk6812-rgbw", 1, start_channel=13)]
        )
    )
    probe.board.write(adalight(bytes(range(1, 16))))
    probe.board.settle()
    assert probe.levels(0)[-1].tolist() == [[4, 5, 6]]
    assert probe.levels(1)[-1].tolist() == [[1, 0, 2, 13]]


@pytest.mark.parametrize(
    ("pixels", "zigzag", "group"),
    [
        (150, 7, 3),
        pytest.param(512, 32, 1, marks=pytest.mark.wide),
        pytest.param(8191, 4500, 1, marks=pytest.mark.slow),
        pytest.param(8191, 3, 7, marks=pytest.mark.slow),
        pytest.param(8191, 256, 512, marks=pytest.mark.slow),
        pytest.param(4000, 31, 16, marks=pytest.mark.slow),
    ],
)
def test_long_matrices(pixels, zigzag, group):
    probe, options = shared_probe(), {"zigzag": zigzag, "group": group, "null_pixels": 1}
    layout = Installation([Lane("tm3906b", pixels, reverse=way, **options) for way in (0, 1)])
    probe.set(layout)
    probe.show(levels := random_levels(0, layout.offsets[-1], 255))
    assert_near_formula(probe, layout, levels / 255)


@pytest.mark.parametrize(
    "gammas",
    [
        (2.2, 1.2),
        *(pytest.param(g, marks=pytest.mark.wide) for g in [(0.1, 0.45), (1.01, 2.8, 10)]),
    ],
)
@pytest.mark.parametrize("chip", ["tm3906b", "tm2908"])
def test_every_level_follows_its_curve(chip, gammas):
    probe, wide = shared_probe(), chip == "tm2908"
    lanes = [Lane(chip, 86, gamma=gamma, start_channel=1) for gamma in gammas]
    layout = Installation(lanes, white_balance=(1, 0.8, 0.1))
    probe.set(layout)
    probe.show(levels := np.arange(258) % 256)
    assert_near_formula(probe, layout, levels / 255)
    if wide:
        levels = within_promise(layout, np.rint(np.geomspace(1, 65535, 258)))
        probe.show(levels, wide=True)
        assert_near_formula(probe, layout, levels / 65535)


def dithered(layout, levels, frames):
    probe = shared_probe()
    probe.set(layout)
    probe.show(levels)
    probe.forget()
    probe.board.run((frames + 2) * probe.board.layout.frame_time)
    return probe


@pytest.mark.parametrize(
    ("chip", "limit"),
    [
        ("tm3906b", None),
        *(
            pytest.param(chip, limit, marks=pytest.mark.wide)
            for chip, limit in [("ws2812b", 2.5), ("sk6812-rgbw", None), ("tm1906", None)]
        ),
        *(
            pytest.param(c.name, 1.0, marks=pytest.mark.slow)
            for c in EVERY_CHIP
            if c.level_bits == 8
        ),
    ],
)
def test_dithering_on_64_pixels_is_within_an_eighth_of_a_step(chip, limit):
    lanes = [Lane(chip, 64), Lane(chip, 64, brightness=0.1, gamma=1), Lane(chip, 9, dither=False)]
    layout = Installation(lanes, gamma=2.2, dither=True, max_current=limit)
    levels = random_levels(0, layout.offsets[-1], 255) // (4 if limit else 1)
    probe = dithered(layout, levels, 17)
    # 64 RGBW pixels leave time for four frames only, so the 16 bits' own rounding shows.
    allowed = 1 / 8 if layout.channels == 3 else 0.13
    for number, wanted in enumerate(reference.wanted(layout, levels / 255)[:2]):
        shown, wanted = probe.levels(number)[:16], as_sent(lanes[number], wanted)
        assert len(shown) == 16
        assert abs(shown.mean(axis=0) - wanted).max() <= allowed
        assert np.ptp(shown, axis=0).max() == 1
        assert not shown[:, wanted == 0].any()
    assert not np.ptp(probe.levels(2), axis=0).any()


@pytest.mark.parametrize(
    ("pixels", "bits"),
    [(20, 4), *(pytest.param(*each, marks=pytest.mark.wide) for each in [(150, 2), (320, 1)])],
)
def test_no_pixel_blinks_under_50_hz_or_in_step_with_a_neighbour(pixels, bits):
    lanes = [Lane("tm3906b", pixels, zigzag=10), Lane("tm3906b", pixels)]
    layout = Installation(lanes, brightness=1 / 16, dither=True)
    # The least that can light a pixel at all.
    probe = dithered(layout, np.full(6 * pixels, 16 >> bits), 2 << bits)
    starts = np.array([frame.start for frame in probe.frames(0)])
    first, second = probe.levels(0)[..., 0], probe.levels(1)[..., 0]
    for pixel in first.T:
        assert np.diff(starts[pixel == 1]).max() <= 1 / 50
        assert pixel[: 1 << bits].sum() == 1
    rows = first.reshape(len(first), -1, 10).copy()
    rows[:, 1::2] = rows[:, 1::2, ::-1]
    assert not (first[:, 1:] & first[:, :-1]).any()
    assert not (rows[:, 1:] & rows[:, :-1]).any()
    assert not (first & second).any()


@pytest.mark.wide
def test_nor_while_frames_arrive_and_are_weighed():
    layout = Installation([Lane("tm3906b", 64)] * 2, gamma=2.2, dither=True, max_current=1)
    probe = dithered(layout, [12] * 384, 0)
    for _ in range(8):
        probe.board.write(adalight(bytes([12] * 384)))
        probe.board.run(7e-3)
    starts = np.array([frame.start for frame in probe.frames(0)])
    assert (starts[8:] - starts[:-8]).max() <= 1 / 50
    assert abs(probe.levels(0)[:24].mean(axis=0) - 255 * (12 / 255) ** 2.2).max() <= 1 / 8


@pytest.mark.slow
def test_a_pattern_at_half_brightness_until_the_first_frame():
    probe = shared_probe()
    probe.set(Installation([Lane("tm3906b", 2)], start="rainbow", brightness=0.5))
    probe.board.run(0.1)
    (red, green, blue), other = probe.levels(0)[-1].tolist()
    assert red + green + blue in (31, 32)
    assert other == [red, green, blue]
    assert len({each.tobytes() for each in probe.levels(0)}) > 2
    probe.show([0x80, 4, 0xFE])
    assert probe.levels(0)[-1].tolist() == [[0x40, 2, 0x7F], [0, 0, 0]]
