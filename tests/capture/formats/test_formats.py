"""Every format gives back the frames that went into it."""

import hashlib
import re
import shutil
import subprocess

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.capture.formats import exports
from tests.capture.signals import GOOD, US, good, kinds, sampled, signal
from tests.support import shared
from tmled import TmledError
from tmled.capture import check, read_capture
from tmled.capture.formats import text


@pytest.fixture(scope="module")
def save(tmp_path_factory):
    """Writes a file whose name says nothing of its format."""
    path = tmp_path_factory.mktemp("formats") / "recording"

    def save(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.mark.parametrize("export", exports.EXPORTS)
@settings(max_examples=8)
@given(
    name=st.sampled_from(["tm3905", "tm2908", "tm1926"]),
    frames=st.lists(st.binary(min_size=12, max_size=12), min_size=1, max_size=3),
    rate=st.sampled_from([24e6, 25e6, 32e6]),
    phase=st.floats(0, 1),
)
def test_random_frames_round_trip(save, export, name, frames, rate, phase):
    header = GOOD[name][3][:18] if name == "tm2908" else ""
    parts = [part for frame in frames for part in (header + frame.hex().upper(), 210 * US)]
    waveform, chip = good(name, *parts, lead=60 * US, tail=0)
    report = check(save(export(sampled(waveform, rate, 40e-6, phase))), chip)
    assert [frame.pixel_bytes for frame in report.frames] == frames
    assert all(frame.latched for frame in report.frames)
    assert report.ok
    assert np.diff(report.waveform.edges) == pytest.approx(np.diff(waveform.edges), abs=1.3 / rate)


RECORDED = sampled(
    signal("123456ABCDEF", times=(360, 720, 1263), lead=20 * US, tail=140 * US), 24e6, 30e-6
)


@pytest.mark.parametrize("export", exports.EXPORTS)
def test_the_sample_period_is_found_and_blocks_join_up(save, export, monkeypatch):
    whole = read_capture(save(export(RECORDED)))
    assert whole.resolution == pytest.approx(1 / 24e6, rel=1e-3)
    monkeypatch.setattr(text, "_BLOCK", 701)
    monkeypatch.setattr("tmled.capture.formats.sigrok._BLOCK", 701)
    monkeypatch.setattr("tmled.capture.formats.saleae._BLOCK", 7)
    channel = None if "binary" in export.__name__ else "LED"
    pieces = read_capture(save(export(RECORDED)), channel)
    assert pieces.edges == pytest.approx(whole.edges, abs=1e-12)


def _quoted(content):
    return re.sub(r"[^,\n]+", lambda cell: f'"{cell[0].strip()}"', content)


RESAVED = {
    "semicolons and decimal commas": lambda t: t.replace(",", ";").replace(".", ",").encode(),
    "quoted decimal commas": lambda t: _quoted(t).replace(".", ",").encode(),
    "tabs in UTF-16": lambda t: t.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": lambda t: t.encode("utf-16-be"),
    "mark and CRLF": lambda t: t.replace("\n", "\r\n").encode("utf-8-sig"),
    "CR alone": lambda t: t.replace("\n", "\r").encode(),
    "title in a code page": lambda t: f"sep=,\nMesure n° 3, été\n2025\n\n{t}".encode("cp1252"),
    "empty lines and rows": lambda t: t.replace("\n", "\n\n,,\n").encode(),
    "empty columns": lambda t: t.replace("\n", ",,\n").encode(),
    "no last newline": lambda t: t.strip().encode(),
}


@pytest.mark.parametrize("change", RESAVED)
@pytest.mark.parametrize("export", exports.CSVS)
def test_a_csv_saved_again_gives_the_same_result(save, export, change):
    content = export(RECORDED)
    original = read_capture(save(content), "led")
    again = read_capture(save(RESAVED[change](content.decode())), "led")
    assert len(again.edges) == 96
    assert np.array_equal(again.edges, original.edges)
    assert (again.initial, again.resolution) == (original.initial, original.resolution)


VCD = "$timescale 1 ns $end\n{}\n$enddefinitions $end\n{}\n"
WIRE = "$var wire 1 ! d $end"


def nanoseconds(waveform):
    return waveform.initial, np.rint(waveform.edges * 1e9).tolist()


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ("#0 x! #5 1! #9 z! #12 1! #20 0!", (1, [20])),
        ("#0 0! #5 1! 0! #7 1! 0! 1! #9", (0, [7])),
        ("#0 b0 ! #5 b1\n! #9 $comment #7 0! $end L!", (0, [5, 9])),
        ("$dumpvars 0! $end #3 1! $dumpoff x! $end #4", (0, [3])),
    ],
)
def test_vcd_values(save, changes, expected):
    assert nanoseconds(read_capture(save(VCD.format(WIRE, changes)))) == expected


def test_a_bit_of_a_vector_is_a_channel(save):
    path = save(VCD.format("$var wire 4 b lanes [4:1] $end", "#0 b1 b #5 b100 b #8 b11 b #9 bx b"))
    assert nanoseconds(read_capture(path, "lanes[3]")) == (0, [5, 8])
    assert nanoseconds(read_capture(path, "lanes[1]")) == (1, [5, 8])
    with pytest.raises(TmledError, match="pick a vector's bit"):
        read_capture(path)


