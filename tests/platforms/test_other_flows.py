"""The exported cores in FuseSoC and LiteX, judged by those."""

import runpy
import subprocess
import sys

import pytest

from tests.support import ROOT, need_tool, refusal, tmled
from tmled.capture import check, read_capture

pytestmark = pytest.mark.wide
EXAMPLE = ROOT / "examples/litex_soc.py"


def test_fusesoc_finds_the_core_lints_it_and_uses_it_in_another(tmp_path, monkeypatch):
    need_tool("verilator"), need_tool("iverilog")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "rtl").mkdir()
    options = ("--chip", "tm2908", "--name", "no", "-o", "rtl/a.v", "--fusesoc", "a.core")
    assert tmled("verilog", *options).exit_code == 0
    (tmp_path / "top.v").write_text('module top; no chip (); initial $display("found"); endmodule')
    (tmp_path / "top.core").write_text(
        'CAPI=2:\nname: "::top:0"\n'
        'filesets: {rtl: {files: [top.v], file_type: verilogSource, depend: ["tmled::no"]}}\n'
        "targets: {default: {filesets: [rtl], toplevel: top, flow: sim,"
        " flow_options: {tool: icarus}}}\n"
    )
    for variable in ("XDG_CACHE_HOME", "XDG_CONFIG_HOME", "XDG_DATA_HOME"):
        monkeypatch.setenv(variable, str(tmp_path / "home"))
    fusesoc = [sys.executable, "-m", "fusesoc.main", "--cores-root", ".", "run"]
    subprocess.run([*fusesoc, "--target", "lint", "tmled::no"], check=True)
    assert "found" in subprocess.check_output([*fusesoc, "top"], text=True)


def test_a_core_file_that_fusesoc_could_not_use_is_refused(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "cores").mkdir()
    command = ("verilog", "--chip", "ws2812b", "--fusesoc")
    assert "same folder" in refusal(*command, "cores/a.core", "-o", "a.v")
    assert "end its name in .core" in refusal(*command, "a.yaml", "-o", "a.v")
    assert not list(tmp_path.glob("a.*"))


def test_the_litex_example_writes_a_whole_soc(tmp_path):
    subprocess.run([sys.executable, EXAMPLE], cwd=tmp_path, check=True)
    assert "memory_region,strip,0x90000000,2048" in (tmp_path / "build/csr.csv").read_text()
    sources = ["gateware/top.v", "strip/strip.v"]
    subprocess.run([need_tool("iverilog"), *sources], cwd=tmp_path / "build", check=True)


BENCH = """
module bench;
  reg clk = 0;
  always #{half} clk = !clk;
  top soc (.clk12(clk));
  initial begin $dumpfile("dout.vcd"); $dumpvars(0, soc.dout); #{end} $finish; end
  always @(posedge soc.gave_up) $fatal(1, "the bus gave up on a write");
endmodule
"""


@pytest.mark.parametrize(
    ("clock", "pixels", "timeout"),
    [(12e6, 8, 2100), pytest.param(100e6, 400, 1e6, marks=pytest.mark.slow)],
)
def test_litex_loses_no_write_of_a_program_that_never_waits(tmp_path, clock, pixels, timeout):
    from migen import If, Mux, Signal

    example = runpy.run_path(str(EXAMPLE))
    platform = example["icebreaker"]()
    soc = example["SoCMini"](platform, clk_freq=int(clock), bus_timeout=timeout)
    soc.crg = example["CRG"](platform.request("clk12"))
    example["add_strip"](soc, platform.request("dout"), "tm3906b", pixels=pixels, folder=tmp_path)

    # Three times over, it draws every pixel and starts.
    bus, region = example["wishbone"].Interface(), soc.bus.regions["strip"]
    soc.bus.add_master("program", bus)
    frame, pixel, gave_up = Signal(2), Signal(16), Signal(name_override="gave_up")
    starts = pixel == pixels
    soc.comb += [bus.cyc.eq(frame < 3), bus.stb.eq(1), bus.we.eq(1), bus.sel.eq(15)]
    soc.comb += bus.adr.eq(region.origin // 4 + Mux(starts, 0, region.size // 8 + pixel))
    soc.comb += [bus.dat_w.eq(Mux(starts, 1, frame << 16 | pixel)), gave_up.eq(soc.ctrl.bus_error)]
    soc.sync += If(bus.ack, pixel.eq(Mux(starts, 0, pixel + 1)), frame.eq(frame + starts))
    soc.build(build_dir=tmp_path, build_name="top", run=False)

    bench = BENCH.format(half=5e8 / clock, end=(3 * (pixels * 30 + 260) + 400) * 1000)
    (tmp_path / "bench.v").write_text("`timescale 1ns / 1ps" + bench)
    subprocess.run([need_tool("iverilog"), "bench.v", "top.v", "strip.v"], cwd=tmp_path, check=True)
    subprocess.run(["vvp", "a.out"], cwd=tmp_path, check=True)
    report = check(read_capture(tmp_path / "dout.vcd"), "tm3906b")
    assert report.ok
    assert [each.pixels for each in report.frames] == [
        [f"{number:02x}{at:04x}" for at in range(pixels)] for number in range(3)
    ]
