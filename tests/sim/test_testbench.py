"""The helpers for other people's testbenches, and real firmware in the loop."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from amaranth.sim import Simulator

from tests.support import ROOT, need_tool
from tmled import TmledError
from tmled.capture import check, encode, read_capture
from tmled.gateware import Clone
from tmled.sim import Dead, Jitter, Stuck, simulate
from tmled.sim.testbench.amaranth import listen, play
from tmled.sim.testbench.wire import steps


def through_a_clone(chip, *frames, faults=(), **options):
    clone, reports = Clone(chip, clock=48e6), []

    async def source(ctx):
        await play(ctx, clone.din, chip, *frames, faults=faults)

    async def strip(ctx):
        reports.append(await listen(ctx, clone.dout, chip, clock=48e6, **options))

    simulator = Simulator(clone)
    simulator.add_clock(1 / 48e6)
    simulator.add_testbench(source)
    simulator.add_testbench(strip)
    simulator.run()
    return reports[0]


@pytest.mark.wide
def test_frames_and_waveforms_are_played_and_heard():
    second = encode("tm2908", "000000,040506")
    report = through_a_clone("tm2908", "red,010203", second, faults=[Jitter(1, 9e-9)], frames=2)
    assert [frame.pixels for frame in report.frames] == [["010102020303"], ["040405050606"]]
    report.assert_shows("040506")
    with pytest.raises(AssertionError, match="pixel 1 is 040405050606 on the wire, not ffff0"):
        report.assert_shows("red")


def test_a_line_that_stays_silent_ends_in_a_finding():
    report = through_a_clone("tm2908", "red,blue", faults=[Stuck(1, 0)], timeout=0.3e-3)
    assert [finding.kind for finding in report.findings] == ["no_signal"]
    with pytest.raises(TmledError, match="fault of a wire"):
        next(steps("tm2908", ["red"], [Dead(1)], seed=0))


@pytest.mark.slow
@pytest.mark.parametrize("period", [20, 15])
def test_the_cocotb_example_passes_and_fails_readably_on_a_wrong_clock(period, tmp_path):
    need_tool("iverilog")
    pytest.importorskip("cocotb")
    example = (ROOT / "examples/test_cocotb.py").read_text("utf-8")
    (tmp_path / "test_it.py").write_text(example.replace("clk, 20", f"clk, {period}"), "utf-8")
    run = subprocess.run(
        [sys.executable, "-m", "pytest"], cwd=tmp_path, capture_output=True, text=True
    )
    assert run.returncode == (period != 20), run.stdout
    assert bool(re.search("not right for TM3906B.*Ones are too short", run.stdout, re.S)) == (
        period != 20
    )


def test_an_arduino_sketch_in_simavr_lights_clones(tmp_path):
    if not all(Path(each).exists() for each in ("/usr/include/simavr", "/usr/share/arduino")):
        pytest.skip("simavr or the Arduino core is not installed")
    shutil.copytree(ROOT / "examples/arduino", tmp_path, dirs_exist_ok=True)
    subprocess.run([need_tool("make"), "-C", tmp_path], check=True)
    line = read_capture(tmp_path / "tm1926.vcd")
    wanted = [[(255 - 16 * n) * (n % 3 == color) for color in range(3)] for n in range(8)]
    check(line, "tm1926").assert_shows(wanted, strict=True)
    assert simulate("tm1926", line, chips=2, engine="compiled").levels().tolist() == wanted
