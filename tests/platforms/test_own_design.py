"""`--design FILE.py:NAME`. docs/cores.md builds one."""

import os
import subprocess
import sys

import pytest

from tests.support import refusal
from tmled.gateware import Transmitter
from tmled.platforms import top_level
from tmled.platforms.assembly import lay_out
from tmled.platforms.designs import OwnDesign

FILE = """from amaranth.hdl import ClockDomain, Module, Signal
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

class Sound(wiring.Component):
    din: In(1)
    dout: Out(1)
    def __init__(self, clock): super().__init__()
    def more(self, m): pass
    def elaborate(self, platform):
        m = Module()
        m.d.sync += self.dout.eq(self.din)
        self.more(m)
        return m

class NoSuper(Sound):
    def __init__(self, clock): pass
class NoLogic(wiring.Component):
    dout: Out(1)
    def __init__(self, clock): super().__init__()
class NoReturn(Sound):
    def elaborate(self, platform): Module()
class OwnSync(Sound):
    def more(self, m): m.domains.sync = ClockDomain()
class InnerSync(Sound):
    def more(self, m): m.submodules.inner = OwnSync(1)
class NoDomain(Sound):
    def more(self, m): m.d.fast += Signal().eq(1)
class DrivesInput(Sound):
    def more(self, m): m.d.comb += self.din.eq(1)
class Rebinds(Sound):
    def more(self, m): self.dout = Signal()
class Assigns(Sound):
    def __init__(self, clock): super().__init__(clock); self.dout = 1
class Forgets(Sound):
    def more(self, m): m.d.comb += Signal().eq(Transmitter("tm1906", clock=48e6).dout)
def narrow(clock): return Transmitter("tm3906b", clock=clock)
class Clocked(Sound):
    clk: In(1)
class Silent(Sound):
    def elaborate(self, platform): return Module()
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
        ("absent", "choose from: Broken, no_clock"),
        ("Clocked --board ice40up5k-sg48 --input-clock 48MHz", "clk is the clock's pin"),
        ("NoSuper", "call `super().__init__()`"),
        ("NoLogic", "give it a method `elaborate"),
        ("NoReturn", "end it with `return m`"),
        ("OwnSync", "a `sync` domain of its own"),
        ("InnerSync", "a `sync` domain of its own"),
        ("NoDomain", "'fast' is used but not defined"),
        ("DrivesInput", "drives its own input `din`"),
        ("Rebinds", "`self.dout = ...` replaces a port"),
        ("Assigns", "`self.dout = ...` replaces a port"),
        ("Broken --lanes 2", "no --lanes"),
        ("Broken --chip tm2908", "leave --chip out"),
        ("Broken --oscillator internal", "`tolerance=`"),
    ],
)
def test_mistakes(name, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own.py").write_text(FILE)
    assert message in refusal("build", "--design", *f"own.py:{name}".split())


@pytest.mark.parametrize(
    ("name", "doubts"),
    [
        (
            "Forgets",
            ["the Transmitter of own.py, line 48, is never used; add it to `m.submodules`"],
        ),
        ("Silent", ["nothing drives the output `dout`, so it never changes"]),
        ("Sound", []),
        ("narrow", []),
    ],
)
def test_what_may_be_meant_gets_a_warning(name, doubts, tmp_path, monkeypatch, recwarn):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own.py").write_text(FILE)
    top_level(OwnDesign.load(f"own.py:{name}"), "ecpix5-85f")
    assert [str(each.message) for each in recwarn if each.category is UserWarning] == doubts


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
