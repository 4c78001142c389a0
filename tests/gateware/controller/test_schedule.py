"""When frames go out: no lane rests too long, and a steady sender loses none."""

import random

import numpy as np
import pytest

from tests.gateware.controller.pins import EVERY_CHIP, VARIANTS, Probe, seeds, shared_probe
from tmled.protocol import Installation, Lane
from tmled.protocol.controller import Request
from tmled.protocol.lane import longest_lane
from tmled.protocol.link import Packet
from tmled.sim.boards.controller import VirtualController

# From the sheets: TM1906's longest reset, and the time after which a chip changes its input.
LONGEST_REST = {"tm1906": 5e-3}
OTHERS_REST = 20e-3


def assert_no_long_rest(probe):
    for number, lane in enumerate(probe.board.installation.lanes):
        line = probe.line(number)
        rests = np.diff([line.start, *line.edges, line.end])
        assert rests.max() <= LONGEST_REST.get(lane.chip.name, OTHERS_REST), lane.chip.name
        assert probe.frames(number)


def unequal_layout(chance, longest):
    """Its slowest lane takes up to `longest` seconds."""

    def lane(chip):
        most = longest / (chip.pixel_bits * chip.timing.period.typical)
        pixels = chance.choice([1, 4, chance.uniform(1, most), chance.uniform(1, most)])
        shape = {"zigzag": chance.choice([None, 3, 20]), "reverse": chance.random() < 0.5}
        return Lane(chip, min(int(pixels), longest_lane(chip)), **shape)

    chips = chance.sample([*EVERY_CHIP, *VARIANTS, *VARIANTS], chance.randint(1, 4))
    lanes = [lane(chip) for chip in [*chips, *chance.choices(chips, k=chance.randint(0, 2))]]
    limit = chance.choice([None, Installation(lanes).full_current / 3])
    return Installation(lanes, max_current=limit, dither=chance.random() < 0.2)


def send(board, levels, *, start, lasting):
    """At `start`, or when the link is free, in eight pieces."""
    packet = Packet(Request.CHANNELS_8, 1, bytes(levels)).encode()
    for at, piece in enumerate(np.array_split(np.frombuffer(packet, np.uint8), 8)):
        board.run(max(0, start + at / 8 * lasting - board.time))
        board.write(piece.tobytes())


@pytest.mark.parametrize(
    "lanes",
    [
        [Lane("tm2908", 900), Lane("tm1906", 4)],
        pytest.param([Lane("tm2908", 2200), Lane("tm1906", 4)], marks=pytest.mark.slow),
    ],
    ids=["900", "2200"],
)
def test_e3_a_long_lane_does_not_rest_while_another_gets_its_currents(lanes):
    probe = shared_probe()
    probe.set(Installation(lanes))
    probe.board.run(3.3 * probe.board.layout.frame_time)
    assert_no_long_rest(probe)
    assert 0xFF in [frame.data[0] for frame in probe.frames(1)]


@pytest.mark.slow
def test_lanes_end_together_where_a_bit_is_no_whole_number_of_cycles():
    layout = Installation([Lane("tm1906", 4), Lane("tm3906b", 6000)])
    probe = Probe(VirtualController(layout, clock=50e6, baud=12_500_000))
    probe.board.run(0.6)
    assert_no_long_rest(probe)
    ends = [[frame.end for frame in probe.frames(number)] for number in (0, 1)]
    assert np.abs(np.subtract(*ends)).max() < 96 * 1.2e-6


@pytest.mark.parametrize("seed", seeds(0, 2, 120))
def test_no_lane_rests_too_long_whatever_is_sent(seed):
    chance, probe = random.Random(seed), shared_probe()
    probe.set(layout := unequal_layout(chance, chance.choice([1e-3, 8e-3, 30e-3])))
    board, size = probe.board, layout.offsets[-1]
    end = board.time + 45e-3 + 3 * board.layout.frame_time
    while board.time < end:
        pause, lasting = (chance.choice([0, chance.uniform(0, 25e-3)]) for _ in range(2))
        levels = chance.randbytes(chance.choice([size, chance.randint(0, size)]))
        send(board, levels, start=board.time + pause + 1e-4, lasting=lasting)
    board.settle()  # The link may be far behind.
    assert_no_long_rest(probe)


