"""A whole project for Tiny Tapeout's sky130 shuttles."""

import hashlib
import itertools
import json
from dataclasses import dataclass
from pathlib import Path

from tmled.errors import TmledError
from tmled.files import StrPath, writing_text
from tmled.identifiers import check_module_name
from tmled.platforms.asic.bench import bench_files
from tmled.platforms.asic.cells import map_cells, sky130_sizes
from tmled.platforms.asic.datasheet import datasheet_page, info_yaml
from tmled.platforms.asic.pin_map import PinMap
from tmled.platforms.verilog import RESET_CYCLES, to_verilog
from tmled.protocol.catalogue import get_chip
from tmled.protocol.chip import Chip
from tmled.textfile import reading

TILE_AREA = 161.0 * 111.52
"""In µm²."""

_TILES = {"1x1": 1, "1x2": 2, "2x2": 4, "3x2": 6, "4x2": 8, "6x2": 12, "8x2": 16}
_MOST_FILLED = 0.6  # The rest is for margins, the clock tree, taps and buffers.
_RESET_CYCLES = RESET_CYCLES + 2  # With the wrapper's synchroniser.
_MANIFEST = ".tmled-asic.sha256"

# What LibreLane needs to make a tile that fits the shuttle, but for the clock's period.
_FLOW = {
    "CLOCK_PORT": "clk",
    "PL_TARGET_DENSITY_PCT": 75,
    "PL_RESIZER_HOLD_SLACK_MARGIN": 0.1,
    "GRT_RESIZER_HOLD_SLACK_MARGIN": 0.05,
    "FP_SIZING": "absolute",
    "FP_PDN_VPITCH": 38.87,
    **dict.fromkeys(("FP_IO_HLENGTH", "FP_IO_VLENGTH"), 2),
    **dict.fromkeys(("TOP_MARGIN_MULT", "BOTTOM_MARGIN_MULT"), 1),
    **dict.fromkeys(("LEFT_MARGIN_MULT", "RIGHT_MARGIN_MULT"), 6),
    **dict.fromkeys(("RUN_CTS", "RUN_LINTER", "LINTER_INCLUDE_PDK_MODELS"), 1),
    **dict.fromkeys(("GRT_ALLOW_CONGESTION", "MAGIC_WRITE_LEF_PINONLY"), 1),
    **dict.fromkeys(("RUN_KLAYOUT_XOR", "RUN_KLAYOUT_DRC", "MAGIC_DEF_LABELS"), 0),
    **dict.fromkeys(("DESIGN_REPAIR_BUFFER_OUTPUT_PORTS", "FP_PDN_MULTILAYER"), 0),
}

_CONSTRAINTS = """\
# For OpenSTA and other flows. Tiny Tapeout's own takes its period from config.json.
create_clock -name clk -period {period} [get_ports clk]
set_clock_uncertainty -setup 0.25 [get_clocks clk]
# Inputs go to synchronisers, or straight to the readout. An output may take half a cycle.
set_false_path -from [get_ports {{rst_n ena ui_in[*] uio_in[*]}}]
set_output_delay -clock clk -max {half} [all_outputs]
set_output_delay -clock clk -min 0 [all_outputs]
"""


@dataclass(frozen=True)
class AsicProject:
    """`cells` and `area`, in µm², are of the netlist; `estimate` is the area in sky130's cells.

    `set_aside` has the new names of files that were in the way, and that we had not written.
    """

    top: str
    tiles: str
    estimate: float
    cells: dict[str, int]
    area: float
    pins: dict[str, str]
    set_aside: list[Path]


def write_project(
    chip: Chip | str,
    output: StrPath,
    *,
    clock: float = 48e6,
    liberty: StrPath | None = None,
    name: str | None = None,
    author: str = "tmled",
) -> AsicProject:
    """Write a project with a clone of `chip` into the folder `output` (docs/silicon.md).

    `name` is the top module's, with or without `tt_um_`. The netlist is in the cells of the file
    `liberty`, or else in those of the estimate.
    """
    chip = get_chip(chip)
    top = "tt_um_" + (f"tmled_{chip.identifier}" if name is None else name.removeprefix("tt_um_"))
    check_module_name(top)
    if not author.strip() or not author.isprintable():
        raise TmledError(f"{author!r} is no author's name; give one line of text")
    pins, core = PinMap(chip), f"{top}_core"
    sources = {
        "src/project.v": pins.wrapper(top, core),
        "src/clone.v": to_verilog(chip, clock=clock, name=core, initial_values=False),
    }
    verilog = "".join(sources.values())
    netlist = estimate = map_cells(verilog, top, sky130_sizes())
    if liberty is not None:
        with reading(liberty, "Liberty file", 256 << 20) as text:
            netlist = map_cells(verilog, top, text)
    filled = estimate.area / TILE_AREA
    tiles = next((size for size, count in _TILES.items() if filled <= count * _MOST_FILLED), None)
    if tiles is None:
        raise TmledError(f"the clone would fill {filled:.0f} tiles; leave its curve out")

    period = round(1e9 / clock, 3)
    files = sources | {
        "info.yaml": info_yaml(chip, pins, top=top, author=author, clock=clock, tiles=tiles),
        "docs/info.md": datasheet_page(chip, pins, clock=clock, reset_cycles=_RESET_CYCLES),
        "src/config.json": json.dumps({"CLOCK_PERIOD": period} | _FLOW, indent=2) + "\n",
        "src/constraints.sdc": _CONSTRAINTS.format(period=period, half=period / 2),
        "test/gate_level_netlist.v": netlist.verilog,
        "test/cells.v": netlist.models,
        **bench_files(chip, pins, top=top, clock=clock, reset_cycles=_RESET_CYCLES),
    }
    used = {pin: signal for pin, signal in pins.by_pin.items() if signal}
    set_aside = _write_files(Path(output), files)
    return AsicProject(top, tiles, estimate.area, netlist.cells, netlist.area, used, set_aside)


def _write_files(folder: Path, files: dict[str, str]) -> list[Path]:
    """People edit a project, so a file that is not as we left it is renamed, and not replaced."""
    sums = {name: hashlib.sha256(text.encode()).hexdigest() for name, text in files.items()}
    manifest, set_aside = folder / _MANIFEST, []
    try:
        for name in files:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
        ours = " ".join(sums.values()).encode() + (
            manifest.read_bytes() if manifest.exists() else b""
        )
        for name, text in files.items():
            path = folder / name
            if (
                path.is_file()
                and hashlib.sha256(path.read_bytes()).hexdigest().encode() not in ours
            ):
                spares = (Path(f"{path}.{number}.old") for number in itertools.count(1))
                set_aside.append(path.rename(next(each for each in spares if not each.exists())))
            with writing_text(path) as file:
                file.write(text)
    except OSError as error:
        raise TmledError(
            f"cannot write in {folder}: {error.strerror}; choose a folder that is writable"
        ) from None
    with writing_text(manifest) as file:
        file.writelines(f"{digest}  {name}\n" for name, digest in sums.items())
    return set_aside
