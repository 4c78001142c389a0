"""Chips that are described outside the package, and siblings on recordings of real ones."""

import json
import subprocess

import pytest

from tests.support import need_tool, refusal, shared, tmled, tmled_json
from tmled.capture import check
from tmled.protocol import CHIPS, SIBLINGS, load_chip
from tmled.sim import Recording, simulate

OWN = """
from dataclasses import replace
from tmled.protocol import SIBLINGS, Current, Header

QUAD = replace(
    SIBLINGS["sk6812"], name="quad", order="BWGR", framing=Header("A5 W R G B"),
    current=Current(min=5e-3, max=20e-3, bits=4),
)
"""


@pytest.mark.wide
def test_a_four_channel_chip_with_its_own_header_is_simulated_checked_and_exported(tmp_path):
    (tmp_path / "own.py").write_text(OWN)
    chip = ("--chip", f"{tmp_path / 'own.py'}:QUAD")
    sent = ("--colors", "01020304,50607080", "--current", "5mA,6mA,7mA,20mA")
    for engine in ("model", "compiled"):
        pixels = tmled_json("sim", *chip, *sent, "--engine", engine)["pixels"]
        assert [each["levels"] for each in pixels] == [[1, 2, 3, 4], [0x50, 0x60, 0x70, 0x80]]
        assert pixels[1]["current_ma"] == [5, 6, 7, 20]
    tmled("encode", *chip, *sent, "-o", tmp_path / "line.vcd")
    (frame,) = check(tmp_path / "line.vcd", load_chip(chip[1])).frames
    assert frame.data.hex(" ", -5) == "a50f000102 0304020170 806050"
    assert tmled_json("check", tmp_path / "line.vcd", *chip)["frames"][0]["pixels"][0] == "01020304"
    tmled("verilog", *chip, "-o", tmp_path / "quad.v")
    subprocess.run(
        [need_tool("verilator"), "--lint-only", "-Wall", tmp_path / "quad.v"], check=True
    )


@pytest.mark.parametrize("name", [*CHIPS, *SIBLINGS])
def test_an_entry_comes_back_from_its_file(name, tmp_path):
    (tmp_path / "chip.json").write_text(tmled("chips", name, "--json").stdout)
    assert load_chip(tmp_path / "chip.json") == load_chip(name)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 2}, "reads format 1"),
        ({"idle_levle": 0}, "did you mean `idle_level`"),
        ({"groups": "four"}, "`groups` cannot be"),
        ({"reset_threshold": "1s"}, "`reset_threshold` must be"),
        ({"order": "RGG"}, "colour order"),
    ],
)
def test_a_wrong_key_or_value_is_named(change, message, tmp_path):
    (tmp_path / "chip.json").write_text(json.dumps(tmled_json("chips", "tm3906b") | change))
    assert message in refusal("sim", "--chip", tmp_path / "chip.json", "--colors", "red")


@pytest.mark.wide
@pytest.mark.parametrize(
    ("file", "chip", "from_pixel", "colors"),
    [
        ("ws2812b_neopixel24_4mhz_snippet.sr", "ws2812b", 6, ["000101", "000303", "000707"]),
        ("ws281x_RGBW_4MHz_snippet.sr", "sk6812-rgbw", 0, ["00000000", "003f0000", "007f0000"]),
    ],
)
def test_real_recordings_light_the_siblings_clones(file, chip, from_pixel, colors):
    path = shared(f"captures/{file}")
    report = check(path, chip)
    assert report.ok
    assert report.frames[0].pixels[from_pixel:][: len(colors)] == colors
    shown = simulate(chip, Recording(path), engine="compiled").levels()
    last = [frame for frame in report.frames if not frame.ends_inside][-1]
    assert [bytes(pixel).hex() for pixel in shown.tolist()] == last.pixels
