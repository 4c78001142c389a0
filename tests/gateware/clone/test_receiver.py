"""The receiver, at its pins."""

import csv
import random

import numpy as np
import pytest
from amaranth.hdl import Cat

from tests.gateware.rig import (
    FACTORY_TEST,
    FDIN_ONLY,
    TM1814,
    TM1906,
    TM1906_FAST,
    TM2908,
    TM3906B,
    WS2812B,
    Wire,
    bits_of,
    each,
)
from tests.support import shared
from tmled.capture import read_capture
from tmled.gateware import Clone, Receiver
from tmled.protocol import Waveform
from tmled.sim.bench import run_bench


def hear(sheet, wire, **options):
    """In their order: each pixel in hex with red first, `last`, `whole` and `broken`."""
    waveform = wire if isinstance(wire, Waveform) else wire.waveform()
    core = Receiver(sheet.chip(), clock=48e6, tolerance=abs(sheet.error), **options)
    pixel, colors = core.pixels.payload, core.chip.colors.lower()
    flags = {"pixel": core.pixels.valid, "last": pixel.last & core.pixels.valid}
    flags |= {"whole": core.whole, "broken": core.broken}
    clock = 48e6 * (1 + sheet.error)
    traces = run_bench(
        core,
        clock=clock,
        duration=waveform.end,
        drive=[(core.din, waveform)],
        watch=flags | {"levels": Cat(pixel[color] for color in reversed(colors))},
    )
    events = []
    for name in flags:
        starts, widths = traces[name].bit().pulses(0)
        assert widths == pytest.approx([1 / clock] * len(widths))
        events += [(start, name) for start in starts]
    digits = core.chip.pixel_bits // 4
    return [
        f"{traces['levels'].value_at(time + 1e-9):0{digits}x}" if name == "pixel" else name
        for time, name in sorted(events, key=lambda event: event[0])
    ]


def picture(sheet, count, seed=0):
    """Random pixels in hex, as they go on the wire and as they must come out."""
    chance, digits = random.Random(seed), sheet.level_bits // 4
    pixels = [
        {color: f"{chance.randrange(0xF << 4 * digits - 4):0{digits}x}" for color in sheet.order}
        for _ in range(count)
    ]
    sent = "".join(pixel[color] for pixel in pixels for color in sheet.order)
    heard = ["".join(pixel.get(color, "") for color in "RGBW") for pixel in pixels]
    return sent, [*heard, "last", "whole"]


@each(loose=True)
def test_a1_a4_a5_pixels_at_the_corners_of_the_windows(sheet):
    sent, heard = picture(sheet, 2)
    bits, wire = bits_of(sheet.header + sent), Wire(sheet)
    half = len(bits) // 2 + 3
    wire.bits(bits[:half], zero=sheet.zero[2], one=sheet.one[0], period=sheet.period[0] + 0.7)
    wire.idle(sheet.pause)
    wire.bits(bits[half:], zero=sheet.zero[0], one=sheet.one[2], period=sheet.period[2] - 0.7)
    assert hear(sheet, wire.idle(sheet.reset)) == heard


def spoil(wire, fault, sent):
    header = wire.sheet.header
    match fault:
        case "a bit short":
            wire.bits(bits_of(header + sent)[:-1])
        case "a byte more":
            wire.send(header + sent + "5a")
        case "a lone pulse":
            wire.bits("1")
        case "stuck":
            wire.bits(bits_of(header + sent)[:-1]).pulse(wire.sheet.reset)
        case "a cut header":
            wire.send(header[:-2])
        case "a bad header":
            wire.send(header[:10] + "7" + header[11:] + sent)
        case "mixed with currents":
            wire.send("ff1234" + sent)
    return wire.idle(wire.sheet.reset)


