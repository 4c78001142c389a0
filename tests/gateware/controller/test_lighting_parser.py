import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.gateware.serial.test_packets import play
from tests.host.rig import adalight, awa, tpm2
from tmled.gateware.controller.sources.lighting_parser import LightingParser
from tmled.sim.bench import run_bench

STALL = object()
A, B = b"abcdefghi", b"ABCDEFGHI"


def parse(*pieces):
    """The frames that the parser commits, with `None` for each that it rejects."""
    parser = LightingParser()
    frame = parser.frame

    async def feed(ctx):
        for piece in pieces:
            if piece is STALL:
                ctx.set(parser.stalled, 1)
                await ctx.tick().repeat(8)
                ctx.set(parser.stalled, 0)
            else:
                await play(ctx, parser.received, piece, spacing=11)

    watch = {name: getattr(frame, name) for name in ("start", "valid", "data", "commit", "trim")}
    traces = run_bench(parser, clock=48e6, benches=[feed], watch=watch | {"no": parser.rejected})
    strobes = ("start", "valid", "commit", "no")
    results, data = [], b""
    for time, name in sorted((t, n) for n in strobes for t in traces[n].bit().edges[::2]):
        if name == "start":
            data = b""
        elif name == "valid":
            data += bytes([traces["data"].value_at(time)])
        elif name == "commit":
            results.append(data[:-3] if traces["trim"].value_at(time) else data)
        else:
            results.append(None)
    return results


def ledfx(data):
    return adalight(data, announced=len(data) // 3 + 1)


def calibrated(data, calibration=b"\xff\xa0\xb0\xc0"):
    """HyperHDR's frame, with its white channel's limit, red, green and blue."""
    return adalight(data, magic=b"AwA") + calibration + awa(data + calibration)[-3:]


def test_awa_with_calibration():
    assert parse(calibrated(A), awa(B), calibrated(B, b"AwA\0"), tpm2(A)) == [A, B, B, A]
    assert parse(ledfx(A), calibrated(B)) == [A, B]
    damaged = calibrated(A).replace(b"\xb0", b"\xb1")
    assert parse(damaged, calibrated(A)[:-5], calibrated(B)) == [None, None, B]


def test_protocols_follow_each_other_with_no_gap():
    protocols = [adalight, awa, tpm2, tpm2, awa, adalight, tpm2, adalight, adalight, awa, awa]
    frames = [random.Random(n).randbytes(3 + 3 * (n % 3)) for n in range(len(protocols))]
    assert parse(*(make(data) for make, data in zip(protocols, frames, strict=True))) == frames


@pytest.mark.wide
@pytest.mark.parametrize("make", [adalight, awa, tpm2])
def test_a_frame_of_more_than_256_pixels(make):
    data = random.Random(2).randbytes(3 * 258)
    assert parse(make(data)) == [data]


@pytest.mark.parametrize("make", [adalight, awa, tpm2])
def test_noise_before_a_header(make):
    noise = [b"A", b"Ad", b"Ada", b"Ada\0", b"Awa\0\2\0", b"\xc9", b"\xc9\xda\0\0", b"\0\xff\x36"]
    assert parse(*(piece + make(A) for piece in noise)) == [A] * len(noise)


def test_noise_that_looks_like_tpm2_does_not_hide_a_frame():
    assert parse(b"?\xc9\xda\xff\xff", adalight(A)) == [None, A]


@pytest.mark.parametrize("make", [adalight, awa, tpm2])
def test_pixels_that_look_like_headers_are_pixels(make):
    data = adalight(b"xyz") + b"--" + tpm2(b"xy") + b"Ada"
    assert parse(make(data), make(A), make(data), STALL) == [data, A, data]


def test_ledfx_frames_are_one_pixel_short():
    assert parse(ledfx(A), ledfx(B), ledfx(A[:3]), STALL, ledfx(B), STALL) == [A, B, A[:3], B]


@pytest.mark.parametrize(
    "cut",
    [
        adalight(A)[:-1],
        adalight(A)[:-6],
        adalight(A[:3])[:6],
        awa(A)[:-6],
        awa(A)[:-1],
        tpm2(A)[:-1],
    ],
)
def test_a_frame_that_stalls_is_rejected(cut):
    assert parse(cut, STALL, tpm2(B)) == [None, B]


@pytest.mark.parametrize("lost", range(1, 13))
def test_awa_that_loses_bytes_does_not_cost_the_next_frame(lost):
    assert parse(awa(A)[:-lost], awa(B)) == [None, B]


def test_a_header_that_passes_for_a_check_byte_is_still_a_header():
    cut = next(
        start
        for level in range(256)
        for start in [bytes([level, 1, 2, 3])]
        if awa(start + awa(B)[:5])[-3] == awa(B)[5]
    )
    assert parse(awa(A)[:6] + cut, awa(B)) == [None, B]


@pytest.mark.parametrize("make", [adalight, awa])
def test_a_damaged_header_that_announces_a_huge_frame_does_not_cost_the_next(make):
    huge = make(A)[:3] + b"\x05\x50\x00" + A
    assert parse(make(A), tpm2(B), huge, make(B)) == [A, B, None, B]


def test_adalight_that_loses_many_bytes_is_rejected_at_its_next_header():
    assert parse(adalight(A + A)[:-9], adalight(B + B)) == [None, B + B]


def test_each_check_byte_is_checked():
    good = awa(A)
    bad = [good[:at] + bytes([good[at] ^ 1]) + good[at + 1 :] for at in (-2, -3, 8)]
    assert parse(*bad, good[:-1] + b"?", tpm2(A)[:-1] + b"?", good) == [None] * 5 + [A]


@pytest.mark.parametrize(
    ("data", "sums"),
    [("410000", "41c344"), ("3e0000", "3ebaaa"), ("ffffff", "0000fc"), ("fe0100", "00fe01")],
)
def test_awa_sums_at_their_edges(data, sums):
    data = bytes.fromhex(data)
    assert parse(b"Awa\0\0\x55" + data + bytes.fromhex(sums)) == [data]


@given(st.lists(st.sampled_from([0, 1, 0x41, 0x7F, 0x80, 0xFE, 0xFF]), min_size=12, max_size=12))
def test_awa_sums(data):
    assert parse(awa(bytes(data))) == [bytes(data)]
