import dataclasses
import json
import os
import re
import subprocess
import sys

import pytest
from amaranth.back import verilog
from amaranth.hdl import Cat, Instance, Module, Signal
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.sim import Simulator

from tests.platforms.bitstream import Bitstream
from tests.support import ROOT, refusal, tmled, tmled_json, without_first_runs
from tmled import TmledError
from tmled.gateware.clone import chain as drive
from tmled.gateware.common.counting import delayed
from tmled.gateware.common.memories import add_rom
from tmled.platforms import BuildFailure, CloneDesign, builder, flow, top_level
from tmled.platforms.designs import ControllerDesign, ConverterDesign, DemoDesign, TesterDesign
from tmled.platforms.programmer import check_bitstream
from tmled.platforms.toolchain import measure, router_is_stuck, synthesise
from tmled.protocol import TM1926, TM3906B, Installation, Lane
from tmled.protocol.catalogue import ALL_CHIPS
from tmled.yowasp import ToolError

EARLIER = {"top.bin": "an earlier bitstream", "pins.txt": "its pins", "notes.txt": "mine"}
COUNTER = """module counter(input clk, output slow, output reg [15:0] other);
    reg [23:0] count = 0;
    assign slow = count[23];
    always @(posedge clk) begin count <= count + 1; other <= other * 5 + 1; end
endmodule"""


@pytest.fixture
def used_folder(tmp_path):
    folder = tmp_path / "my builds"
    folder.mkdir()
    for name, text in EARLIER.items():
        (folder / name).write_text(text)
    return folder


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def take_log(folder, message):
    log = folder / "failed.log"
    assert f"The tools' log is {log}" in message
    text = log.read_text()
    log.unlink()
    return text


@pytest.mark.slow
def test_build_py_with_no_path_into_a_folder_elsewhere(used_folder, tmp_path, programmer):
    arguments = programmer(says="Done")
    (used_folder / "failed.log").write_text("of an earlier build")
    (tmp_path / "elsewhere").mkdir()
    command = [sys.executable, ROOT / "build.py", "--output", used_folder, "--json", "--program"]
    done = subprocess.run(
        command, cwd=tmp_path / "elsewhere", env=os.environ | {"PATH": ""}, capture_output=True
    )
    assert done.returncode == 0
    assert without_first_runs(done.stderr.decode()) == "Programmed icebreaker.\n"
    result = json.loads(done.stdout)
    assert result["bitstream"] == str(used_folder / "top.bin")
    assert 100 < result["logic_cells"] < 400
    assert result["fmax_mhz"] > result["clock_mhz"] == 48
    assert b"\x7e\xaa\x99\x7e" in (used_folder / "top.bin").read_bytes()[:200]
    check_bitstream(used_folder / "top.bin", builder.get_board("icebreaker"), flash=False)
    assert (used_folder / "top.asc").read_text().count(".device 5k") == 1
    assert "Clone of TM3906B, on icebreaker" in (used_folder / "pins.txt").read_text()
    assert (used_folder / "notes.txt").read_text() == "mine"
    assert "set_io din 4\n" in (used_folder / "pins.pcf").read_text()
    assert not (used_folder / "failed.log").exists()
    assert not list((tmp_path / "elsewhere").iterdir())
    assert arguments.read_text().splitlines() == [
        "--board",
        "ice40_generic",
        "--verify",
        result["bitstream"],
    ]


@pytest.mark.slow
def test_ecp5_with_a_sibling_chip(tmp_path):
    sibling = dataclasses.replace(TM3906B, name="sibling", backup=None, dummy_word=False)
    built = builder.build(CloneDesign(sibling), "orangecrab-85f", output=tmp_path)
    assert b"LFE5U-85F" in built.bitstream.read_bytes()[:100]
    assert built.bitstream.name == "top.bit"
    assert bytes.fromhex("c2800000") + b"tmld" in built.bitstream.read_bytes()
    check_bitstream(built.bitstream, built.board, flash=False)
    assert [pin.port.name for pin in built.pins] == ["din", "dout", "r1", "g1", "b1"]


@pytest.mark.slow
def test_missed_timing_fails_and_keeps_the_earlier_bitstream(used_folder):
    result = tmled("build", "--clock", "130MHz", "--output", used_folder, "--json")
    assert result.exit_code == 1
    assert "timing is missed" in result.stderr
    assert " ns  " in result.stderr
    assert json.loads(result.stdout)["bitstream"] is None
    assert "Max frequency" in take_log(used_folder, result.stderr)
    assert contents(used_folder) == EARLIER


