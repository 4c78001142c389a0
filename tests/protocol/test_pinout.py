import re

import pytest

from tests.support import ROOT, shared, tmled
from tmled.protocol import CHIPS, TM1906, TM2908


@pytest.mark.parametrize("name", CHIPS)
def test_the_pins_are_those_of_the_datasheets_table(name):
    sheet = shared(f"datasheets/{name}.txt").read_text("utf-8")
    rows = re.findall(r"^([A-Z][A-Z\d]*)[ \t](\d+)[ \t](?:[IO0]|--?)[ \t]", sheet, re.M)
    listed = sorted((int(number), pin.replace("D0", "DO")) for pin, number in rows)
    assert CHIPS[name].pinout.pins == listed


@pytest.mark.parametrize("chip", CHIPS.values(), ids=CHIPS)
def test_every_pin_is_a_clones_signal_or_the_supply(chip):
    signals = {"din", "dout", "vdd", "gnd", *chip.output_names}
    signals |= {"fdin"} if chip.backup else set()
    signals |= {"set"} if len(chip.speeds) > 1 else set()
    assert {pin.signal for pin in chip.pinout.pins} == signals


def test_a_signal_names_its_pins():
    assert TM1906.pinout.pins_for("g3") == [(7, "OUTG3")]
    assert list(map(str, TM2908.pinout.pins_for("dout"))) == ["4 (DO1)", "5 (DO2)"]
    assert TM2908.pinout.pins_for("latched") == []


def test_the_command_and_the_manual_give_the_pins():
    said = " ".join(tmled("chips", "tm1906").stdout.split())
    assert "SOP18 or DIP18" in said
    assert "18 FDIN fdin backup data in" in said
    rows = re.findall(r"^\| (\d+) \|(.*)\|$", (ROOT / "docs/chips.md").read_text("utf-8"), re.M)
    for column, chip in enumerate(CHIPS.values()):
        cells = [(int(number), row.split("|")[column].strip()) for number, row in rows]
        assert [cell for cell in cells if cell[1]] == chip.pinout.pins
