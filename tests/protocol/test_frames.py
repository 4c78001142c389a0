import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tmled import TmledError
from tmled.protocol import (
    TM1906,
    TM1926,
    TM2908,
    TM3905,
    Mode,
    Waveform,
    backup_frame,
    current_frame,
    level_frame,
    to_waveform,
)
from tmled.protocol.colors import to_pixels


def test_level_frames():
    assert level_frame(TM3905, "#FF8001, 020304", order="GRB").hex() == "80ff01030204"
    assert level_frame(TM1926, "ff0001").hex() == "ff0001" + "00" * 9
    assert level_frame(TM1906, "0000ff", order="BRG").hex() == "fe0000" + "00" * 9
    frame = level_frame(TM2908, ["ff0080", "000100020003"], current=17e-3, mode=Mode.DIN_ONLY)
    assert frame.hex() == "fffffa0000057f7f7f" + "ffff00008080" + "000100020003"


def test_current_and_backup_frames():
    assert current_frame(TM1906, 5, current=20e-3).hex() == "ff5294" * 8
    assert backup_frame(TM3905, b"abc") == b"\0\0\0abc"
    assert backup_frame(TM2908, b"123456789abcdef") == b"123456789\0\0\0\0\0\0abcdef"
    assert backup_frame(TM1906, b"abc") == b"abc"


@pytest.mark.parametrize(
    "colors",
    [
        "",
        "reddish",
        "ff00",
        "ff0000,",
        "ffff00000000",
        "+f0000",
        [],
        [[1, 2]],
        [[0, 0, 256]],
        [[0.5] * 3],
    ],
)
def test_bad_colours_are_refused(colors):
    with pytest.raises(TmledError, match="hex"):
        to_pixels(TM3905, colors)


@given(st.lists(st.tuples(*[st.integers(0, 65535)] * 3), min_size=1))
def test_hex_round_trip(pixels):
    assert to_pixels(
        TM2908, ["".join(f"{level:04x}" for level in pixel) for pixel in pixels]
    ).tolist() == [list(p) for p in pixels]


def test_ideal_waveform():
    waveform = to_waveform(TM1926, [b"\x80", b"\x01"])
    starts, widths = waveform.pulses(1)
    assert waveform.initial == 1
    assert widths * 1e9 == pytest.approx([750] + [300] * 14 + [750])
    assert np.diff(starts) * 1e6 == pytest.approx([1.2] * 7 + [501.2] + [1.2] * 7)


def test_waveform_measures():
    waveform = Waveform(1, [1, 2, 4, 7], end=9)
    assert [waveform.level_at(time) for time in (0, 1, 3, 8)] == [1, 0, 1, 1]
    assert waveform.time_at(0, 1.5, 5) == 1.5
    assert [list(times) for times in waveform.pulses(0)] == [[2], [2]]


@pytest.mark.parametrize(
    ("color", "on_8_bits", "on_16_bits"),
    [
        ("red", "ff0000", "ffff00000000"),
        (" Green", "00ff00", "0000ffff0000"),
        ("orange", "ffa500", "ffffa5a50000"),
        ("off", "000000", "000000000000"),
        ("f00", "ff0000", "ffff00000000"),
        ("#08F", "0088ff", "00008888ffff"),
    ],
)
def test_colours_by_name_and_in_short_hex(color, on_8_bits, on_16_bits):
    assert level_frame(TM1926, color)[:3].hex() == on_8_bits
    assert level_frame(TM2908, color)[9:].hex() == on_16_bits
