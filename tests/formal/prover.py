"""Running SymbiYosys on an Amaranth design."""

import inspect
import os
import re
import subprocess
import sys
import sysconfig
import textwrap

from amaranth.back import rtlil
from amaranth.hdl import Assert, Cat, Const, Fragment, Signal

from tmled.gateware.common.counting import lfsr_sequence
from tmled.yowasp import compile_once

SCRIPTS = sysconfig.get_path("scripts")


class Elaborated:
    """A design with its inner signals by path, such as `timer.count`, for invariants to name.

    Add `fragment` to the proof's module in place of the design.
    """

    def __init__(self, design):
        self.fragment = Fragment.get(design, platform=None)
        self._signals = dict(self._driven(self.fragment, ""))

    def _driven(self, fragment, prefix):
        for statements in fragment.statements.values():
            for statement in statements:
                for signal in statement._lhs_signals():
                    yield prefix + signal.name, signal
        for child, name, _ in fragment.subfragments:
            yield from self._driven(child, f"{prefix}{name}.")

    def __getitem__(self, path):
        return self._signals[path]


def past(m, value, cycles=1):
    """`value` as it was `cycles` ago, and zero before time began."""
    for _ in range(cycles):
        earlier = Signal(len(value), name="past")
        m.d.sync += earlier.eq(value)
        value = earlier
    return value


def lfsr_count(register, limit):
    """What an `Lfsr` has counted. A state that it never has reads as too much."""
    states = lfsr_sequence(limit)[2]
    counts = [states.index(n) if n in states else 127 for n in range(1 << len(register))]
    return Cat(Const(count, 7) for count in counts).word_select(register, 7)


def implies(cause, effect):
    return ~cause | effect


def holds(m, *conditions):
    for condition in conditions:
        m.d.comb += Assert(condition, src_loc_at=1)


def run_sby(folder, module, inputs, *, mode, depth):
    """Check `module`, whose `inputs` are free, with `rst` low. Return the verdict and the log.

    `mode` is `prove` (k-induction), `bmc` or `cover`. The verdict is PASS, FAIL (there is a trace
    from power-up, or a cover is not reached) or UNKNOWN (only the induction step fails).
    """
    folder.mkdir(parents=True, exist_ok=True)
    compile_once("yosys")
    (folder / "top.il").write_text(rtlil.convert(module, ports=list(inputs)))
    (folder / f"{mode}.sby").write_text(
        f"[options]\nmode {mode}\ndepth {depth}\n[engines]\nsmtbmc yices\n"
        "[script]\nread_rtlil top.il\nprep -flatten -top top\ndelete -port top/rst\n"
        "connect -set rst 1'0\nopt -fast\n[files]\ntop.il\n"
    )
    tools = {"YOSYS": "yosys", "SMTBMC": "yosys-smtbmc", "WITNESS": "yosys-witness"}
    environment = os.environ | {name: f"yowasp-{tool}" for name, tool in tools.items()}
    environment["PATH"] = SCRIPTS + os.pathsep + environment["PATH"]
    result = subprocess.run(
        [os.path.join(SCRIPTS, "yowasp-sby"), "-f", f"{mode}.sby"],  # noqa: PTH118
        cwd=folder,
        env=environment,
        capture_output=True,
        text=True,
        timeout=1200,
    )
    verdict = re.search(r"DONE \((PASS|FAIL|UNKNOWN)", result.stdout)
    assert verdict, result.stdout + result.stderr
    return verdict[1], result.stdout


def prove(folder, module, inputs, *, depth):
    """Every assertion holds for ever."""
    verdict, log = run_sby(folder, module, inputs, mode="prove", depth=depth)
    assert verdict == "PASS", log


def cover(folder, module, inputs, *, depth):
    """Every cover is reached within `depth` cycles of power-up."""
    verdict, log = run_sby(folder, module, inputs, mode="cover", depth=depth)
    assert verdict == "PASS", log
    assert "reached cover statement" in log.lower(), log


def refute(folder, module, inputs, *, depth):
    """Some assertion fails within `depth` cycles of power-up."""
    verdict, log = run_sby(folder, module, inputs, mode="bmc", depth=depth)
    assert verdict == "FAIL", log


def plant_bug(monkeypatch, method, old, new):
    """For one test, replace `old` by `new` in the source of a method such as `Pwm.elaborate`."""
    source = textwrap.dedent(inspect.getsource(method))
    assert source.count(old) == 1, f"{old!r} must occur once in {method.__qualname__}"
    module, scope = sys.modules[method.__module__], {}
    exec(source.replace(old, new), vars(module), scope)
    owner = getattr(module, method.__qualname__.split(".")[0])
    monkeypatch.setattr(owner, method.__name__, scope[method.__name__])