def test_an_interrupted_build_keeps_the_earlier_bitstream(used_folder, monkeypatch):
    def interrupt(tool, arguments, *, cwd, stop):
        (cwd / "top.bin").write_text("half")
        raise KeyboardInterrupt

    monkeypatch.setattr(flow, "run_tool", interrupt)
    assert tmled("build", "--output", used_folder).exit_code != 0
    assert contents(used_folder) == EARLIER


@pytest.mark.slow
@pytest.mark.parametrize(
    ("inverted", "complaint"), [("dout", "DO is not idle"), ("out", "lit at power-up")]
)
def test_a_broken_core_is_not_synthesised(inverted, complaint, used_folder, monkeypatch):
    class Broken(drive.Clone):
        def elaborate(self, platform):
            m = Module()
            outer = getattr(self, inverted)
            setattr(self, inverted, inner := outer.like(outer))
            m.submodules.clone = super().elaborate(platform)
            setattr(self, inverted, outer)
            m.d.comb += outer.eq(~inner)
            return m

    monkeypatch.setattr(drive, "Clone", Broken)
    monkeypatch.setattr(flow, "run_tool", None)
    result = tmled("build", "--output", used_folder)
    assert result.exit_code == 1
    assert complaint in result.stderr
    assert contents(used_folder) == EARLIER


@pytest.mark.wide
def test_the_check_notices_a_wrong_duty(monkeypatch):
    clone = drive.Clone
    monkeypatch.setattr(
        drive, "Clone", lambda chip, **options: clone(chip.configure(gamma=2), **options)
    )
    with pytest.raises(BuildFailure, match="output 0 has duty"):
        top_level(CloneDesign(), "icebreaker")


@pytest.mark.wide
@pytest.mark.parametrize("other", ["ws2811", "tm1926"])
def test_the_check_notices_a_converter_that_reads_another_chip(other):
    core = ConverterDesign(from_=other).core(builder.get_board("icestick"), 48e6)
    with pytest.raises(BuildFailure, match="takes no frame of WS2812B"):
        ConverterDesign(from_="ws2812b").check(core, 48e6)


@pytest.mark.slow
@pytest.mark.parametrize("board", ["icestick", "icebreaker"])
@pytest.mark.parametrize("chip", ALL_CHIPS)
def test_a_converter_from_any_chip_passes_the_check(chip, board):
    assert top_level(ConverterDesign(from_=chip), board)


@pytest.mark.wide
def test_the_check_notices_a_wrong_baud_rate():
    board = builder.get_board("ulx3s-12f")
    core = TesterDesign(baud=3_000_000).core(board, 48e6)
    with pytest.raises(BuildFailure, match="does not answer at 6000000 baud"):
        TesterDesign(baud=6_000_000).check(core, 48e6)


@pytest.mark.wide
@pytest.mark.parametrize(
    "design",
    [
        CloneDesign(TM3906B.configure(gamma=2.2), drive="low"),
        ControllerDesign(baud=12_000_000),
        TesterDesign(),
        pytest.param(DemoDesign("tm2908"), marks=pytest.mark.slow),
        pytest.param(CloneDesign(TM1926.configure(demo_timeout=150e-6)), marks=pytest.mark.slow),
        pytest.param(CloneDesign("tm1906", chips=2, drive="high"), marks=pytest.mark.slow),
        pytest.param(CloneDesign("tm2908", chips=3, drive="low"), marks=pytest.mark.slow),
    ],
    ids=lambda design: design.title,
)
def test_the_check_passes_sound_cores(design):
    board = builder.get_board("ulx3s-85f")
    design.check(design.core(board, 48e6), 48e6)


def test_an_output_that_is_a_file_is_refused(used_folder):
    assert "cannot write into" in refusal("build", "--output", used_folder / "top.bin")
    assert contents(used_folder) == EARLIER


def test_measure_counts_only_what_the_connected_outputs_need():
    fits = measure(COUNTER, top="counter", seeds=(1, 2), outputs=["slow"])
    assert [24 <= fit.logic_cells <= 30 and fit.fmax > 48e6 for fit in fits] == [True, True]
    with pytest.raises(ToolError, match=r"yosys failed: .*syntax error"):
        measure("module", top="counter")


