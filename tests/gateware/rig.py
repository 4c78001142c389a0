"""The datasheets' numbers, spelled out apart from the catalogue, and a clone on a bench.

Times here are in nanoseconds.
"""

from dataclasses import dataclass, replace

import numpy as np
import pytest

from tests.gateware.compiled import run_compiled
from tmled.gateware import Clone
from tmled.protocol import Waveform, get_chip
from tmled.sim.bench import run_bench
from tmled.sim.compiler import find_compiler

run_clone = run_compiled if find_compiler() else run_bench

US, MS = 1_000, 1_000_000
CYCLE = 1000 / 48
NORMAL, DIN_ONLY, FDIN_ONLY = "ffffff000000", "fffffa000005", "fffff500000a"
FACTORY_TEST = "fffff000000f"


@dataclass(frozen=True)
class Sheet:
    name: str
    idle: int
    outputs: int
    level_bits: int
    zero: tuple  # min, typical, max
    one: tuple
    period: tuple
    zero_out: float
    one_out: float
    delay: tuple  # min, max
    reset: float
    pause: float
    pwm_hz: tuple  # min, max
    header: str = ""
    high_speed: bool = False
    order: str = "RGB"
    error: float = 0.0
    """How far the clock is off. The clone is then built for a tolerance of as much."""

    def __str__(self):
        return self.name + "-fast" * self.high_speed + f"{self.error:+.0%}" * bool(self.error)

    def chip(self, **options):
        return get_chip(self.name).configure(high_speed=self.high_speed, **options)

    @property
    def word_bits(self):
        return self.outputs * self.level_bits

    @property
    def wire_outputs(self):
        """The output that each level on the wire is for."""
        size = len(self.order)
        return [n - n % size + "RGBW".index(self.order[n % size]) for n in range(self.outputs)]

    def word(self, seed):
        """A word in hex whose levels are far apart, and never 00 or FF."""
        levels = [(seed * 89 + output * 61) % 224 + 16 for output in range(self.outputs)]
        return "".join(f"{level:02x}" + "a5" * (self.level_bits > 8) for level in levels)

    def duties(self, word):
        digits = self.level_bits // 4
        levels = [int(word[at : at + digits], 16) for at in range(0, len(word), digits)]
        return pytest.approx([level / 2**self.level_bits for level in levels], abs=0.001)


# TM3905's zero has no minimum and its one no maximum: these are the ends that real drivers use.
TM3905 = Sheet(
    "tm3905", 0, 3, 8, (100, 360, 410), (650, 720, 1200), (1250, 1250, 2500),
    360, 720, (140, 200), 200 * US, 50 * US, (3492, 3708),
)  # fmt: skip
TM3906B = replace(TM3905, name="tm3906b")
TM2908 = Sheet(
    "tm2908", 0, 3, 16, (200, 240, 280), (400, 480, 560), (830, 830, 2500),
    240, 480, (120, 180), 80 * US, 25 * US, (3880, 4120), NORMAL + "7f4001",
)  # fmt: skip
TM1906 = Sheet(
    "tm1906", 1, 12, 8, (150, 300, 450), (600, 800, 1000), (1111, 1200, 2500),
    340, 680, (0, 200), 140 * US, 120 * US, (6790, 7210),
)  # fmt: skip
TM1906_FAST = replace(
    TM1906, zero=(50, 170, 250), one=(300, 450, 550), period=(555, 600, 1250),
    zero_out=170, one_out=340, high_speed=True,
)  # fmt: skip
TM1926 = replace(TM1906, name="tm1926", one=(600, 750, 900), pwm_hz=(6929, 7357))

ALL = [TM3905, TM3906B, TM2908, TM1906, TM1906_FAST, TM1926]

