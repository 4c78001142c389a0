"""The devices, their clocks, and what fits in them."""

import re
from pathlib import Path

import pytest
from amaranth.vendor import LatticeICE40Platform

from tests.support import need_tool, refusal, tmled_json
from tmled import TmledError
from tmled.platforms import CloneDesign, ControllerDesign, ConverterDesign, build, get_board
from tmled.platforms.assembly import lay_out
from tmled.platforms.clocks import InternalOscillator, PinClock
from tmled.platforms.devices import devices
from tmled.platforms.pll import Ecp5Pll, Ice40Pll
from tmled.protocol import Installation, Lane

NANO = "amaranth_boards.icesugar_nano:ICESugarNanoPlatform"


@pytest.mark.parametrize(
    ("name", "resources", "pins", "has_pll"),
    [
        ("ice40lp384-qn32", (384, 0, 0), 21, False),
        ("iCE40LP1K-CM36", (1280, 16, 0), 25, False),
        ("ice40hx1k-tq144", (1280, 16, 0), 96, True),
        ("ice40hx8k-ct256", (7680, 32, 0), 206, True),
        ("iCE40UP5K-SG48I", (5280, 30, 4), 39, True),
        ("ice5lp4k-sg48", (3520, 20, 0), 39, True),
        ("LFE5U-25F-6BG256C", (24288, 56, 0), 197, True),
        ("lfe5u-85f-cabga381", (83640, 208, 0), 205, True),
    ],
)
def test_the_figures_of_lattices_datasheets(name, resources, pins, has_pll):
    fpga = get_board(name).fpga
    assert (fpga.resources, len(fpga.pins), fpga.has_pll) == (resources, pins, has_pll)


def test_pins_and_plls_are_those_of_icestorms_own_database():
    folder = Path(need_tool("icebox_vlog")).resolve().parents[2] / "share/fpga-icestorm/chipdb"
    folder = folder if folder.exists() else Path("/usr/share/fpga-icestorm/chipdb")
    if not folder.exists():
        pytest.skip("IceStorm's chip databases are not installed")
    heads = {}
    for fpga in (each for each in devices().values() if each.family == "ice40"):
        die = "u4k" if fpga.name.startswith("iCE5") else fpga.die
        if die not in heads:
            with (folder / f"chipdb-{die}.txt").open() as file:
                heads[die] = file.read(300_000)
        package = fpga.package.lower() + ":4k" * bool(re.fullmatch("iCE40..4K", fpga.name))
        rows = re.search(rf"^\.pins {package}\n(.*?)\n\n", heads[die], re.M | re.S)[1]
        places = dict(row.split(" ", 1) for row in rows.splitlines())
        assert set(fpga.pins) == set(places)
        plls = re.findall(r" PLL\n(?:LOCKED (.*))?(?s:.*?)PLLOUT_A (.*)", heads[die])
        usable = [place for locked, place in plls if package not in locked.split()]
        assert fpga.has_pll == bool(usable)
        assert set(fpga.pll_pads) == {pin for pin in places if places[pin] in usable}


@pytest.mark.slow
@pytest.mark.parametrize("name", devices())
def test_every_device_and_package_builds(name, tmp_path):
    clock = 12e6 if devices()[name].has_pll else 48e6
    assert build(CloneDesign(), name, input_clock=clock, output=tmp_path).clock == 48e6


@pytest.mark.parametrize(
    ("design", "board", "crystal", "kind", "clock"),
    [
        (CloneDesign(), "ice40lp384-qn32", 16e6, PinClock, 16e6),
        (CloneDesign(), "ice40up5k-sg48", 25e6, PinClock, 25e6),
        (CloneDesign(), "ice40up5k-sg48", 12e6, Ice40Pll, 48e6),
        (CloneDesign("tm1906"), "lfe5u-25f-bg381", 25e6, Ecp5Pll, 50e6),
        (CloneDesign("tm1906"), "lfe5u-25f-bg381", 48e6, PinClock, 48e6),
        (ControllerDesign(baud=12_000_000), "ice40up5k-sg48", 16e6, Ice40Pll, 48e6),
        (CloneDesign(), NANO, 36e6, PinClock, 36e6),
        (CloneDesign(), "icebreaker", 16e6, Ice40Pll, 48e6),
    ],
)
def test_the_pins_clock_is_used_if_it_will_do(design, board, crystal, kind, clock):
    source = lay_out(design, board, input_clock=crystal).source
    assert (type(source), source.frequency) == (kind, clock)


