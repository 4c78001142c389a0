"""Faults that only the pulses' pattern shows, and causes that their evidence tells apart."""

import dataclasses

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from tests.capture.signals import GOOD, HEADER, MS, NS, US, good, kinds, only, signal
from tests.support import tmled, tmled_json
from tmled.capture import check, encode
from tmled.capture.vcd_writer import write_vcd
from tmled.protocol import get_chip, to_waveform

TWO = "A53C0F123456"


def frames(*data, gap=MS, **options):
    return signal(*(part for each in data for part in (each, gap)), **options)


def moved(waveform, edges):
    return dataclasses.replace(waveform, edges=np.sort(edges))


@pytest.mark.parametrize("gap", [4 * US, 8 * US, 45 * US])
@pytest.mark.parametrize("data", [[TWO] * 2, [TWO] * 5, [TWO, "00" * 6, "11" * 6]])
def test_a5_frames_with_no_reset_between_them(gap, data):
    finding = only(check(frames(*data, gap=gap), "tm3906b"))
    assert (finding.kind, finding.rule, finding.severity) == ("no_reset", "A5", "error")


def test_a5_a_sender_that_pauses_for_its_buffer_is_not_blamed():
    assert not check(frames("123456", "123456", "123456", gap=8 * US), "tm3906b").findings
    chunks = ("00" * 6, 8 * US) * 3
    assert not check(signal(*chunks, MS, *chunks), "tm3906b").findings


@pytest.mark.parametrize(
    ("odd", "words"),
    [(["000008" * 6], "ran together"), (["000008", "000008" * 3], "stalled")],
)
def test_a5_a_frame_unlike_its_neighbours(odd, words):
    usual = ["000008" * 4] * 2
    finding = only(check(frames(*usual, *odd, *usual), "tm3906b"))
    assert (finding.kind, finding.severity) == ("odd_length", "warning")
    assert words in finding.advice


@pytest.mark.parametrize(
    ("data", "words", "wrong"),
    [
        ([TWO, TWO, "A53C0F12" + TWO, TWO], "4 bytes from byte 1 on were sent twice", "header"),
        ([TWO + "7788"] * 3, "one byte short of 3 pixels", "Probably"),
        ([TWO * 2, TWO * 2, (TWO * 2)[:-2]], "1 byte short of the other", "RGBW"),
    ],
)
def test_a6_the_cause_of_a_leftover(data, words, wrong):
    finding = only(check(frames(*data), "tm3906b"))
    assert words in finding.advice
    assert wrong not in finding.advice


@pytest.mark.parametrize(("data", "extra"), [("00" * 6, 400), ("00" * 6, 900), ("00FF00", 900)])
def test_a4_a_first_zero_that_is_stretched(data, extra):
    line = frames(data, data)
    edges = line.edges.reshape(2, -1).copy()
    edges[:, 0] -= extra * NS
    assert only(check(moved(line, edges.ravel()), "tm3906b")).kind == "first_pulse"
    assert not check(frames("80" + data[2:]), "tm3906b").findings


@pytest.mark.parametrize(("at", "dip"), [(30, 10), (150, 40), (300, 90)])
def test_a9_pulses_that_ringing_cuts_in_two(at, dip):
    line = signal(TWO, times=(400, 800, 1250))
    dips = line.edges[::2] + at * NS
    report = check(moved(line, [*line.edges, *dips, *(dips + dip * NS)]), "tm3906b")
    assert [error.kind for error in report.errors] == ["cut"]


@pytest.mark.parametrize(("name", "shift"), [("tm3905", -200), ("tm3905", -280), ("tm1926", 200)])
def test_a4_every_pulse_off_by_the_same_time(name, shift):
    line, chip = good(name)
    report = check(moved(line, line.edges + np.resize([0, shift * NS], len(line.edges))), chip)
    assert report.errors
    assert all("level shifter" in f.advice and "interrupt" not in f.advice for f in report.findings)


@pytest.mark.parametrize("rest", [10 * US, 80 * US])
def test_a6_a_data_pin_that_rests_high_around_each_transfer(rest):
    line = signal(TWO)
    first, last = line.edges[0] - 250 * NS, line.edges[-1] + 500 * NS
    report = check(moved(line, [first - rest, first, *line.edges, last, last + rest]), "tm3906b")
    assert only(report).rule == "A6"
    assert "MOSI" in only(report).advice


def test_a5_a_delay_of_20_ms_gets_no_warning():
    assert not check(frames(TWO, TWO, gap=21 * MS), "tm3906b").findings


