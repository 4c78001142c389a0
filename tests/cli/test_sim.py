"""`tmled sim`."""

import numpy as np
import pytest
from PIL import Image

from tests.support import ROOT, refusal, shared, tmled, tmled_json

slow = pytest.mark.slow


def duties(*arguments):
    return np.array([pixel["duty"] for pixel in tmled_json("sim", *arguments)["pixels"]])


@slow
@pytest.mark.parametrize(
    ("chip", "milliamperes"),
    [("TM3906B", 12), ("tm1926", 20), ("tm3905", 12), ("tm2908", 2), ("tm1906", 10)],
)
def test_colours_in_amaranths_simulator(chip, milliamperes):
    result = tmled_json("sim", "--chip", chip, "--colors", "80ff01", "--engine", "amaranth")
    (pixel,) = result["pixels"]
    scale = 257 / 65536 if chip == "tm2908" else 1 / 256
    assert pixel["duty"] == pytest.approx([128 * scale, 255 * scale, scale], abs=2e-4)
    assert pixel["current_ma"] == [milliamperes] * 3


def test_the_table_names_the_engine_and_each_state():
    colors = ",".join(["ff0000"] * 8)
    lines = tmled("sim", "--chip", "tm3906b", "--colors", colors, "--dead", 2).stdout.splitlines()
    assert lines[0].endswith("on the compiled engine")
    assert [line.split()[:2] + line.split()[8:] for line in lines[2:]] == [
        ["1", "ff0000"],
        ["2", "000000", "dead"],
        ["3", "ff0000", "on", "FDIN"],
        ["4-8", "ff0000"],
    ]


@pytest.mark.parametrize("engine", ["compiled", "model", pytest.param("amaranth", marks=slow)])
def test_a_real_recording(engine):
    recording = shared("captures/ws281x_4ch_5mhz_snippet.sr")
    options = ["--capture", recording, "--channel", "UNI1", "--chips", 2, "--engine", engine]
    assert (256 * duties("--chip", "tm3906b", *options)).round().tolist() == [[255, 255, 0]] * 2


def test_an_encoded_frame_is_looped_until_a_dead_chip_is_passed(tmp_path):
    vcd = tmp_path / "frame.vcd"
    tmled("encode", "--chip", "tm3906b", "--colors", "400000,004000,000040", "-o", vcd)
    shown = duties("--chip", "tm3906b", "--capture", vcd, "--chips", 3, "--dead", 1)
    assert shown.round(3).tolist() == [[0, 0, 0], [0, 0.25, 0], [0, 0, 0.25]]


@pytest.mark.parametrize(("chip", "pixels", "chips"), [("tm2908", 3, 3), ("tm1906", 8, 2)])
def test_a_recording_tells_the_length_of_its_strip(tmp_path, chip, pixels, chips):
    vcd = tmp_path / "frames.vcd"
    tmled(
        "encode",
        "--chip",
        chip,
        "--colors",
        ",".join(["400000"] * pixels),
        "--repeat",
        2,
        "-o",
        vcd,
    )
    result = tmled_json("sim", "--chip", chip, "--capture", vcd, "--engine", "model")
    assert (len(result["pixels"]), len(result["chips"])) == (pixels, chips)
    assert result["pixels"][-1]["duty"] == pytest.approx([0.25, 0, 0], abs=0.002)


def test_a_recording_with_no_whole_pixel_needs_a_length(tmp_path):
    tmled("encode", "--chip", "tm3905", "--colors", "400000", "-o", tmp_path / "short.vcd")
    assert "--chips" in refusal("sim", "--chip", "tm2908", "--capture", tmp_path / "short.vcd")


def test_the_rows_of_an_image_are_frames(tmp_path):
    rows = np.arange(1, 25, dtype=np.uint8).reshape(4, 2, 3)
    Image.fromarray(rows).save(tmp_path / "rows.png")
    options = ["--chip", "tm3906b", "--image", tmp_path / "rows.png", "--engine", "model"]
    assert (256 * duties(*options)).tolist() == rows[3].tolist()
    early = duties(*options, "--rate", "100Hz", "--duration", "15ms")
    assert (256 * early).tolist() == rows[1].tolist()


def test_the_pictures_of_an_animation_are_frames(tmp_path):
    red, blue = (Image.new("RGB", (4, 2), color) for color in ("red", "blue"))
    blue.paste("black", (0, 1, 4, 2))
    red.save(tmp_path / "two.gif", save_all=True, append_images=[blue])
    options = ["--chip", "tm3906b", "--image", tmp_path / "two.gif", "--engine", "model"]
    assert "--rows" in tmled("sim", *options).stdout
    assert duties(*options, "--pixels", 2).round(2).tolist() == [[0, 0, 0.5]] * 2
    assert duties(*options, "--rows", "--duration", "80ms").round(2).tolist() == [[0, 0, 1]] * 4
    assert duties(*options, "--loop", "--duration", "80ms").round(2).tolist() == [[1, 0, 0]] * 4


