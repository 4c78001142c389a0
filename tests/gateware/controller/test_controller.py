"""The whole controller at its pins, on the compiled engine, in simulated time."""

import random
import struct

import numpy as np
import pytest

from tests.gateware.controller.pins import shared_probe
from tests.host.rig import (
    LANES,
    PIXELS,
    adalight,
    ask,
    awa,
    levels,
    native,
    new_board,
    shared_board,
    tpm2,
)
from tmled import TmledError
from tmled.capture import check
from tmled.protocol import TM1906, TM2908, Installation
from tmled.protocol.lane import longest_lane
from tmled.protocol.link import Packet
from tmled.sim.boards.controller import VirtualController

FULL = bytes(range(1, 1 + 3 * LANES * PIXELS))
STATUS, SETTINGS, REFUSED = 0x02, 0x03, 0xFF


def frames_during(board, seconds, data=b""):
    frames = []
    board.listeners.append(frames.append)
    board.write(data)
    board.run(seconds)
    board.listeners.clear()
    return frames


def counters(board):
    """Shown, rejected and skipped."""
    return np.array(struct.unpack_from("<III", ask(board, STATUS).payload))


@pytest.mark.parametrize("make", [adalight, awa, tpm2, native])
@pytest.mark.parametrize(("chip", "scale"), [("tm3906b", 1), ("tm2908", 257)])
def test_full_short_and_long_frames_fill_lane_0_first(chip, scale, make):
    board = shared_board(chip)
    for data in (FULL, b"\xff\x80\x01" * 4, FULL[::-1] * 30):
        frames_during(board, 1.5e-3, b"noise" + make(data))
        assert board.picture.tolist() == levels(data, scale)


@pytest.mark.parametrize(("chip", "scale"), [("tm3906b", 1), ("tm2908", 257)])
def test_ledfx_frames(chip, scale):
    board = shared_board(chip)
    first, second = FULL[:12], FULL[::-1]
    frames_during(board, 1.5e-3, adalight(first, announced=5) + adalight(second, announced=7))
    assert board.picture.tolist() == levels(first, scale)
    board.run(10e-3)
    assert board.picture.tolist() == levels(second, scale)


def test_16_bit_levels():
    board = shared_board("tm2908")
    frames_during(board, 1.5e-3, Packet(0x11, 1, bytes.fromhex("0001fffe8000")).encode())
    assert board.picture[0].tolist() == [[1, 0xFFFE, 0x8000], [0, 0, 0], [0, 0, 0]]


def test_the_last_of_a_burst_stays_and_the_counters_add_up():
    board = shared_board("tm3906b")
    before = counters(board)
    good = b"".join(awa(bytes([n]) * 18) for n in range(1, 41))
    frames = frames_during(board, 3e-3, good + awa(FULL)[:-1] + b"?" + native(FULL)[:-2] + b"\0")
    assert all(len(np.unique(frame.levels)) == 1 for frame in frames[1:])
    assert board.picture.tolist() == levels([40] * 18)
    shown, rejected, skipped = counters(board) - before
    assert (shown + skipped, rejected) == (40, 2)
    assert 0 < skipped < 40


