"""`tmled config`, and `Controller` on a board whose layout changes."""

import dataclasses

import numpy as np
import pytest
from PIL import Image

from tests.support import last_words, refusal, started, tmled, tmled_json
from tmled.capture import check
from tmled.host import Controller
from tmled.protocol import TM3906B, Installation, Lane, load_layout
from tmled.protocol.files.chip_file import chip_text
from tmled.sim.virtual import serving
from tmled.sim.virtual_controller import VirtualController

BUILT = Installation.of("tm3906b", lanes=2, pixels=3)
CHANGED = """
[[lane]]
chip = "ws2812b"
pixels = 2
[[lane]]
chip = "tm1926"
pixels = 4
direction = "reverse"
"""
EVERY_KEY = """
gamma = 2.2
white_balance = "100%,80%,60%"
brightness = "70%"
dither = true
max_current = "150mA"
start = "Rainbow"
blank_after = "2.5s"
start_again = true
[network]
name = "it's \\"mine\\""
sacn_universe = 7
[[lane]]
chip = "mine.json"
pixels = 6
null_pixels = 1
zigzag = 3
order = "BRG"
direction = "reverse"
draw = "40mA"
[[lane]]
chip = "tm1926"
unused = true
[[lane]]
chip = "tm1906"
high_speed = true
dummy_word = true
pixels = 5
group = 2
start_channel = 31
current = "11mA,12mA,41mA"
gamma = "1"
white_balance = "1,0.5,0.25"
brightness = "7%"
dither = false
max_current = "20mA"
"""


@pytest.fixture
def served():
    board = VirtualController(BUILT, lanes=3)
    with serving(board) as port:
        yield board, port


@pytest.mark.wide
def test_every_key_and_a_chip_file_read_back_the_same(served, tmp_path):
    (board, port), given, printed = served, tmp_path / "given.toml", tmp_path / "new/printed.toml"
    mine = dataclasses.replace(TM3906B.configure(gamma=1.8), name="mine", order="GRB")
    (tmp_path / "mine.json").write_text(chip_text(mine))
    given.write_text(EVERY_KEY)
    said = tmled("config", "--port", port, "--layout", given, "--temporary").stdout
    assert "now drives 3 lanes of MINE and TM1906" in said
    assert "until the power goes" in said
    printed.parent.mkdir()
    printed.write_text(tmled("config", "--port", port).stdout)
    assert load_layout(printed) == load_layout(given) == board.installation
    assert (board.flash[: 1 << 16] == 0xFF).all()
    result = tmled_json("config", "--port", port, "--reset", "--temporary")
    assert (result["stored"], result["layout"].count("tm3906b")) == (False, 2)
    assert board.installation == BUILT


@pytest.mark.wide
def test_a_virtual_board_is_changed_and_stays_so_after_a_restart(tmp_path):
    (layout := tmp_path / "changed.toml").write_text(CHANGED)
    built = ("--chip", "tm3906b", "--lanes", 2, "--pixels", 3, "--storage", tmp_path / "flash")
    for step, change in enumerate([("--layout", layout), (), ("--reset",), ()]):
        with started("virtual", *built, "--vcd", vcd := tmp_path / "lanes.vcd") as board:
            port = board.stdout.readline().strip()
            assert tmled_json("config", "--port", port, *change)["stored"] == bool(change)
            tmled("send", "--port", port, "--colors", "010203,040506,070809,0a0b0c")
            board.terminate()
            assert last_words(board) == ""
        chips = ["ws2812b", "tm1926"] if step < 2 else ["tm3906b"] * 2
        first, second = (check(vcd, chip, channel=f"lane{n}") for n, chip in enumerate(chips))
        if step < 2:
            assert first.frames[-1].pixels[:2] == ["010203", "040506"]
            assert second.frames[-1].pixels == ["000000", "000000", "0a0b0c", "070809"]
        else:
            assert second.frames[-1].pixels == ["0a0b0c", "000000", "000000"]
        assert change or not (first.findings or second.findings)


def test_a_controller_follows_its_new_layout(served, tmp_path):
    board, port = served
    lanes = [
        Lane.unused("sk6812-rgbw"),
        Lane("tm3906b", 6, zigzag=3, null_pixels=1, start_channel=3, brightness=1 / 3),
        Lane("tm3906b", 2, order="GRB", start_channel=100),
    ]
    with Controller(port, timeout=60) as controller:
        assert controller.get_layout() == BUILT
        controller.set_layout(Installation(lanes), store=False)
        assert controller.get_layout() == Installation(lanes)
        assert (controller.order, controller.layout.total_channels) == ("RGB", 105)
        controller.show_channels(np.arange(105, dtype=np.uint16) * 257)
        assert board.picture[2, :2].tolist() == [[100, 99, 101], [103, 102, 104]]
        controller.show("300000,003000,000030,606060")
        assert board.picture[1, :, 0].tolist() == [0, 16, 0, 0, 0, 0, 32]
    picture = 3 * np.arange(18, dtype=np.uint8).reshape(2, 3, 3)
    Image.fromarray(picture).save(tmp_path / "a.png")
    assert "TM3906B pixels" in tmled("send", "--port", port, "--image", tmp_path / "a.png").stdout
    assert board.picture[1, 1:, 0].tolist() == [0, 3, 6, 15, 12, 9]
    assert "one by one" in refusal("send", "--port", port, "--pattern", "find")


def test_a_refusal_changes_nothing(served, tmp_path):
    board, port = served
    (tmp_path / "a.toml").write_text(2 * CHANGED)
    assert "pins for 3 lanes" in refusal("config", "--port", port, "--layout", tmp_path / "a.toml")
    assert board.installation == BUILT
    assert (board.flash[: 1 << 16] == 0xFF).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("config --port absent", "cannot open absent"),
        ("config --port absent --temporary", "add --layout or --reset"),
        ("config --port absent --reset --layout a.toml", "only one"),
        ("config --port absent --layout absent.toml", "cannot read absent.toml"),
        ("config --port absent --key a", "for a card"),
        ("virtual --chip tm3906b --lanes 2 --pixels 3 --storage absent/flash", "cannot write"),
        (f"virtual --chip tm3906b --lanes 2 --pixels 3 --storage {__file__}", "no virtual board"),
    ],
)
def test_bad_input(arguments, message):
    assert message in refusal(*arguments.split(maxsplit=8))