# What a sibling's sheet leaves out is as docs/siblings.md reads it.
WS2812B = Sheet(
    "ws2812b", 0, 3, 8, (220, 340, 380), (580, 750, 1000), (1250, 1333, 2000),
    360, 640, (0, 300), 280 * US, 25 * US, (1940, 2060), order="GRB",
)  # fmt: skip
SK6812 = Sheet(
    "sk6812", 0, 3, 8, (200, 300, 400), (600, 670, 1000), (1200, 1250, 2500),
    360, 670, (0, 500), 80 * US, 20 * US, (970, 1030), order="GRB",
)  # fmt: skip
TM1903 = Sheet(
    "tm1903", 0, 3, 8, (310, 360, 410), (650, 720, 1000), (1250, 1250, 2500),
    350, 700, (125, 190), 200 * US, 50 * US, (646, 686),
)  # fmt: skip
SK6812_RGBW = replace(SK6812, name="sk6812-rgbw", outputs=4, order="GRBW", pwm_hz=(1164, 1236))
TM1814 = replace(
    TM1903, name="tm1814", idle=1, outputs=4, order="WRGB", delay=(148, 209), pause=126 * US,
    pwm_hz=(900, 1100), header="3f200015c0dfffea",
)  # fmt: skip
TM1914 = replace(TM1903, name="tm1914", idle=1, header=NORMAL)
TM1908 = replace(TM2908, name="tm1908", level_bits=8, pwm_hz=(1940, 2060))
WS2813 = replace(WS2812B, name="ws2813", pause=100 * US)
SIBLINGS = [
    replace(WS2812B, name="ws2811", order="RGB", one=(580, 640, 1000), period=(1250, 1250, 2000),
            pwm_hz=(3880, 4120)),
    WS2812B,
    WS2813,
    replace(WS2813, name="ws2815", one=(580, 640, 1600), period=(1250, 1250, 2000)),
    SK6812,
    SK6812_RGBW,
    Sheet(
        "tm1812", 0, 12, 8, (300, 370, 390), (650, 850, 1000), (1250, 1250, 2500),
        320, 700, (0, 300), 200 * US, 5 * US, (667, 1000),
    ),
    TM1814,
    replace(TM1906, name="tm1829", outputs=3, period=(1200, 1250, 2500)),
    TM1903,
    TM1908,
    TM1914,
    replace(TM1903, name="tm1934"),
]  # fmt: skip

# On the UltraPlus's own oscillator. Delay and PWM frequency are given up, and so are DO's widths,
# which only stay inside the input's windows.
LOOSE = [
    replace(
        sheet, error=error, delay=(120, 260), pwm_hz=tuple(hz * (1 + error) for hz in sheet.pwm_hz)
    )
    for sheet in (TM3906B, TM2908)
    for error in (-0.1, 0.1)
]


def each(*sheets, siblings=True, loose=False, twins=False):
    """Without `sheets`: our five, and in the slow set their siblings and `loose` clocks.

    Without `twins`, the slow set also has those that are the same gateware as another.
    """
    chosen = list(sheets or ALL)
    later = [] if sheets else SIBLINGS * siblings + LOOSE * loose
    for twin, other in ((TM3905, TM3906B), (TM1906_FAST, TM1906)):
        if twin in chosen and other in chosen and not twins:
            chosen.remove(twin)
            later.append(twin)
    slow = [pytest.param(sheet, marks=pytest.mark.slow) for sheet in later]
    return pytest.mark.parametrize("sheet", chosen + slow, ids=str)


def bits_of(text):
    return "".join(f"{int(digit, 16):04b}" for digit in text)


