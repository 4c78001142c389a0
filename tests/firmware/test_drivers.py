"""The two drivers in examples/drivers, played into the checker and into clones."""

import collections
import ctypes
import itertools
import math
import os
import re
import subprocess

import adafruit_pioasm as pioasm
import numpy as np
import pioemu
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support import ROOT, need_tool
from tmled.capture import assert_valid, check
from tmled.protocol import CHIPS, TM1906, Waveform
from tmled.sim import Recording, simulate

DRIVERS = ROOT / "examples/drivers"
KINDS = CHIPS | {"tm1906_high_speed": TM1906.configure(high_speed=True)}
PIXELS = [
    [0xFFFF, 0xFFFF, 0xFFFF],
    [0x1234, 0xA55A, 0],
    [0, 0x00FF, 0x8001],
    [1, 2, 3],
    [0xFF00] * 3,
]
CURRENTS = {"tm2908": 15e-3, "tm1906": 15e-3, "tm1926": 20e-3}

each_chip = pytest.mark.parametrize("name", KINDS)
each_engine = pytest.mark.parametrize(
    "engine", ["model", pytest.param("compiled", marks=pytest.mark.slow)]
)


def levels(chip, pixels=PIXELS):
    """What the chips should show."""
    shown = np.array(pixels) >> 16 - chip.level_bits
    if chip.name == "tm1906":
        shown[:, 0] = shown[:, 0].clip(max=254)
    return shown


def assert_lights(chip, source, engine, **options):
    run = simulate(chip, source, engine=engine, **options)
    assert (run.levels()[: len(PIXELS)] == levels(chip)).all()
    assert run.current() == pytest.approx(CURRENTS.get(chip.name, 12e-3), abs=0.06e-3)


class SpiDriver:
    def __init__(self, folder):
        sources = [DRIVERS / "tm_spi.c", DRIVERS / "tm_frame.c"]
        flags = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wconversion", "-Werror"]
        flags += ["-shared", "-fPIC"]
        subprocess.run([need_tool("cc"), *flags, *sources, "-o", folder / "spi.so"], check=True)
        self._c = ctypes.CDLL(str(folder / "spi.so"))
        self._c.tm_spi_init.restype = ctypes.c_bool

    def buffer(self, name, rate, pixels=PIXELS, inverter=False):
        """A current frame if the chip has one, and a picture. `None` if the rate is refused."""
        c, size_t = self._c, ctypes.c_size_t
        chip, spi = ctypes.byref(ctypes.c_char.in_dll(c, name)), (ctypes.c_uint32 * 5)()
        if not c.tm_spi_init(spi, chip, round(rate), inverter):
            return None
        given, frame = np.array(pixels, np.uint16), ctypes.create_string_buffer(9 + 6 * len(pixels))
        sent = b""
        for write, *more in ([c.tm_current_frame], [c.tm_level_frame, given.ctypes]):
            if size := write(chip, *more, size_t(len(pixels)), 15, frame):
                buffer = ctypes.create_string_buffer(c.tm_spi_size(spi, size_t(size)))
                assert size <= len(frame)
                assert c.tm_spi_fill(spi, frame, size_t(size), buffer) == len(buffer)
                sent += buffer.raw
        return sent


@pytest.fixture(scope="module")
def spi(tmp_path_factory):
    return SpiDriver(tmp_path_factory.mktemp("spi"))


@each_chip
@each_engine
def test_the_spi_driver_has_no_finding_and_lights_clones(spi, name, engine, tmp_path):
    chip, buffer = KINDS[name], spi.buffer(name, 8e6)
    report = assert_valid(buffer, chip, sample_rate=8e6, colors=levels(chip), strict=True)
    assert report.notes == []
    (tmp_path / "buffer").write_bytes(buffer)
    assert_lights(chip, Recording(tmp_path / "buffer", raw=True, sample_rate=8e6), engine)


@settings(max_examples=100)
@given(
    st.sampled_from(list(KINDS)),
    st.integers(2_000_000, 40_000_000),
    st.lists(st.tuples(*[st.integers(0, 0xFFFF)] * 3), min_size=1, max_size=9),
    st.booleans(),
)
def test_any_rate_that_the_spi_driver_takes_is_right(spi, name, rate, pixels, inverter):
    if buffer := spi.buffer(name, rate, pixels, inverter):
        line, chip = bytes(byte ^ 0xFF * inverter for byte in buffer), KINDS[name]
        assert_valid(line, chip, sample_rate=rate, colors=levels(chip, pixels), strict=True)


def suits(chip, rate):
    """Whether some whole numbers of bits are inside the datasheet's three windows."""
    timing, counts = chip.timing, range(1, math.ceil(2.6e-6 * rate))
    zeros, ones, periods = (
        [count for count in counts if count / rate in window]
        for window in (timing.zero, timing.one, timing.period)
    )
    return bool(zeros and ones and periods and ones[0] < periods[-1])


