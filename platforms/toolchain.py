"""The packaged tools: synthesis of bare cores, and what nextpnr reports of a design."""

import contextlib
import itertools
import json
import os
import re
import shutil
import sysconfig
import tempfile
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tmled.errors import TmledError, unknown
from tmled.platforms.devices import Resources
from tmled.platforms.openfpgaloader import find_programmer
from tmled.yowasp import TOOLS, run_tool

# The devices on which a bare core is measured: those of the iCEBreaker and the ULX3S-12F.
_REFERENCE_DEVICES = {
    "ice40": ["--up5k", "--package", "sg48"],
    "ecp5": ["--12k", "--package", "CABGA381", "--speed", "6"],
}
FAMILIES = tuple(_REFERENCE_DEVICES)

_LOGIC_CELLS = ("ICESTORM_LC", "TRELLIS_COMB")
_BLOCK_RAMS = ("ICESTORM_RAM", "DP16KD")
_SPRAMS = ("ICESTORM_SPRAM",)
_KINDS = {"logic cells": _LOGIC_CELLS, "block RAMs": _BLOCK_RAMS, "SPRAMs": _SPRAMS}
_MOST_ROUNDS = 40  # A design that can be routed takes a few.


@dataclass(frozen=True)
class Fit:
    """A placed and routed design."""

    logic_cells: int
    """On iCE40 a LUT with its flip-flop; on ECP5 a LUT."""
    device_cells: int
    block_rams: int
    fmax: float
    critical_path: str
    """The slowest path between registers, with the time at which it passes each signal."""
    clocks: dict[float, float]
    """Fmax by the frequency that each clock must reach."""


def use_packaged_tools() -> None:
    """Make Amaranth's own `platform.build` find the tools that came with tmled.

    It sets environment variables such as YOSYS, and leaves alone those that are set.
    """
    folders = [sysconfig.get_path("scripts"), os.environ.get("PATH", "")]
    for tool in TOOLS:
        if path := shutil.which(f"yowasp-{tool}", path=os.pathsep.join(folders)):
            os.environ.setdefault(tool.upper().replace("-", "_"), path)
    with contextlib.suppress(TmledError):
        os.environ.setdefault("OPENFPGALOADER", find_programmer())


def read_fit(report: Path) -> Fit:
    """Read what nextpnr wrote for `--report`. With several clocks, `fmax` is the slowest's."""
    content = json.loads(report.read_text(encoding="utf-8"))
    usage = content["utilization"]
    cells = next(usage[kind] for kind in _LOGIC_CELLS if kind in usage)
    if not content["fmax"]:
        raise TmledError(
            "nothing clocked is left after synthesis; connect the design's outputs, and drive the "
            "clock of any domain of your own"
        )
    timings = sorted(
        content["fmax"].items(), key=lambda item: item[1]["achieved"] / item[1]["constraint"]
    )
    clock = timings[0][0]
    clocks = {
        round(each["constraint"], 3) * 1e6: each["achieved"] * 1e6 for _, each in reversed(timings)
    }
    paths = [
        path["path"]
        for path in content["critical_paths"]
        if path["from"] == path["to"] and path["to"].endswith(clock)
    ]
    return Fit(
        logic_cells=cells["used"],
        device_cells=cells["available"],
        block_rams=sum(usage[kind]["used"] for kind in _BLOCK_RAMS + _SPRAMS if kind in usage),
        fmax=min(clocks.values()),
        clocks=clocks,
        critical_path=_describe_path(paths[0] if paths else []),
    )


def pin_block_rams(netlist: Path, placed: Path) -> None:
    """Fix an ECP5's block RAMs in `netlist` where they are in `placed`.

    Where few are free, nextpnr moves them far at the last moment, and leaves their logic behind.
    """
    design = json.loads(netlist.read_text(encoding="utf-8"))
    (module,) = json.loads(placed.read_text(encoding="utf-8"))["modules"].values()
    for name, cell in module["cells"].items():
        if cell["type"] == "DP16KD" and (ours := design["modules"]["top"]["cells"].get(name)):
            ours["attributes"]["BEL"] = cell["attributes"]["NEXTPNR_BEL"]
    netlist.write_text(json.dumps(design), encoding="utf-8")


def untie_adders(netlist: Path) -> None:
    """Where an iCE40's adder in `netlist` adds a bit to itself, let that bit enter each cell once.

    Otherwise the router may hand one of the cell's wires back and forth between its two inputs.
    """
    design = json.loads(netlist.read_text(encoding="utf-8"))
    for cell in design["modules"]["top"]["cells"].values():
        ports, parameters = cell["connections"], cell["parameters"]
        if cell["type"] == "SB_CARRY" and ports["I0"] == ports["I1"]:
            ports |= {"I1": ["0"], "CI": ["1"]}  # The carry is that bit either way.
        elif cell["type"] == "SB_LUT4" and "I2" in ports and ports.get("I1") == ports["I2"]:
            table = parameters.get("LUT_INIT", "").zfill(16)[::-1]
            rows = (table[row & ~0b100 | (row & 0b10) << 1] for row in reversed(range(16)))
            ports["I2"], parameters["LUT_INIT"] = ["0"], "".join(rows)
    netlist.write_text(json.dumps(design), encoding="utf-8")