@pytest.mark.parametrize(
    ("sheet", "fault", "pixels"),
    [
        (TM1906_FAST, "a bit short", 0),
        (TM1906_FAST, "stuck", 1),
        (TM1906_FAST, "mixed with currents", 1),
        (TM2908, "a bad header", 0),
        pytest.param(TM2908, "a cut header", 0, marks=pytest.mark.wide),
        pytest.param(TM2908, "a byte more", 1, marks=pytest.mark.wide),
        pytest.param(TM3906B, "a lone pulse", 0, marks=pytest.mark.wide),
        pytest.param(TM1814, "a bad header", 0, marks=pytest.mark.wide),
    ],
    ids=str,
)
def test_a_broken_frame_is_named_and_the_next_is_read(sheet, fault, pixels):
    sent, heard = picture(sheet, 1)
    events = hear(sheet, spoil(Wire(sheet), fault, sent).frame(sent))
    assert events[pixels:] == ["broken", *heard]


def test_e1_a_frame_of_currents_is_no_picture():
    wire = Wire(TM1906_FAST).frame("ff1234ff00fe").frame("feffff")
    assert hear(TM1906_FAST, wire) == ["feffff", "last", "whole"]


@pytest.mark.wide
def test_c8_test_mode_and_a_lone_header_are_no_picture_but_any_other_mode_is():
    sent, heard = picture(TM2908, 1)
    wire = Wire(TM2908).frame(sent, header=FACTORY_TEST + "7f7f7f").frame()
    assert hear(TM2908, wire.frame(sent, header=FDIN_ONLY + "010203")) == heard


def test_another_order():
    assert hear(WS2812B, Wire(WS2812B).frame("010203"), order="BRG")[0] == "020301"


@pytest.mark.slow
@each()
def test_random_good_and_broken_frames(sheet):
    chance, wire, expected = random.Random(str(sheet)), Wire(sheet), []
    faults = ["a bit short", "a byte more", "a lone pulse", "stuck"]
    faults += ["a cut header", "a bad header"] * bool(sheet.header)
    for seed in range(8):
        sent, heard = picture(sheet, chance.randint(1, 3), seed)
        if fault := chance.choice([None, chance.choice(faults)]):
            spoil(wire, fault, sent)
        else:
            wire.frame(sent)
        expected.append(None if fault else heard)
    frames, frame = [], []
    for event in hear(sheet, wire):
        frame.append(event)
        if event in ("whole", "broken"):
            frames.append(frame if "last" in frame else None)
            frame = []
    assert frames == expected


@pytest.mark.slow
@pytest.mark.parametrize("sheet", [TM3906B, TM2908, TM1906, TM1906_FAST, WS2812B], ids=str)
def test_a4_it_reads_every_driver_that_the_clone_reads(sheet):
    with shared("driver-timings.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    read = 0
    for timing in {(row["t0_ns"], row["t1_ns"], row["period_ns"]) for row in rows}:
        zero, one, period = map(float, timing)
        word, wire = sheet.word(1), Wire(sheet)
        wire.send(sheet.header + word, zero=zero, one=one, period=period + 0.3).idle(sheet.reset)
        clone, waveform = Clone(sheet.chip(), clock=48e6), wire.waveform()
        drive, watch = [(clone.din, waveform)], {"levels": clone.levels}
        shown = run_bench(clone, clock=48e6, duration=waveform.end, drive=drive, watch=watch)
        levels, size = shown["levels"].values[-1], sheet.level_bits
        fields = [f"{levels >> size * n & (1 << size) - 1:0{size // 4}x}" for n in range(12)]
        if "".join(fields[output] for output in sheet.wire_outputs) == word:
            assert "".join(hear(sheet, wire)) == "".join(fields[: sheet.outputs]) + "lastwhole"
            read += 1
    assert read


@pytest.mark.slow
def test_a_recording_of_a_real_controller():
    line = read_capture(shared("captures/ws2812b_neopixel24_24mhz.sr"))
    edges = line.edges[: 2 * 576] - line.edges[0] + 1e-6
    events = hear(WS2812B, Waveform(0, np.array(edges), edges[-1] + 60e-6))
    assert events[:4] == ["001700", "002300", "003200", "000000"]
    assert events[24:] == ["last", "whole"]
