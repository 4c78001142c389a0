import subprocess
import sys

import pytest
from amaranth.hdl import Cat, Module, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from tests.support import ROOT, need_tool
from tmled import TmledError
from tmled.sim.native.library import build_library

DRIVER = """
EXPORT uint32_t total(uint32_t cycles) {
    Design design;
    design.set_add__valid(true);
    design.set_add__payload(STEP);
    while (cycles--) design.tick();
    return design.sum_now();
}

EXPORT uint32_t before_edge(uint32_t cycles) {
    Design design;
    uint32_t seen = 0;
    design.set_add__valid(true);
    design.set_add__payload(STEP);
    while (cycles--) design.settle(), seen = design.sum_now(), design.edge();
    return seen;
}
"""


class Adder(wiring.Component):
    """Has a stream, a memory, an input that starts high and a signal that feeds itself."""

    def __init__(self):
        add = stream.Signature(8, always_ready=True)
        super().__init__({"add": In(add), "offset": In(40, init=1 << 35), "sum_now": Out(16)})

    def elaborate(self, platform):
        m = Module()
        m.submodules.memory = memory = Memory(shape=16, depth=1, init=[100])
        read, write = memory.read_port(domain="comb"), memory.write_port()
        chain = Signal(3)
        m.d.comb += [
            chain.eq(Cat(self.add.valid, chain[:2] & self.offset[35].replicate(2))),
            write.data.eq(read.data + self.add.payload),
            write.en.eq(chain[2]),
            self.sum_now.eq(read.data),
        ]
        return m


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("TMLED_CACHE_DIR", str(tmp_path / "a cache"))
    monkeypatch.delenv("CXX", raising=False)
    return tmp_path / "a cache"


def test_two_processes_build_once_and_a_damaged_library_is_rebuilt(cache, tmp_path, monkeypatch):
    log = tmp_path / "log"
    wrapper = tmp_path / "compiler.py"
    wrapper.write_text(
        f"import subprocess, sys\nopen({str(log)!r}, 'a').write('x')\n"
        f"sys.exit(subprocess.call([{need_tool('g++')!r}, *sys.argv[1:], '-O0']))"
    )
    monkeypatch.setenv("CXX", f"{sys.executable} {wrapper}")
    program = (
        "from tests.sim.test_native_library import *\n"
        "library = build_library(Adder(), DRIVER, {'STEP': 3})\n"
        "print(library.total(0), library.total(5), library.before_edge(5))"
    )

    def start():
        return subprocess.Popen([sys.executable, "-c", program], cwd=ROOT, stdout=subprocess.PIPE)

    for process in [start(), start()]:
        assert process.communicate()[0].split() == [b"100", b"115", b"112"]
    assert log.read_text() == "x"

    (library,) = (path for path in cache.iterdir() if path.suffix != ".lock")
    library.write_bytes(b"cut short")
    assert build_library(Adder(), DRIVER, {"STEP": 3}).total(1) == 103
    assert log.read_text() == "xx"

    # Other content is another library, so now a compiler is needed.
    monkeypatch.setenv("CXX", "no-such-compiler")
    assert build_library(Adder(), DRIVER, {"STEP": 3}).total(2) == 106
    with pytest.raises(TmledError, match="no-such-compiler"):
        build_library(Adder(), DRIVER, {"STEP": 4})


def test_without_a_compiler_it_says_what_to_install(cache, monkeypatch):
    monkeypatch.setenv("PATH", str(cache))
    monkeypatch.setitem(sys.modules, "ziglang", None)
    with pytest.raises(TmledError, match=r"install g\+\+.*tmled\[compiler\]"):
        build_library(Adder(), DRIVER, {"STEP": 1})


def test_a_cache_that_cannot_be_written_names_the_remedy(cache):
    cache.write_text("a file")
    with pytest.raises(TmledError, match="TMLED_CACHE_DIR"):
        build_library(Adder(), DRIVER, {"STEP": 1})


@pytest.mark.slow
def test_the_compiler_extra_is_used_where_the_system_has_none(cache, monkeypatch):
    pytest.importorskip("ziglang")
    monkeypatch.setenv("PATH", str(cache))
    assert build_library(Adder(), DRIVER, {"STEP": 2}).total(4) == 108