@pytest.mark.parametrize(
    ("chip", "longest_rest", "black"),
    [
        ("tm3906b", 20e-3, bytes(9)),
        ("tm2908", 20e-3, bytes.fromhex("ffffff000000010101") + bytes(18)),
        ("tm1906", 5e-3, bytes(12)),
        ("tm1926", 20e-3, bytes(12)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_black_from_power_up_and_never_a_long_rest(chip, longest_rest, black, tmp_path):
    board = new_board(chip)
    with board.recording(tmp_path / "lanes.vcd"):
        frames = frames_during(board, 2 * longest_rest)
    pictures = [frame for frame in frames if frame.levels is not None]
    assert len(pictures) >= 2
    assert {bytes(row) for frame in pictures for row in frame.data} == {black}
    assert np.diff([0, *(frame.start for frame in frames), board.time]).max() < longest_rest
    assert check(tmp_path / "lanes.vcd", chip, channel="lane1").findings == []


def test_e3_tm1906_gets_currents_and_never_ff_first():
    board = shared_board("tm1906")
    assert ask(board, SETTINGS, bytes([31, 1, 16, 0, 0])).kind == 0x83
    frames = frames_during(board, 4e-3, adalight(b"\xff" * 18))
    assert {bytes(frame.data[1]).hex() for frame in frames if frame.levels is None} >= {
        "fff860" * 4
    }
    assert bytes([f for f in frames if f.levels is not None][-1].data[1]).hex() == (
        "feffff" * 3 + "000000"
    )


@pytest.mark.slow
def test_e3_currents_are_refreshed_every_second():
    board = new_board("tm1906")
    starts = [frame.start for frame in frames_during(board, 1.2) if frame.levels is None]
    assert np.diff([0, *starts, 1.2]).max() < 1


@pytest.mark.parametrize(
    ("settings", "header"),
    [
        ([127, 2, 64, 1, 0], "fffffa0000057f0240"),
        ([5, 5, 5, 2, 0], "fffff500000a050505"),
        ([9, 9, 9, 0, 1], "ffffff000000000000"),
        ([1, 1, 1, 0, 0], "ffffff000000010101"),
    ],
)
def test_c4_c5_c6_settings_go_into_the_header_at_once(settings, header):
    board = shared_board("tm2908")
    frames = frames_during(board, 1e-3, Packet(SETTINGS, 1, bytes(settings)).encode())
    assert {bytes(row[:9]).hex() for row in frames[-1].data} == {header}
    assert list(ask(board, STATUS).payload[13:]) == settings


@pytest.mark.parametrize(
    ("chip", "kind", "payload"),
    [
        ("tm2908", SETTINGS, [128, 1, 1, 0, 0]),
        ("tm2908", SETTINGS, [1, 1, 1, 4, 0]),
        ("tm2908", SETTINGS, [1, 1, 1, 0, 2]),
        ("tm2908", SETTINGS, [1, 1, 0, 0]),
        ("tm2908", SETTINGS, [1, 1, 1, 1, 0, 0]),
        ("tm1906", SETTINGS, [1, 1, 32, 0, 0]),
        ("tm1906", SETTINGS, [1, 1, 1, 1, 0]),
        ("tm1906", SETTINGS, [1, 1, 1, 0, 1]),
        ("tm3906b", 0x11, [1] * 6),
        ("tm3906b", 0x7E, []),
    ],
)
def test_bad_requests_are_refused_and_change_nothing(chip, kind, payload):
    board = shared_board(chip)
    board.run(2e-3)
    before = ask(board, STATUS).payload
    assert ask(board, kind, bytes(payload)).kind == REFUSED
    assert ask(board, STATUS).payload == before


def test_c4_fdin_only_needs_backup_lines():
    probe, fdin_only = shared_probe(), bytes([1, 1, 1, 2, 0])
    for backup, mode in ((False, "ffffff"), (True, "fffff5")):
        probe.set(Installation.of("tm2908", pixels=1, backup=backup))
        assert (ask(probe.board, SETTINGS, fdin_only).kind == REFUSED) != backup
        probe.show(list(b"abc"))
        for line in {False, backup}:
            frame = probe.frames(0, backup=line)[-1].data
            assert frame[:3].hex() == mode
            assert frame[9:] == bytes(6 * line) + b"aabbcc"


def test_colour_order_and_blanking():
    board = shared_board("tm1926")
    frames_during(board, 2e-3, adalight(b"\xff\x02\x03"))
    assert board.picture.tolist() == levels(b"\x02\xff\x03")
    board.run(27e-3)
    assert board.picture.any()
    board.run(20e-3)
    assert not board.picture.any()
    frames_during(board, 2e-3, adalight(b"abc"))
    assert board.picture.tolist() == levels(b"bac")


def test_the_board_greets_at_power_up_and_again_when_left_alone():
    board = new_board("tm3906b")
    assert board.run(1e-3) == b"Ada\n"
    assert board.run(0.1) == b"Ada\n"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("chip", "lanes", "pixels", "memory"),
    [("tm1906", 16, 1024, 131072), ("tm2908", 32, 170, None), ("tm3906b", 1, 1, 6)],
)
def test_other_sizes(chip, lanes, pixels, memory):
    board = VirtualController(chip, lanes=lanes, pixels=pixels, memory=memory)
    for seed, make in enumerate([awa, native, adalight]):
        data = bytes(min(byte, 254) for byte in random.Random(seed).randbytes(3 * lanes * pixels))
        board.write(make(data))
        board.settle()
        assert (board.picture.ravel() // (257 if chip == "tm2908" else 1)).tolist() == list(data)


@pytest.mark.wide
def test_32_lanes_of_the_fastest_bits_have_no_gap_while_the_link_is_busy(tmp_path):
    chip = TM1906.configure(high_speed=True)
    board = VirtualController(chip, lanes=32, pixels=8)
    data = bytes(random.Random(0).choices(range(255), k=3 * 32 * 8))
    with board.recording(tmp_path / "lanes.vcd"):
        frames_during(board, 5e-3, native(data) * 8)
    assert board.picture.ravel().tolist() == list(data)
    margins = {m.name: m for m in check(tmp_path / "lanes.vcd", chip, channel="lane31").margins}
    assert margins["period"].longest == pytest.approx(600e-9, abs=10e-9)
    assert "pause" not in margins


def test_the_most_that_fits():
    # The last TM2908 must hear something every 160 ms (C4), at 40 µs a pixel.
    assert 0.1 < longest_lane(TM2908) * 40e-6 + 20e-3 < 0.16


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lanes": 33}, "1 to 32"),
        ({"lanes": 0}, "1 to 32"),
        ({"pixels": 0}, "1 to 8192"),
        (
            {"pixels": 1366, "lanes": 16, "memory": 131072},
            "1 to 1365 pixels a lane, or at most 15 lanes",
        ),
        ({"baud": 13_000_000}, "12000000"),
        ({"blank_after": 0}, "1 ms to a day"),
        ({"chip": "tm1926", "backup": True}, "no backup"),
    ],
)
@pytest.mark.filterwarnings("ignore::amaranth.hdl.UnusedElaboratable")
def test_what_cannot_be_built_is_refused(options, message):
    with pytest.raises(TmledError, match=message):
        VirtualController(**{"chip": "tm3906b", "pixels": 1} | options)