def test_a_name_means_the_outermost_signal_or_must_be_spelled_out(save):
    scope = "$scope module {} $end $var wire 1 {} d $end $upscope $end".format
    changes = "#0 0! 0a 0b #1 1a #2 1b"
    inner = f"$var wire 1 ! other $end {scope('u1', 'a')} {scope('u2', 'b')}"
    assert nanoseconds(read_capture(save(VCD.format(inner, changes)), "u2.d")) == (0, [2])
    assert nanoseconds(read_capture(save(VCD.format(f"{WIRE} {inner}", changes)), "d")) == (0, [])
    with pytest.raises(TmledError, match=r"choose from: u1\.d, u2\.d"):
        read_capture(save(VCD.format(inner, changes)), "d")


def test_a_simulators_round_times_are_not_taken_for_a_coarse_analyser(save):
    waveform = signal("123456", times=(500, 1250, 2500))
    exact = sampled(waveform, 4e6, phase=-0.5)
    assert kinds(check(save(exports.simulator_vcd(exact)), "tm3905")) == {"same_bit"}


def test_a_scopes_noise_on_a_slow_slope_makes_one_edge(save):
    ramp = np.concatenate([np.zeros(300), np.linspace(0, 3.3, 101), np.full(300, 3.3)])
    ramp += 0.2 * (-1) ** np.arange(len(ramp))
    ramp[40] = -25
    rows = (f"{n}e-9,{volt:.2f}" for n, volt in enumerate(ramp))
    waveform = read_capture(save(exports.text("X,CH1", "Second,Volt", *rows)))
    assert waveform.edges == pytest.approx([350e-9], abs=10e-9)


def test_a_high_level_too_low_for_the_chip_is_noted(save):
    rows = (f"{n / 24e6},{3.3 * level}" for n, level in enumerate(exports.samples(RECORDED)))
    path = save(exports.text("Second,Volt", *rows))
    assert "3.3 V, and TM3905 needs 3.5 V" in check(path, "tm3905").notes[0]
    assert not check(save(exports.siglent_csv(RECORDED)), "tm3905").notes


@pytest.mark.parametrize("header", ["Time\uff08ns\uff09,d", "Time,d\nns,-", "t_ns,d"])
def test_the_unit_of_time_may_be_spelled_in_other_ways(save, header):
    assert nanoseconds(read_capture(save(f"{header}\n0,0\n360,1\n720,0"))) == (0, [360, 720])


def test_a_sample_rate_can_be_given(save):
    path = save(exports.text("led", *exports.samples(RECORDED)))
    assert check(path, "tm3905", sample_rate=24e6).frames[0].pixels == ["123456", "abcdef"]


@pytest.mark.parametrize("output", ["vcd", "csv", "csv:time=true", "csv:time=true:dedup=true"])
def test_what_sigrok_exports_reads_like_its_session(save, tmp_path, output):
    program = shutil.which("sigrok-cli") or pytest.skip("sigrok-cli is not installed")
    session = save(exports.session_1(RECORDED))
    export = tmp_path / "export"
    subprocess.run([program, "-i", session, "-C", "led", "-O", output, "-o", export], check=True)
    assert read_capture(export).edges == pytest.approx(RECORDED.edges, abs=1e-10)


REAL = {
    "ws2812b_neopixel24_24mhz": ([576] * 857 + [367], "170000230000320000", "ee2c7788b61124d2"),
    "ws2812b_neopixel24_4mhz_snippet": ([576] * 6, "000000" * 6 + "010001", "84848e2e15356214"),
    "ws281x_4ch_5mhz_snippet": ([6120] * 2, "ffff00ffff00", "34e8b1772100a130"),
    "ws281x_RGBW_4MHz_snippet": ([128] * 4, "000000003f0000007f", "8fff5d4a765f5d23"),
}


@pytest.mark.parametrize("name", REAL)
def test_real_recordings(name):
    bits, first, digest = REAL[name]
    report = check(
        shared(f"captures/{name}.sr"), "tm3906b", channel="UNI1" if "4ch" in name else None
    )
    assert [frame.bits for frame in report.frames] == bits
    assert "".join(report.frames[0].pixels).startswith(first)
    pixels = b"".join(frame.pixel_bytes for frame in report.frames)
    assert hashlib.sha256(pixels).hexdigest().startswith(digest)
    assert ["RGBW" in error.message for error in report.errors] == [True] * ("RGBW" in name)
    assert kinds(check(report.waveform, "tm1926")) == {"inverted"}


@pytest.mark.parametrize("name", ["rgbw.vcd", "rgbw_plain.csv", "rgbw_time_dedup.csv"])
def test_real_sigrok_exports_equal_their_session(name):
    session = read_capture(shared("captures/ws281x_RGBW_4MHz_snippet.sr"))
    export = read_capture(shared(f"captures/formats/sigrok_{name}"))
    assert export.edges == pytest.approx(session.edges, abs=1e-12)
    assert export.resolution == 250e-9


@pytest.mark.parametrize(
    ("name", "channel", "edges", "resolution"),
    [
        ("rigol_DS1054Z-A.csv", "CH1", 5, 0.5e-9),
        ("rigol_DS1054Z-A.csv", "CH2", 0, 0.5e-9),
        ("rigol_DS1102E-B.csv", None, 11, 20e-9),
        ("saleae_logic2_iso8601.csv", "CLK", 226, 62.5e-9),
    ],
)
def test_real_exports_of_other_instruments(name, channel, edges, resolution):
    waveform = read_capture(shared(f"captures/formats/{name}"), channel)
    assert len(waveform.edges) == edges
    assert waveform.resolution == pytest.approx(resolution)
