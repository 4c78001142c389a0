"""Gateware as one flat list of cells, made by Yosys."""

import json
import tempfile
from pathlib import Path
from typing import Any

from amaranth.back import rtlil  # pyright: ignore[reportAttributeAccessIssue]
from amaranth.lib import wiring

from tmled.yowasp import run_tool


def flatten(component: wiring.Component, script: str) -> dict[str, Any]:
    """`component` as a module of Yosys's JSON, after the commands in `script`."""
    with tempfile.TemporaryDirectory(prefix="tmled-") as scratch:
        folder = Path(scratch)
        design = rtlil.convert(component, name="top", emit_src=False)
        (folder / "top.il").write_text(design, encoding="utf-8")
        steps = "read_rtlil top.il; hierarchy -top top; proc -norom; flatten -noscopeinfo"
        run_tool("yosys", ["-q", "-p", f"{steps}; {script}; write_json top.json"], cwd=folder)
        return json.loads((folder / "top.json").read_text(encoding="utf-8"))["modules"]["top"]
