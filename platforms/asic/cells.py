"""Mapping Verilog onto standard cells."""

import json
import re
import tempfile
from dataclasses import dataclass
from pathlib import Path

from tmled.errors import TmledError
from tmled.yowasp import ToolError, run_tool

_SITE = 0.46 * 2.72  # In µm².
# Common cells of sky130_fd_sc_hd, by their widths in sites and their functions.
_SKY130_GATES = {
    "buf": (3, "X = A"),
    "inv": (3, "Y = !A"),
    "nand2": (3, "Y = !(A & B)"),
    "nor2": (3, "Y = !(A | B)"),
    "nand3": (4, "Y = !(A & B & C)"),
    "nor3": (4, "Y = !(A | B | C)"),
    "a21oi": (4, "Y = !((A1 & A2) | B1)"),
    "o21ai": (4, "Y = !((A1 | A2) & B1)"),
    "and2": (5, "X = A & B"),
    "or2": (5, "X = A | B"),
    "a22o": (7, "X = (A1 & A2) | (B1 & B2)"),
    "xor2": (7, "X = A ^ B"),
    "xnor2": (7, "Y = !(A ^ B)"),
    "mux2": (9, "X = (A0 & !S) | (A1 & S)"),
}


@dataclass(frozen=True)
class CellNetlist:
    verilog: str
    models: str
    """The cells that it uses, as Verilog with no delays."""
    cells: dict[str, int]
    """How many there are of each."""
    area: float
    """In the library's unit, which is as a rule µm²."""


def sky130_sizes() -> str:
    """A Liberty file with no timing, which is enough to estimate an area."""
    cells = {"dfxtp": (16, "Q = IQ")} | _SKY130_GATES
    lines = ["library (sky130_sizes) {"]
    for name, (sites, equation) in cells.items():
        output, function = equation.split(" = ")
        inputs = dict.fromkeys(re.findall(r"\w+", function))
        lines.append(f"cell (sky130_fd_sc_hd__{name}_1) {{ area : {sites * _SITE:.4f};")
        if name == "dfxtp":
            inputs = ("CLK", "D")
            lines.append('ff (IQ, IQN) { clocked_on : "CLK"; next_state : "D"; }')
        lines += [f"pin ({pin}) {{ direction : input; }}" for pin in inputs]
        lines.append(f'pin ({output}) {{ direction : output; function : "{function}"; }} }}')
    return "\n".join([*lines, "}\n"])


def map_cells(verilog: str, top: str, liberty: str) -> CellNetlist:
    """The module `top`, flat, in the cells of a Liberty file's text."""
    script = f"""
        read_verilog design.v; synth -flatten -top {top}
        dfflibmap -liberty cells.lib; abc -liberty cells.lib; splitnets; opt_clean -purge
        tee -o stat.json stat -json -liberty cells.lib; write_verilog -noattr netlist.v
        read_liberty -ignore_miss_func -ignore_miss_dir -ignore_miss_data_latch cells.lib
        hierarchy -top {top}; delete {top}; opt_clean -purge; write_verilog -noattr models.v
    """
    with tempfile.TemporaryDirectory(prefix="tmled-") as scratch:
        folder = Path(scratch)
        for name, text in {"design.v": verilog, "cells.lib": liberty, "map.ys": script}.items():
            (folder / name).write_text(text, "utf-8")
        remedy = "give a whole Liberty file of standard cells, with flip-flops, gates and areas"
        try:
            run_tool("yosys", ["-q", "map.ys"], cwd=folder)
        except ToolError as error:
            cause = error if error.output.strip() else "yosys failed to read it as Liberty"
            raise TmledError(f"{cause}; {remedy}") from None
        figures = json.loads((folder / "stat.json").read_text("utf-8"))["design"]
        cells = {
            name: count
            for name, count in figures["num_cells_by_type"].items()
            if name != "$scopeinfo"
        }
        if not figures.get("area") or any(name.startswith("$") for name in cells):
            raise TmledError(f"the design cannot be made of its cells; {remedy}")
        netlist, models = ((folder / name).read_text("utf-8") for name in ("netlist.v", "models.v"))
    return CellNetlist(netlist, models, cells, figures["area"])
