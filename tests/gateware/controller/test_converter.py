"""The converter at its pins."""

import csv
import random
import re
import subprocess

import numpy as np
import pytest

from tests.gateware import rig
from tests.gateware.controller.pins import EVERY_CHIP, VARIANTS, Probe, seeds, through_chips
from tests.gateware.controller.reference import wanted
from tests.gateware.controller.test_layouts import as_sent
from tests.support import need_tool, refusal, shared, tmled
from tmled.capture import check, read_capture
from tmled.gateware.controller.pipeline import Contents, Hardware
from tmled.gateware.controller.serial import Converter
from tmled.protocol import Installation, Lane, Waveform
from tmled.protocol.settings.sizing import Provisions, size_controller
from tmled.sim.boards.board import SerialBoard
from tmled.sim.boards.pipeline import VirtualPipeline

CLOCK, BAUD = 48e6, 12_000_000


class VirtualConverter(SerialBoard, VirtualPipeline):
    def __init__(self, source):
        offer = Provisions(board="the converter", clock=CLOCK, store=1 << 15, flash=True)
        sizing = size_controller(Installation.of("tm2908", lanes=4, pixels=1), offer, source=source)
        capacity = sizing.nameplate.capacity
        core = Converter(capacity, Contents(), Hardware(), source=source, baud=BAUD)
        self._silence = Waveform(source.idle_level, np.empty(0), 1.0)
        wiring = {"watch": "wires", "parts": ["pipeline"], "drive": ("din", self._silence)}
        SerialBoard.__init__(
            self, core, clock=CLOCK, baud=BAUD, **wiring, recipe=(capacity, source)
        )
        self._boot(sizing, None)

    def hear(self, line):
        self.play(line)
        self.run(line.end - line.start - 1 / CLOCK)
        self.play(self._silence)
        self.run(4 * self.layout.frame_time + 1e-3)


def probe_for(sheet):
    return Probe(VirtualConverter(sheet.chip()))


def on_the_wire(sheet, pixels):
    """Rows of R, G, B and any W, as hex."""
    in_order = np.asarray(pixels)[:, ["RGBW".index(color) for color in sheet.order]]
    return in_order.astype(f">u{sheet.level_bits // 8}").tobytes().hex()


def test_one_wire_is_split_over_lanes_with_their_mapping_and_colour():
    sheet, probe = rig.WS2812B, probe_for(rig.WS2812B)
    lanes = [Lane("tm2908", 4, gamma=2.2, reverse=True), Lane("tm1906", 6, zigzag=3, null_pixels=1)]
    probe.set(layout := Installation([*lanes, Lane("tm3906b", 4, group=2, brightness=0.5)]))
    pixels = np.random.default_rng(0).integers(0, 255, (12, 3))
    probe.board.hear(rig.Wire(sheet).frame(on_the_wire(sheet, pixels)).waveform())
    for number, levels in enumerate(wanted(layout, pixels.ravel() / 255)):
        assert probe.levels(number)[-1] == pytest.approx(levels, abs=2, rel=0.01)


