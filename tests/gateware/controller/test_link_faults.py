"""Seeded faults on the serial line of the whole controller."""

import collections
import random

import numpy as np
import pytest

from tests.host.rig import LANES, PIXELS, adalight, awa, levels, native, shared_board, tpm2
from tmled.protocol.link import Packet

SIZE = 3 * LANES * PIXELS
# A long stall costs as much to simulate as twenty other faults.
FAULTS = {"flip": 30, "lose": 22, "add": 22, "pause": 11, "baud": 12, "stall": 3}
HARMLESS = ("pause", "baud")


def random_frame(rng, protocols):
    """A frame's bytes, and the picture that it should give on a TM2908."""
    make = rng.choice(protocols)
    # Zeros, runs and bits of headers are what a parser could trip over.
    tricky = b"\0\0\0\xff\xffAda\xc9\x36"
    data = bytes(rng.choice([rng.randrange(256), rng.choice(tricky)]) for _ in range(2 * SIZE))
    if make == "16 bits":
        picture = np.frombuffer(data, ">u2").reshape(LANES, PIXELS, 3).tolist()
        return Packet(0x11, 1, data).encode(), picture
    return make(data[:SIZE]), levels(data, 257)


def write_with_fault(board, rng, wire, fault):
    at, count = rng.randrange(len(wire)), rng.choice([1, 1, 1, 2, 3, 8])
    before, after, pause = wire[:at], wire[at:], 0
    if fault == "flip":
        mask = rng.choice([1 << rng.randrange(8), rng.randrange(1, 256)])
        after = bytes([after[0] ^ mask]) + after[1:]
    elif fault == "lose":
        after = after[count:]
    elif fault == "add":
        after = rng.randbytes(count) + after
    elif fault == "pause":
        pause = 10 ** rng.uniform(-7, -3)
    elif fault == "stall":
        pause, after = rng.uniform(9.9e-3, 10.5e-3), rng.choice([after, b""])
    error = rng.choice([-0.02, 0.02]) if fault == "baud" else rng.uniform(-0.02, 0.02)
    board.write(before, pause=rng.uniform(0, 300e-6), baud_error=error)
    board.write(after or b"?" * (fault == "stall"), pause=pause, baud_error=error)


def run_until_shown(board, picture, limit):
    while board.backlog:
        board.run(50e-6)
    deadline = board.time + limit
    while board.picture.tolist() != picture:
        assert board.time < deadline, "a good frame was not shown"
        board.run(50e-6)


def check_faults(seed, count):
    board, rng, seen = shared_board("tm2908"), random.Random(seed), []
    protocols = [awa, native, "16 bits"]
    board.write(native(b""))
    board.run(1e-3)
    previous = board.picture.tolist()
    board.listeners.append(lambda frame: seen.append(frame.levels.tolist()))
    tally = collections.Counter()
    try:
        for fault in rng.choices(list(FAULTS), list(FAULTS.values()), k=count):
            (faulty, meant), (good, following) = (random_frame(rng, protocols) for _ in range(2))
            seen.clear()
            write_with_fault(board, rng, faulty, fault)
            if fault in HARMLESS:
                run_until_shown(board, meant, 1e-3)
                following = meant
            else:
                board.write(good, baud_error=rng.uniform(-0.02, 0.02))
                run_until_shown(board, following, 1e-3)
            assert all(picture in (previous, meant, following) for picture in seen), fault
            previous = following
            tally[fault] += 1
    finally:
        board.listeners.clear()
    return tally


@pytest.mark.parametrize(
    ("pause", "shown"),
    [
        (30e-3, True),
        pytest.param(0.95, True, marks=pytest.mark.slow),
        pytest.param(1.05, False, marks=pytest.mark.slow),
    ],
)
def test_a_busy_host_may_pause_for_a_second_inside_a_packet(pause, shown):
    board = shared_board("tm2908")
    wire, picture = random_frame(random.Random(pause), [native])
    board.write(wire[:15])
    board.write(wire[15:], pause=pause)
    board.run(pause + 2e-3)
    assert (board.picture.tolist() == picture) == shown


def test_no_damaged_frame_is_shown_and_the_next_good_one_is():
    assert check_faults(seed=0, count=150).keys() == FAULTS.keys()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1, 11))
def test_ten_thousand_faults(seed):
    assert check_faults(seed, count=1000).total() == 1000


@pytest.mark.parametrize("count", [20, pytest.param(500, marks=pytest.mark.slow)])
def test_protocols_with_no_checksum_recover(count):
    board, rng = shared_board("tm2908"), random.Random(count)
    for fault in rng.choices(["flip", "lose", "add"], k=count):
        protocol = [rng.choice([adalight, tpm2])]
        write_with_fault(board, rng, random_frame(rng, protocol)[0], fault)
        board.write(random_frame(rng, protocol)[0])
        wire, picture = random_frame(rng, protocol)
        board.write(wire)
        # A flipped TPM2 length makes a frame that only a stall ends.
        board.run(1.2e-3)
        if board.picture.tolist() != picture:
            assert protocol == [tpm2]
            board.write(wire, pause=10.1e-3)
            run_until_shown(board, picture, 1e-3)
