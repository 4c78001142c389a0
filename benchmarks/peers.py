"""A chain of clones in the two general simulators, to set beside the compiled engine."""

import ctypes
import subprocess
import tempfile
import time
from pathlib import Path

from tmled.gateware.clone.chain import CloneChain
from tmled.platforms.verilog_writer import SCRIPT, write_module
from tmled.protocol import Chip
from tmled.sim.native.library import build_library
from tmled.sim.netlist import flatten

CHIPS, CYCLES = 8, 1_000_000
DIN = "(at % 60 < (at / 60 % 3 ? 35 : 15))"

NATIVE = f"""
EXPORT uint32_t run(uint32_t cycles) {{
    Design design;
    uint32_t sum = 0;
    for (uint32_t at = 0; at < cycles; at++) {{
        design.set_din({DIN} ^ IDLE);
        design.settle(), sum += design.dout(), design.edge();
    }}
    return sum;
}}
"""
VERILATOR = f"""
#include "Vtop.h"
int main() {{
    Vtop top;
    for (uint32_t at = 0; at < {CYCLES}; at++) {{
        top.din = {DIN} ^ IDLE;
        top.clk = 0, top.eval(), top.clk = 1, top.eval();
    }}
}}
"""


def speeds(chip: Chip, clock: float) -> tuple[float, float]:
    """Million chip-cycles a second in the virtual boards' simulator and in Verilator."""
    chain = CloneChain(chip, clock=clock, chips=CHIPS)
    library = build_library(chain, NATIVE, {"IDLE": chip.idle_level})
    started = time.perf_counter()
    library.run(ctypes.c_uint32(CYCLES))
    took = [time.perf_counter() - started]
    with tempfile.TemporaryDirectory() as name:
        folder, module = Path(name), flatten(chain, SCRIPT)
        (folder / "top.v").write_text(write_module(module, "top", list(module["ports"])))
        (folder / "main.cc").write_text(VERILATOR.replace("IDLE", str(chip.idle_level)))
        command = (
            "verilator --cc --exe --build -O3 -Wno-fatal -MAKEFLAGS OPT_FAST=-O2 top.v main.cc"
        )
        subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
        started = time.perf_counter()
        subprocess.run([folder / "obj_dir/Vtop"], check=True)
        took.append(time.perf_counter() - started)
    return CHIPS * CYCLES / took[0] / 1e6, CHIPS * CYCLES / took[1] / 1e6
