"""The HTML report, in a browser."""

import pytest

from tests.capture.signals import US, good, signal
from tests.support import COLOR_AT, ROOT, tmled
from tmled.capture import check, encode, report_page
from tmled.protocol import Waveform


@pytest.fixture
def show(open_page, tmp_path):
    """Opens page.html, after writing a report to it if one is given."""

    def show(report=None, title="title"):
        if report:
            report_page.write_report(tmp_path / "page.html", report, title)
        return open_page(tmp_path / "page.html")

    return show


def test_the_page_shows_findings_widths_and_frames(show, tmp_path):
    flicker = ROOT / "examples/flicker.vcd"
    assert (
        tmled("check", flicker, "--chip", "tm3906b", "--html", tmp_path / "page.html").exit_code
        == 1
    )
    page = show()
    assert page.locator(".finding h3").all_inner_texts() == [
        "error A4, at 772 µs",
        "error A5, at 1.21711 ms",
    ]
    for canvas in page.locator(".finding canvas, #widths").all():
        assert canvas.evaluate(
            "c => c.getContext('2d').getImageData(0, 0, c.width, 40).data.some(Boolean)"
        )
    assert page.evaluate(COLOR_AT, ["strip", 80, 10]) == [0x40, 0x40, 0, 255]
    assert page.evaluate(COLOR_AT, ["history", 1, 2]) == [0x40, 0x40, 0x80, 255]
    page.get_by_label("Frame").fill("1")
    assert page.evaluate(COLOR_AT, ["strip", 80, 10]) == [0x40, 0x40, 0x80, 255]
    page.locator("#strip").hover(position={"x": 80, "y": 10})
    assert page.inner_text("#pixel") == "Pixel 3: 404080"


def test_a_files_name_stays_text(show):
    name = "</script></title><b>&amp;"
    page = show(check(Waveform.constant(0, 1.0), "tm3905"), name)
    assert page.inner_text("h1") == page.title() == name
    assert "no whole pulse" in page.inner_text(".finding")


def test_16_bit_pixels_and_settings(show):
    page = show(check(*good("tm2908")))
    assert page.evaluate(COLOR_AT, ["strip", 10, 10]) == [0x12, 0x56, 0x9A, 255]
    assert "normal mode, 17 mA / 17 mA / 17 mA" in page.inner_text("#frame")


@pytest.mark.parametrize(
    ("chip", "color", "seen"),
    [
        ("ws2812b", "c04010", [0xC0, 0x40, 0x10]),
        ("sk6812-rgbw", "c0401050", [0xFF, 0x90, 0x60]),
        pytest.param("tm1814", "c0401005", [0xC5, 0x45, 0x15], marks=pytest.mark.wide),
    ],
)
def test_a_pixel_has_the_colour_that_its_chip_would_show(show, chip, color, seen):
    page = show(check(encode(chip, color), chip))
    assert page.evaluate(COLOR_AT, ["strip", 10, 10]) == [*seen, 255]
    page.locator("#strip").hover(position={"x": 10, "y": 10})
    assert page.inner_text("#pixel") == f"Pixel 1: {color}"


@pytest.mark.wide
def test_a_long_recording_is_thinned_out_and_says_so(show, monkeypatch):
    monkeypatch.setattr(report_page, "_MAX_FRAMES", 4)
    page = show(check(signal(*["123456", 300 * US] * 10), "tm3905"))
    page.get_by_label("Frame").fill("3")
    assert "One frame in 3" in page.inner_text("main")
    assert page.inner_text("#frame").startswith("Frame 10 of 10")
