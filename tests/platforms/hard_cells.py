"""The UP5K's oscillator and current sinks, which icebox_vlog leaves out.

Where their ports and settings lie in the bitstream is taken from IceStorm's own database.
"""

import importlib
import re
import warnings
from pathlib import Path

import pytest

from tests.support import need_tool

_MODELS = """
reg oscillator = 0;
initial #100000 forever #(0.5e12 / {frequency}) oscillator = {CLKHFPU} && {CLKHFEN} && !oscillator;
wire [2:0] sinks = {{{RGB2PWM}, {RGB1PWM}, {RGB0PWM}}} & {{3{{{CURREN} && {RGBLEDEN}}}}};
"""
SINKS = {f"RGB{n}": f"sinks[{n}]" for n in range(3)}


def add_hard_cells(body, asc, frequency):
    """`body` is icebox_vlog's module, with its comments. Returns it and the cells' settings."""
    with warnings.catch_warnings(action="ignore"):
        folder = Path(need_tool("icebox_vlog")).resolve().parent
        with pytest.MonkeyPatch.context() as patch:
            patch.syspath_prepend(folder)
            icebox = importlib.import_module("icebox")
        config = icebox.iceconfig()
        config.read_file(str(asc))
    nets = {}
    for net, comments in re.findall(r"^(?:wire|reg) (\w+).*\n((?://.*\n)+)", body, re.M):
        nets |= dict.fromkeys(re.findall(r"// (\(.*\))", comments), net)
    ports, settings = {}, {}
    for (kind, _), cell in icebox.extra_cells_db[config.device].items():
        for name, (x, y, wire) in cell.items() if kind in ("HFOSC", "RGBA_DRV") else ():
            if str(wire).startswith("CBIT"):
                (bit,) = next(e[0] for e in config.tile_db(x, y) if e[1:] == ["IpConfig", wire])
                row, column = map(int, re.findall(r"\d+", bit))
                settings[name] = int(config.tile(x, y)[row][column])
            else:
                place = (0, 0) if str(wire).startswith("glb_") else (x, y)
                ports[name] = nets.get(str((*place, wire)), "1'b0")

    # The database gives the oscillator the place of a pad, and so its net is named for that pin.
    body = body.replace(f"posedge {ports['CLKHF']})", "posedge oscillator)")
    declarations, logic = re.split(r"(?=^assign )", body, maxsplit=1, flags=re.M)
    models = _MODELS.format(frequency=frequency, **ports)
    return declarations + models + logic, settings