@pytest.mark.parametrize("bits", [7, 12])
def test_a_table_keeps_its_contents_in_an_ice40_block_ram_that_is_wider(bits, tmp_path):
    words = [n * 2909 % (1 << bits) for n in range(256)]
    m, address = Module(), Signal(8)
    word = add_rom(m, "table", bits=bits, init=words, address=address)
    text = verilog.convert(m, ports=[address, word], emit_src=False)
    netlist = json.loads(synthesise(text, tmp_path, top="top", family="ice40").read_text())
    (ram,) = (c for c in netlist["modules"]["top"]["cells"].values() if "RAM" in c["type"])
    stored = "".join(ram["parameters"][f"INIT_{row:X}"] for row in range(16))
    assert stored.count("1") == sum(word.bit_count() for word in words)


LIMITED = Installation([Lane("tm2908", 9), Lane("tm1906", 5)], max_current=0.1, start="rainbow")


@pytest.mark.slow
@pytest.mark.parametrize(
    "design",
    [CloneDesign(TM3906B), DemoDesign("tm1906"), ControllerDesign(layout=LIMITED), TesterDesign()],
    ids=lambda design: design.name,
)
def test_no_net_enters_a_cell_twice_which_can_hang_the_ice40_router(tmp_path, design):
    text = verilog.convert(design.core(builder.get_board("icebreaker"), 48e6), emit_src=False)
    netlist = json.loads(synthesise(text, tmp_path, top="top", family="ice40").read_text())
    for name, cell in netlist["modules"]["top"]["cells"].items():
        if cell["type"] == "SB_LUT4":
            nets = [net for (net,) in cell["connections"].values() if isinstance(net, int)]
            assert len(set(nets)) == len(nets), name


def own(logic):
    """A design with that logic between `din` and `dout`."""

    class Own(wiring.Component):
        din: wiring.In(1)
        dout: wiring.Out(1)

        def __init__(self, clock):
            super().__init__()

        def elaborate(self, platform):
            m = Module()
            m.d.sync += self.dout.eq(logic(m, self.din))
            return m

    return Own


def long_shifter(m, din):
    return delayed(m, din, 400, "shifter")


def memory(m, din):
    m.submodules.memory = cells = Memory(shape=16, depth=256, init=[])
    writer, reader, count = cells.write_port(), cells.read_port(), Signal(16)
    m.d.sync += count.eq(count + din)
    m.d.comb += [writer.addr.eq(count), writer.data.eq(count), writer.en.eq(din)]
    m.d.comb += reader.addr.eq(count[8:])
    return reader.data.xor()


def absent_cell(m, din):
    m.submodules.cell = Instance("absent", i_a=din, o_q=(answer := Signal()))
    return answer


@pytest.mark.parametrize(
    ("logic", "message"),
    [
        (long_shifter, r"needs 4\d\d logic cells of the 384 .* --board ice40lp1k-.*\n.*ERROR: "),
        pytest.param(memory, "1 block RAMs of the 0 .* --board ice40lp1k-", marks=pytest.mark.wide),
        pytest.param(absent_cell, "yosys failed: ERROR: Module .*absent", marks=pytest.mark.wide),
    ],
)
def test_a_failure_of_the_tools_is_explained_and_its_log_is_kept(logic, message, used_folder):
    with pytest.raises(TmledError, match=message) as failure:
        builder.build(own(logic), "ice40lp384-qn32", input_clock=48e6, output=used_folder)
    assert "$ yosys" in take_log(used_folder, str(failure.value))
    assert contents(used_folder) == EARLIER


def test_a_router_that_goes_round_in_circles_is_told_from_a_busy_one(tmp_path):
    """The lines are those of a netlist that it never finished, and of one that it did."""
    log = tmp_path / "top.tim"
    assert not router_is_stuck(log)
    for arcs, rounds, stuck in ((1075, 90000, True), (6727, 7454, False), (25000, 90000, False)):
        row = f"Info: {rounds:10} |    79628        331 | 1000     0 |       707|       0.26"
        log.write_text(f"Info: Routing {arcs} arcs.\nInfo:    IterCnt |  w/ripup\n{row}")
        assert router_is_stuck(log) == stuck


@pytest.mark.wide
def test_a_router_that_is_stuck_is_stopped(used_folder, monkeypatch):
    monkeypatch.setattr(flow, "router_is_stuck", lambda log: True)
    with pytest.raises(BuildFailure, match="did not finish placing and routing") as failure:
        builder.build(own(long_shifter), "icestick", output=used_folder)
    assert take_log(used_folder, str(failure.value)).count("$ nextpnr") == 2
    assert contents(used_folder) == EARLIER


def tied_adders(m, din):
    """Each adds one bit to itself, at the start of its carry chain or inside it."""
    total = count = Signal(8)
    m.d.sync += count.eq(count + 1)
    for at in [0, 0, 0, 0, 2] * 20:
        before, total = total, Signal(8)
        terms = (before.rotate_left(3), count)
        first, second = (Cat(each[:at], before[7], each[at:]) for each in terms)
        m.d.sync += total.eq((first + second)[1:])
    return total.xor()


