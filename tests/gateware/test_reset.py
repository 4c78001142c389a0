"""Every exported core without its initial values, in a simulator that knows undefined ones."""

import re
import subprocess

import pytest

from tests.gateware.rig import SIBLINGS, TM1906, TM1926, TM2908, TM3905, TM3906B
from tests.support import need_tool
from tmled.platforms import to_verilog

# The transmitter sends frames of two words to the clone and the receiver. A second reset comes
# while the clone passes on a pulse of the second frame. The bus writes every address, downwards.
BENCH = """
module bench;
  reg clk = 0, rst = 1, started = 0;
  always #10.417 clk = ~clk;
  wire line, ready, dout, latched, whole, ack, bus_line;
  reg [15:0] pixel = 0;
  reg [7:0] address = 8'h3f;
  always @(posedge clk) begin
    started <= 1;
    if (rst) pixel <= 0; else if (ready) pixel <= pixel + 1;
    if (rst) address <= 8'h3f; else if (ack) address <= address - 1;
  end
  {instances}
  integer frames = 0, pulses = 0, bus_pulses = 0, quiet = 0;
  always @(posedge whole) frames = frames + 1;
  always @(dout) pulses = pulses + (dout === !{idle});
  always @(bus_line) bus_pulses = bus_pulses + (bus_line === !{idle});
  always @(posedge clk) quiet <= rst ? {rest} : quiet - (quiet > 0);
  always @(negedge clk) if (started) begin
    if (!rst && ^{{{outputs}}} === 1'bx) $fatal(1, "undefined: %b", {{{outputs}}});
    if (quiet && {{line, dout, bus_line, &clone_out}} !== {{{{3{{{idle}}}}}, 1'b1}})
      $fatal(1, "not idle");
  end
  task reset_and_show_a_frame; begin
    rst = 1;
    repeat (8) @(posedge clk);
    #1 rst = 0; frames = 0; pulses = 0; bus_pulses = 0;
    if (clone_levels !== 0) $fatal(1, "levels are left");
    @(posedge latched) #200 $display("%0d %0d %0h", frames, bus_pulses > 0, clone_levels);
  end endtask
  initial begin
    reset_and_show_a_frame;
    wait (dout === !{idle}) #50 reset_and_show_a_frame;
    $finish;
  end
  initial #5000000 $fatal(1, "no frame");
endmodule
"""


def bench(sheet, **options):
    chip, groups = sheet.chip(**options), sheet.outputs // len(sheet.order)
    shared = {
        "transmitter": {"dout": "line", "ready": "ready"},
        "clone": {"dout": "dout", "latched": "latched"},
        "receiver": {"whole": "whole"},
        "wishbone": {"dout": "bus_line", "wb_ack": "ack"},
    }
    inputs = {"clk": "clk", "rst": "rst", "din": "line", "fdin": sheet.idle, "high_speed": 0}
    inputs |= dict.fromkeys("rgbw", 0x55) | {"valid": 1, "mode": 0, "current": -1}
    inputs |= {"last": f"pixel % {2 * groups} == {2 * groups - 1}"}
    inputs |= {"wb_cyc": "!address[7]", "wb_stb": 1, "wb_we": 1, "wb_sel": 15}
    inputs |= {"wb_adr": "address", "wb_dat_w": "address == 0 ? 1 : 4"}
    modules, instances, outputs = "", "", []
    for core, wires in shared.items():
        pixels = 4 if core == "wishbone" else None
        text = to_verilog(chip, clock=48e6, core=core, name=core, pixels=pixels)
        modules += re.sub(r"^ *initial .*\n", "", text, flags=re.M)
        pins = []
        for flow, size, port in re.findall(r"(input|output) wire (\[\d+:0\] )?(\w+)", text):
            wire = wires.get(port, f"{core}_{port}")
            if flow == "input":
                instances += f"wire {size}{wire} = {inputs[port]};\n"
            else:
                instances += "" if port in wires else f"wire {size}{wire};\n"
                # A read of a pixel that was never written is undefined, and so is that of a store.
                outputs.append(f"{wire} & {{32{{!ack}}}}" if port == "wb_dat_r" else wire)
            pins.append(f".{port}({wire})")
        instances += f"{core} the_{core} ({', '.join(pins)});\n"
    fields = {"instances": instances, "outputs": ", ".join(outputs), "idle": f"1'b{sheet.idle}"}
    return modules + BENCH.format(rest=int(sheet.reset * 48e-3), **fields)


@pytest.mark.wide
@pytest.mark.parametrize(
    ("sheet", "options"),
    [
        (TM2908, {}),
        *(pytest.param(each, {}, marks=pytest.mark.slow) for each in (TM3906B, TM1906)),
        *(pytest.param(each, {}, marks=pytest.mark.slow) for each in (TM1926, *SIBLINGS)),
        pytest.param(TM3905, {"gamma": 2.2}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_a7_a_reset_of_eight_cycles_is_enough_even_in_mid_frame(tmp_path, sheet, options):
    (tmp_path / "all.v").write_text(bench(sheet, **options))
    subprocess.run([need_tool("iverilog"), "-g2012", "all.v"], cwd=tmp_path, check=True)
    done = subprocess.run(["vvp", "-n", "a.out"], cwd=tmp_path, text=True, capture_output=True)
    levels = sum(0x55 << sheet.level_bits * output for output in range(sheet.outputs))
    assert done.stdout.splitlines()[:2] == [f"1 1 {levels:x}"] * 2