@each_chip
def test_the_docs_say_which_rates_suit(spi, name):
    title = KINDS[name].title
    text = (ROOT / "docs/checking.md").read_text("utf-8")
    rows = re.findall(
        r"^\| (TM.*) \| ((?:from )?[\d.]+.*) \|$", text.partition("## Drivers")[2], re.M
    )
    (said,) = (rates for chips, rates in rows if title in chips.split(", "))
    spans = [[*map(float, re.findall(r"[\d.]+", part)), math.inf][:2] for part in said.split(";")]
    for step in range(100, 2500):
        documented = any(low <= step / 100 <= high for low, high in spans)
        assert suits(KINDS[name], step * 1e4) == documented, step
        assert (spi.buffer(name, step * 1e4, [[0, 0, 0]]) is not None) == documented, step


PICO_MAIN = """
#include "tm_pico.h"
int main(void) {
    const tm_pixel pixels[] = {%s};
    uint8_t frame[TM_FRAME_BYTES(5)];
    tm_pico strip = tm_pico_open(&%s, 0, 7);
    tm_pico_send(&strip, frame, tm_current_frame(strip.chip, 5, 15, frame));
    tm_pico_send(&strip, frame, tm_level_frame(strip.chip, pixels, 5, 15, frame));
}
"""


def pico_calls(name, clock, folder):
    """What tm_pico.c asks of the SDK."""
    (folder / "hardware").mkdir()
    (folder / "pico").mkdir()
    for header in re.findall(
        r'"(\w+/\w+\.h|.*\.pio\.h)"', "".join(p.read_text() for p in DRIVERS.glob("tm_pico.[ch]"))
    ):
        (folder / header).write_text(f'#include "{ROOT.as_posix()}/tests/firmware/pico_sdk.h"')
    pixels = ",".join("{{{},{},{}}}".format(*pixel) for pixel in PIXELS)
    (folder / "main.c").write_text(PICO_MAIN % (pixels, name))
    sources = ["main.c", DRIVERS / "tm_pico.c", DRIVERS / "tm_frame.c"]
    subprocess.run([need_tool("cc"), "-I.", f"-I{DRIVERS}", *sources], cwd=folder, check=True)
    variables = os.environ | {"SYSTEM_CLOCK": str(round(clock))}
    told = subprocess.check_output([folder / "a.out"], env=variables, text=True)
    return [(call, float(value)) for call, value in map(str.split, told.splitlines())]


def pico_line(calls, clock):
    """The pin, with the program in the emulator and the real divider's jitter."""
    opcodes = list(pioasm.assemble((DRIVERS / "tm_pico.pio").read_text()))
    settings = {call: int(value) for call, value in calls}
    pin, divider = settings["set_base"], int(256 * dict(calls)["divider"]) / 256
    assert (settings["outputs"], settings["enabled"]) == (1 << pin, 1)
    edges, now, emptied = [], 0.0, 0.0
    for call, group in itertools.groupby(calls, lambda each: each[0]):
        values = [value for _, value in group]
        if call == "sleep":
            now += sum(values) * 1e-6
        elif call == "put":
            for before, after in pioemu.emulate(
                opcodes,
                stop_when=lambda _, state: not state.transmit_fifo and not state.program_counter,
                initial_state=pioemu.State(transmit_fifo=collections.deque(map(int, values))),
                shift_osr_right=bool(settings["right"]),
                auto_pull=bool(settings["pull"]),
                **{
                    "set_base": pin,
                    "set_count": 1,
                    "out_base": settings["out_base"],
                    "out_count": 1,
                },
            ):
                time = now + math.floor(before.clock * divider) / clock
                edges += [time] * ((before.pin_values ^ after.pin_values) >> pin & 1)
                emptied = time if before.transmit_fifo else emptied
            now = emptied
    return Waveform(settings["invert"], np.array(edges), now)


@pytest.mark.parametrize(
    ("clock", "engine"),
    [
        (125e6, "model"),
        *(
            pytest.param(*each, marks=pytest.mark.slow)
            for each in [(133e6, "compiled"), (150e6, "model")]
        ),
    ],
)
@each_chip
def test_the_pico_driver_has_no_finding_and_lights_clones(name, clock, engine, tmp_path):
    chip, line = KINDS[name], pico_line(pico_calls(name, clock, tmp_path), clock)
    check(line, chip).assert_shows(levels(chip), strict=True)
    assert line.end - line.edges[-1] >= chip.reset.low
    assert_lights(chip, line, engine, chips=chip.chips_for(len(PIXELS)))