@pytest.mark.wide
def test_adders_that_stall_the_router_are_untied_and_still_add(tmp_path):
    design, expected = own(tied_adders), []
    built = builder.build(design, "ice40hx8k-ct256", input_clock=48e6, output=tmp_path)
    assert (built.seed, built.clock) == (2, 48e6)

    async def bench(ctx):
        await ctx.tick().repeat(200)
        for _ in range(256):
            expected.append((await ctx.tick().sample(core.dout))[-1])

    simulator = Simulator(core := design(48e6))
    simulator.add_clock(1 / 48e6)
    simulator.add_testbench(bench)
    simulator.run()
    assert set(expected) == {0, 1}

    chip = Bitstream(built.bitstream, tmp_path, package="ct256", reference=48e6, clock_pin="F7")
    dout = chip.run(40e-6, {})[built.summary()["pins"]["dout"]]
    assert bytes(expected) in bytes(dout.value_at(cycle / 48e6) for cycle in range(1900))


@pytest.mark.slow
def test_a_pins_clock_that_misses_timing_gives_way_to_the_pll(tmp_path):
    built = builder.build(CloneDesign(), "ice40up5k-sg48", input_clock=100e6, output=tmp_path)
    assert 48e6 <= built.clock < 50e6


@pytest.mark.slow
@pytest.mark.parametrize("board", ["ice40lp384-qn32", "ice40lp1k-cm36", "ice5lp4k-sg48"])
def test_what_is_claimed_for_a_small_fpga_is_built(board, tmp_path):
    assert tmled_json("build", "--all", "--board", board, "-o", tmp_path)["failed"] == 0


@pytest.mark.slow
@pytest.mark.parametrize("chip", ALL_CHIPS)
def test_a_clones_estimate_is_high_but_within_what_a_build_still_tries(chip, tmp_path):
    design = CloneDesign(chip)
    built = builder.build(design, "ice40lp1k-cm36", input_clock=48e6, output=tmp_path)
    assert 1 <= design.needs(built.board).logic_cells / built.logic_cells <= 1 + builder._LEEWAY


@pytest.mark.slow
def test_a_controller_that_takes_all_the_memory_on_offer_fits(tmp_path):
    sizes = ["--design", "controller", "--board", "hx8k-breakout", "--pixels"]
    most = re.search(r"choose 1 to (\d+)", refusal("build", *sizes, 8000))[1]
    assert tmled_json("build", *sizes, most, "-o", tmp_path)["block_rams"] <= 32


@pytest.mark.wide
def test_a_netlist_that_yosys_trips_over_is_tidied_and_built(tmp_path, monkeypatch):
    """Which netlists those are changes with every edit, so here the first run always trips."""
    run_tool, scripts = flow.run_tool, []

    def trip_once(tool, arguments, *, cwd, stop):
        if tool == "yosys":
            scripts.append((cwd / "top.ys").read_text())
            if len(scripts) == 1:
                raise ToolError(tool, "ERROR: Assert `refcount_ == 0' failed in kernel/rtlil.cc:1.")
        return run_tool(tool, arguments, cwd=cwd, stop=stop)

    monkeypatch.setattr(flow, "run_tool", trip_once)
    assert builder.build(own(long_shifter), "icestick", output=tmp_path).logic_cells > 400
    assert ["opt -full; synth_ice40" in script for script in scripts] == [False, True]


@pytest.mark.slow
def test_all_takes_a_subset_and_a_board_of_ones_own(tmp_path):
    boards = f"colorlight-5a-75b,{ROOT / 'examples' / 'my_board.py'}:MY_BOARD"
    options = ["--board", boards, "--design", "clone,demo", "--chip", "tm3905", "--jobs", 2]
    assert tmled_json("build", "--all", "--output", tmp_path, *options)["failed"] == 0
    assert sorted(path.relative_to(tmp_path).as_posix() for path in tmp_path.rglob("top.bi?")) == [
        "colorlight-5a-75b/demo-tm3905/top.bit",
        "my-board/clone-tm3905/top.bin",
        "my-board/demo-tm3905/top.bin",
    ]


@pytest.mark.slow
def test_the_first_run_of_a_tool_is_announced_once(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("YOWASP_CACHE_DIR", str(tmp_path))
    for _ in range(2):
        flow.run_tool("icepll", [], cwd=tmp_path)
    assert capsys.readouterr().err.count("First run of icepll") == 1
