"""Layout files, `tmled plan --layout`, and hosts on a board with unequal lanes."""

import dataclasses
import random

import pytest

from tests.gateware.controller.pins import EVERY_CHIP, VARIANTS, random_layout
from tests.gateware.controller.test_limits import limited_layout
from tests.host.rig import shared_board
from tests.support import ROOT, refusal, tmled, tmled_json
from tmled.platforms import ControllerDesign, get_board
from tmled.platforms.installation_plan import InstallationPlan
from tmled.protocol import Installation, Lane, load_layout
from tmled.protocol.files.layout_file import layout_text, parse_layout
from tmled.protocol.settings.compiler import compile_settings
from tmled.sim.boards.board import serving

PORCH = ROOT / "examples/porch.toml"
LANE = '[[lane]]\nchip = "tm3906b"\npixels = 3\n'


def test_plan():
    plan = tmled_json("plan", "--layout", PORCH)
    assert (plan["pixels"], plan["channels"], plan["led_current_a"]) == (228, 714, 4)
    assert plan["full_current_a"] == pytest.approx(150 * 0.036 + 48 * 0.06 + 30 * 0.049)
    assert plan["refresh_hz"] == pytest.approx(1 / (150 * 30e-6 + 500e-6), rel=0.01)
    assert "icebreaker" in plan["boards"]["controller"]
    assert "icebreaker" not in plan["boards"]["ethernet"]
    assert "too few logic cells" in tmled("plan", "--layout", PORCH, "--board", "icestick").stdout
    assert "icebreaker" in plan["boards"]["converter"]


@pytest.mark.parametrize("command", ["build", "virtual", "sim"])
@pytest.mark.parametrize(
    "option", ["--gamma 2.2", "--high-speed", "--dummy-word", "--literal-demo", "--demo-timeout 1s"]
)
def test_a_chips_option_is_not_passed_over_beside_a_layout(command, option):
    assert option.split()[0] in refusal(command, "--layout", PORCH, *option.split())


@pytest.mark.parametrize(
    ("text", "bits", "warning"),
    [
        ("pixels = 64", 3, None),
        ('pixels = 64\nbrightness = "1%"', 3, None),
        ('pixels = 64\nmax_current = "50mA"', 3, "few levels"),
        ("pixels = 512", 0, "adds nothing"),
    ],
)
def test_plan_says_what_dithering_adds(text, bits, warning, tmp_path):
    (tmp_path / "a.toml").write_text(f'dither = true\n[[lane]]\nchip = "tm3906b"\n{text}')
    plan = ("plan", "--layout", tmp_path / "a.toml", "--board", "icebreaker")
    assert f"adds {bits} bits" in tmled(*plan).stdout
    result = tmled_json(*plan)
    assert result["dither_bits"] == bits
    assert [warning in each for each in result["warnings"]] == [True] * bool(warning)


def test_plan_counts_the_draw_as_the_limit_does():
    lanes = [
        Lane("ws2815", 10),
        Lane("tm3906b", 10, draw=0.05, brightness=0.2),
        Lane("tm3906b", 10, max_current=0.1, null_pixels=1),
    ]
    plan = InstallationPlan(Installation(lanes), {}, 12)
    assert plan.led_current == pytest.approx(10 * 0.015 + 0.1 + 0.1, rel=0.005)
    assert plan.chip_current == pytest.approx(10 * 2.1e-3 + 21 * 10e-3)


@pytest.mark.parametrize("seed", range(30))
def test_a_layouts_text_reads_back_the_same(seed):
    chance = random.Random(seed)
    chips = chance.sample(EVERY_CHIP + VARIANTS, 3)
    chips[0] = dataclasses.replace(
        chips[0], name=chance.choice(["mine", chips[0].name]), max_pause=9e-6
    )
    layout = (limited_layout if seed % 2 else random_layout)(chance, chips)
    assert parse_layout(layout_text(layout)) == layout


def test_the_smallest_board_that_takes_settings_has_room_for_a_chip_file():
    design = ControllerDesign(chip="tm3906b", lanes=2, pixels=3)
    plate = design.sizing(get_board("icebreaker"), 48e6).nameplate
    for chip in EVERY_CHIP:
        mine = dataclasses.replace(chip, name="mine", max_pause=9e-6)
        assert compile_settings(Installation([Lane(mine, 50), Lane("tm3906b", 9)]), plate)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_as_windows_saves_it_and_in_any_letter_case(encoding, tmp_path):
    text = PORCH.read_text().replace("tm", "TM").replace("chip", "Chip").replace("GRB", "grb")
    (tmp_path / "a.toml").write_bytes(
        ("format = 1\n" + text).replace("\n", "\r\n").encode(encoding)
    )
    assert load_layout(tmp_path / "a.toml") == load_layout(PORCH)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "add a [[lane]]"),
        ("format = 2\n" + LANE, "reads format 1"),
        (LANE + "current = 12mA", "line 4"),
        (LANE + "pixles = 3", "did you mean `pixels`"),
        (LANE + 'start = "red"', "above the first [[lane]]"),
        ("zigzag = 3\n" + LANE, "under a line [[lane]]"),
        ("[[lane]]\nunused = false", "`chip` is missing"),
        (LANE.replace("3\n", "0\n"), "unused = true"),
        ("[[lane]]\nunused = true", "add a [[lane]]"),
        (LANE + "gamma = " + "9" * 400, "0.1 to 10"),
        (LANE + 'gamma = "2,2"', "such as 2.2"),
        (LANE + "zigzag = 0", "choose 1 to"),
        (LANE + "start_channel = 0", "choose 1 to"),
        (LANE + 'white_balance = "50%,50%"', "100%,80%,60%"),
        (LANE + 'max_current = "0.1mA"', "leave these strips dark"),
        (LANE + '[chips]\nmine = \'{"like": "tm9"}\'', "`chips.mine`: `like`: unknown chip"),
        (LANE + LANE + 'order = "GRBW"', "in lane 1, counted from 0: TM3906B has no white"),
        (LANE + 'current = "20mA"', "fixed at 12 mA"),
        ('start = "sunrise"\n' + LANE, "cycle, rainbow, breathe"),
        ("brightness = 50\n" + LANE, "50%"),
        (LANE * 33, "1 to 32"),
    ],
)
def test_a_wrong_file_gets_its_line_or_key(text, message, tmp_path):
    (tmp_path / "a.toml").write_text(text)
    assert message in refusal("build", "--layout", tmp_path / "a.toml")


@pytest.mark.parametrize("command", ["build", "virtual", "plan", "sim"])
def test_a_layout_takes_the_place_of_the_options(command):
    assert "leave --pixels out" in refusal(command, "--layout", PORCH, "--pixels", 3)


@pytest.mark.parametrize("order", [(), ("--order", "GRB")])
def test_the_hosts_order_does_not_undo_the_boards(order):
    board = shared_board("tm1926")
    with serving(board) as port:
        tmled("send", "--port", port, "--colors", "010203", *order)
        assert board.picture[0, 0].tolist() == [2, 1, 3]
