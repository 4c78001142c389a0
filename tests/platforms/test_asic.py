"""`tmled asic`: its projects pass their own tests, and other tools read them."""

import json
import os
import subprocess
import sysconfig
from dataclasses import replace
from xml.etree import ElementTree

import pytest
import yaml

from tests.platforms.netlist import osu018
from tests.support import need_tool, refusal, tmled, tmled_json
from tmled import TmledError
from tmled.platforms.asic import write_project
from tmled.platforms.asic.pin_map import PinMap
from tmled.protocol import CHIPS, SIBLINGS, TM1926

wide, slow = pytest.mark.wide, pytest.mark.slow


def failures(folder, *arguments):
    """Run the project's own test, and count what fails."""
    need_tool("iverilog"), pytest.importorskip("cocotb")
    path = sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"]
    command = [need_tool("make"), "-B", *arguments]
    done = subprocess.run(command, cwd=folder / "test", env=os.environ | {"PATH": path})
    cases = list(ElementTree.parse(folder / "test/results.xml").iter("testcase"))
    failed = sum(case.find("failure") is not None for case in cases)
    assert cases
    assert failed or not done.returncode
    return failed


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [*CHIPS, *SIBLINGS, "tm1906 --high-speed --clock 50MHz", "tm3905 --gamma 2.2 --clock 25MHz"],
)
def test_the_project_passes_its_own_test_on_the_source_and_on_the_netlist(tmp_path, options):
    tmled_json("asic", "--chip", *options.split(), "-o", tmp_path, "--liberty", osu018("lib"))
    assert not failures(tmp_path)
    assert not failures(tmp_path, "GATES=yes")
    sources = ["src/project.v", "src/clone.v"]
    subprocess.run(
        [need_tool("verilator"), "--lint-only", "-Wall", *sources], cwd=tmp_path, check=True
    )


@slow
@pytest.mark.parametrize("chip", CHIPS)
def test_the_netlist_passes_with_the_librarys_own_models_and_with_no_library(tmp_path, chip):
    project = write_project(chip, tmp_path, liberty=osu018("lib"))
    assert project.tiles == ("1x2" if chip == "tm1906" else "1x1")
    assert not failures(tmp_path, "GATES=yes", f"CELLS={osu018('v')}")
    write_project(chip, tmp_path)
    assert not failures(tmp_path, "GATES=yes")


@slow
@pytest.mark.parametrize(
    ("old", "new"),
    [("{b1, g1, r1}", "{r1, g1, b1}"), ("select == 1", "select == 3"), ("!rst_n", "1'b0")],
)
def test_the_projects_test_notices_a_wrong_wrapper(tmp_path, old, new):
    write_project("tm2908", tmp_path)
    wrapper = tmp_path / "src/project.v"
    assert old in wrapper.read_text()
    wrapper.write_text(wrapper.read_text().replace(old, new))
    assert failures(tmp_path)


@wide
def test_opensta_reads_the_netlist_and_the_constraints(tmp_path):
    result = tmled_json("asic", "--chip", "tm3906b", "-o", tmp_path, "--liberty", osu018("lib"))
    assert (
        result["cells"]
        == (tmp_path / "test/gate_level_netlist.v").read_text().count(".Y(")
        + (result["cell_types"]["DFFPOSX1"])
    )
    assert result["tile_share"] == pytest.approx(result["area_um2"] / (161 * 111.52))
    (tmp_path / "time.tcl").write_text(
        f"read_liberty {osu018('lib')}; read_verilog test/gate_level_netlist.v\n"
        f"link_design {result['top_module']}; read_sdc src/constraints.sdc\n"
        "report_checks -path_delay min_max; exit\n"
    )
    printed = subprocess.check_output([need_tool("sta"), "time.tcl"], cwd=tmp_path, text=True)
    assert printed.count("slack (MET)") == 2
    assert "20.83" in printed
    assert "Error" not in printed


def test_text_stays_text_and_edited_files_are_kept(tmp_path):
    author = 'A "B": #C \\ é 🙂'
    options = ("asic", "--chip", "ws2812b", "-o", tmp_path, "--name", "mine", "--author", author)
    assert tmled_json(*options)["set_aside"] == []
    info = yaml.safe_load((tmp_path / "info.yaml").read_text("utf-8"))
    assert (info["project"]["author"], info["project"]["top_module"]) == (author, "tt_um_mine")
    assert (len(info["pinout"]), info["pinout"]["uo[0]"]) == (24, "dout")
    assert "initial " not in (tmp_path / "src/clone.v").read_text().partition("module")[2]

    (tmp_path / "docs/info.md").write_text("mine")
    assert "docs/info.md.1.old" in tmled(*options, "--clock", "50MHz").stdout
    assert [path.read_text() for path in tmp_path.rglob("*.old")] == ["mine"]
    assert json.loads((tmp_path / "src/config.json").read_text())["CLOCK_PERIOD"] == 20


@pytest.mark.parametrize("chip", {**CHIPS, **SIBLINGS}.values(), ids=lambda chip: chip.name)
def test_every_current_bit_has_one_place(chip):
    pins = PinMap(chip)
    placed = [name for name in pins.outputs + sum(pins.pages, []) if name]  # noqa: RUF017
    assert len(placed) == len(set(placed))
    assert sum("current" in name for name in placed) == chip.outputs * chip.current.bits
    assert {"dout", *chip.output_names} <= set(pins.outputs)
    assert len(pins.pages) <= 2 ** len(pins.select)


@wide
def test_refusals_write_nothing(tmp_path):
    command = ("asic", "-o", tmp_path / "project", "--chip", "ws2812b")
    (tmp_path / "empty.lib").write_text("library (empty) {}\n")
    assert "empty.lib: yosys failed" in refusal(*command, "--liberty", tmp_path / "empty.lib")
    assert "cannot read" in refusal(*command, "--liberty", tmp_path / "absent.lib")
    assert "no name for a module" in refusal(*command, "--name", "a; rm")
    assert "one line" in refusal(*command, "--author", "a\nb")
    assert "works" in refusal(*command, "--clock", "2MHz")
    with pytest.raises(TmledError, match="too few pins"):
        write_project(replace(TM1926, groups=5), tmp_path / "project")
    assert not (tmp_path / "project").exists()
