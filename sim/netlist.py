"""Gateware as one flat list of cells, made by Yosys."""

import json
import tempfile
from pathlib import Path
from typing import Any

from amaranth.back import rtlil  # pyright: ignore[reportAttributeAccessIssue]
from amaranth.lib import wiring

from tmled.yowasp import run_tool

Net = int | str
"""A net's number, or a constant such as `1`."""


def flatten(component: wiring.Component, script: str) -> dict[str, Any]:
    """`component` as a module of Yosys's JSON, after the commands in `script`."""
    with tempfile.TemporaryDirectory(prefix="tmled-") as scratch:
        folder = Path(scratch)
        design = rtlil.convert(component, name="top", emit_src=False)
        (folder / "top.il").write_text(design, encoding="utf-8")
        steps = "read_rtlil top.il; hierarchy -top top; proc -norom; flatten -noscopeinfo"
        run_tool("yosys", ["-q", "-p", f"{steps}; {script}; write_json top.json"], cwd=folder)
        return json.loads((folder / "top.json").read_text(encoding="utf-8"))["modules"]["top"]


def parameter(cell: dict[str, Any], name: str) -> int:
    """One that is a number. It is 0 where it is missing or undefined."""
    return int(cell["parameters"].get(name, "0").replace("x", "0") or "0", 2)


def high_at_power_up(netlist: dict[str, Any]) -> set[Net]:
    """The outputs of the registers whose initial value is 1."""
    return {
        net
        for wire in netlist["netnames"].values()
        for net, bit in zip(wire["bits"], wire["attributes"].get("init", "")[::-1], strict=False)
        if bit == "1"
    }