def test_without_a_chip_a_header_is_known(tmp_path):
    line = encode("tm1914", "123456,abcdef", repeat=2)
    for inverted, status in ((0, 0), (1, 1)):
        write_vcd(tmp_path / "a.vcd", {"din": dataclasses.replace(line, initial=1 ^ inverted)}, "")
        result = tmled_json("check", tmp_path / "a.vcd", status=status)
        assert (result["chip"], result["fits"]) == ("tm1914", [])
        assert result["siblings"] == ["tm1914"] * (not inverted)
    assert len(tmled("check", tmp_path / "a.vcd").stdout.splitlines()) < 40
    assert kinds(check(tmp_path / "a.vcd", "tm3905")) == set()


@pytest.mark.parametrize("data", ["102030" * 4, "00" * 12])
@pytest.mark.parametrize(
    ("name", "times", "words"),
    [
        ("tm3905", (500, 1200, 2500), "400 kHz"),
        ("tm1926", (100, 380, 600), "1.7 MHz"),
        ("tm2908", (360, 720, 1250), "800 kHz"),
        ("tm1926", (1000, 1900, 2500), "400 kHz"),
        ("tm1906", (120, 400, 600), "SET pin high"),
        ("tm1906-fast", (280, 800, 1200), "SET pin low"),
    ],
)
def test_a4_a_sender_at_another_speed(name, times, words, data):
    report = check(*good(name, HEADER * (name == "tm2908") + data, times=times))
    finding = only(report)
    assert finding.kind != ("one_short" if times[2] > GOOD[name][2][2] else "zero_long")
    assert words in finding.message


def test_a4_a_long_period_alone_is_no_other_speed():
    assert kinds(check(signal(TWO, times=(430, 720, 2400)), "tm3906b")) == {"zero_long"}


def rainbow(pixels, channels):
    hues = np.arange(pixels)[:, None] / 48 - np.arange(3) / 3
    levels = np.pad(127 * (1 + np.cos(2 * np.pi * hues)), ((0, 0), (0, channels - 3)))
    return levels.astype(np.uint8).tobytes().hex()


@pytest.mark.parametrize(
    ("chip", "data", "words"),
    [
        ("ws2812b", "00100000" * 144, "sends RGBW"),
        ("tm3906b", rainbow(24, 4), "sends RGBW"),
        ("tm1926", "80402000" * 6, "sends RGBW"),
        ("sk6812-rgbw", "804020" * 8, "sends RGB;"),
        ("sk6812-rgbw", rainbow(48, 3), "sends RGB;"),
        ("tm2908", HEADER + "ff8000" * 8, "8 bits"),
    ],
    ids=lambda value: value[:12],
)
def test_a6_pixels_of_another_size_whose_bits_come_out_even(chip, data, words):
    report = check(to_waveform(get_chip(chip), [bytes.fromhex(data)] * 2), chip)
    (note,) = report.notes
    assert (words in note, report.findings) == (True, [])


@settings(max_examples=150)
@example("tm3906b", ["white", "red", "blue"])
@example("tm1926", ["white", "black"])
@given(
    st.sampled_from(["tm3906b", "ws2812b", "tm2908", "tm1926", "sk6812-rgbw"]),
    st.lists(st.sampled_from(["red", "green", "blue", "black", "white", "orange"]), min_size=1),
)
def test_an_honest_repeating_pattern_raises_no_alarm(chip, colors):
    report = check(encode(chip, (colors[:6] * 48)[:48], repeat=2), chip)
    assert report.findings == []
    data = report.frames[0].pixel_bytes
    if data != data[:4] * (len(data) // 4):  # Else they are the very bytes of one RGBW colour.
        assert report.notes == []


@pytest.mark.parametrize(
    ("chip", "data", "words"),
    [
        ("tm2908", "00" * 12, "probably missing"),
        ("tm2908", "ffff" * 6, "probably missing"),
        ("tm1814", "10203040" * 4, "probably missing"),
        ("tm1914", "102030" * 4, "probably missing"),
        ("tm1914", "20202020dfdfdfdf" + "10203040", "header of TM1814"),
        ("tm2908", "ffffff000100" + "7f7f7f" + "1234" * 3, "1 bit away"),
        ("tm1814", "20202020dfdfdcdf" + "10203040", "2 bits away"),
        ("tm2908", "ffffff000000" + "1234" * 6, "lacks its currents"),
    ],
)
def test_c2_a_header_that_is_missing_is_told_from_one_that_is_damaged(chip, data, words):
    assert words in only(check(to_waveform(get_chip(chip), [bytes.fromhex(data)]), chip)).advice
