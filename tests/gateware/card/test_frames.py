"""From DDP's packets to the lanes."""

import random

import numpy as np
import pytest

from tests.gateware.card.rig import (
    EVERYONE,
    PORTS,
    SIZE,
    ddp,
    layout,
    new_card,
    news,
    picture,
    send,
    shown,
    status,
)
from tmled import TmledError
from tmled.protocol import Lane

noise = random.Random(1).randbytes
wide, slow = pytest.mark.wide, pytest.mark.slow


@pytest.mark.parametrize("size", [1462, 333, pytest.param(8, marks=wide)])
def test_bursts_at_line_rate_lose_nothing(size):
    card, pictures = new_card(), [noise(SIZE) for _ in range(3)]
    for number, data in enumerate(pictures * 4):
        send(card, *picture(data, "ddp", number, size))
    assert shown(card) == pictures[-1]
    assert set(news(card)) <= set(pictures)
    counts = status(card)
    assert (counts["shown"] + counts["skipped"], counts["pushes"], counts["overflowed"]) == (
        12,
        12,
        0,
    )


def test_what_a_sender_leaves_out_stays_and_nothing_shows_before_the_push():
    card, data = new_card(), bytearray(noise(SIZE))
    send(card, *picture(bytes(data)))
    for at in (5, 2047, 1000):
        before = shown(card)
        data[at : at + 3] = b"new"
        send(card, ddp(b"new", at, flags=0x50))
        push = {"flags": 0x41, "kind": 0x80, "mac": EVERYONE["mac"], "to": "10.7.0.255"}
        send(card, ddp(**push, source="10.7.0.9"))
        assert shown(card, 0.02) == before
        send(card, ddp(**push))
        assert shown(card, 0.02) == data


def test_a_new_senders_first_frame_is_not_shown_again_for_its_push():
    card = new_card()
    send(card, *picture(data := noise(SIZE), push=False), ddp(flags=0x41))
    counts = shown(card) == data, *map(status(card).get, ("shown", "skipped"))
    assert counts == (True, 1, 0)


def test_data_past_the_end_is_cut_off_and_counted():
    card = new_card()
    send(card, *(ddp(b"x" * 1440, at) for at in (SIZE, 4096, 1 << 16, 1 << 22, (1 << 32) - 3)))
    send(card, ddp(b"abcdef", SIZE - 3), ddp(b"ab", SIZE - 5, flags=0x41))
    assert shown(card, 0.02) == bytes(SIZE - 5) + b"ababc"
    assert status(card)["past_end"] == 6


@pytest.mark.parametrize("order", [(0, 1, 2, 2), (0, 1, 2, 0), (0, 2, 1), (1, 0, 2), (2, 1, 0)])
def test_a_last_blackout_is_shown_whole_though_packets_are_doubled_or_swapped(order):
    card = new_card()
    send(card, *picture(b"\xff" * SIZE, "ddp", 1, 800))
    card.run(1.5 * card.layout.frame_time)
    send(card, *(picture(bytes(SIZE), "ddp", 2, 800)[n] for n in order))
    assert shown(card, 0.02) == bytes(SIZE)
    assert news(card) == [b"\xff" * SIZE, bytes(SIZE)]


@pytest.mark.parametrize(
    ("kind", "data", "levels"),
    [
        (0x00, [1, 2, 3, 4, 5, 6, 7], [1, 2, 3, 0, 5, 4, 6, 7]),
        *((kind, [1, 2, 3, 4, 5, 6], [1, 2, 3, 0, 1, 0, 2, 4]) for kind in (0x0B, 0x8B, 0x0D)),
        (0x1B, [1, 2, 250, 10, 5, 6, 7, 8], [11, 12, 255, 0, 6, 5, 7, 8]),
    ],
)
def test_rgb_and_rgbw_packets_on_lanes_of_both_kinds(kind, data, levels):
    card = new_card(layout([Lane("tm3906b", 1), Lane("sk6812-rgbw", 1)]))
    send(card, ddp(bytes(data), flags=0x41, kind=kind))
    assert shown(card) == bytes(levels)


def test_16_bit_levels_reach_tm2908_and_8_bit_ones_are_widened():
    card = new_card(layout([Lane("tm2908", 300), Lane("tm3906b", 1)]))
    levels = np.frombuffer(noise(1800) + bytes([0, 128, 0, 129, 255, 255]), ">u2")
    send(card, *picture(levels.tobytes(), size=1202, kind=0x0C))
    card.run(0.03)
    assert card.picture[0].ravel().tolist() == levels[:900].tolist()
    assert card.picture[1, 0].tolist() == [0, 1, 255]
    send(card, ddp(b"\1\2\3", flags=0x41))
    card.run(0.03)
    assert card.picture[0, :2].ravel().tolist() == [257, 514, 771, 0, 0, 0]


def steady(card, protocol, pictures, period, spread):
    """The packets of each frame are spread evenly over that share of the period."""
    for number, data in enumerate(pictures):
        frames = picture(data, protocol, number)
        for frame in frames:
            card.write(frame)
            card.run(period * spread / len(frames))
        card.run(period * (1 - spread))
    card.settle()


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=slow) for n in range(1, 40))])
def test_a_steady_sender_at_any_rate_has_every_frame_shown(seed):
    """TM1906 needs a repeat every 5 ms, so the card's own frames get in the way."""
    chance = random.Random(seed)
    pixels = chance.randint(40, 60)
    lanes = [Lane("tm3906b", pixels)] * chance.randint(9, 95)
    limit = chance.choice([None, 1000])
    card = new_card(layout([*lanes, Lane("tm1906", 4)], max_current=limit))
    period = card.layout.frame_time * chance.choice([1.01, chance.uniform(1, 5)])
    pictures = [chance.randbytes(3 * pixels * len(lanes) + 12) for _ in range(8)]
    card.run(chance.uniform(2, 3) * card.layout.frame_time)
    steady(
        card, chance.choice(list(PORTS)), pictures, period, chance.choice([0, 1, chance.random()])
    )
    seen = [f.data.tobytes() for f in card.frames if f.lanes[0] == 0]
    assert [data[:-12] in seen for data in pictures] == [True] * 8


@slow
@pytest.mark.parametrize(("lanes", "pixels", "memory"), [(16, 340, None), (48, 341, "block")])
@pytest.mark.parametrize("rate", [25, 35, 47, 90])
def test_a_paced_sender_on_a_large_card_has_every_frame_shown(lanes, pixels, memory, rate):
    deaf = {"sacn_universe": None, "artnet_universe": None}
    card = new_card(layout([Lane("tm3906b", pixels)] * lanes, network=deaf), memory=memory)
    pictures = [noise(3 * lanes * pixels) for _ in range(8)]
    steady(card, "ddp", pictures, 1 / rate, 1)
    seen = [frame.data.tobytes() for frame in card.frames]
    assert [data in seen for data in pictures] == [True] * 8


def test_too_many_backup_lines_are_refused():
    with pytest.raises(TmledError, match="130 lanes and backup lines; choose at most 128"):
        new_card(layout([Lane("tm3906b", 1, backup=True)] * 65))