def shortage_in(log: str, netlist: Path) -> tuple[str, Resources, bool] | None:
    """From the log of a failed run of nextpnr: what the device has too few of, what one must have,
    and whether it is over, and not just so full that this placement failed."""
    usage = {
        kind: (int(n), int(of)) for kind, n, of in re.findall(r"(\w+): +(\d+)/ *(\d+) +\d+%", log)
    }
    # It crashes on a memory of which the device has none, and does not list that.
    cells = json.loads(netlist.read_bytes())["modules"]["top"]["cells"].values()
    for kind, prefix in (("ICESTORM_RAM", "SB_RAM40"), ("ICESTORM_SPRAM", "SB_SPRAM")):
        if usage and kind not in usage:
            usage[kind] = sum(cell["type"].startswith(prefix) for cell in cells), 0
    used = Resources(
        *(sum(usage.get(kind, (0,))[0] for kind in kinds) for kinds in _KINDS.values())
    )
    for kind, (count, available) in usage.items():
        if count > available:
            name = next((name for name, kinds in _KINDS.items() if kind in kinds), kind)
            return f"{count} {name} of the {available}", used, True
    # Cells share control signals in groups, and carry chains need rows, so not all can be used.
    for count, available in (usage[kind] for kind in _LOGIC_CELLS if kind in usage):
        if count > available / 2 and "legal placement" in log:
            lack = f"{count} logic cells of the {available}, which is too tight to place"
            return lack, used._replace(logic_cells=available + 1), False
    return None


def router_is_stuck(log: Path) -> bool:
    """Whether nextpnr has routed each connection so often that it is going round in circles."""
    text = log.read_text(errors="replace") if log.exists() else ""
    arcs, rounds = re.findall(r"Routing (\d+) arcs", text), re.findall(r"Info: +(\d+) \|", text)
    return bool(arcs and rounds) and int(rounds[-1]) > _MOST_ROUNDS * (int(arcs[-1]) + 1000)


def _describe_path(steps: Sequence[dict[str, Any]]) -> str:
    arrivals = itertools.accumulate(step["delay"] for step in steps)
    # Yosys names a net after a signal nearby, and then after every cell on the way from it.
    nets = [
        (re.split(r"_(SB_|LUT4_|TRELLIS_|CCU2C_|PFUMX_|L6MUX21_)", name)[0], arrival)
        for step, arrival in zip(steps, arrivals, strict=True)
        if (name := step["to"]["cell"] if step["type"] == "setup" else step.get("net"))
    ]
    lines = []
    for signal, group in itertools.groupby(nets, key=lambda net: net[0]):
        *earlier, (_, arrival) = group
        hops = f" ({len(earlier) + 1} nets near it)" if earlier else ""
        lines.append(f"{arrival:6.2f} ns  {signal}{hops}")
    return "\n".join(lines)


def synthesise(
    verilog: str,
    folder: Path,
    *,
    top: str,
    family: str,
    outputs: Iterable[str] | None = None,
    block_ram: bool = True,
) -> Path:
    """Map the module `top` to a family's cells; return its JSON netlist, written in `folder`.

    With `outputs`, all other outputs are left unconnected.
    """
    if family not in FAMILIES:
        raise unknown("FPGA family", family, FAMILIES)
    (folder / "core.v").write_text(verilog, encoding="utf-8")
    script = ["read_verilog core.v", f"hierarchy -top {top}"]
    if outputs is not None:
        kept = "".join(f" {top}/w:{name} %d" for name in outputs)
        script.append(f"delete -output {top}/o:*{kept}")
    script.append(f"synth_{family} -top {top} -json core.json" + ("" if block_ram else " -nobram"))
    run_tool("yosys", ["-q", "-p", "; ".join(script)], cwd=folder)
    return folder / "core.json"


def measure(
    verilog: str,
    *,
    top: str,
    family: str = "ice40",
    seeds: Iterable[int] = (1,),
    clock: float = 48e6,
    outputs: Iterable[str] | None = None,
    block_ram: bool = True,
) -> list[Fit]:
    """Synthesise a bare core once, then place and route it for each seed, on free pins."""
    with tempfile.TemporaryDirectory(prefix="tmled-") as scratch:
        folder = Path(scratch)
        netlist = synthesise(
            verilog, folder, top=top, family=family, outputs=outputs, block_ram=block_ram
        )
        arguments = [*_REFERENCE_DEVICES[family], "--json", netlist.name, "--report", "fit.json"]
        arguments += ["--freq", str(clock / 1e6), "--timing-allow-fail", "--quiet"]
        fits = []
        for seed in seeds:
            run_tool(f"nextpnr-{family}", [*arguments, "--seed", str(seed)], cwd=folder)
            fits.append(read_fit(folder / "fit.json"))
        return fits
