"""`tmled sim --layout`, and how lanes are drawn."""

import numpy as np
import pytest
from PIL import Image

from tests.support import COLOR_AT, ROOT, refusal, tmled, tmled_json
from tmled import TmledError
from tmled.capture import check
from tmled.protocol import Installation, Lane
from tmled.protocol.files.layout_file import layout_text
from tmled.sim.boards.lanes import Shown
from tmled.sim.installation import simulate_installation
from tmled.sim.installation_views import draw_lanes

SIGN = ROOT / "examples/sign.toml"
LETTER = np.array([[1, 1, 1, 0], [1, 0, 0, 0], [1, 1, 0, 0], [1, 0, 0, 0]], np.uint8)


@pytest.fixture
def write(tmp_path):
    def write(*lanes, **options):
        (tmp_path / "a.toml").write_text(layout_text(Installation(lanes, **options)))
        return "sim", "--layout", tmp_path / "a.toml"

    return write


@pytest.fixture
def letter(tmp_path):
    Image.fromarray(LETTER[..., None] * np.uint8([255, 0, 0])).save(tmp_path / "f.png")
    return "--image", tmp_path / "f.png"


@pytest.mark.parametrize("reverse", [False, True])
def test_a_picture_is_the_right_way_up_however_the_wire_runs(write, letter, reverse, tmp_path):
    sim = write(Lane.unused(), Lane("ws2812b", 16, zigzag=4, null_pixels=2, reverse=reverse))
    lines = tmled(*sim, *letter, "--vcd", tmp_path / "a.vcd").stdout.splitlines()
    assert lines[1:6] == [
        "lane 0  unused",
        "lane 1  ● ● ● ·",
        "        ● · · ·",
        "        ● ● · ·",
        "        ● · · ·",
    ]
    on_wire = check(tmp_path / "a.vcd", "ws2812b", channel="lane1").frames[-1].pixels
    lit = "".join(str(int(pixel == "ff0000")) for pixel in on_wire)
    assert lit == "00" + "1110000111000001"[:: -1 if reverse else 1]
    for pixel in tmled_json(*sim, *letter)["lanes"][1]["pixels"]:
        assert pixel["levels"] == [255 * LETTER[pixel["row"], pixel["column"]].item(), 0, 0]


def test_a_dithered_lane_counts_by_its_mean_and_a_limit_shows(write):
    lanes = Lane("tm3906b", 2, brightness=1 / 16), Lane("tm2908", 2, max_current=3e-3)
    result = tmled_json(
        *write(*lanes, dither=True), "--colors", "0114ff", "--colors", "0114ff", "--fill"
    )
    dithered, limited = result["lanes"]
    assert [pixel["levels"] for pixel in dithered["pixels"]] == [[1 / 16, 1.25, 255 / 16]] * 2
    assert dithered["pixels"][0]["duty"][1] == 1.25 / 256
    assert 2.9e-3 < limited["current_a"] <= 3e-3
    assert result["current_a"] == dithered["current_a"] + limited["current_a"]


def test_with_nothing_to_send_it_shows_the_start_picture_or_the_ruler(write):
    lane = Lane("tm3906b", 2)
    assert tmled_json(*write(lane, start="010203"))["lanes"][0]["pixels"][1]["levels"] == [1, 2, 3]
    assert "`ruler`" in tmled(*write(lane)).stdout


def test_what_moves_plays_for_its_duration(write):
    sim = write(Lane("tm3906b", 10, zigzag=5))
    result = tmled(*sim, "--pattern", "chase", "--rate", "200Hz", "--duration", "14ms")
    assert result.stdout.splitlines()[1:3] == ["lane 0  · · ● · ·", "        · · ● · ·"]
    result = tmled_json(*sim, "--pattern", "chase", "--rate", "1MHz", "--duration", "2ms")
    assert "plays slower" in result["notes"][0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--chip tm3906b", "leave --chip out"),
        ("--pixels 3", "leave --pixels out"),
        ("--gamma 2", "leave --gamma out"),
        ("--dead 1", "--dead is for one strip"),
        ("--fault cut:1", "--fault is for one strip"),
        ("--engine model", "--engine is for one strip"),
        ("--duration 61s", "up to 60 s"),
        ("--duration 0", "up to 60 s"),
        ("--colors red --colors blue --rate 0.01Hz", "up to 60 s"),
        ("--colors red --colors blue --rate 0", "more than 0 Hz"),
        ("--pattern chase --rate 0", "more than 0 Hz"),
        ("--colors nonsense", "bad colour"),
        ("--html absent/a.html", "cannot write"),
    ],
)
def test_bad_input(arguments, message):
    assert message in refusal("sim", "--layout", SIGN, *arguments.split())


def test_its_layout_is_not_overwritten_and_no_board_has_97_lanes(write):
    sim = write(Lane("tm3906b", 1))
    assert "named twice" in refusal(*sim, "--html", sim[-1])
    with pytest.raises(TmledError, match="parts of up to 96"):
        simulate_installation(Installation.of("tm3906b", lanes=97, pixels=1))


@pytest.mark.slow
def test_a_cards_layout():
    frame = np.arange(96 * 2 * 3).reshape(96, 2, 3) % 255
    run = simulate_installation(Installation.of("tm3906b", lanes=96, pixels=2), [frame])
    assert [run.levels(lane).tolist() for lane in range(96)] == frame.tolist()


def test_what_does_not_fit_the_terminal_shows_the_brightest_of_a_few():
    lanes = [Lane("tm3906b", 22, zigzag=6), Lane("tm3906b", 9)]
    duties = [np.outer(np.arange(lane.pixels) == 6, [0.5, 0, 0]) for lane in lanes]

    def drawn(width, height):
        shown = [Shown(256 * duty, duty, 0) for duty in duties]
        return draw_lanes("Title", lanes, shown, width, height).plain.splitlines()

    assert [line[8:] for line in drawn(14, 9)[1:]] == [
        "······",
        "·····●",
        "······",
        "  ····",
        "······",
        "●··",
    ]
    assert drawn(14, 4) == [
        "Title, up to 4 pixels to a dot",
        "lane 0  · · ●",
        "        · · ·",
        "lane 1  ···●·",
    ]
    assert len(drawn(1, 1)) == 3


@pytest.mark.wide
def test_the_page(write, letter, open_page, tmp_path):
    lanes = Lane("tm3906b", 16, zigzag=4, null_pixels=1), Lane.unused(), Lane("sk6812-rgbw", 4)
    tmled(*write(*lanes, brightness=0.5, dither=True), *letter, "--html", tmp_path / "a.html")
    page = open_page(tmp_path / "a.html")
    page.wait_for_selector("body[data-ready]")

    def seen():
        spots = [["lane0", 60 + 24 * x, 18 + 24 * y] for y in range(4) for x in range(4)]
        return [int(page.evaluate(COLOR_AT, spot)[0] > 150) for spot in spots]

    assert seen() == LETTER.ravel().tolist()
    page.hover("#lane0", position={"x": 60, "y": 42})
    assert "Pixel 9 on the wire, from channel 13: R 127.5, G 0" in page.inner_text("#lanes")
    assert "Lane 1 unused" in page.inner_text("#lanes")
    page.fill("#time", "0")
    assert (any(seen()), page.inner_text("#total")) == (False, "The LEDs draw 0 A.")