@pytest.mark.parametrize(
    ("arguments", "reds"),
    [
        ("--chip tm1926 --colors 100,200 --fill --pixels 5", [17, 34, 17, 34, 17]),
        ("--chip tm1926 --colors 100 --fill --chips 2", [17] * 8),
        ("--chip tm3905 --colors 100 --pixels 3", [17, 0, 0]),
        ("--chip tm3905 --pattern off --pixels 2", [0, 0]),
        ("--chip tm2908 --pattern ramp --pixels 4", [16384, 0, 0, 65535]),
        ("--chip tm3905 --pattern chase --pixels 4 --fps 100 --duration 25ms", [0, 0, 255, 0]),
        ("--chip tm3905 --pattern chase", [0] * 29 + [255]),
    ],
)
def test_patterns_and_lengths(arguments, reds):
    result = tmled_json("sim", *arguments.split(), "--engine", "model")
    assert [pixel["levels"][0] for pixel in result["pixels"]] == reds


def test_a_long_table_keeps_what_matters():
    options = ["--chip", "tm3906b", "--pattern", "ramp", "--pixels", 300, "--dead", 140]
    lines = tmled("sim", *options, "--engine", "model").stdout.splitlines()
    rows = {line.split()[0]: line for line in lines[2:-1]}
    assert " ".join(rows) == "1 2 3 4-138 139 140 141 142 143 144-299 300"
    assert rows["140"].endswith("dead")
    assert rows["141"].endswith("on FDIN")
    assert "--all" in lines[-1]
    assert len(tmled("sim", *options, "--engine", "model", "--all").stdout.splitlines()) == 302


@pytest.mark.parametrize(
    ("fault", "latched"),
    [
        ("dead:1@5ms", 1),
        ("dead:1@5ms..15ms", 2),
        ("cut:1@15ms", 2),
        ("stuck-high:1", 3),
        ("spikes:1=15ns", 3),
    ],
)
def test_faults(fault, latched):
    frames = ["--colors", "808080"] * 3 + ["--rate", "100Hz", "--engine", "model"]
    result = tmled_json("sim", "--chip", "tm3906b", *frames, "--fault", fault)
    assert result["chips"][0]["frames_latched"] == latched


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--chip ws2812 --colors ff0000", "tm3905, tm3906b, tm2908, tm1906, tm1926"),
        ("--chip tm3905 --colors reddish", "6 hex digits"),
        ("--chip tm3905", "--colors"),
        ("--chip tm3905 --pattern ramp --fill", "--colors"),
        ("--chip tm3905 --pattern ramp --pixels 3 --chips 3", "leave one out"),
        ("--chip tm3905 --pattern ramp --chips -1", "1 or more"),
        ("--chip tm3905 --pattern rainbow --pixels 16384 --duration 500s", "send fewer"),
        ("--chip tm3905 --colors ff0000 --engine fast", "amaranth, compiled, model"),
        ("--chip tm3905 --colors ff0000 --dead 0", "1 to 1"),
        ("--chip tm3905 --colors ff0000 --chips 1000000000", "too many"),
        ("--chip tm3905 --colors ff0000 --fault melted:1", "dead, stuck-low"),
        ("--chip tm3905 --colors ff0000 --fault jitter:1", "jitter:1=30ns"),
        ("--chip tm1926 --colors ff0000 --fault cut-fdin:1", "din, dout"),
        ("--chip tm3905 --colors ff0000 --clock-error 2", "50ppm"),
        ("--chip tm3905 --colors ff0000 --channel D0", "--capture"),
        ("--chip tm1906 --colors ff0000 --current 50mA", "10 mA to 41 mA"),
        ("--chip tm3905 --colors ff0000 --vcd absent/a.vcd", "cannot write"),
        ("--chip tm3905 --capture absent.sr --chips 1", "cannot read absent.sr"),
        ("--chip tm3905 --capture examples/flicker.vcd --chips 1 --channel D9", "choose from"),
        ("--chip tm3905 --image examples/flicker.vcd", "no picture"),
    ],
)
def test_bad_input(arguments, message, monkeypatch):
    monkeypatch.chdir(ROOT)
    assert message in refusal("sim", *arguments.split())
