"""The exported Verilog, in other people's tools."""

import re
import subprocess

import pytest

from tests.gateware.rig import TM1906_FAST, TM1926, TM2908, TM3905, each
from tests.support import need_tool, refusal, tmled, tmled_json
from tmled.platforms.verilog import to_verilog

STATUS = {"levels", "backup", "standby", "demo", "test_mode", "latched"}


def ports(text, module):
    header = re.search(rf"^module {module} \(.*?^\);", text, re.S | re.M)[0]
    found = re.findall(r"(input|output) wire (?:\[(\d+):0\] )?(\w+)", header)
    return {name: (flow, int(top or 0) + 1) for flow, top, name in found}


@pytest.mark.parametrize(
    ("chip", "inputs", "outputs"),
    [
        ("tm3905", {"fdin"}, {"out": 3}),
        ("tm3906b", {"fdin"}, {"out": 3}),
        ("tm2908", {"fdin"}, {"out": 3, "current": 21}),
        ("tm1906", {"fdin", "high_speed"}, {"out": 12, "current": 60}),
        ("tm1926", set(), {"out": 12}),
    ],
)
def test_ports(tmp_path, chip, inputs, outputs):
    path = tmp_path / f"{chip}.v"
    assert tmled("verilog", "--chip", chip.upper(), "-o", path).exit_code == 0
    assert not re.search(r"/\w+/|\.py", path.read_text())

    expected = dict.fromkeys({"clk", "rst", "din", *inputs}, ("input", 1))
    expected |= {name: ("output", width) for name, width in (outputs | {"dout": 1}).items()}
    found = ports((tmp_path / f"{chip}.v").read_text(), chip)
    assert {name: port for name, port in found.items() if name not in STATUS} == expected
    assert {found[name][0] for name in STATUS} == {"output"}
    assert list(found)[:3] == ["clk", "rst", "din"]


@pytest.mark.parametrize(
    "options",
    [
        "tm3905 --clock 16MHz --gamma 2.2",
        "tm2908 --core transmitter --backup",
        pytest.param("tm2908 --core receiver --order BRG", marks=pytest.mark.wide),
        "tm1906 --core transmitter --backup --dummy-word --order BRG",
    ],
)
def test_lint_with_options(tmp_path, options):
    tmled("verilog", "--chip", *options.split(), "-o", tmp_path / "core.v")
    subprocess.run(
        [need_tool("verilator"), "--lint-only", "-Wall", tmp_path / "core.v"], check=True
    )


BENCH = """
`timescale 1ns / 1ps
module bench;
  reg clk = 0, other_clk = 0;
  always #10.417 clk = ~clk;
  always #10.409 other_clk = ~other_clk;
  wire ready, line, dout;
  wire [{outputs}-1:0] out;
  reg valid = 1;
  always @(posedge clk) if (ready) valid <= 0;
  {name}_transmitter sender(.clk(clk), .rst(1'b0), .valid(valid), .ready(ready), .last(1'b1),
    .r({bits}'d1 << {bits} - 1), .g({bits}'d0), .b({bits}'d1 << {bits} - 2), .dout(line) {sender});
  {name} clone(.clk(other_clk), .rst(1'b0), .din(line), .dout(dout), .out(out) {clone});
  integer r = 0, g = 0, b = 0, cycle;
  initial begin
    #1 $display("%b %b %b", line, dout, &out);
    #800000 for (cycle = 0; cycle < {period}; cycle = cycle + 1) @(posedge other_clk) begin
      r = r + !out[0]; g = g + !out[1]; b = b + !out[2];
    end
    $display("%0d %0d %0d", r, g, b);
    $finish;
  end
endmodule
"""


