"""TM2908's 65,536 levels in a single PWM period, at half a cycle each."""

import ctypes
import random

import numpy as np
import pytest

from tests.gateware.rig import TM2908, Wire
from tmled.gateware import Clone
from tmled.sim.native.library import build_library

CLOCK = 131.25e6
DRIVER = """
// Plays `din`, and then counts each output's lit half cycles in one period.
EXPORT void show(const uint8_t *din, uint32_t cycles, uint32_t *lit) {
    static Design design;
    for (uint32_t at = 0; at < cycles + 32768; at++) {
        design.set_din(at < cycles && din[at]);
        design.tick();
        for (int n = 0; n < 3 && at >= cycles; n++)
            lit[n] += !(design.out() >> n & 1) +
                      !(design.out_late() >> n & 1);
    }
}
"""


@pytest.mark.parametrize("count", [150, pytest.param(65536, marks=pytest.mark.slow)])
def test_c7_without_dithering_each_period_has_the_exact_level(count):
    clone = Clone("tm2908", clock=CLOCK, dither=False)
    assert CLOCK / clone.pwm_period == pytest.approx(4e3, rel=0.002)
    show = build_library(clone, DRIVER).show
    show.argtypes = [ctypes.c_void_p, ctypes.c_uint32, ctypes.c_void_p]
    codes = [0, 1, 2, 3, 32767, 32768, 65534, 65535, *random.Random(1).sample(range(65536), count)]
    for levels in zip(*[iter([*codes, 0, 0])] * 3, strict=False):
        line = Wire(TM2908).frame("".join(f"{level:04x}" for level in levels)).waveform()
        din = (line.edges.searchsorted(np.arange(0, line.end, 1 / CLOCK)) & 1).astype(np.uint8)
        lit = np.zeros(3, np.uint32)
        show(din.ctypes.data, len(din), lit.ctypes.data)
        assert tuple(lit) == levels
