"""The simulator's page, in a browser."""

import pytest

from tests.support import COLOR_AT
from tmled.sim import Dead, animation, simulate


@pytest.fixture
def show(open_page, tmp_path):
    def show(*arguments, **options):
        simulate(*arguments, **options, engine="model", html=tmp_path / "strip.html")
        page = open_page(tmp_path / "strip.html")
        page.wait_for_selector("body[data-chip]")
        return page

    return show


def choose(page, chip):
    page.fill("#chip", str(chip))
    page.wait_for_selector(f"body[data-chip='{chip}']")
    return page.inner_text("#state"), page.inner_text("#pixels")


def test_the_slider_plays_the_strip_through_time(show):
    frames = animation([["ff0000"] * 4] * 5 + [["0000ff"] * 4] * 5, rate=100)
    page = show("tm3906b", frames, faults=[Dead(2, at=0.045)])
    assert page.evaluate(COLOR_AT, ["strip", 10, 10]) == [0, 0, 255, 255]
    assert choose(page, 2) == ("dead", "Pixel 2: 000000")
    assert choose(page, 3) == ("on FDIN", "Pixel 3: 0000ff")
    wires = page.evaluate("document.getElementById('wires').toDataURL()")

    page.get_by_label("Time").fill("300")
    assert page.evaluate(COLOR_AT, ["strip", 10, 10]) == [255, 0, 0, 255]
    assert page.inner_text("#state") == "on DIN"
    assert page.evaluate("document.getElementById('wires').toDataURL()") != wires
    page.click("#play")
    page.wait_for_function("document.getElementById('time').value > 400")


def test_standby_and_the_demo_pattern_are_named(show):
    assert choose(show("tm3906b", "808080", duration=1.1), 1)[0] == "on DIN, standby"
    assert choose(show("tm1926", "808080", duration=1.3), 1) == (
        "on DIN, demo pattern",
        "Pixel 1: ff0000",
    )


def test_the_page_says_what_it_is_before_its_script_has_run(show, browser, tmp_path):
    assert not show("tm3906b", "808080").is_visible("#loading")
    page = browser.new_page(java_script_enabled=False)
    page.goto((tmp_path / "strip.html").as_uri())
    assert "1 chip, simulated for" in page.inner_text("main")
    assert page.is_visible("#loading")
    page.close()


@pytest.mark.wide
def test_numbers_stay_with_their_units_on_a_phone(show):
    page = show("tm3906b", animation(["ff0000", "0000ff"], rate=30))
    page.set_viewport_size({"width": 120, "height": 700})
    # In one step, since the redraw for the new size replaces the spans.
    spans = "[...document.querySelectorAll('#excerpt .whole, #summary .whole')]"
    assert set(page.evaluate(f"{spans}.map((span) => span.getClientRects().length)")) == {1}


@pytest.mark.slow
def test_a_long_strip_makes_a_small_page(show, tmp_path):
    rows = [[f"{(n + shift) % 256:02x}4080" for n in range(2048)] for shift in range(15)]
    page = show("tm3906b", animation(rows, rate=15))
    assert choose(page, 2048) == ("on DIN", "Pixel 2048: 0d4080")
    assert (tmp_path / "strip.html").stat().st_size < 5e6
