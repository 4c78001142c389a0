import re

import pytest
from amaranth_boards.arty_a7 import ArtyA7_35Platform
from amaranth_boards.upduino_v3 import UpduinoV3Platform

from tmled import TmledError
from tmled.platforms import CloneDesign, EthernetDesign, build, top_level
from tmled.platforms.assembly import lay_out
from tmled.platforms.clocks import PowerOnReset
from tmled.platforms.stretcher import Stretcher
from tmled.platforms.top import Top
from tmled.protocol import Waveform
from tmled.sim.bench import run_bench

US = 1e-6


# At 51.2 MHz the wait is a power of two in cycles, which Amaranth's own reset never reaches.
@pytest.mark.parametrize("clock", [48e6, 51.2e6])
def test_reset_lasts_until_the_pll_has_been_locked_for_15_us(clock):
    core = PowerOnReset(clock=clock)
    locked = Waveform(0, [5.01 * US, 15 * US, 16 * US, 80 * US, 81 * US], 150 * US)
    watch = {"reset": core.reset}
    drive = [(core.steady, locked)]
    reset = run_bench(core, clock=clock, duration=150 * US, drive=drive, watch=watch)["reset"]
    assert reset.values == [1, 0, 1, 0]
    assert 15 * US < reset.times[1] - 16 * US < 45 * US
    assert 0 < reset.times[2] - 80 * US < 0.1 * US
    assert 15 * US < reset.times[3] - 81 * US < 45 * US


def test_a_single_cycle_is_stretched_at_any_phase_and_a_level_is_kept():
    for start in (3.2 * US, 9.9 * US, 10.6 * US, 15.1 * US):
        core = Stretcher(1, clock=48e6, time=10 * US)
        brief = Waveform(0, [start, start + 1 / 48e6, 70 * US, 150 * US], 200 * US)
        watch, drive = {"long": core.long}, [(core.brief, brief)]
        long = run_bench(core, clock=48e6, duration=200 * US, drive=drive, watch=watch)["long"]
        assert long.values == [0, 1, 0, 1, 0]
        assert 10 * US < long.times[2] - long.times[1] < 40 * US
        assert 10 * US < long.times[4] - 150 * US < 40 * US


def plan_files(design, board, **options):
    assembly = lay_out(design, board, **options)
    return assembly.board.platform().prepare(Top(assembly, assembly.core())).files


@pytest.mark.parametrize(("chip", "pull"), [("tm3906b", "DOWN"), ("tm1926", "UP")])
def test_ecp5_inputs_are_pulled_to_the_idle_level(chip, pull):
    constraints = plan_files(CloneDesign(chip), "ulx3s-12f")["top.lpf"]
    assert 'LOCATE COMP "tmled_din_0__io" SITE "B11";' in constraints
    assert f'"tmled_din_0__io" IO_TYPE=LVCMOS33 PULLMODE={pull};' in constraints
    assert '"tmled_r1_0__io" IO_TYPE=LVCMOS33 PULLMODE=NONE;' in constraints
    assert re.search(r"FREQUENCY NET \S+ 50000000.0 HZ", constraints)


def test_a_ulx3s_keeps_its_esp32_from_taking_over():
    constraints = plan_files(CloneDesign(), "ulx3s-85f")["top.lpf"]
    for site in ("L2", "F1"):
        port = re.search(f'LOCATE COMP (".*") SITE "{site}"', constraints)[1]
        assert f"{port} IO_TYPE=LVCMOS33 PULLMODE=UP;" in constraints


@pytest.mark.slow
def test_an_ecpix5_straps_its_phy_for_rgmii():
    constraints = plan_files(EthernetDesign(pixels=4), "ecpix5-45f")["top.lpf"]
    pulled = re.findall(r'SITE "(\w+)";\s+IOBUF.*PULLMODE=UP', constraints)
    flash = {"AA2", "AD2", "AE1", "AE2", "AF2"}
    assert set(pulled) - flash == {"A10", "A9", "B10", "B11"}


@pytest.mark.parametrize(("chip", "pulled"), [("tm3906b", 0), ("tm1926", 1)])
def test_ice40_pulls_up_only_an_input_that_idles_high(chip, pulled):
    netlist = plan_files(CloneDesign(chip), "icebreaker")["top.il"]
    buffer = netlist[netlist.index("module \\top.tmled_din") :]
    assert int(re.search(r"\\PULLUP (\d+)", buffer)[1]) == pulled


@pytest.mark.parametrize(
    ("board", "primitive"),
    [("icesugar", "SB_PLL40_PAD"), ("upduino-v3", "SB_PLL40_CORE"), ("ecpix5-45f", "EHXPLLL")],
)
def test_the_pll_suits_the_clock_pin(board, primitive):
    assert f"cell \\{primitive} " in plan_files(CloneDesign(), board)["top.il"]


def test_an_internal_oscillator_needs_no_pll_and_gets_a_warning():
    layout = lay_out(CloneDesign(), UpduinoV3Platform)
    assert (layout.source, layout.clock) == (None, 48e6)
    assert "internal oscillator" in layout.describe()
    assert "SB_HFOSC" in plan_files(CloneDesign(), UpduinoV3Platform)["top.il"]
    with pytest.raises(TmledError, match="no PLL"):
        lay_out(CloneDesign(), UpduinoV3Platform, clock=60e6)


@pytest.mark.slow
def test_another_vendors_platform_gets_a_top_level_for_its_own_tools(tmp_path):
    with pytest.raises(TmledError, match="top_level"):
        build(CloneDesign(), ArtyA7_35Platform, output=tmp_path)
    plan = ArtyA7_35Platform().prepare(top_level(CloneDesign(), ArtyA7_35Platform))
    assert re.search(r"LOC G13 .*tmled_din", plan.files["top.xdc"])
    assert re.search(r'IOSTANDARD "LVCMOS33" .*tmled_din', plan.files["top.xdc"])
