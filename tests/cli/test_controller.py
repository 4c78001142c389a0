"""`tmled send`, `tmled bridge` and `tmled virtual`."""

import json
import signal
import subprocess
import sys

import numpy as np
import pytest
import serial
from click.testing import CliRunner
from PIL import Image

from tests.host.rig import adalight, ddp, eventually, levels, send_datagram, shared_board
from tests.support import ROOT, last_words, refusal, started, tmled, tmled_json
from tmled.capture import check
from tmled.cli import cli
from tmled.cli.virtual import draw_strips
from tmled.sim.boards.board import serving


@pytest.fixture
def served():
    board = shared_board("tm3906b")
    with serving(board) as path:
        yield board, path


def test_send_colours(served):
    board, port = served
    result = tmled_json("send", "--port", port, "--colors", "010203,040506")
    assert board.picture.tolist() == levels(range(1, 7))
    assert [result[key] for key in ("chip", "lanes", "pixels")] == ["tm3906b", 2, 3]
    tmled("send", "--port", port, "--colors", "020000,0000c8", "--fill", "--brightness", "50%")
    assert board.picture.tolist() == levels([1, 0, 0, 0, 0, 100, 1, 0, 0] * 2)
    assert "2 lanes of 3 TM3906B pixels" in tmled("send", "--port", port).stdout
    assert "do not fit" in refusal("send", "--port", port, "--colors", ",".join(["ffffff"] * 7))


@pytest.mark.slow
def test_send_settings():
    with serving(shared_board("tm2908")) as port:
        send = ("send", "--port", port, "--order", "BRG")
        result = tmled_json(*send, "--current", "2mA,9.5mA,17mA", "--mode", "din-only", "--standby")
        assert result["current_ma"] == [2, 9.5, 17]
        assert "2 mA, 9.5 mA, 17 mA, din-only mode, standby" in tmled(*send).stdout
        assert not tmled_json(*send, "--wake", "--mode", "normal", "--current", "2mA")["standby"]


def test_send_pictures_and_patterns(served, tmp_path):
    board, port = served
    picture = np.arange(18, dtype=np.uint8).reshape(2, 3, 3)
    Image.fromarray(picture).save(tmp_path / "a.png")
    before = tmled_json("send", "--port", port, "--image", tmp_path / "a.png")
    assert board.picture.tolist() == picture.tolist()
    after = tmled_json("send", "--port", port, "--image", tmp_path / "a.png", "--rows")
    assert board.picture.tolist() == levels(range(9, 18))
    assert after["shown"] + after["skipped"] == before["shown"] + before["skipped"] + 2
    tmled("send", "--port", port, "--pattern", "chase", "--duration", "100ms")
    assert board.picture.sum(axis=(1, 2)).tolist() == [3 * 255] * 2


def test_send_finds_a_strip(served):
    arguments = ["send", "--port", served[1], "--pattern", "find", "--json"]
    result = json.loads(CliRunner().invoke(cli, arguments, input="y\nn\ngreen\nBLUE\n").stdout)
    assert (result["length"], result["order"]) == (2, "GBR")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("send --port absent --colors ff0000", "cannot open absent"),
        ("send --port absent --colors ff0000 --pattern off", "only one"),
        ("send --port absent --fill", "--colors"),
        ("send --port absent --rows", "--image"),
        ("send --port absent --fps 0", "frames a second"),
        ("send --port absent --brightness 50", "50%?"),
        ("send --port absent --brightness nan", "0 to 1"),
        ("send --port absent --gamma 0", "0.1 to 10"),
        ("send --port absent --order RGBX", "colour order"),
        ("send --port absent --baud 0", "no baud rate"),
        ("send --port absent --baud 12M", "cannot open absent"),
        ("send --port absent --baud fast", "115200 or 12M"),
        ("transmit", "choose from: asic, boards"),
        ("bridge --port absent", "--ddp 4048"),
        ("bridge --port absent --ddp 0", "cannot open absent"),
        ("bridge --port absent --ddp 70000", "[HOST:]PORT"),
        ("bridge --port absent --sacn 0 --universe-size 513", "1 to 512"),
        ("virtual", "--chip"),
        ("virtual --chip tm1906 --lanes 33", "1 to 32"),
        ("virtual --chip tm1906 --pixels 1000000000", "1 to 8192"),
        ("virtual --chip tm1906 --design tester --lanes 2", "no --lanes"),
        ("virtual --chip tm3906b --lanes 2 --pixels 3 --vcd absent/a.vcd", "cannot write"),
    ],
)
def test_bad_input(arguments, message):
    assert message in refusal(*arguments.split())


def test_the_bridge_runs_until_it_is_told_to_stop(served):
    board, port = served
    with started("bridge", "--port", port, "--ddp", 0, "--order", "BGR", "--json") as bridge:
        host, number = bridge.stderr.readline().split()[-1].split(":")
        assert host == "127.0.0.1"
        send_datagram((host, int(number)), b"junk")
        send_datagram((host, int(number)), ddp(b"abc"))
        eventually(lambda: board.picture.tolist() == levels(b"cba"))
        bridge.terminate()
        counts = json.loads(bridge.communicate(timeout=120)[0])
    assert (bridge.returncode, counts["malformed"], counts["frames_sent"]) == (0, 1, 1)


@pytest.mark.parametrize(
    "number", [signal.SIGINT, pytest.param(signal.SIGTERM, marks=pytest.mark.slow)]
)
def test_the_virtual_board_takes_one_host_after_another_and_completes_its_vcd(number, tmp_path):
    vcd = tmp_path / "lanes.vcd"
    with started(
        "virtual", "--chip", "tm3906b", "--lanes", 2, "--pixels", 3, "--vcd", vcd
    ) as board:
        port = board.stdout.readline().strip()
        tmled_json("send", "--port", port, "--colors", "123456", "--fill")
        with serial.Serial(port, 115200) as host:
            host.write(adalight(bytes(9) + b"\xab\xcd\xef"))
        board.send_signal(number)
        assert last_words(board) == ""
    assert board.returncode == 0
    result = tmled_json("check", vcd, "--chip", "tm3906b", "--channel", "lane1")
    firsts = dict.fromkeys(frame["pixels"][0] for frame in result["frames"])
    assert (list(firsts), result["findings"]) == (["000000", "123456", "abcdef"], [])
    assert check(vcd, "tm3906b", channel="lane0").frames[-1].pixels == ["000000"] * 3


def test_the_live_view():
    board = shared_board("tm3906b")
    board.write(adalight(b"\xff\0\0" + bytes(9) + b"\0\0\xff"))
    board.run(2e-3)
    text = draw_strips(board, 80, 24)
    assert text.plain.splitlines()[1:] == ["lane 0  ●··", "lane 1  ·●·"]
    assert [span.style.color.triplet.hex for span in text.spans] == ["#ff0000", "#0000ff"]
    assert draw_strips(board, 10, 3).plain.splitlines()[1:] == ["lane 0  ●·", "lane 1  ●·"]


def test_the_example(served):
    board, port = served
    subprocess.run([sys.executable, ROOT / "examples/comet.py", port], check=True, timeout=120)
    assert board.picture[:, -1, 0].tolist() == [128, 128]
