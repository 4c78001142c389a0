"""One bench for every exported core, in each simulator that people use."""

import subprocess

import pytest

from tests.support import need_tool
from tmled.platforms import to_verilog

# Bits of a level, pixels on a chip, and the other inputs of the transmitter and of the clone.
CHIPS = {
    "tm3905": (8, 1, "", ", .fdin(1'b0)"),
    "tm3906b": (8, 1, "", ", .fdin(1'b0)"),
    "tm2908": (16, 1, ", .mode(2'd0), .current(~21'd0)", ", .fdin(1'b0)"),
    "tm1906": (8, 4, ", .current(15'd0)", ", .fdin(1'b1), .high_speed(1'b0)"),
    "tm1926": (8, 4, "", ""),
}
MICROSECONDS = 950
wide = pytest.mark.wide

# A transmitter and two clones. `outputs` has every output that all chips have.
STRIP = """
module {chip}_strip (input clk, input rst, input valid, input [{bits}-1:0] r, g, b, input last,
                     output ready, output [2*{word}-1:0] levels, output outputs);
  wire [2:0] line;
  wire [11:0] status;
  wire [{groups}*6-1:0] out;
  assign outputs = ^{{ready, levels, line, status, out}};
  {chip}_transmitter sender (.clk(clk), .rst(rst), .valid(valid), .ready(ready), .last(last),
    .r(r), .g(g), .b(b), .dout(line[0]), .busy(status[10]), .underrun(status[11]) {sender});
  genvar n;
  for (n = 0; n < 2; n = n + 1) begin : chips
    {chip} clone (.clk(clk), .rst(rst), .din(line[n]), .dout(line[n+1]),
      .levels(levels[n*{word} +: {word}]), .out(out[n*{groups}*3 +: {groups}*3]),
      .backup(status[5*n]), .standby(status[5*n+1]), .demo(status[5*n+2]),
      .test_mode(status[5*n+3]), .latched(status[5*n+4]) {clone});
  end
endmodule
"""

SOURCE = """
  wire {chip}_ready, {chip}_outputs;
  wire [2*{word}-1:0] {chip}_levels;
  reg [2*{word}-1:0] {chip}_rest = {frame};
  integer {chip}_left = 2*{groups};
  always @(posedge clk) if ({chip}_ready && {chip}_left > 0 && !rst) begin
    {chip}_rest <= {chip}_rest >> 3*{bits};
    {chip}_left <= {chip}_left - 1;
  end
  {chip}_strip {chip}_strip (clk, rst, {chip}_left > 0,
    {chip}_rest[0 +: {bits}], {chip}_rest[{bits} +: {bits}], {chip}_rest[2*{bits} +: {bits}],
    {chip}_left == 1, {chip}_ready, {chip}_levels, {chip}_outputs);
  initial begin
    #0.001 while ($time < {end}) begin
      if ({chip}_outputs !== 1'b0 && {chip}_outputs !== 1'b1) $display("{chip} unknown");
      @(posedge clk);
    end
    $display("{chip} %0h", {chip}_levels);
  end
"""

BENCH = """
module bench;
  reg clk = 0, rst = 0;
  always #10.417 clk = ~clk;
  initial if ($test$plusargs("reset")) begin rst = 1; #95 rst = 0; end
  initial #{end} #100 $finish;
  {sources}
endmodule
"""

COCOTB = """
import os

import cocotb
from cocotb.clock import Clock
from cocotb.triggers import ReadOnly, RisingEdge, Timer


async def send(clk, rst, strip, bits, count, frame):
    for index in range(count):
        strip.valid.value, strip.last.value = 1, int(index == count - 1)
        for at, port in enumerate((strip.r, strip.g, strip.b)):
            port.value = frame >> bits * (3 * index + at) & (1 << bits) - 1
        await RisingEdge(clk)
        while rst.value or not strip.ready.value:
            if not rst.value:
                await RisingEdge(strip.ready)
            await RisingEdge(clk)
    strip.valid.value = 0


async def watch(strip):
    await ReadOnly()
    while True:
        assert strip.outputs.value.is_resolvable
        await strip.outputs.value_change


@cocotb.test()
async def frames_arrive(dut):
    dut.rst.value = int(os.environ["RESET"])
    Clock(dut.clk, 20834, "ps").start()
    for chip, (bits, count, frame) in FRAMES.items():
        cocotb.start_soon(send(dut.clk, dut.rst, getattr(dut, chip), bits, count, frame))
        cocotb.start_soon(watch(getattr(dut, chip)))
    await Timer(95, "ns")
    dut.rst.value = 0
    await Timer(MICROSECONDS, "us")
    assert {chip: int(getattr(dut, chip).levels.value) for chip in FRAMES} == {
        chip: frame for chip, (_, _, frame) in FRAMES.items()
    }
"""


