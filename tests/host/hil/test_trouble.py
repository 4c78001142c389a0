"""A missing port, a wrong bitstream, a dying link and nothing wired: a message, never a pass."""

import pytest

from tests.host.rig import ScriptedBoard, shared_board
from tests.support import refusal, started, tmled, tmled_json
from tmled import TmledError
from tmled.host.hil import Tester, check_chip
from tmled.protocol import Waveform
from tmled.sim.boards.board import serving
from tmled.sim.boards.tester import virtual_tester

each_command = pytest.mark.parametrize(
    "command",
    ["test --chip tm3906b", "measure --chip tm3906b", "watch --chip tm3906b", "record -o out.vcd"],
)


@pytest.fixture(autouse=True)
def no_file_is_left(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    assert not list(tmp_path.iterdir())


@each_command
def test_a_missing_port(command):
    assert "cannot open absent" in refusal("hil", *command.split(), "--port", "absent")


@each_command
def test_a_controller_in_place_of_a_tester(command):
    with serving(shared_board("tm3906b")) as port:
        assert "is a controller, not a tester" in refusal("hil", *command.split(), "--port", port)


def test_a_board_that_never_answers():
    with serving(ScriptedBoard(lambda packet: b"")) as port:
        with pytest.raises(TmledError, match="holds a tmled bitstream"):
            Tester(port, timeout=0.3)


@pytest.mark.slow
def test_a_link_that_falls_silent_half_way():
    board = virtual_tester("tm3906b")
    run = board.run
    board.run = lambda seconds: run(seconds) if board.time < 0.1 else b""
    with serving(board) as port, Tester(port, timeout=2) as tester:
        with pytest.raises(TmledError, match="check the cable"):
            check_chip(tester, "tm3906b")


@pytest.mark.wide
def test_a_board_that_is_unplugged_half_way():
    with started("virtual", "--design", "tester", "--chip", "tm3906b") as board:
        port = board.stdout.readline().strip()
        assert tmled_json("hil", "test", "--port", port, "--chip", "tm3906b", "--rule", "A2")
        with Tester(port) as tester, pytest.raises(TmledError, match="lost the board"):
            tester.record(1.0, wait=60, until=lambda: bool(board.kill()))


@pytest.mark.parametrize("level", [1, pytest.param(0, marks=pytest.mark.slow)])
@pytest.mark.slow
def test_nothing_wired(level):
    with serving(virtual_tester("tm3906b", source=Waveform.constant(level, 1.0))) as port:
        chip = ("--port", port, "--chip", "tm3906b")
        result = tmled("hil", "test", *chip)
        assert result.exit_code == 1
        assert "check the part's power" in result.stdout
        assert "no answer" in refusal("hil", "measure", *chip, "-o", "curve.json")
        assert "no signal" in refusal("hil", "watch", *chip, "--wait", "0.2s")
        assert "no signal" in refusal("hil", "record", *chip[:2], "--wait", "0.2s", "-o", "a.vcd")
