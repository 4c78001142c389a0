"""Gateware and a C++ driver as one shared library."""

import ctypes
import functools
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from amaranth.back import rtlil  # pyright: ignore[reportAttributeAccessIssue]
from amaranth.hdl import ClockDomain, Module, Signal, Value
from amaranth.lib import wiring

from tmled.files import asset
from tmled.sim.compiler import cached_library, source_digest
from tmled.sim.native import translator
from tmled.sim.netlist import flatten

_FLAGS = ("-O1",)
_OTHER_CLOCKS = ("phy_clock",)


def build_library(
    component: wiring.Component,
    driver: str,
    defines: Mapping[str, int] | None = None,
    *,
    recipe: object = None,
) -> ctypes.CDLL:
    """Compile `component`, which runs on `sync`, with the C++ source `driver`, and load it.

    The driver needs no includes to use `defines` and a class `Design`. A new `Design` is the
    component at power-up, with its inputs at their initial values. Each port is a method, with a
    path joined by `__`:

        EXPORT uint32_t count(uint32_t cycles) {
            Design design;
            design.set_pixels__valid(true);
            while (cycles--) design.tick();
            return design.total();
        }

    `tick` is `settle`, which brings the outputs up to date, then an `edge` of the clock, and
    `settle` again. With a port `phy_clock`, `edge` is told which of the two clocks rise. With the
    define `HAS_RESET` there is an input `rst`. A `recipe` has all that the component was made from,
    and saves elaborating it on later runs.
    """
    defines = defines or {}
    top = functools.cache(lambda: _Top(component, resets=bool(defines.get("HAS_RESET"))))
    runtime = asset("sim/native/runtime.h")

    def write(folder: Path) -> list[str]:
        clocks = [name for name in ("clk", *_OTHER_CLOCKS) if name in top().signature.members]
        initial = (
            f"set_{name}({signal.init % (1 << len(signal))}ull);"
            for name, signal in top().inputs.items()
            if signal.init
        )
        main = [
            *(f"#define {name} {int(value)}" for name, value in defines.items()),
            runtime,
            translator.translate(flatten(top(), translator.SCRIPT), clocks),
            f"Design() {{ {' '.join(initial)} power_up(); }}\n}};",
            '#line 1 "driver"',
            driver,
        ]
        (folder / "main.cc").write_text("\n".join(main), encoding="utf-8")
        return []

    if recipe:  # It is rightly never elaborated, if the cache has it.
        warnings.filterwarnings("ignore", message=r"<tmled\.gateware\..* created but never used")
    design = recipe or rtlil.convert(top(), emit_src=False)
    key = (design, driver, defines, runtime, source_digest())
    return cached_library(type(component).__name__.lower(), key, _FLAGS, write)


class _Top(wiring.Component):
    """`core` with flat ports. Unless it `resets`, its reset is a constant that Yosys removes."""

    def __init__(self, core: wiring.Component, *, resets: bool) -> None:
        self._core = core
        self._domain: Any = ClockDomain("sync")
        self._ports = {"clk": (wiring.In, self._domain.clk)}
        if resets:
            self._ports["rst"] = wiring.In, self._domain.rst
        for path, member, port in core.signature.flatten(core):
            if isinstance(signal := Value.cast(port), Signal) and len(signal):
                self._ports["__".join(map(str, path))] = member.flow, signal
        self.inputs = {name: s for name, (flow, s) in self._ports.items() if flow is wiring.In}
        super().__init__({name: flow(len(s)) for name, (flow, s) in self._ports.items()})

    def elaborate(self, platform: object) -> Module:
        m: Any = Module()
        m.domains.sync, m.submodules.core = self._domain, self._core
        for name, (flow, inner) in self._ports.items():
            outer = getattr(self, name)
            m.d.comb += inner.eq(outer) if flow is wiring.In else outer.eq(inner)
        return m