@pytest.mark.slow
@each(TM3905, TM2908, TM1906_FAST, TM1926)
def test_a7_transmitter_lights_clone_in_icarus_with_rst_tied_low(tmp_path, sheet):
    sender, clone, period = {
        "tm3905": ("", ", .fdin(1'b0)", 13312),
        "tm2908": (", .mode(2'd0), .current(~21'd0)", ", .fdin(1'b0)", 12288),
        "tm1906": (", .current(15'd0)", ", .fdin(1'b1), .high_speed(1'b1)", 6912),
        "tm1926": ("", "", 6656),
    }[sheet.name]
    bench = BENCH.format(
        name=sheet.name, outputs=sheet.outputs, bits=sheet.level_bits,
        sender=sender, clone=clone, period=period,
    )  # fmt: skip
    cores = [to_verilog(sheet.chip(), clock=48e6, core=core) for core in ("clone", "transmitter")]
    (tmp_path / "all.v").write_text(bench + "".join(cores))
    subprocess.run([need_tool("iverilog"), "all.v"], cwd=tmp_path, check=True)
    printed = subprocess.check_output(["vvp", "a.out"], cwd=tmp_path, text=True).splitlines()
    assert printed[0] == f"{sheet.idle} {sheet.idle} 1"
    assert [int(count) / period for count in printed[1].split()] == [0.5, 0, 0.25]


def test_transmitter_ports():
    options = ("--chip", "tm2908", "--core", "transmitter", "--backup", "--name", "strip")
    inputs = {"clk": 1, "rst": 1, "valid": 1, "r": 16, "g": 16, "b": 16, "last": 1}
    inputs |= {"mode": 2, "current": 21}
    assert ports(tmled_json("verilog", *options)["verilog"], "strip") == {
        **{name: ("input", width) for name, width in inputs.items()},
        **dict.fromkeys(("ready", "dout", "backup", "busy", "underrun"), ("output", 1)),
    }


def test_a_row_of_clones_has_all_their_outputs_and_marks_each_synchroniser():
    options = ("--chip", "tm2908", "--chips", 2, "--tolerance", "10%")
    text = tmled_json("verilog", *options)["verilog"]
    assert "48 MHz +-10 %" in text
    assert ports(text, "tm2908") == {
        **dict.fromkeys(("clk", "rst", "din", "fdin"), ("input", 1)),
        **dict.fromkeys(("dout", "backup"), ("output", 1)),
        **{"out": ("output", 6), "levels": ("output", 96), "current": ("output", 42)},
    }
    marked = re.findall(r'ASYNC_REG = "TRUE".*\n *reg (\w+);', text)
    for pin in ("din", "fdin"):
        for first in re.findall(rf"(\w+) <= {pin};", text):
            assert {first, *re.findall(rf"(\w+) <= {first};", text)} <= set(marked)
    assert len(marked) == 6  # The second chip's FDIN is the first one's DIN.


def test_receiver_ports():
    text = to_verilog("sk6812-rgbw", clock=48e6, core="receiver")
    assert ports(text, "sk6812_rgbw_receiver") == {
        **dict.fromkeys(("clk", "rst", "din"), ("input", 1)),
        **dict.fromkeys("rgbw", ("output", 8)),
        **dict.fromkeys(("last", "valid", "whole", "broken"), ("output", 1)),
    }


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--chip", "ws2812"], "tm3905, tm3906b, tm2908, tm1906, tm1926"),
        ([], "tm3905, tm3906b, tm2908, tm1906, tm1926"),
        (["--chip", "tm1906", "--clock", "12MHz"], "48 MHz works"),
        (["--chip", "tm1906", "--clock", "fast"], "like 48MHz"),
        (["--chip", "tm1926", "--high-speed"], "TM1926 has no high speed"),
        (["--chip", "tm1926", "--name", "a(); endmodule"], "no name for a module"),
        (["--chip", "tm1926", "--tolerance", "10%"], "use a crystal"),
        (["--chip", "tm3905", "--tolerance", "10"], "did you mean 10%"),
        (["--chip", "tm3905", "--chips", "0"], "choose 1 to 64"),
        (["--chip", "tm3905", "--chips", "2", "--core", "receiver"], "needs the clone"),
        (["--chip", "tm1926", "--order", "GRB"], "needs the transmitter"),
        (["--chip", "tm3905", "--curve", "absent.json"], "cannot read absent.json"),
    ],
)
def test_refusals_keep_the_old_file(tmp_path, options, message):
    path = tmp_path / "core.v"
    path.write_text("mine")
    assert message in refusal("verilog", *options, "-o", path)
    assert path.read_text() == "mine"
