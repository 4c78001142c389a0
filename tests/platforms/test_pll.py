import re

import pytest
from amaranth.hdl import Signal
from hypothesis import given
from hypothesis import strategies as st

from tmled import TmledError
from tmled.platforms import BOARDS
from tmled.platforms.clocks import clock_sources
from tmled.platforms.pll import Ecp5Pll, Ice40Pll
from tmled.yowasp import run_tool

MHZ = 1e6


def board_plls(family):
    boards = [board for board in BOARDS.values() if board.family == family]
    return {(board.reference / MHZ, board.frequency / MHZ) for board in boards}


def figures(output):
    return {key: float(value) for key, value in re.findall(r"^(.+?): +([\d.]+)", output, re.M)}


@given(st.integers(10, 133), st.integers(16, 200))
def test_ice40_settings_are_inside_the_datasheet(reference, wanted):
    pll = Ice40Pll.solve(reference * MHZ, wanted * MHZ)
    assert (pll.divr, pll.divf, pll.divq) == (pll.divr & 15, pll.divf & 127, pll.divq & 7)
    detector = reference / (pll.divr + 1)
    vco = detector * (pll.divf + 1)
    assert 10 <= detector <= 133
    assert 533 <= vco <= 1066
    assert pll.frequency == pytest.approx(vco / 2**pll.divq * MHZ)
    assert wanted * MHZ - 1 <= pll.frequency < 1.04 * wanted * MHZ


@given(st.integers(10, 400), st.integers(16, 200))
def test_ecp5_settings_are_inside_the_datasheet(reference, wanted):
    pll = Ecp5Pll.solve(reference * MHZ, wanted * MHZ)
    assert 1 <= pll.clki_div <= 128
    assert 1 <= pll.clkfb_div <= 80
    assert 1 <= pll.clkop_div <= 128
    detector = reference / pll.clki_div
    assert 10 <= detector <= 400
    assert 400 <= detector * pll.clkfb_div * pll.clkop_div <= 800
    assert pll.frequency == pytest.approx(detector * pll.clkfb_div * MHZ)
    assert wanted * MHZ - 1 <= pll.frequency < (wanted + 20) * MHZ


@pytest.mark.parametrize(
    ("reference", "wanted"),
    sorted(board_plls("ice40") | {(12, 50), (17, 68), (27, 54), (48, 96), (66, 66), (101, 101)}),
)
def test_ice40_settings_are_those_of_icepll(reference, wanted, tmp_path):
    pll = Ice40Pll.solve(reference * MHZ, wanted * MHZ)
    arguments = ["-i", str(reference), "-o", str(pll.frequency / MHZ)]
    theirs = figures(run_tool("icepll", arguments, cwd=tmp_path))
    ours = (pll.divr, pll.divf, pll.divq, pll.filter_range)
    assert ours == tuple(theirs[name] for name in ("DIVR", "DIVF", "DIVQ", "FILTER_RANGE"))


@pytest.mark.parametrize(("reference", "wanted"), sorted(board_plls("ecp5") | {(12, 96), (25, 60)}))
def test_ecp5_settings_are_those_of_ecppll(reference, wanted, tmp_path):
    pll = Ecp5Pll.solve(reference * MHZ, wanted * MHZ)
    arguments = ["-i", str(reference), "-o", str(pll.frequency / MHZ), "-f", "pll.v"]
    run_tool("ecppll", arguments, cwd=tmp_path)
    text = (tmp_path / "pll.v").read_text()
    theirs = dict(re.findall(r'\.(\w+)\("?(\w+)"?\)', text) + re.findall(r'(\w+)="([\d.]+)"', text))
    instance = pll.instance(0, Signal(), Signal())
    ours = {name: str(value) for name, value in (instance.parameters | instance.attrs).items()}
    # Two output dividers can be equally far from the middle of the VCO's range.
    if abs(pll.vco - 600 * MHZ) == pll.frequency / 2:
        assert abs(int(theirs["CLKOP_DIV"]) - int(ours.pop("CLKOP_DIV"))) <= 1
        del ours["CLKOP_CPHASE"]
    assert ours == {name: theirs[name] for name in ours}


@pytest.mark.parametrize("board", BOARDS.values(), ids=BOARDS)
def test_every_board_runs_at_48_mhz_or_more(board):
    (pll,) = clock_sources(board, "crystal", least=None, exact=None)
    assert 48 * MHZ <= pll.frequency <= 60 * MHZ


@pytest.mark.parametrize("kind", [Ice40Pll, Ecp5Pll])
def test_the_impossible_is_refused(kind):
    with pytest.raises(TmledError, match="cannot lock to the board's 8 MHz"):
        kind.solve(8 * MHZ, 48 * MHZ)
    with pytest.raises(TmledError, match=r"cannot make 1 GHz .* at most \d+ MHz"):
        kind.solve(12 * MHZ, 1000 * MHZ)
