"""`tmled hil watch` and `record`, with a simulated controller on the tester's pin."""

import numpy as np
import pytest

from tests.host.hil.rig import connected
from tests.support import ROOT, tmled, tmled_json
from tmled.capture import check, encode
from tmled.host.hil import Tester, Watch
from tmled.protocol import (
    SIBLINGS,
    TM1906,
    TM1926,
    TM2908,
    TM3906B,
    Waveform,
    level_frame,
    to_waveform,
)
from tmled.sim.boards.board import serving
from tmled.sim.boards.tester import virtual_tester

slow = pytest.mark.slow


def stream(chip, period, reset, pixels=1000):
    """Four frames of random pixels, for a loop at the chip's top rate."""
    levels = np.random.default_rng(0).integers(0, chip.max_level, (4, pixels, 3))
    frames = [level_frame(chip, each) for each in levels]
    line = to_waveform(chip, frames, period=period, reset=reset)
    return frames, Waveform(line.initial, line.edges, line.end - reset)


@slow
@pytest.mark.parametrize("duration", [0.1, 3.0])
@pytest.mark.parametrize(
    ("chip", "period", "reset"),
    [
        (TM3906B, 1250e-9, 200e-6),
        (TM2908, 830e-9, 80e-6),
        (TM1926, 1111e-9, 140e-6),
        (TM1906, 1111e-9, 140e-6),
        (TM1906.configure(high_speed=True), 555e-9, 140e-6),
    ],
    ids=lambda value: getattr(value, "title", ""),
)
def test_a_stream_at_the_top_rate_is_followed_with_nothing_lost(chip, period, reset, duration):
    frames, line = stream(chip, period, reset, pixels=200)
    board = virtual_tester(chip, source=line)
    board.play(line)  # As it is, with the shortest reset at the seam too.
    with serving(board) as port, Tester(port, timeout=60) as tester:
        seen = Watch(tester, chip).run(duration, wait=60)
    assert (seen.losses, seen.findings) == ([], [])
    order = [frames.index(frame.data) for frame in list(seen.frames)[1:-1]]
    assert set(np.diff(order) % 4) == {1}
    frame_time = 8 * len(frames[0]) * period + reset
    assert seen.frame_count == pytest.approx(duration / frame_time, rel=0.01, abs=2)
    assert seen.frame_rate == pytest.approx(1 / frame_time, rel=0.01)


@pytest.mark.parametrize(
    ("width", "kind"),
    [(330e-9, "zero_long"), pytest.param(150e-9, "zero_short", marks=slow)],
)
@pytest.mark.wide
def test_one_bad_pulse_among_a_million_bits_is_caught(width, kind):
    _, line = stream(TM2908, 830e-9, 80e-6, pixels=1000)
    starts, widths = line.pulses(0)
    starts = (starts + line.end * np.arange(7)[:, None]).ravel()
    widths = np.tile(widths, 7)
    widths[1_000_003] = width
    source = Waveform.from_pulses(0, starts, widths, 7 * line.end)
    with connected(TM2908, source=source) as tester:
        seen = Watch(tester, TM2908).run(wait=60, until=lambda seen: seen.bits > 1_010_000)
    assert [(finding.kind, finding.count) for finding in seen.findings] == [(kind, 1)]
    assert seen.findings[0].worst == pytest.approx(width, abs=21e-9)
    assert not seen.losses


def test_the_command_finds_what_check_finds():
    with serving(virtual_tester("tm3906b", source=ROOT / "examples/flicker.vcd")) as port:
        watch = ("hil", "watch", "--port", port, "--duration", "10ms", "--wait", "60s", "--chip")
        result = tmled_json(*watch, "tm3906b", status=1)
        assert {finding["kind"] for finding in result["findings"]} == {"one_short", "unclear_gap"}
        assert "TM3906B: 2 errors" in tmled(*watch, "tm3906b").stdout
        assert "polarity is inverted" in tmled(*watch, "tm1926").stdout


@pytest.mark.wide
def test_a_recording_has_every_edge_to_a_clock(tmp_path):
    vcd = tmp_path / "line.vcd"
    with serving(virtual_tester("tm3906b", colors="ff8000,123456")) as port:
        options = ("--port", port, "--duration", "3ms", "--wait", "60s")
        assert tmled_json("hil", "record", *options, "-o", vcd)["loss"] is None
    report = check(vcd, "tm3906b")
    assert report.findings == []
    assert {tuple(frame.pixels) for frame in report.frames[1:-1]} == {("ff8000", "123456")}
    zeros, ones = report.margins[:2]
    assert (zeros.shortest, zeros.longest) == pytest.approx((360e-9, 360e-9), abs=21e-9)
    assert (ones.shortest, ones.longest) == pytest.approx((720e-9, 720e-9), abs=21e-9)


@pytest.mark.wide
def test_a_recording_that_overflows_says_where_and_is_right_until_there(tmp_path):
    vcd, colors = tmp_path / "line.vcd", ["a5c301"] * 100
    with serving(virtual_tester("tm3906b", source=encode("tm3906b", colors))) as port:
        result = tmled("hil", "record", "--port", port, "--duration", "1s", "-o", vcd)
    assert "overflowed at" in result.stderr
    assert "Ends early" in vcd.read_text()
    report = check(vcd, "tm3906b")
    assert report.waveform.end < 0.1
    assert [frame.pixels for frame in report.frames[1:-1]][:3] == [colors] * 3


@slow
def test_a_stream_that_is_too_much_for_the_link_is_reported_as_lost():
    noise = Waveform(0, np.arange(1, 20_001) * 50e-9, 1.3e-3)
    with connected("tm3906b", source=noise) as tester:
        seen = Watch(tester, "tm3906b").run(wait=60, until=lambda seen: bool(seen.losses))
    assert "overflowed" in seen.losses[0].cause
    assert seen.losses[0].start < seen.losses[0].end
    assert not seen.ok


@pytest.mark.wide
def test_a_packet_that_the_link_damages_is_reported_as_lost():
    board = virtual_tester("tm3906b", colors="ff0000")
    run, passed = board.run, []

    def damaging(seconds):
        data = run(seconds)
        passed.extend(data)
        if len(passed) - len(data) <= 2000 < len(passed):
            return data[:20] + b"?" + data[20:]
        return data

    board.run = damaging
    with serving(board) as port, Tester(port, timeout=60) as tester:
        seen = Watch(tester, "tm3906b").run(30e-3, wait=60)
    assert [loss.cause for loss in seen.losses] == ["the link lost a packet"]
    with pytest.raises(AssertionError, match="nothing is known from"):
        seen.assert_shows("ff0000")


@slow
@pytest.mark.parametrize(("one", "found"), [(800e-9, ["gap_after_one"]), (670e-9, [])])
def test_a_low_time_that_is_too_short_is_seen(one, found):
    chip = SIBLINGS["ws2812b"]
    line = to_waveform(chip, [bytes.fromhex("a53c0f")], one=one, period=1250e-9)
    with connected(chip, source=line) as tester:
        seen = Watch(tester, chip).run(5e-3, wait=60)
    assert [finding.kind for finding in seen.findings] == found
