"""The Makefile of examples/arduino, on a sketch as people write them."""

import shutil
import subprocess
from pathlib import Path

import pytest

from tests.support import ROOT, need_tool
from tmled.capture import assert_valid

SKETCH = """
#include <EEPROM.h>
#include <SPI.h>
#include <Wire.h>
#include "Palette.h"

/* void commented(out) {
*/
struct Pixel { uint8_t levels[3]; };
const char *greeting = "a brace {";

void setup() {
    Serial.begin(115200);
    Serial.println(String(greeting) + 1.5);
    Wire.begin();
    SPI.begin();
    SPI.beginTransaction(SPISettings(8000000, MSBFIRST, SPI_MODE0));
}

void loop()
{
    delay(2);
    show(Pixel{{0x12, favourite(), (uint8_t)(EEPROM.length() / 16)}});
}
"""
TAB = """
static void show(const Pixel &pixel) {
    noInterrupts();
    for (uint8_t level : pixel.levels)
        for (uint8_t mask = 0x80; mask; mask >>= 1) SPI.transfer(level & mask ? 0xFC : 0xE0);
    interrupts();
}
"""


@pytest.mark.wide
def test_a_sketch_with_serial_spi_a_library_and_two_tabs(tmp_path):
    if not all(Path(each).exists() for each in ("/usr/include/simavr", "/usr/share/arduino")):
        pytest.skip("simavr or the Arduino core is not installed")
    shutil.copytree(ROOT / "examples/arduino", tmp_path / "tools")
    files = {
        "comet/comet.ino": SKETCH.replace("\n", "\r\n"),
        "comet/show.ino": TAB,
        "libraries/Palette/src/Palette.h": "unsigned char favourite();",
        "libraries/Palette/src/Palette.cpp": "unsigned char favourite() { return 0xA5; }",
        "libraries/Unused/Unused.cpp": "#error It is not named.",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(text.encode())
    options = [f"SKETCH={tmp_path}/comet", f"LIBRARIES={tmp_path}/libraries", "PIN=11"]
    subprocess.run([need_tool("make"), "-C", tmp_path / "tools", *options], check=True)
    assert_valid(tmp_path / "tools/comet.vcd", "tm3906b", colors="12a540")
