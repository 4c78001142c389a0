"""Pins and refusals: all that happens before any gateware is made."""

import re

import pytest

from tests.support import ROOT, refusal, tmled, tmled_json
from tmled.platforms import BOARDS, CloneDesign, ControllerDesign, DemoDesign, TesterDesign
from tmled.platforms.assembly import lay_out
from tmled.platforms.matrix import fitting_designs
from tmled.protocol import TM1906

EXAMPLE = ROOT / "examples" / "my_board.py"


def places(design, board, **options):
    pins = lay_out(design, board, **options).pins
    return {pin.port.name: pin.location and pin.location.pin for pin in pins}


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("board", BOARDS.values(), ids=BOARDS)
def test_no_pin_is_given_twice_or_taken_from_the_clock(board):
    designs = [design for design, _ in fitting_designs(board)]
    assert designs
    for design in designs:
        pins = [*places(design, board).values(), board.clock_pin.pin]
        assert len(set(pins)) == len(pins)


def test_boards_lists_what_each_can_take():
    boards = {board["name"]: board["designs"] for board in tmled_json("boards")["boards"]}
    everything = ["clone", "demo", "controller", "tester", "converter"]
    assert list(boards) == list(BOARDS)
    assert boards["icebreaker"] == boards["ulx3s-12f"] == boards["ulx3s-85f"] == everything
    assert "tester" not in boards["icestick"]
    assert boards["colorlight-5a-75b"] == ["demo", "controller", "ethernet"]


def test_a_tester_gets_a_rate_that_the_boards_bridge_can_do():
    ((design, _),) = fitting_designs(BOARDS["icesugar"], ["tester"])
    assert "Give --baud 2000000" in lay_out(design, "icesugar").describe()


def test_a_slow_serial_pin_sets_the_default_rate_and_the_check_stays_quick():
    ((design, _),) = fitting_designs(BOARDS["colorlight-5a-75b-v6"], ["controller"], [TM1906])
    assert "Give --baud 9600" in lay_out(design, "colorlight-5a-75b-v6").describe()
    assert design.for_simulation(50e6).baud > 1e6


def test_the_card_that_shares_its_version_says_so():
    assert "not for BG381" in lay_out(DemoDesign(), "colorlight-5a-75e-v8").describe()


def test_each_colorlight_revision_keeps_off_its_phys():
    listed = {board["name"]: board for board in tmled_json("boards")["boards"]}
    assert not listed["colorlight-5a-75b"]["uart"]
    layout = lay_out(ControllerDesign(lanes=32, pixels=100), "colorlight-5a-75b-v8")
    assert "for versions 8.0 and 8.2 only" in layout.describe()
    pins = [pin.location.pin for pin in layout.pins]
    assert pins[:3] == ["R7", "T6", "C4"]
    assert not {"K3", "L16", "R6"} & set(pins)


def test_boards_shows_one_header():
    lines = [line.split() for line in tmled("boards", "ICEBREAKER").stdout.splitlines()]
    assert ["pmod_1:10", "28"] in lines


def test_a_chosen_pin_moves_the_others_aside():
    pins = {"DOUT": "pmod_0:1", "din": "28", "fdin": "none", "b1": "led_0"}
    assert places(CloneDesign(), "icebreaker", pins=pins) == {
        "din": "28",
        "fdin": None,
        "dout": "4",
        "r1": "2",
        "g1": "47",
        "b1": "11",
    }


def test_the_serial_link_uses_the_boards_own_port_or_else_the_header():
    for board, pins in (("icebreaker", "6 9 4"), ("tinyfpga-bx", "A2 A1 B1")):
        found = places(ControllerDesign(), board)
        assert [found[name] for name in ("rx", "tx", "lane0")] == pins.split()


@pytest.mark.parametrize(
    ("board", "pins", "led"),
    [
        ("icebreaker", {}, "11"),
        ("icebreaker", {"led": "2"}, "2"),
        ("icebreaker", {"led": "none"}, None),
        ("icebreaker", {"lane0": "11"}, None),
        ("colorlight-5a-75b", {}, None),
        ("ice40up5k-sg48", {}, None),
    ],
)
def test_an_optional_port_takes_the_boards_own_pin_if_that_is_free(board, pins, led):
    options = {"input_clock": 48e6} if board.startswith("ice40") else {}
    assert places(ControllerDesign(), board, pins=pins, **options).get("led") == led


def test_a_clones_pins_stand_for_the_chips():
    """The numbers are the datasheets'."""

    def numbers(chip, **options):
        pins = lay_out(CloneDesign(chip, **options), "ulx3s-12f").pins
        return {pin.port.name: pin.port.chip_pin for pin in pins}

    single, chain = numbers("tm1906"), numbers("tm1906", chips=2)
    assert (single["din"], single["set"], single["b4"]) == ("16 (DIN)", "1 (SET)", "5 (OUTB4)")
    assert (chain["r5"], chain["dout"]) == ("13 (OUTR1) of chip 2", "2 (DO) of chip 2")
    assert numbers("tm2908")["dout"] == "4 (DO1), 5 (DO2)"
    assert "chip's pin" not in lay_out(CloneDesign("ws2812b"), "icebreaker").describe()


def test_set_is_pulled_to_the_chosen_speed():
    def pull(chip):
        pins = lay_out(CloneDesign(chip), "ulx3s-12f").pins
        return next(pin.electrical for pin in pins if pin.port.name == "set")

    assert pull(TM1906) == "input, pull-down"
    assert pull(TM1906.configure(high_speed=True)) == "input, pull-up"


