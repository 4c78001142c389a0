"""The clones in Debian's OSU 0.18 µm cells, for 48 MHz: area, timing, and one layout.

Needs the packages qflow, qflow-tech-osu018 and opensta. Exits 1 if a target is missed.
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

import click
from PIL import Image, ImageDraw

from tmled.platforms import to_verilog
from tmled.platforms.asic import write_project
from tmled.platforms.asic.cells import map_cells
from tmled.protocol import CHIPS, TM3906B, Chip

TECHNOLOGY = Path("/usr/share/qflow/tech/osu018")
LIBERTY = TECHNOLOGY / "osu018_stdcells.lib"
TARGETS = {"tm3905": 25_000, "tm3906b": 25_000, "tm2908": 38_000}  # The most µm².
METALS = {"1": "#5b8def", "2": "#e5484d", "3": "#30a46c", "4": "#f5a524", "5": "#bf7af0"}


def bare_clone(chip: Chip) -> str:
    """The module `top`, which has only `dout` and `out` connected."""
    inputs = ["clk", "rst", "din", *["fdin"] * bool(chip.backup)]
    inputs += ["high_speed"] * (len(chip.speeds) > 1)
    ports = ", ".join(f".{name}({name})" for name in [*inputs, "dout", "out"])
    return to_verilog(chip, clock=48e6, initial_values=False) + (
        f"module top (input {', '.join(inputs)}, output dout, output [{chip.outputs - 1}:0] out);\n"
        f"  {chip.identifier} core ({ports});\nendmodule\n"
    )


def timing(project: Path, top: str) -> tuple[float, float, float]:
    """Under the project's constraints: the slacks for setup and hold in ns, and Fmax in MHz."""
    (project / "time.tcl").write_text(
        f"read_liberty {LIBERTY}; read_verilog test/gate_level_netlist.v; link_design {top}\n"
        "read_sdc src/constraints.sdc\n"
        "report_checks -path_delay max; report_checks -path_delay min\n"
        "report_checks -to [all_registers -data_pins]; exit\n"
    )
    printed = subprocess.check_output(["sta", "time.tcl"], cwd=project, text=True)
    setup, hold, inside = map(float, re.findall(r"(\S+) +slack", printed))
    return setup, hold, 1e3 / (1e3 / 48 - inside)


def place_and_route(folder: Path, picture: Path) -> None:
    for name in ("source", "synthesis", "layout"):
        (folder / name).mkdir()
    (folder / "source/top.v").write_text(bare_clone(TM3906B))
    command = ["qflow", "-T", "osu018", "synthesize", "place", "route", "backanno", "top"]
    printed = subprocess.check_output(command, cwd=folder, text=True, stderr=subprocess.STDOUT)
    if "Final: No failed routes" not in printed:
        raise click.ClickException(f"qflow did not route every net:\n{printed[-2000:]}")
    layout = (folder / "layout/top.def").read_text()
    width, height = draw(layout, picture)
    fmax = re.findall(r"Computed maximum clock frequency.*= ([\d.]+) MHz", printed)[-1]
    print(f"\nTM3906B, routed: {width:.0f} × {height:.0f} µm, Fmax {float(fmax):.0f} MHz")


def draw(layout: str, picture: Path, scale: int = 12) -> tuple[float, float]:
    """A DEF file's cells, with flip-flops lighter, under its wires. Return its size in µm."""
    unit = int(re.findall(r"MICRONS (\d+)", layout)[0])
    corners = re.findall(r"-?\d+", re.findall(r"DIEAREA.*", layout)[0])
    left, bottom, right, top = (int(each) / unit for each in corners)
    image = Image.new(
        "RGB", (round((right - left) * scale), round((top - bottom) * scale)), "#101318"
    )
    pen = ImageDraw.Draw(image, "RGBA")

    def point(x: float, y: float) -> tuple[float, float]:
        return (x - left) * scale, (top - y) * scale

    lef = (TECHNOLOGY / "osu018_stdcells.lef").read_text()
    macros = re.findall(r"^MACRO (\w+).*?SIZE +([\d.]+) BY +([\d.]+)", lef, re.S | re.M)
    sizes = {name: (float(wide), float(high)) for name, wide, high in macros}
    for cell, x, y in re.findall(r"^- \S+ (\w+) \+ PLACED \( (-?\d+) (-?\d+) \)", layout, re.M):
        x, y, (wide, high) = int(x) / unit, int(y) / unit, sizes[cell]
        if cell != "FILL":
            shade = "#596273" if cell.startswith("DFF") else "#2b313c"
            pen.rectangle([point(x, y + high), point(x + wide, y)], shade, "#101318", 2)
    wires = re.findall(r"metal(\d) (\( .*)", layout.partition("\nNETS")[2].partition("END NETS")[0])
    for metal, path in sorted(wires):
        points, last = [], (0.0, 0.0)
        for pair in re.findall(r"\( (\S+) (\S+) \)", path):
            last = tuple(
                was if now == "*" else int(now) / unit for now, was in zip(pair, last, strict=True)
            )
            points.append(point(*last))
        pen.line(points, METALS.get(metal, "#dddddd") + "c0", scale // 4)
    image.reduce(2).quantize(64).save(picture, optimize=True)
    return right - left, top - bottom


@click.command(help=__doc__)
@click.option("--picture", type=Path, help="Place and route a TM3906B, and draw it in this PNG.")
def main(picture: Path | None) -> None:
    missed = False
    print("| clone | µm² | project, µm² | setup, ns | hold, ns | Fmax, MHz | sky130, µm² | tiles |")
    print("|---" * 8 + "|")
    with tempfile.TemporaryDirectory() as scratch:
        for name, chip in CHIPS.items():
            area = map_cells(bare_clone(chip), "top", LIBERTY.read_text()).area
            project = write_project(chip, Path(scratch, name), liberty=LIBERTY)
            setup, hold, fmax = timing(Path(scratch, name), project.top)
            met = area <= TARGETS.get(name, area) and min(setup, hold) >= 0
            missed |= not met
            print(
                f"| {chip.title}{'' if met else ', MISSED'} | {area:,.0f} | {project.area:,.0f} "
                f"| {setup} | {hold} | {fmax:.0f} | {project.estimate:,.0f} | {project.tiles} |",
                flush=True,
            )
        if picture:
            place_and_route(Path(scratch), picture)
    sys.exit(missed)


if __name__ == "__main__":
    main()
