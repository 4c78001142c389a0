import numpy as np
import pytest

from tmled.gateware import demo
from tmled.gateware.demo import Demo
from tmled.protocol import CHIPS, get_chip
from tmled.sim.bench import run_bench

CLOCK = 24e6
RED, GREEN, MAGENTA, YELLOW, WHITE = "350000", "003500", "350035", "353500", "353535"


def run(core, duration, clock=CLOCK):
    watch = {name: getattr(core, name) for name in core.signature.members}
    return run_bench(core, clock=clock, duration=duration, watch=watch)


def frames(trace):
    starts, widths = trace.bit().pulses(0)
    pieces = np.split(widths > 540e-9, np.flatnonzero(np.diff(starts) > 100e-6) + 1)
    return [np.packbits(piece).tobytes().hex() for piece in pieces]


@pytest.mark.wide
def test_the_colours_move_along_the_strip_and_the_led_stays_lit():
    traces = run(Demo("tm3906b", clock=CLOCK, pixels=2, step=1e-6), 1.05e-3)
    assert frames(traces["dout"])[:2] == [MAGENTA + YELLOW, YELLOW + WHITE]
    assert frames(traces["backup"])[0] == GREEN + MAGENTA + YELLOW
    assert traces["ok"].values == [0, 1]
    assert traces["ok"].times[1] < 0.7e-3


def test_the_led_stays_dark_if_a_clone_holds_something_else(monkeypatch):
    transmitter = demo.Transmitter
    monkeypatch.setattr(demo, "Transmitter", lambda *a, **k: transmitter(*a, **k, order="GRB"))
    traces = run(Demo("tm3906b", clock=CLOCK, pixels=2), 0.7e-3)
    assert len(frames(traces["dout"])[0]) == 12
    assert traces["ok"].values == [0]


@pytest.mark.slow
@pytest.mark.parametrize(
    "chip", [*CHIPS.values(), get_chip("tm1906").configure(high_speed=True)], ids=lambda c: c.title
)
def test_the_led_stays_lit_for_every_chip(chip):
    traces = run(Demo(chip, clock=48e6, pixels=1, step=1e-6), 3.3e-3 * chip.groups / 4 + 3e-4, 48e6)
    assert traces["ok"].values == [0, 1]
