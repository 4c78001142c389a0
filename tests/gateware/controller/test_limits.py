"""Current limits: every frame is weighed at the pins, also while the layout changes."""

import random

import numpy as np
import pytest

from tests.gateware.controller import reference
from tests.gateware.controller.pins import (
    EVERY_CHIP,
    VARIANTS,
    frames_of,
    levels_of,
    random_lane,
    random_look,
    seeds,
    shared_probe,
    small_probe,
    through_chips,
)
from tests.host.rig import adalight, ask
from tmled.protocol import TM3906B, Installation, Lane
from tmled.protocol.controller import Request
from tmled.protocol.link import REFUSED


def weight(lane, levels):
    """The amperes of rows of levels in wire order."""
    chip = lane.chip
    levels = levels[..., [lane.order.index(color) for color in chip.colors]]
    duties = (
        np.array(chip.curve)[levels] / 2**chip.pwm_bits
        if chip.curve
        else levels / 2**chip.level_bits
    )
    each = duties * lane.pixel_draw.channels
    return (each.max(axis=-1) if chip.consumption.in_series else each.sum(axis=-1)).sum(axis=-1)


def limited_layout(chance, chips, *, least=0.006):
    """Each limit is between `least` and all of full white."""
    gammas = [1, chance.choice([2.2, 0.5])]

    def look():
        dither = {"dither": chance.random() < 0.7} if chance.random() < 0.3 else {}
        return random_look(chance, gammas) | dither if chance.random() < 0.5 else {}

    def lane(chip):
        options = look() | ({"draw": chance.uniform(0.005, 0.3)} if chance.random() < 0.2 else {})
        seed = chance.random()
        free = random_lane(random.Random(seed), chip, most=20, **options)
        limit = free.full_current * least ** chance.random() if chance.random() < 0.4 else None
        return random_lane(random.Random(seed), chip, most=20, max_current=limit, **options)

    lanes = [lane(chip) for chip in chips]
    limit = sum(lane.full_current for lane in lanes) * least ** chance.random()
    start = chance.choice([None, "ffffff", "rainbow"])
    return Installation(
        lanes, max_current=chance.choice([limit] * 4 + [None]), start=start, **look()
    )


def random_picture(chance, size, top):
    levels = np.random.default_rng(chance.randrange(1 << 32)).random(size)
    kinds = [np.ones(size), levels, levels * chance.random(), levels < chance.random()]
    return np.rint(top * chance.choice(kinds)).astype(int)


def assert_every_frame_is_within_the_limits(probe, layout):
    totals = {}
    for number, lane in enumerate(layout.lanes):
        for frame in probe.frames(number) if lane.pixels else ():
            if (levels := levels_of(lane.chip, frame.data)) is not None:
                assert weight(lane, levels) <= (lane.max_current or np.inf)
                # Frames start together, but for a dummy word.
                start = next((t for t in totals if abs(t - frame.start) < 130e-6), frame.start)
                totals.setdefault(start, {})[number] = weight(lane, levels)
    shown = {}
    for start in sorted(totals):
        shown |= totals[start]
        assert sum(shown.values()) <= (layout.max_current or np.inf)


@pytest.mark.parametrize("seed", seeds(8, 8, 400))
def test_no_frame_passes_a_limit_and_none_is_dimmed_far_below(seed):
    probe, chance = shared_probe(), random.Random(seed)
    chips = [EVERY_CHIP[seed % 18], *chance.sample(EVERY_CHIP + VARIANTS, chance.randint(0, 2))]
    if seed % 3 == 0:
        chips.append(TM3906B.configure(gamma=chance.choice([0.8, 2.2, chance.uniform(0.5, 3)])))
    assert_holds(probe, chance, chips)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(40))
def test_nor_on_an_ice40(seed):
    chance = random.Random(seed)
    assert_holds(small_probe(), chance, chance.sample(EVERY_CHIP + VARIANTS, 2))