@pytest.mark.slow
def test_e3_and_while_currents_go_out_there(small_probe):
    layout, period, count = Installation([Lane("tm1906", 600)] * 8), 0.03, 50
    small_probe.set(layout)
    board = small_probe.board
    start = board.time + 0.05
    for number in range(count):
        data = bytes([number + 1] * 3).ljust(layout.offsets[-1], b"\0")
        send(board, data, start=start + number * period, lasting=period)
    board.run(0.1)
    assert {levels.max() for levels in cut(small_probe)} - {0} == set(range(1, count + 1))


def assert_every_frame_is_shown(probe, layout, chance, may_lose=0):
    probe.set(layout)
    board, size = probe.board, layout.offsets[-1]
    # Currents take a frame of their own twice a second, and the link has its limit too.
    least = max(board.layout.frame_time / 0.99, 10 * (1.01 * size + 20) / board.baud)
    period = least * chance.choice([1, chance.uniform(1, 1.3), chance.uniform(1, 4)])
    period = chance.choice([period, period, max(period, chance.uniform(3e-3, 25e-3))])
    lasting = chance.choice([0, period])
    probe.show([])
    probe.forget()
    start = board.time + chance.uniform(1e-3, 21e-3)
    count = int(np.clip(0.08 / period, 8, 30))
    for number in range(count):
        # Dark enough for any limit, and black but for the first pixel.
        first = [number + 1] * layout.lanes[0].chip.channels
        send(board, bytes(first).ljust(size, b"\0"), start=start + number * period, lasting=lasting)
    board.run(period + 4 * board.layout.frame_time + 1e-3)
    shown = [round(levels.max() * 255 / layout.lanes[0].chip.max_level) for levels in cut(probe)]
    shown = list(dict.fromkeys(filter(None, shown)))
    assert shown == [number for number in range(1, count + 1) if number in shown]
    assert len(shown) >= count - may_lose


def cut(probe):
    """The first lane's frames, without repeats that were cut short."""
    lane = probe.board.installation.lanes[0]
    size = (lane.chip.header_bits + lane.pixels * lane.chip.pixel_bits) // 8
    for frame in probe.frames(0):
        if (
            len(frame.data) >= size
            and frame.data[:1] != b"\xff"[: bool(lane.chip.format.current_mark)]
        ):
            body = frame.data[lane.chip.header_bits // 8 :]
            yield np.frombuffer(body, f">u{lane.chip.level_bits // 8}").astype(int)


@pytest.mark.parametrize("seed", seeds(3, 3, 150))
def test_a_steady_sender_has_every_frame_shown(seed):
    chance = random.Random(seed)
    layout = unequal_layout(chance, chance.choice([1e-3, 4e-3, 12e-3]))
    assert_every_frame_is_shown(shared_probe(), layout, chance)


@pytest.fixture(scope="module")
def small_probe():
    return Probe(VirtualController("tm3906b", lanes=32, pixels=1, memory=1 << 15))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(60))
def test_so_it_has_where_the_store_holds_little_more_than_two_frames(small_probe, seed):
    chance = random.Random(seed)
    chip = chance.choice(["tm3906b", "tm1906", "tm1926"])
    count = chance.randint(8, 32)
    lanes = [Lane(chip, chance.choice([5461, chance.randint(3800, 5461)]) // count)] * count
    limit = chance.choice([None, Installation(lanes).full_current / 3])
    # The limit in docs/controller.md: with no room to wait in, a frame of currents may cost one.
    layout = Installation(lanes, max_current=limit)
    may_lose = chip == "tm1906" and layout.offsets[-1] > (1 << 14) - 256
    assert_every_frame_is_shown(small_probe, layout, chance, may_lose)
