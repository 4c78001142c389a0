"""`--design FILE.py:NAME`. docs/cores.md builds one."""

import os
import subprocess
import sys

import pytest

from tests.support import refusal
from tmled.gateware import Transmitter
from tmled.platforms.builder import lay_out

FILE = """from amaranth.hdl import Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out
from tmled.gateware import Transmitter

class Broken(wiring.Component):
    dout: Out(1)
    def __init__(self, clock): super().__init__()
    def elaborate(self, platform): return self.absent

def no_clock(): pass
def module(clock): return Module()
def slow(clock): return Transmitter("tm2908", clock=1e6)
def wide(clock): return Transmitter("tm2908", clock=clock)
made = Broken(1)
"""


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("Broken", "line 9: AttributeError"),
        ("no_clock", "is called with `clock=`"),
        ("module", "make it a wiring.Component"),
        ("slow", "line 13: "),
        ("wide", "--pin NAME=none"),
        ("made", "give the class"),
        ("absent", "Broken"),
        ("Broken --lanes 2", "no --lanes"),
        ("Broken --chip tm2908", "leave --chip out"),
        ("Broken --oscillator internal", "`tolerance=`"),
    ],
)
def test_mistakes(name, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own.py").write_text(FILE)
    assert message in refusal("build", "--design", *f"own.py:{name}".split())


def test_each_bit_of_each_port_gets_a_pin_and_the_tolerance_is_handed_on():
    def design(*, clock, tolerance):
        assert (clock, tolerance) == (48e6, 0.1)
        return Transmitter("tm3906b", clock=clock, tolerance=tolerance)

    pins = {f"pixels_payload{bit}": "none" for bit in range(20)}
    layout = lay_out(design, "upduino-v3", oscillator="internal", pins=pins)
    kinds = {pin.port.name: pin.port.kind.value for pin in layout.pins if pin.location}
    assert (kinds["pixels_payload24"], kinds["pixels_ready"]) == ("input", "output")
    assert len(kinds) == 5 + 2 + 3


@pytest.mark.wide
def test_one_call_sets_up_the_tools_for_amaranths_own_build(tmp_path):
    script = (
        "from amaranth_boards.icebreaker import ICEBreakerPlatform\n"
        "from amaranth_boards.test.blinky import Blinky\n"
        "from tmled.platforms import use_packaged_tools\n"
        "use_packaged_tools()\n"
        "ICEBreakerPlatform().build(Blinky())"
    )
    environment = os.environ | {"PATH": os.defpath}
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, check=True)
    assert (tmp_path / "build/top.bin").stat().st_size > 100_000