def assert_holds(probe, chance, chips):
    layout = limited_layout(chance, chips + chance.choices(chips, k=chance.randint(0, 2)))
    probe.set(layout)
    probe.board.run(2 * probe.board.layout.frame_time)
    for _ in range(3):
        wide = layout.level_bits == 16 and chance.random() < 0.5
        top = 65535 if wide else 255
        picture = random_picture(chance, reference.first_channels(layout.lanes)[1], top)
        probe.show(picture, wide=wide)
        lanes = list(zip(layout.lanes, reference.wanted(layout, picture / top), strict=True))
        wanted = [min(weight(n, np.rint(w).astype(int)), n.max_current or np.inf) for n, w in lanes]
        wanted = min(sum(wanted), layout.max_current or np.inf)
        if wanted >= 0.04 * layout.full_current:
            drawn = sum(weight(lane, probe.levels(n)[-1]) for n, lane in enumerate(layout.lanes))
            assert drawn >= (0.75 if any(n.chip.curve for n in layout.lanes) else 0.8) * wanted
    assert_every_frame_is_within_the_limits(probe, layout)


@pytest.mark.parametrize("gamma", [0.8, 2.2])
def test_the_limit_counts_a_chips_own_curve(gamma):
    probe, lane = shared_probe(), Lane(TM3906B.configure(gamma=gamma), 10)
    probe.set(Installation([lane], max_current=0.09))
    probe.show([255] * 30)
    assert 0.072 <= 0.012 * lane.chip.duties[probe.levels(0)[-1]].sum() <= 0.09


def test_frames_under_the_limit_pass_unchanged_and_others_are_dimmed_evenly():
    lanes = [
        Lane("tm3906b", 10),
        Lane("tm1906", 6, current=[41e-3, 10e-3, 20e-3]),
        Lane("sk6812-rgbw", 3),
    ]
    layout = Installation(
        lanes, max_current=0.2, start="ffffffff", blank_after=8e-3, start_again=True
    )
    probe, chance = shared_probe(), np.random.default_rng(0)
    probe.set(layout)
    probe.board.run(4e-3)
    start = probe.board.picture
    assert len(np.unique(start)) == 2
    for top in (255, 20, 180, 60, 110):
        probe.show(sent := chance.integers(0, top, layout.offsets[-1]))
        wanted = [np.rint(each).astype(int) for each in reference.wanted(layout, sent / 255)]
        shown = np.concatenate([probe.levels(number)[-1].ravel() for number in range(3)])
        is_under = sum(map(weight, lanes, wanted)) <= 0.2
        wanted = np.concatenate([each.ravel() for each in wanted])
        if is_under:
            assert (shown == wanted).all()
        else:
            assert any((abs(wanted * n / 256 - 0.5 - shown) <= 0.51).all() for n in range(1, 256))
    assert ask(probe.board, Request.SETTINGS, bytes([31, 31, 31, 0, 0])).kind == REFUSED
    probe.board.run(12e-3)
    assert (probe.board.picture == start).all()
    assert_every_frame_is_within_the_limits(probe, layout)


@pytest.mark.parametrize("seed", seeds(1, 3, 40))
def test_frames_that_come_faster_than_they_are_weighed(seed):
    probe, chance = shared_probe(), random.Random(seed)
    layout = limited_layout(chance, chance.sample(EVERY_CHIP, 3), least=0.05)
    probe.set(layout)
    for _ in range(60):
        size = 3 * chance.randint(1, probe.board.layout.total_pixels)
        frame = bytes([chance.choice([0, 9, 254])]) * size
        probe.board.write(adalight(frame), pause=chance.choice([0, 1e-4, 1e-3]) * chance.random())
    probe.board.settle()
    assert len(probe.frames(0)) > 5
    assert_every_frame_is_within_the_limits(probe, layout)


def drawn_by_chips(lane, line, pixels, times):
    """By the chips' own latches and currents, as the model has them."""
    run = through_chips(line, lane.chip, pixels)
    return sum((each.duty.at(times) * each.current.at(times)).sum(axis=1) for each in run.chips)


