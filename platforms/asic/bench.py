"""The files of a project's `test` folder."""

import json

from tmled.files import asset
from tmled.platforms.asic.pin_map import PinMap
from tmled.protocol.chip import Chip
from tmled.protocol.cycles import clone_cycles
from tmled.protocol.frames import backup_frame, current_frame, level_frame, to_bits

_MAKEFILE = """\
# `make` tests the source, and `make GATES=yes` the netlist. Both need cocotb and Icarus Verilog.
SIM ?= icarus
COCOTB_TOPLEVEL = tb
COCOTB_TEST_MODULES = test
SIM_BUILD = sim_build/$(if $(filter yes,$(GATES)),gates,source)

ifneq ($(GATES),yes)
VERILOG_SOURCES = ../src/project.v ../src/clone.v
else ifeq ($(shell grep -l VPWR gate_level_netlist.v),)
CELLS ?= cells.v
VERILOG_SOURCES = $(CELLS) gate_level_netlist.v
else
# A netlist with power pins comes from Tiny Tapeout's own flow.
MODELS = $(PDK_ROOT)/sky130A/libs.ref/sky130_fd_sc_hd/verilog
VERILOG_SOURCES = $(MODELS)/primitives.v $(MODELS)/sky130_fd_sc_hd.v gate_level_netlist.v
COMPILE_ARGS += -DUSE_POWER_PINS -DFUNCTIONAL -DUNIT_DELAY=\\#1
endif
VERILOG_SOURCES += tb.v

include $(shell cocotb-config --makefiles)/Makefile.sim
"""

_TOP = """\
`timescale 1ns / 1ps
module tb;
  reg clk, rst_n, din, fdin, high_speed;
  reg [4:0] select;
  wire [7:0] uo_out, uio_out, uio_oe;
  wire [15:0] outputs = {{uio_out & uio_oe, uo_out}};
  wire dout = uo_out[0], supply = 1, ground = 0;

  {top} user_project (
`ifdef USE_POWER_PINS
    .VPWR(supply), .VGND(ground),
`endif
    .clk(clk), .rst_n(rst_n), .ena(1'b1), .ui_in({{select, high_speed, fdin, din}}), .uio_in(8'd0),
    .uo_out(uo_out), .uio_out(uio_out), .uio_oe(uio_oe)
  );
endmodule
"""


def bench_files(
    chip: Chip, pins: PinMap, *, top: str, clock: float, reset_cycles: int
) -> dict[str, str]:
    timing = chip.timing
    cases = {
        "outputs": pins.outputs,
        "pages": pins.pages,
        "clock_ps": 2 * round(0.5e12 / clock),
        "reset_cycles": reset_cycles,
        "pwm_cycles": clone_cycles(chip, clock).pwm.period,
        "idle_level": chip.idle_level,
        "high_speed": int(chip.high_speed),
        "sent_ns": [round(1e9 * each.typical) for each in (timing.zero, timing.one)],
        "passed_on_ns": [round(1e9 * width) for width in (timing.zero_out, timing.one_out)],
        "period_ns": round(1e9 * timing.period.typical) + 1,
        "reset_ns": round(1e9 * chip.reset.low),
    }
    return {
        "test/Makefile": _MAKEFILE,
        # Tiny Tapeout's checks take the word "failures" in a later cocotb's report for one.
        "test/requirements.txt": "cocotb==2.0.1\npytest\n",
        "test/tb.v": _TOP.format(top=top),
        "test/test.py": asset("platforms/asic/cocotb_test.py"),
        "test/cases.json": json.dumps(cases | _frames(chip, pins), indent=1) + "\n",
    }


def _frames(chip: Chip, pins: PinMap) -> dict[str, object]:
    """Frames for two chips, and what the first must make of them."""
    pixels, bits = 2 * chip.groups, chip.current.bits
    levels = [(29 + 71 * n) % 251 * (chip.max_level // 255) for n in range(2 * chip.outputs)]
    colors = [levels[at::pixels] for at in range(pixels)]
    codes = [max(chip.current.first_code, code % (1 << bits)) for code in (0x55, 0x2A, 0x73, 0x4C)]
    current = [chip.current.amperes(code) for code in codes[: chip.channels]] if bits else None
    picture = level_frame(chip, colors, current=current)
    lines = {"din": [picture]}
    if chip.format.current_mark:
        lines["din"].insert(0, current_frame(chip, pixels, current=current))
    if chip.backup and not chip.changeover_timeout:  # A timeout would take minutes to simulate.
        lines["fdin"] = [backup_frame(chip, picture)] * (chip.policy.frames + 1)

    def text(frame: bytes) -> str:
        return "".join(map(str, to_bits(frame)))

    signals = dict.fromkeys(pins.status, 0)
    for index, name in enumerate(chip.output_names):
        code = codes[index % chip.channels]
        signals |= {f"current_{name}[{n}]": code >> n & 1 for n in range(bits)}
    shown = [level for color in colors for level in color]
    return {
        "frames": {line: list(map(text, frames)) for line, frames in lines.items()},
        "passed_on": text(level_frame(chip, colors[chip.groups :], current=current)),
        "duties": dict(zip(chip.output_names, map(chip.duty, shown), strict=False)),
        "signals": signals,
    }