def platform(device, package):
    members = {"device": device, "package": package, "resources": (), "connectors": ()}
    return type("Mine", (LatticeICE40Platform,), members)


def test_the_internal_oscillator_needs_no_clock_and_any_pin_can_be_named():
    pins = dict(zip(("din", "fdin", "dout", "r1", "g1", "b1"), (2, 3, 41, 6, 9, 10), strict=True))
    assembly = lay_out(
        CloneDesign(), platform("iCE40UP5K", "SG48"), pins=pins, oscillator="internal"
    )
    assert assembly.source == InternalOscillator()
    assert "Pin 41 can only pull low" in assembly.describe()


def test_a_platform_with_a_device_that_the_tools_lack_is_refused_by_name(tmp_path):
    with pytest.raises(TmledError, match="cannot build for the iCE40UL1K-CM36A; they know"):
        build(CloneDesign(), platform("iCE40UL1K", "CM36A"), output=tmp_path)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("ice40ul1k-cm36a", "cannot build for the ice40ul1k-cm36a; they know: iCE40LP384"),
        ("LCMXO2-1200HC-4TG100C", "cannot build for the LCMXO2"),
        ("ice40lp384-sg48", "choose from: ice40lp384-cm36, ice40lp384-cm49, ice40lp384-qn32"),
        ("lfe5u-85f", "choose from: lfe5u-85f-bg381"),
        ("ice40up5k-sg48", "give --pin clk=PIN and give --input-clock.*--oscillator internal"),
        ("ice40up5k-sg48 --input-clock 12MHz --oscillator internal", "leave one of them out"),
        ("ice40up5k-sg48 --input-clock 8MHz", "cannot run at 8 MHz.*oscillator of 48 MHz"),
        ("ice40up5k-sg48 --input-clock 12MHz --pin clk=20,din=35", "pin 35 is no input"),
        ("ice40lp384-qn32 --oscillator internal", "only an iCE40 UltraPlus"),
        ("ice40lp384-qn32 --input-clock 24MHz --clock 48MHz", "no PLL"),
        (NANO, "cannot run at 12 MHz: .* has no PLL .* oscillator of 48 MHz"),
        ("ice40lp384-cm36 --input-clock 48MHz --chips 3", "logic cells.*--board ice40lp1k-cm36"),
        ("ice40lp384-qn32 --input-clock 48MHz --chip tm2908 --drive high", "leave --drive out"),
        ("ice40lp384-qn32 --input-clock 48MHz --chip tm1906 --drive high", "a smaller design"),
        ("icestick --design converter --chip tm1906 --gamma 2.2", "its gamma in a layout"),
        ("ice40hx1k-cb132 --input-clock 12MHz --design tester", "cells.*--board ice40up5k-"),
        ("hx8k-breakout --design controller --lanes 8 --pixels 900", "--board ice40up5k-"),
        ("icebreaker --design controller --lanes 20 --pixels 2000", "--board lfe5u-85f-"),
        ("icesugar --design tester --baud 3M", "1500000, 2000000\n"),
        ("icestick --design controller --pixels 8", "cells.*--board ice5lp4k-sg48"),
        ("ice40lp1k-swg16tr --input-clock 48MHz --chip tm1926", "14 header pins.*lp1k-cm36"),
    ],
)
def test_refusals_name_the_cause_and_the_remedy(arguments, message):
    assert re.search(message, refusal("build", "--board", *arguments.split()))


def test_a_small_converter_says_what_becomes_of_a_current_limit():
    """Full white takes 3 A."""

    def described(limit):
        layout = Installation([Lane("tm1906", 100)], max_current=limit)
        return lay_out(ConverterDesign(layout=layout), "icestick").describe()

    assert "still holds" in described(3.5)
    assert "still holds" not in described(None)
    with pytest.raises(TmledError, match="leave `max_current` and"):
        described(1)


def test_boards_claims_only_what_has_the_cells_and_the_clock():
    (smallest,) = tmled_json("boards", "ice40lp384-qn32")["boards"]
    assert smallest["designs"] == ["clone", "demo"]
    assert {"tm3906b", "tm1906"} & set(smallest["chips"]["clone"]) == {"tm3906b"}
    assert "clone" not in tmled_json("boards", NANO)["boards"][0]["designs"]
