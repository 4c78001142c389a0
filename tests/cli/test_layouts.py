"""Layout files, `tmled plan --layout`, and hosts on a board with unequal lanes."""

import pytest

from tests.host.rig import shared_board
from tests.support import ROOT, refusal, tmled, tmled_json
from tmled.protocol import load_layout
from tmled.sim.boards.board import serving

PORCH = ROOT / "examples/porch.toml"
LANE = '[[lane]]\nchip = "tm3906b"\npixels = 3\n'


def test_plan():
    plan = tmled_json("plan", "--layout", PORCH)
    assert (plan["pixels"], plan["channels"], plan["led_current_a"]) == (228, 714, 4)
    assert plan["full_current_a"] == pytest.approx(150 * 0.036 + 48 * 0.06 + 30 * 0.036)
    assert plan["refresh_hz"] == pytest.approx(1 / (150 * 30e-6 + 500e-6), rel=0.01)
    assert "icebreaker" in plan["boards"]["controller"]
    assert "icebreaker" not in plan["boards"]["ethernet"]
    assert "too few logic cells" in tmled("plan", "--layout", PORCH, "--board", "icestick").stdout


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
        (LANE + 'max_current = "1A"', "above the first [[lane]]"),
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


@pytest.mark.parametrize("command", ["build", "virtual", "plan"])
def test_a_layout_takes_the_place_of_the_options(command):
    assert "leave --pixels out" in refusal(command, "--layout", PORCH, "--pixels", 3)


@pytest.mark.parametrize("order", [(), ("--order", "GRB")])
def test_the_hosts_order_does_not_undo_the_boards(order):
    board = shared_board("tm1926")
    with serving(board) as port:
        tmled("send", "--port", port, "--colors", "010203", *order)
        assert board.picture[0, 0].tolist() == [2, 1, 3]
