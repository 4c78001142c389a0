"""A reset is enough: proofs on the exported clones, from any state of their registers."""

import re

import pytest

from tests.formal.prover import plant_bug
from tests.gateware.rig import TM2908, TM3906B, each
from tmled.gateware.clone.deserializers import CompactHeaderDeserializer
from tmled.gateware.clone.pwm import Pwm
from tmled.platforms import to_verilog
from tmled.yowasp import ToolError, run_tool

STATED_CYCLES = 8
_INITIAL = re.compile(r"^ *initial (\w+) = (\S+);\n", re.M)


def prove_reset(folder, sheet, clock=48e6, **options):
    """Whatever the registers hold and the pins do, two things follow from a reset.

    After its stated length every register is as at power-up, where the other proofs start, but for
    those that copy a pin. And however short it is, DO is idle from its first edge on.
    """
    text = to_verilog(sheet.chip(**options), clock=clock, name="clone")
    (folder / "clone.v").write_text(_INITIAL.sub("", text))
    registers = _INITIAL.findall(text)
    assert len(registers) == len(re.findall(r"^ *reg ", text, re.M))
    as_at_power_up = "".join(
        f" -prove {name} {value}"
        for name, value in registers
        if not re.search("synchronizer|edge|fast", name)
    )
    script = (
        "read_verilog clone.v; proc -norom\n"
        f"sat -verify -seq {STATED_CYCLES + 1} -set rst 1 -prove-skip {STATED_CYCLES}"
        f"{as_at_power_up} -prove out {sheet.outputs}'d{2**sheet.outputs - 1}\n"
        f"sat -verify -seq 16 -set-at 1 rst 1 -prove-skip 1 -prove dout {sheet.idle}\n"
    )
    (folder / "proof.ys").write_text(script)
    run_tool("yosys", ["-q", "proof.ys"], cwd=folder)


@each()
@pytest.mark.wide
def test_proof(tmp_path, sheet):
    prove_reset(tmp_path, sheet)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"clock": 16e6}, {"clock": 500e6}, {"gamma": 2.2}], ids=str)
def test_proof_with_options(tmp_path, options):
    prove_reset(tmp_path, TM3906B, **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "old", "new"),
    [
        (Pwm.elaborate, "Signal(self._bits)", "Signal(self._bits, reset_less=True)"),
        (CompactHeaderDeserializer.elaborate, "Signal(7)", "Signal(7, reset_less=True)"),
    ],
    ids=["an undefined counter", "a stray pulse"],
)
def test_planted_bug(tmp_path, monkeypatch, method, old, new):
    plant_bug(monkeypatch, method, old, new)
    with pytest.raises(ToolError, match="proof did fail"):
        prove_reset(tmp_path, TM2908)
