"""The layouts in which instruments save a table, and which channel is read."""

# ruff: noqa: E501

import numpy as np
import pytest

from tests.capture.formats import exports
from tests.capture.signals import US, kinds, sampled, signal
from tests.support import refusal, shared, tmled_json
from tmled import TmledError
from tmled.capture import check, limits, read_capture

STEP = 40e-9
LEVELS = exports.samples(sampled(signal("A53C0F", lead=4 * US, tail=3 * US), 1 / STEP)).astype(int)
COUNTS = np.arange(len(LEVELS))
COLUMNS = {
    "n": COUNTS,
    "s": [f"{time:.6e}" for time in COUNTS * STEP - 4e-6],
    "us": [f"{time:.3f}".replace(".", ",") for time in COUNTS * STEP * 1e6],
    "bit": LEVELS,
    "v": 5.0 * LEVELS + 0.04 * (COUNTS % 3),
    "mv": 3300 * LEVELS + 40 * (COUNTS % 3),
    "other": 24.0 * (COUNTS // 300 % 2),
    "bus": [f"{0xA4 | 8 * level:X}" for level in LEVELS],
    "over": [("∞" if n % 2 else "5.0") if level else "0.0" for n, level in enumerate(LEVELS)],
    "gaps": ["" if n in (0, 1, 50, len(LEVELS) - 1) else 5.0 * v for n, v in enumerate(LEVELS)],
}
TEK = ["Record Length,9e2", "Sample Interval,4e-8", "Trigger Point,1e2", ",", ",", "Source,CH3"]

# The heading, a row, and the name of the channel that carries the frame.
LAYOUTS = {
    "Keysight": ("x-axis,1,2\nsecond,Volt,Volt", "{s},{other},{gaps}", "2"),
    "Tektronix TBS": ("", "{tek},,{s},{v},", "CH3"),
    "Tektronix MSO": ("Model,MSO2024\nLabel,,\nTIME,CH1,CH2", "{s},{v},{other}", "CH1"),
    "Rigol DS1000B": (",CH2,CH4\nSecond,Volt,Volt", "{s},{v},{other}, ", "CH2"),
    "Rigol DHO": ("CH1V,t0 =-4.0e-06, tInc = 4.0e-08,", "{v},,", "CH1V"),
    "Rigol DS1052E": (
        '"Channel Data","CH 1","CH 2"\n"Inverted = ","NO","YES"\n"Time (s)","Voltage (V)","Voltage (V)"',
        "{s},{other},{v}",
        "CH 2",
    ),
    "Siglent": ("Source,CH2,CH3\nSecond,Value,Value", "{s},{other},{v}", "CH3"),
    "R&S": ("", "{s},{v}", "CH1"),
    "R&S HMO": ("in s,C2 in V", "{s},{v}", "C2 in V"),
    "PicoScope": ("Zeit;Kanal B\n(us);(V)\n", "{us};{over}", "Kanal B"),
    "Owon": ("Channel  :,CH2\nTime interval  :,0.04uS\n\nindex,CH2_Voltage(mV)", "{n},{mv}", "CH2_Voltage(mV)"),
    "Hantek 6022": ("#CHANNEL:CH2\n#CLOCK=40.0nS\n#SIZE=900\n#UNITS:V\n", "{v}", "CH2"),
    "Hantek DSO5000": ("#timebase=4000(ns)\n,#voltbase=1000000(mv/100)\n#size=900", "{s},{mv}", "CH1"),
    "Saleae Logic 1": ("Time[s], Data[Hex]", "{s}, {bus}", "Data[3]"),
    "Vivado ILA": (
        "Sample in Buffer,Sample in Window,TRIGGER,leds[11:4]\nRadix - UNSIGNED,UNSIGNED,UNSIGNED,HEX",
        "{n},{n},0,{bus}",
        "leds[7]",
    ),
    "time last": ("", "{v},{s}", "CH1"),
    "Chinese": ("时间,通道1", "{s},{bit}", "通道1"),
}  # fmt: skip


def table(heading, row):
    rows = (
        row.format(tek=TEK[n] if n < len(TEK) else ",", **{k: v[n] for k, v in COLUMNS.items()})
        for n in COUNTS
    )
    return "\n".join([heading, *rows, ""]).encode()


@pytest.mark.parametrize("make", LAYOUTS)
def test_each_layout_gives_the_frame_and_names_its_channel(tmp_path, make):
    heading, row, channel = LAYOUTS[make]
    (tmp_path / "saved").write_bytes(table(heading, row))
    rate = 1 / STEP if "ILA" in make else None
    for wanted in (None, channel):
        report = check(tmp_path / "saved", "tm3906b", channel=wanted, sample_rate=rate)
        assert (report.channel, report.frames[0].pixels) == (channel, ["a53c0f"])
        assert report.ok
        assert report.waveform.resolution == pytest.approx(STEP, rel=0.01)
    assert any("3.3 V" in note for note in report.notes) == (make == "Owon")


def test_a_channel_answers_to_its_name_without_the_unit(tmp_path):
    (tmp_path / "saved").write_bytes(table("Time(s),CH1(V),CH2(V)", "{s},{v},{v}"))
    assert check(tmp_path / "saved", "tm3906b", channel="ch1").channel == "CH1(V)"
    with pytest.raises(TmledError, match=r"carry frames; .*: CH1\(V\), CH2\(V\)$"):
        read_capture(tmp_path / "saved")


def test_an_analogue_session(tmp_path):
    metadata = "[device 1]\nsamplerate=25 MHz\nanalog1=A0\nanalog2=A1\n"
    members = {
        f"analog-1-{n}-1": COLUMNS[k].astype("<f4").tobytes() for n, k in ((1, "other"), (2, "v"))
    }
    (tmp_path / "saved").write_bytes(exports.archive({"metadata": metadata, **members}))
    report = check(tmp_path / "saved", "tm3906b")
    assert (report.channel, report.frames[0].pixels) == ("A1", ["a53c0f"])


def dump(tick, **wires):
    codes = dict(zip(wires, "abcdef", strict=False))
    lines = [f"$timescale {tick} $end", *(f"$var wire 1 {c} {n} $end" for n, c in codes.items())]
    changes = [(int(t), f"{(i + 1) % 2}{codes[n]}") for n in wires for i, t in enumerate(wires[n])]
    lines += ["$enddefinitions $end", "#0", *(f"0{code}" for code in codes.values())]
    return "\n".join([*lines, *(f"#{time} {change}" for time, change in sorted(changes)), ""])


def test_of_a_simulators_signals_only_those_with_frames_are_listed(tmp_path):
    data = np.rint(signal("A53C0F" * 3, lead=US).edges * 1e9)
    strobe = np.column_stack([data[::2], data[::2] + 21]).ravel()
    wires = {"clk": np.arange(1, 9000) * 10, "strobe": strobe, "busy": [500, 95_000], "din": data}
    (tmp_path / "one").write_text(dump("1 ns", **wires))
    assert read_capture(tmp_path / "one").edges == pytest.approx(data * 1e-9)
    (tmp_path / "two").write_text(dump("1 ns", **wires, dout=data[48:] + 170))
    assert refusal("check", tmp_path / "two").endswith("--channel: din, dout\n")


def test_the_ticks_of_an_fpgas_analyser_are_samples(tmp_path):
    (tmp_path / "ila").write_text(dump("1ps", led=np.flatnonzero(np.diff(LEVELS))))
    assert check(tmp_path / "ila", "tm3906b", sample_rate=25e6).frames[0].pixels == ["a53c0f"]


def test_a_grid_is_named_before_the_sender_is_blamed(tmp_path):
    edges = np.rint(signal("A53C0F", times=(416.7, 791.7, 1250)).edges * 1e9)
    (tmp_path / "grid").write_text(dump("1 ns", din=edges))
    (finding,) = check(tmp_path / "grid", "tm3906b").findings
    assert finding.advice.startswith("All edges lie on a grid of 24 MHz")
    assert "--sample-rate 24MHz" in finding.advice
    assert check(tmp_path / "grid", "tm3906b", sample_rate=24e6).ok


@pytest.mark.parametrize(
    ("chip", "idle", "times"), [("tm3906b", 0, (400, 800, 1250)), ("tm1926", 1, (300, 700, 1250))]
)
@pytest.mark.parametrize(("rise", "slow"), [(20e-9, False), (200e-9, True)])
def test_edges_are_judged_at_the_chips_own_levels(tmp_path, chip, idle, times, rise, slow):
    line = signal("A53C0F" * 4, times=times, idle=idle, lead=4 * US, tail=3 * US)
    volts = [5.0 * idle]
    for level in exports.samples(sampled(line, 100e6)):
        volts.append(volts[-1] + (5 - volts[-1]) * 10e-9 / rise if level else 0.0)
    rows = (f"{n}e-8,{volt:.3f}" for n, volt in enumerate(volts))
    (tmp_path / "saved").write_bytes(exports.text("Second,Volt", *rows))
    assert ("slow_edges" in kinds(check(tmp_path / "saved", chip))) == slow


def test_too_many_voltages_are_refused_before_they_are_read(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_VOLTAGES", 600)
    monkeypatch.setattr("tmled.capture.formats.text._BLOCK", 2000)
    rows = table("Second,Volt", "{s},{v}").split(b"\n")
    (tmp_path / "saved").write_bytes(b"\n".join([*rows[:300], b"damaged", *rows[300:]]))
    assert "over 600 voltages" in refusal("check", tmp_path / "saved")


@pytest.mark.parametrize(
    ("name", "chip", "channel", "colors"),
    [
        ("ws2812b_neopixel24_24mhz", "ws2812b", "DATA_IN", ["001700", "002300", "003200"]),
        ("ws281x_RGBW_4MHz_snippet", "sk6812-rgbw", "D0", ["00000000", "003f0000", "007f0000"]),
    ],
)
def test_real_recordings_as_the_chips_that_they_are_for(name, chip, channel, colors):
    result = tmled_json("check", shared(f"captures/{name}.sr"), "--chip", chip)
    assert (result["channel"], result["frames"][0]["pixels"][:3]) == (channel, colors)