def test_a_platform_or_a_board_of_ones_own():
    assert places(DemoDesign(), f"{EXAMPLE}:MyPlatform") == {
        "dout": "10",
        "backup": "12",
        "led": "11",
    }
    assert places(DemoDesign(), f"{EXAMPLE}:MY_BOARD")["dout"] == "2"
    assert places(DemoDesign(), "amaranth_boards.icebreaker:ICEBreakerPlatform")["dout"] == "4"


@pytest.mark.parametrize(
    ("design", "board"),
    [
        (ControllerDesign("tm1906", lanes=16, pixels=1024, baud=12_000_000), "icebreaker"),
        (ControllerDesign("tm2908", lanes=16, pixels=512), "icebreaker"),
        (ControllerDesign("tm2908", lanes=32, pixels=1024, baud=3_000_000), "ulx3s-85f"),
        (TesterDesign(), "ulx3s-12f"),
    ],
)
def test_the_largest_promised_builds_are_accepted(design, board):
    assert len(places(design, board)) >= 18


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--board arty", "unknown board 'arty'; choose from: icebreaker, icestick,"),
        ("--design blinky", "choose from: clone, demo, controller, tester"),
        ("--chip ws2812", "choose from: tm3905"),
        ("--lanes 2", "the clone has no --lanes; leave it out, or add --design controller"),
        ("--chips 0", "choose 1 to 64"),
        (
            "--chips 9",
            "needs 31 header pins, and icebreaker has 24; the most that fits is --chips 6",
        ),
        ("--drive up", "choose from: open-drain, high, low"),
        ("--clock 1GHz", "the PLL cannot make 1 GHz"),
        ("--chip tm1906 --clock 16MHz", "48 MHz works"),
        ("--pin rst=4", "unknown signal 'rst'; choose from: din, fdin, dout, r1, g1, b1"),
        ("--pin clk=4", "give --input-clock"),
        ("--pin din", "name each signal once"),
        ("--pin din=4 --pin DIN=2", "name each signal once"),
        ("--pin din=4;ls", "has no pin '4;ls'"),
        ("--pin din=pmod_0:5", "pmod_0:{1,2,3,4,7,8,9,10}"),
        ("--pin din=4,dout=pmod_0:1", "pin 4 cannot carry both din and dout"),
        ("--pin din=35", "cannot carry both the board's clk12_0 and din"),
        ("--board colorlight-5a-75b", "buffered outputs, which cannot carry the input din"),
        ("--board tinyfpga-bx --program", "tinyprog"),
        ("--board icestick --design tester", "too few logic cells"),
        ("--board icestick --design controller", "too few logic cells"),
        ("--design demo --pixels 0", "1 to 4096 pixels"),
        ("--design demo --current 99mA", "cannot drive 99 mA"),
        ("--design controller --lanes 33", "choose 1 to 32"),
        ("--design controller --lanes 25", "the most that fits is --lanes 24"),
        ("--design controller --lanes 32 --pixels 1024", "the most that fits is --lanes 22"),
        ("--design controller --lanes 16 --backup", "the most that fits is --lanes 12"),
        ("--design controller --lanes 16 --pixels 2048", "or at most 11 lanes of 2048"),
        ("--design controller --pixels -1", "choose 1 to"),
        ("--design controller --chip tm1926 --backup", "no backup input"),
        ("--design controller --order RGX", "unknown colour order"),
        ("--design controller --baud 11000000", "cannot do 11000000 baud"),
        ("--design tester --board ulx3s-12f --baud 4000000", "choose at most 3000000"),
        ("--design tester --board ulx3s-12f --baud 2.5M", "cannot do 2500000 baud"),
        ("--design tester --baud 9.6M", "cannot do 9600000 baud"),
        ("--design tester --board ecpix5-45f --baud 10M", "cannot do 10000000 baud"),
        ("--design tester --board ulx3s-12f --baud 11M", "1500000, 2000000, 3000000\n"),
        ("--design tester --board icesugar --baud 3M", "choose at most 2000000"),
        ("--board missing.py:Mine", "cannot load missing.py"),
        ("--board missing.py", "write it like FILE.py:NAME"),
        (f"--board {'x' * 300}.py:Mine", "there is no such file"),
        ("--cable ft2232", "add --program or --flash"),
        ("--board colorlight-5a-75b-v6 --design controller --baud 115200", "at most 9600"),
        ("--board os:getcwd", "neither an Amaranth platform's class nor a Board"),
        ("--board amaranth.vendor:LatticeICE40Platform", "LatticeICE40Platform"),
        ("--board amaranth_boards.icebreaker:Mine", "ICEBreakerPlatform"),
        ("--all --lanes 2", "default options"),
        ("--all --board icestick --design tester", "take none of those designs"),
    ],
)
def test_refusals_name_the_remedy_and_leave_nothing(arguments, message, tmp_path):
    assert message in refusal("build", *arguments.split())
    assert not list(tmp_path.iterdir())


def test_the_most_pixels_that_a_refusal_names_is_the_limit():
    said = refusal("build", "--design", "controller", "--lanes", 16, "--pixels", 8000)
    most = int(re.search(r"choose 1 to (\d+) pixels", said)[1])
    assert 1024 <= most <= 132 * 1024 // (2 * 16 * 3)
    lay_out(ControllerDesign(lanes=16, pixels=most), "icebreaker")
    refusal("build", "--design", "controller", "--lanes", 16, "--pixels", most + 1)
