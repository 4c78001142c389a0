"""A driver's buffer as the input of `check` and `sim`."""

import json
import subprocess
import sys

import pytest

from tests.support import ROOT, refusal, tmled, tmled_json
from tmled import TmledError
from tmled.capture import assert_valid, check, identify

RAW = ("--raw", "--sample-rate", "3.2MHz")


def buffer(data, zero="1000", one="1110"):
    bits = "".join(one if bit == "1" else zero for bit in f"{int(data, 16):0{4 * len(data)}b}")
    return int(bits, 2).to_bytes(len(bits) // 8)


@pytest.fixture
def file(tmp_path):
    (tmp_path / "buffer").write_bytes(buffer("ff000000ff00"))
    return tmp_path / "buffer"


def piped(content, *arguments):
    command = [sys.executable, "-m", "tmled", "check", "-", "--json", *arguments]
    return subprocess.run(command, input=content, capture_output=True)


def test_a_buffers_times_are_exact():
    """A recording at that rate would be too coarse to show a zero that is 7 ns too long."""
    report = check(buffer("123456", "100", "110"), "tm3906b", sample_rate=2.4e6)
    assert [(each.kind, round(each.worst * 1e9)) for each in report.findings] == [
        ("zero_long", 417)
    ]


@pytest.mark.parametrize("kind", [bytes, bytearray, memoryview])
@pytest.mark.parametrize("padding", [0, 1, 200])
def test_a_line_that_idles_high_with_any_padding(kind, padding):
    line = b"\xff" * padding + buffer("123456" * 4, "0111", "0011") + b"\xff" * padding
    assert_valid(kind(line), "tm1926", sample_rate=3.2e6, colors=["123456"] * 4, strict=True)
    assert identify(kind(line), sample_rate=3.2e6)[0].chip.idle_level == 1


def test_padding_at_the_wrong_level_is_found():
    line = buffer("123456" * 4, "0111", "0011") + bytes(100)
    assert not check(line, "tm1926", sample_rate=3.2e6).ok


@pytest.mark.parametrize(
    ("options", "said"),
    [
        (("--colors", "red,green"), None),
        (("--colors", "green,red", "--order", "GRB"), None),
        (("--colors", "red,blue"), "pixel 2 is 00ff00 on the wire, not 0000ff"),
        (("--colors", "green,red"), "not 00ff00; the picture is sent in the order GRB."),
        (("--colors", "red"), "has 2 pixels, not 1"),
    ],
)
def test_colors_decide_the_exit_status(file, options, said):
    found = tmled_json("check", file, *RAW, "--chip", "tm3906b", *options, status=int(bool(said)))
    assert [said in each["message"] for each in found["findings"]] == [True] * bool(said)


@pytest.mark.parametrize("chip", ["tm3906b", "ws2812b"])
def test_bytes_that_are_sent_backwards_are_named(chip):
    report = check(buffer("8080c0"), chip, sample_rate=3.2e6)
    assert "lowest bit first" in report.difference(["010103"], order="RGB")
    assert ";" not in report.difference(["010107"], order="RGB")


@pytest.mark.parametrize(
    ("before", "after", "noted"), [(0, 0, True), (0, 20, True), (0, 200, False), (100, 100, False)]
)
def test_a_reset_that_the_buffer_lacks_is_noted(before, after, noted):
    """A byte lasts 2.5 µs."""
    report = check(bytes(before) + buffer("123456") + bytes(after), "tm3906b", sample_rate=3.2e6)
    assert ["no whole reset" in note for note in report.notes] == [True] * noted


def test_strict_fails_on_a_warning(file):
    hasty = ("check", file, "--raw", "--sample-rate", "3.4MHz", "--chip", "tm3906b")
    assert (tmled(*hasty).exit_code, tmled(*hasty, "--strict").exit_code) == (0, 1)


def test_standard_input_takes_a_buffer_or_a_recording(file):
    assert (
        piped(file.read_bytes(), *RAW, "--chip", "tm3906b", "--colors", "red,green").returncode == 0
    )
    recording = piped((ROOT / "examples/flicker.vcd").read_bytes(), "--chip", "tm3906b")
    assert len(json.loads(recording.stdout)["frames"]) == 4
    assert b"cannot read standard input: it is empty" in piped(b"", *RAW).stderr


def test_a_buffer_plays_into_a_strip(file):
    run = tmled_json("sim", "--chip", "tm3906b", "--capture", file, *RAW, "--engine", "model")
    assert [pixel["levels"] for pixel in run["pixels"]] == [[255, 0, 0], [0, 255, 0]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--raw",), "--sample-rate"),
        ((), "--raw"),
        ((*RAW, "--channel", "0"), "no channels"),
        ((*RAW, "--colors", "red"), "--chip"),
        ((*RAW, "--order", "GRB"), "--colors"),
    ],
)
def test_what_is_missing_is_named(file, options, message):
    assert message in refusal("check", file, *options)


@pytest.mark.parametrize("size", [0, (1 << 24) + 1])
def test_a_buffer_has_a_limit(size):
    with pytest.raises(TmledError, match="1 byte to 16 MB"):
        check(bytes(size), "tm3906b", sample_rate=4e6)