def test_a_faster_input_loses_whole_frames_and_a_cut_one_shows_nothing():
    sheet, probe = rig.WS2812B, probe_for(rig.WS2812B)
    probe.set(Installation([Lane("tm2908", 10, null_pixels=30)]))
    wire = rig.Wire(sheet)
    for level in range(1, 21):
        wire.frame(f"{level:02x}" * 30)
    probe.board.hear(wire.send("ff" * 13).idle(sheet.reset).waveform())
    shown = [set(levels[30:].ravel() // 257) for levels in probe.levels(0)]
    assert all(len(levels) == 1 for levels in shown)
    assert shown[-1] == {20}
    assert 5 < len({min(levels) for levels in shown}) < 20


def test_an_input_that_stops_between_two_pixels_shows_nothing_torn():
    sheet, probe = rig.WS2812B, probe_for(rig.WS2812B)
    probe.set(Installation([Lane("tm3906b", 4)]))
    wire = rig.Wire(sheet).frame("11" * 12).frame("11" * 12).frame("22" * 6)
    probe.board.hear(wire.waveform())
    assert {len(np.unique(levels)) for levels in probe.levels(0)} == {1}
    assert (probe.levels(0)[-1] == 0x11).all()
    # A sender that has become shorter for good is followed.
    probe.board.hear(rig.Wire(sheet).frame("33" * 6).waveform())
    assert probe.levels(0)[-1].ravel().tolist() == [0x33] * 6 + [0] * 6


SOURCES = [rig.TM2908, rig.SK6812_RGBW, *rig.ALL, *rig.SIBLINGS]


@pytest.mark.slow
@pytest.mark.parametrize("seed", [*seeds(0, 1, len(SOURCES))])
def test_any_chip_to_any_other(seed):
    chance, sheet = random.Random(seed), SOURCES[seed]
    probe, size = probe_for(sheet), len(sheet.order)
    for chip in chance.sample([*EVERY_CHIP, *VARIANTS], 5):
        probe.set(layout := Installation([Lane(chip, 8)]))
        pixels = np.random.default_rng(seed).integers(0, 2**sheet.level_bits - 1, (8, size))
        probe.board.hear(rig.Wire(sheet).frame(on_the_wire(sheet, pixels)).waveform())
        light = pixels / (2**sheet.level_bits - 1)
        if size > chip.channels:
            light = np.minimum(1, light[:, :3] + light[:, 3:])
        elif size < chip.channels:
            white = light.min(axis=1, keepdims=True)
            light = np.hstack([light - white, white])
        (levels,) = wanted(layout, light.ravel())
        steps = 1.01 * (1 if size == chip.channels else chip.max_level / 255 + 1)
        assert probe.levels(0)[-1] == pytest.approx(levels, abs=steps)


@pytest.mark.slow
def test_it_reads_the_drivers_whose_zeros_and_ones_a_ws2812b_tells_apart():
    sheet, probe = rig.WS2812B, probe_for(rig.WS2812B)
    probe.set(Installation([Lane("tm3906b", 2, order="GRB")]))
    with shared("driver-timings.csv").open(encoding="utf-8", newline="") as file:
        rows = {(row["t0_ns"], row["t1_ns"], row["period_ns"]) for row in csv.DictReader(file)}
    read = 0
    for zero, one, period in (map(float, row) for row in sorted(rows)):
        word = random.Random(read).randbytes(6).hex()
        wire = rig.Wire(sheet).send(word, zero=zero, one=one, period=period + 0.3).idle(sheet.reset)
        clone = through_chips(wire.waveform(), sheet.chip(), 2, "compiled")
        if on_the_wire(sheet, clone.levels()) == word:
            probe.board.hear(wire.waveform())
            assert probe.frames(0)[-1].data.hex() == word
            read += 1
    assert read > len(rows) / 2


@pytest.mark.slow
@pytest.mark.parametrize("chip", ["tm2908", "tm1906"])
@pytest.mark.parametrize(
    ("name", "channel", "size"),
    [
        ("ws2812b_neopixel24_24mhz.sr", None, 24),
        ("ws2812b_neopixel24_4mhz_snippet.sr", None, 24),
        ("ws281x_4ch_5mhz_snippet.sr", "UNI1", 255),
    ],
)
def test_recordings_of_real_controllers_light_chains_of_clones(chip, name, channel, size):
    line = read_capture(shared(f"captures/{name}"), channel)
    frames = [each for each in check(line, "ws2812b").frames if len(each.data) == 3 * size][:6]
    probe, lane = probe_for(rig.WS2812B), Lane(chip, size)
    probe.set(Installation([lane]))
    probe.board.run(3 * probe.board.layout.frame_time)
    times = []
    for frame in frames:
        part = line.between(frame.start - 1e-6, frame.end + 1e-6)
        probe.board.hear(Waveform(0, part.edges - part.start, part.end - part.start + 300e-6))
        times.append(probe.board.time - probe.changed_at)
    run = through_chips(probe.line(0), lane.chip, size, "compiled")
    for frame, time in zip(frames, times, strict=True):
        colors = np.frombuffer(frame.data, np.uint8).reshape(-1, 3)[:, [1, 0, 2]].astype(int)
        assert (
            run.levels(time)[:size] == as_sent(lane, colors * (lane.chip.max_level // 255))
        ).all()
    assert frames


BENCH = """
module bench;
  reg clk = 0, rst = 1, din = 0;
  wire dout;
  always #10.417 clk = ~clk;
  converter dut (.clk(clk), .rst(rst), .din(din), .dout(dout));
  always @(negedge clk) if (!rst && dout === 1'bx) $fatal(1, "undefined");
  always @(dout) if (!rst) $display("%%0.1f", $realtime);
  initial begin repeat (8) @(posedge clk); #1 rst = 0; end
  initial begin %s #%d $finish; end
endmodule
"""


@pytest.mark.slow
@pytest.mark.parametrize(("chip", "wait"), [("tm2908", 9e5), ("tm1906", 15e5)])
def test_the_exported_core_needs_only_a_reset(chip, wait, tmp_path):
    """`wait` is in nanoseconds. A TM1906 gets its currents first."""
    options = ["--core", "converter", "--from", "ws2812b", "--chip", chip, "--pixels", 2]
    text = tmled("verilog", *options, "--name", "converter").stdout
    assert re.findall(r"put wire (\w+)", text) == ["clk", "rst", "din", "dout"]
    edges = rig.Wire(rig.WS2812B).frame("112233445566").edges
    steps = " ".join(f"#{step:.1f} din = ~din;" for step in np.diff(edges, prepend=0))
    text = re.sub(r"^ *initial .*\n", "", text, flags=re.M) + BENCH % (steps, wait)
    (tmp_path / "all.v").write_text(text)
    subprocess.run([need_tool("iverilog"), "-g2012", "all.v"], cwd=tmp_path, check=True)
    printed = subprocess.check_output(["vvp", "-n", "a.out"], cwd=tmp_path, text=True)
    times = np.array(re.findall(r"^[\d.]+$", printed, re.M), float) * 1e-9
    lane = Lane(chip, 2)
    line = Waveform(lane.chip.idle_level, times, times[-1] + 1e-3)
    levels = through_chips(line, lane.chip, 2).levels()[:2] // (lane.chip.max_level // 255)
    assert levels.tolist() == [[0x22, 0x11, 0x33], [0x55, 0x44, 0x66]]


def test_what_a_converter_cannot_be():
    core = ["verilog", "--chip", "tm2908", "--core", "converter"]
    assert "exact clock" in refusal(*core, "--tolerance", "10%")
    assert "ws2812b" in refusal(*core, "--from", "ws2812x")
    assert "--from needs the converter core" in refusal(*core[:3], "--from", "ws2812b")