class Wire:
    """A stimulus, built from left to right. Its bits drift across the phases of the clock."""

    def __init__(self, sheet, start=1003.7):
        self.sheet = sheet
        self.now = start
        self.edges = []

    def pulse(self, width, period=None):
        self.edges += [self.now, self.now + width]
        self.now += width if period is None else period
        return self

    def bits(self, bits, *, zero=None, one=None, period=None):
        sheet = self.sheet
        widths = {"0": zero or sheet.zero[1], "1": one or sheet.one[1]}
        for bit in bits:
            self.pulse(widths[bit], period or sheet.period[1] + 1.3)
        return self

    def send(self, text, **timing):
        return self.bits(bits_of(text), **timing)

    def idle(self, time):
        """Rest for `time` from the end of the last pulse, or of the last rest."""
        mid_bit = self.edges and self.now - self.edges[-1] < 2500
        self.now = (self.edges[-1] if mid_bit else self.now) + time
        return self

    def until(self, time):
        assert time >= self.now
        self.now = time
        return self

    def frame(self, *words, header=None):
        """A whole frame and the shortest reset."""
        header = self.sheet.header if header is None else header
        return self.send(header + "".join(words)).idle(self.sheet.reset)

    def stick(self):
        self.edges.append(self.now)
        return self

    def waveform(self):
        return Waveform(self.sheet.idle, np.array(self.edges) * 1e-9, self.now * 1e-9)


class Run:
    """A clone's outputs under a stimulus, followed by `tail` (by default, a PWM period)."""

    def __init__(self, din, fdin=None, *, tail=None, clock=48e6, drive=(), **options):
        sheet = self.sheet = din.sheet
        clone = Clone(sheet.chip(**options), clock=clock, tolerance=abs(sheet.error))
        clock *= 1 + sheet.error
        self.pwm_period = clone.pwm_period / clock * 1e9
        self.stimulus_end = max(din.now, fdin.now if fdin else 0)
        self.end = self.stimulus_end + (self.pwm_period if tail is None else tail)
        wires = [("din", din.waveform()), *([("fdin", fdin.waveform())] if fdin else []), *drive]
        self.traces = run_clone(
            clone,
            clock=clock,
            duration=self.end * 1e-9,
            drive=[(getattr(clone, name), waveform) for name, waveform in wires],
            watch={name: getattr(clone, name) for name in _WATCHED if hasattr(clone, name)},
        )
        self.dout = self.traces["dout"].bit()
        self.starts, self.widths = (times * 1e9 for times in self.dout.pulses(sheet.idle))

    def forwarded(self, start=0, end=np.inf):
        middle = (self.sheet.zero_out + self.sheet.one_out) / 2
        widths = self.widths[(self.starts >= start) & (self.starts < end)]
        return "".join("01"[int(width > middle)] for width in widths)

    def output(self, index):
        """The pin of that level of the word."""
        return self.traces["out"].bit(self.sheet.wire_outputs[index])

    def duty(self, start=None, length=None):
        """The share of the time that each output is low, over one PWM period by default."""
        start = (self.stimulus_end if start is None else start) * 1e-9
        length = (length or self.pwm_period) * 1e-9
        assert start + length <= self.end * 1e-9 + 1e-12
        pins = map(self.output, range(self.sheet.outputs))
        return [pin.time_at(0, start, start + length) / length for pin in pins]

    def dark(self, start=None, end=None):
        start = self.stimulus_end if start is None else start
        return not any(self.duty(start, (self.end if end is None else end) - start))

    def value(self, name, time=None):
        return self.traces[name].value_at((self.end if time is None else time) * 1e-9)

    def changes(self, name):
        return list(self.traces[name].times[1:] * 1e9)

    def words(self):
        """In hex, the levels at each `latched`."""
        size, digits = self.sheet.level_bits, self.sheet.level_bits // 4
        values = [self.value("levels", time + 1) for time in self.changes("latched")[::2]]
        offsets = [size * output for output in self.sheet.wire_outputs]
        return [
            "".join(f"{value >> at & (1 << size) - 1:0{digits}x}" for at in offsets)
            for value in values
        ]

    def codes(self, bits, time=None):
        value = self.value("current", time)
        return [value >> bits * index & (1 << bits) - 1 for index in range(self.sheet.outputs)]


_WATCHED = ("dout", "out", "current", "levels", "backup", "standby", "demo", "test_mode", "latched")