@pytest.mark.parametrize("seed", seeds(3, 8, 100))
def test_a_change_of_currents_lengths_and_limits_passes_neither_limit(seed):
    """The chips keep their old currents and levels until they are told otherwise."""
    probe, chance = shared_probe(), random.Random(seed)
    chip = ["tm1906", "tm2908", "tm1829", "tm1814"][seed % 4]
    current = Lane(chip, 1).chip.current

    def layout(is_limited):
        amperes = chance.choice([current.min, current.max])
        lanes = [Lane(chip, chance.choice([4, 12]), current=amperes) for _ in range(2)]
        limit = chance.uniform(0.1, 0.9) * sum(lane.full_current for lane in lanes)
        return Installation(lanes, max_current=limit if is_limited else None, start="ffffff")

    old, new = layout(seed % 3), layout(True)
    if chance.random() < 0.4:
        new = Installation(old.lanes, max_current=0.3 * old.full_current)
    probe.set(old)
    if not old.max_current:
        raised = bytes([current.last_code] * 3 + [0, 0])
        assert ask(probe.board, Request.SETTINGS, raised).kind != REFUSED
    probe.show([255] * old.offsets[-1])
    probe.settings.write(new, store=False)
    probe.show([255] * new.offsets[-1])

    lines = [probe.line(number) for number in range(2)]
    times = np.arange(0, lines[0].end - lines[0].start, 5e-6)
    drawn = sum(drawn_by_chips(old.lanes[0], line, 12, times) for line in lines)
    changed = probe.changed_at - lines[0].start
    # A picture that is kept stays as it is until its first frame under the new limit.
    first = next(f.end for f in probe.frames(0) if f.start > probe.changed_at) - lines[0].start
    assert drawn[times < changed].max() > 0
    assert drawn[times < changed].max() <= (old.max_current or np.inf)
    assert drawn[times >= changed].max() <= max(drawn[times < changed][-1], new.max_current)
    assert 0.7 * new.max_current <= drawn[-1]
    assert drawn[times > first + 0.3e-3].max() <= new.max_current


def test_a_change_of_order_takes_each_colours_current_along():
    """Green moves to the output that had red's 41 mA, and is weighed at its own 10 mA."""
    probe, currents = shared_probe(), [41e-3, 10e-3, 10e-3]
    old, new = (
        Installation([Lane("tm1906", 4, order=order, current=currents)], max_current=0.05)
        for order in ("RGB", "GRB")
    )
    probe.set(old)
    probe.show([0, 254, 0] * 4)
    probe.settings.write(new, store=False)
    probe.show([0, 254, 0] * 4)
    line = probe.line(0)
    drawn = drawn_by_chips(old.lanes[0], line, 4, np.arange(0, line.end - line.start, 5e-6))
    assert drawn.max() == pytest.approx(0.04, rel=0.01)


@pytest.mark.parametrize("chip", ["ws2812b", "sk6812-rgbw", "tm1812"])
def test_a_limit_of_a_200th_of_the_sheets_current_is_taken_and_holds(chip):
    """Format 1 of a layout allows that, also where real LEDs take more than their sheet says."""
    probe, lane = shared_probe(), Lane(chip, 40)
    probe.set(layout := Installation([lane], max_current=40 * sum(lane.amperes) / 200))
    probe.show([255] * layout.offsets[-1])
    probe.show([255])
    assert probe.levels(0)[-1].any()
    assert_every_frame_is_within_the_limits(probe, layout)


@pytest.mark.parametrize("seed", seeds(3, 8, 100))
def test_a_change_of_chips_comes_between_two_frames(seed):
    probe, chance = shared_probe(), random.Random(seed)

    def layout():
        chips = chance.sample(EVERY_CHIP + VARIANTS, 3)
        lanes = [random_lane(chance, chip, backup=False) for chip in chips]
        return Installation(lanes, start="ffffff", dither=chance.random() < 0.5)

    old, new = layout(), layout()
    probe.set(old)
    probe.board.run(chance.uniform(1e-3, 3e-3))
    probe.settings.write(new, store=False)
    probe.board.run(4 * probe.board.layout.frame_time)
    for number, (before, after) in enumerate(zip(old.lanes, new.lanes, strict=True)):
        line = probe.line(number)
        ended = frames_of(line.between(line.start, probe.changed_at), before.chip)
        begun = frames_of(line.between(probe.changed_at, line.end), after.chip)
        between = line.edges[(line.edges > ended[-1].end + 1e-9) & (line.edges < begun[0].start)]
        assert len(between) == (before.chip.idle_level != after.chip.idle_level)
        assert min([*between, begun[0].start]) - ended[-1].end >= before.chip.reset.low
        assert begun[0].start - max([*between, ended[-1].end]) >= after.chip.reset.low
        assert len({len(frame.data) for frame in ended}) == 1
        assert not levels_of(before.chip, ended[-1].data).any()