def frame(chip):
    """Every byte differs, so a pixel that is lost or sent twice shows. The first is lowest."""
    bits, groups, _, _ = CHIPS[chip]
    return int.from_bytes(bytes(range(0x31, 0xF0, 7))[: 6 * groups * bits // 8], "little")


def fill(template):
    return "".join(
        template.format(
            chip=chip, bits=bits, groups=groups, word=3 * bits * groups, sender=sender,
            clone=clone, frame=f"{6 * bits * groups}'h{frame(chip):x}", end=MICROSECONDS * 1000,
        )
        for chip, (bits, groups, sender, clone) in CHIPS.items()
    )  # fmt: skip


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cores")
    for chip in CHIPS:
        for core, name in (("clone", chip), ("transmitter", f"{chip}_transmitter")):
            (folder / f"{name}.v").write_text(to_verilog(chip, clock=48e6, core=core))
    (folder / "strips.v").write_text("`timescale 1ns / 1ps" + fill(STRIP))
    bench = BENCH.format(sources=fill(SOURCE), end=MICROSECONDS * 1000)
    (folder / "bench.v").write_text("`timescale 1ns / 1ps" + bench)
    return folder


def cores(folder):
    return sorted(folder.glob("tm*.v"))


def assert_pixel_exact(command, folder):
    printed = subprocess.check_output(command, cwd=folder, text=True)
    lines = {line for line in printed.splitlines() if line.startswith("tm")}
    assert lines == {f"{chip} {frame(chip):x}" for chip in CHIPS}


@wide
def test_lint_is_clean(folder):
    for path in cores(folder):
        subprocess.run([need_tool("verilator"), "--lint-only", "-Wall", path], check=True)


@pytest.mark.slow
@pytest.mark.parametrize("how", ["2012", "2012 +reset", "2005", "2005 +reset"])
def test_icarus(folder, tmp_path, how):
    standard, *options = how.split()
    files = ["bench.v", "strips.v", *cores(folder)]
    command = [need_tool("iverilog"), f"-g{standard}", "-o", tmp_path / "bench", *files]
    subprocess.run(command, cwd=folder, check=True)
    assert_pixel_exact(["vvp", tmp_path / "bench", *options], folder)


@pytest.mark.slow
def test_verilator(folder):
    command = [need_tool("verilator"), "--binary", "-Wno-lint", "--top-module", "bench"]
    command += ["-MAKEFLAGS", "OPT_FAST=-O0 OPT_GLOBAL=-O0", "bench.v", "strips.v", *cores(folder)]
    subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
    for options in ([], ["+reset"]):
        assert_pixel_exact([folder / "obj_dir/Vbench", *options], folder)


@pytest.mark.slow
@pytest.mark.parametrize("reset", [0, 1])
def test_cocotb_with_its_defaults(folder, tmp_path, monkeypatch, reset):
    need_tool("iverilog")
    runner = pytest.importorskip("cocotb_tools.runner").get_runner("icarus")
    strips = "".join(f"{chip}_strip {chip} (.clk(clk), .rst(rst));" for chip in CHIPS)
    (tmp_path / "top.v").write_text(f"module top (input clk, input rst); {strips} endmodule")
    frames = {chip: (bits, 2 * groups, frame(chip)) for chip, (bits, groups, *_) in CHIPS.items()}
    (tmp_path / "bench.py").write_text(f"FRAMES, MICROSECONDS = {frames}, {MICROSECONDS}{COCOTB}")
    monkeypatch.syspath_prepend(tmp_path)
    sources = [*cores(folder), folder / "strips.v", tmp_path / "top.v"]
    runner.build(sources=sources, hdl_toplevel="top", build_dir=tmp_path)
    results = runner.test("bench", "top", extra_env={"RESET": str(reset)})
    assert pytest.importorskip("cocotb_tools.check_results").get_results(results) == (1, 0)
