"""A cocotb test of an exported transmitter. Run it with pytest; it needs Icarus Verilog."""

from pathlib import Path
from typing import Any

import cocotb
from cocotb.clock import Clock
from cocotb_tools.runner import get_runner

from tmled.platforms import to_verilog
from tmled.sim.testbench.cocotb import listen


@cocotb.test()
async def sends_orange(dut: Any) -> None:
    Clock(dut.clk, 20, "ns").start()
    dut.rst.value, dut.valid.value, dut.last.value = 0, 1, 1
    dut.r.value, dut.g.value, dut.b.value = 0xFF, 0x80, 0x00
    report = await listen(dut.dout, "tm3906b")
    report.assert_shows("ff8000")


def test_on_icarus(tmp_path: Path) -> None:
    source = tmp_path / "top.v"
    source.write_text(to_verilog("tm3906b", clock=50e6, core="transmitter", name="top"))
    runner = get_runner("icarus")
    runner.build(sources=[source], hdl_toplevel="top", build_dir=tmp_path)
    runner.test(hdl_toplevel="top", test_module=Path(__file__).stem)
