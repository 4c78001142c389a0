"""`tmled plan` against the datasheets' tables and worked examples."""

import os
import subprocess
import sys

import pytest

from tests.support import refusal, tmled, tmled_json

LONG = (500, 800, 1000, 1500, 1800, 2000)


def plan(arguments):
    return tmled_json("plan", "--chip", *arguments.split())


@pytest.mark.parametrize(
    ("chip", "lengths", "rates"),
    [
        ("tm3905", (400, 800, 1000), (83, 41, 33)),
        ("tm3906b", (400, 800, 1000), (83, 41, 33)),
        ("tm2908", (400,), (62.5,)),
        ("tm1906", LONG, (69, 44, 35, 23, 19, 17)),
        ("tm1926", LONG, (69, 44, 35, 23, 19, 17)),
        ("tm1906 --high-speed", LONG, (138, 87, 69, 46, 38, 35)),
    ],
)
def test_h1_refresh_tables_count_the_data_alone(chip, lengths, rates):
    # The tables round some figures down and some up.
    found = [plan(f"{chip} --pixels {pixels}")["data_refresh_hz"] for pixels in lengths]
    assert found == pytest.approx(rates, abs=0.9)


def test_the_refresh_rate_counts_header_and_reset():
    assert plan("tm2908 --pixels 400")["refresh_hz"] == pytest.approx(1 / (16e-3 + 60e-6 + 80e-6))
    assert plan("tm1906 --pixels 5")["refresh_hz"] == pytest.approx(1 / (192 * 1.2e-6 + 140e-6))


@pytest.mark.parametrize(
    ("chip", "volts", "exact", "standard"),
    [
        ("tm3906b", 5, 0, 0),
        ("tm3906b", 9, 350, 360),
        ("tm3906b", 12, 650, 680),
        ("tm1906", 6, 50, 51),
        ("tm1906", 9, 350, 360),
        ("tm1926", 24, 1850, 1800),
        ("tm2908", 5, 0, 0),
    ],
)
def test_h2_supply_resistors(chip, volts, exact, standard):
    result = plan(f"{chip} --pixels 4 --supply {volts}V")
    assert (result["supply_resistor_ohm"], result["supply_resistor_e24_ohm"]) == (exact, standard)


@pytest.mark.parametrize(
    ("arguments", "exact", "standard"),
    [
        ("tm3906b --supply 12V --leds 3", 375, 390),
        ("tm1906 --supply 24V --leds 6 --current 40mA", 262.5, 270),
        ("tm1926 --supply 24V --leds 6", 525, 510),
    ],
)
def test_h3_led_resistors(arguments, exact, standard):
    result = plan(f"{arguments} --pixels 4 --vf 2V")
    assert (result["led_resistor_ohm"], result["led_resistor_e24_ohm"]) == (exact, standard)
    assert result["warnings"] == []


def test_h4_tied_outputs_add_their_currents_and_take_more_chips():
    result = plan("tm1926 --pixels 10 --tied 2")
    assert (result["chips"], result["warnings"]) == (5, [])
    assert result["total_current_a"] == pytest.approx(10 * 3 * 40e-3 + 5 * 10e-3)


@pytest.mark.parametrize(
    ("arguments", "warning"),
    [
        ("tm2908 --pixels 1 --supply 12V", "takes 3.5 V to 5.5 V directly"),
        ("tm3905 --pixels 1 --supply 24V", "12 V at most"),
        ("tm1906 --pixels 1 --supply 12V --leds 6", "fewer LEDs"),
        ("tm1926 --pixels 1 --current 40mA", "--tied 2"),
        ("tm2908 --pixels 5000", "change inputs"),
    ],
)
def test_a_passed_limit_gets_a_warning(arguments, warning):
    assert warning in tmled("plan", "--chip", *arguments.split()).stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [("--pixels 0", "1 to"), ("--pixels 1 --current 40", "40mA?"), ("--pixels 1 --vf 2A", "12V")],
)
def test_bad_input(arguments, message):
    assert message in refusal("plan", "--chip", "tm1906", *arguments.split())


def test_ohms_survive_a_legacy_code_page():
    command = [sys.executable, "-m", "tmled", "plan", "--chip", "tm3905", "--supply", "12V"]
    printed = subprocess.check_output(
        [*command, "--pixels", "9"], env=os.environ | {"PYTHONIOENCODING": "cp1252"}
    )
    assert b" ohm" in printed
    assert b"?" not in printed
