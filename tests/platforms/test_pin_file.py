import codecs
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support import ROOT, refusal
from tmled.platforms import BOARDS, CloneDesign, ControllerDesign, DemoDesign, TesterDesign, build
from tmled.platforms.assembly import lay_out
from tmled.platforms.devices import devices
from tmled.platforms.pins import pin_file_text
from tmled.yowasp import run_tool

PCF, LPF = ((ROOT / "examples" / f"tm3906b.{kind}").read_text() for kind in ("pcf", "lpf"))
BOARD = {PCF: "ice40lp384-qn32", LPF: "lfe5u-25f-bg381"}
WANTED = {
    PCF: (48e6, "8", ["1", "2", "5", "18", "19", "20"]),
    LPF: (25e6, "G2", ["B11", "C11", "A10", "A11", "A9", "B10"]),
}
each_format = pytest.mark.parametrize("text", [PCF, LPF], ids=["pcf", "lpf"])


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("pins") / "board.txt"


def laid_out(file, text, board, design=None, **options):
    file.write_bytes(text if isinstance(text, bytes) else text.encode())
    return lay_out(design or CloneDesign(), board, pin_file=file, **options)


def summary(assembly):
    board = assembly.board
    return board.reference, board.clock_pin.pin, [pin.location.pin for pin in assembly.pins]


@each_format
@given(
    case=st.sampled_from([str, str.upper, str.lower]),
    space=st.sampled_from([" ", "\t", "   ", "\xa0"]),
    end=st.sampled_from(["\n", "\r\n", "\r", " \n\n ", " # 引脚 µ /*\n", " // set_io din 3\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    quotes=st.sampled_from(['"', ""]),
)
def test_how_a_file_is_typed_changes_nothing(file, text, case, space, end, encoding, quotes):
    typed = case(text).replace('"', quotes).replace(" ", space).replace("\n", end)
    content = codecs.encode(typed, encoding, "replace")
    assert summary(laid_out(file, content, BOARD[text])) == WANTED[text]


@pytest.mark.parametrize(
    ("text", "old", "new"),
    [
        (PCF, "set_io din 1", "set_io -nowarn din 1\nset_io --warn-no-port din 1"),
        (PCF, "set_io din 1", "set_io din[0] 1\nset_io -nowarn PMOD1 1\nset_io LED 99"),
        (PCF, "set_io r1", "set_io r[1]"),
        (PCF, "clk 48", "clk 48.0\nset_frequency other 12"),
        (LPF, 'LOCATE COMP "din" SITE', 'BLOCK RESETPATHS\nLOCATE COMP "din"\n  SITE'),
        (LPF, '"B11";\n', '"B11"; /* LOCATE COMP "din"\nSITE "A2"; */ COMMERCIAL; '),
        (LPF, "25 MHZ", "25000000.0 HZ"),
        (LPF, "DRIVE=8;", 'DRIVE=8; IOBUF PORT "ddr" IO_TYPE=SSTL15_I;'),
        (LPF, 'FREQUENCY PORT "clk" 25 MHZ', 'PERIOD PORT "clk" 40ns'),
    ],
)
def test_other_ways_to_say_the_same(file, text, old, new):
    assert old in text
    assert summary(laid_out(file, text.replace(old, new), BOARD[text])) == WANTED[text]


@pytest.mark.parametrize(
    ("text", "old", "new", "message"),
    [
        (PCF, "dout 5", "d_out 5", r"no pin for dout \(.*: line 8 has d_out\)"),
        (PCF, "dout 5", "dout 3", "line 8: ice40lp384-qn32 has no pin '3'"),
        (PCF, "clk 8", "clk 33", "line 3: .* has no pin '33'"),
        (PCF, "dout 5", "dout 1", r"line 8: pin 1 cannot carry both din \(.*line 6\) and dout"),
        (PCF, "dout 5", "dout 8", r"line 8: pin 8 cannot carry both clk \(.*line 3\) and dout"),
        (PCF, "dout 5", "dout 5\nset_io DOUT 6", r"line 9: dout already has a pin \(.*line 8"),
        (PCF, "dout 5", "dout", "line 8: cannot read it"),
        (PCF, "set_io dout", "set_oi dout", "line 8: cannot read it"),
        (PCF, "dout 5", "-pullup perhaps dout 5", "line 8: .*-pullup yes"),
        (PCF, "set_io clk 8", "", "add clk to"),
        (PCF, "set_frequency clk 48", "", "give --input-clock"),
        (PCF, "clk 48", "clk 48000000", "unlikely clock"),
        (PCF, "clk 48", "clk 4,8", "line 4: cannot read it"),
        (PCF, PCF, "module top; endmodule", "it names no pin"),
        (LPF, '"A10"', '"Z99"', "line 9: .* has no pin 'Z99'"),
        (LPF, 'SITE "A10"', '"A10"', "line 9: cannot read it"),
        (LPF, "DRIVE=8", "PULLMODE=KEEP", "line 10: .*choose from: UP, DOWN"),
        (LPF, "LVCMOS33", "LVCMOS3", "line 5: unknown IO_TYPE"),
        (LPF, "25 MHZ", "25", "line 4: .*25 MHZ"),
    ],
)
def test_a_fault_is_named_with_its_line(file, text, old, new, message):
    file.write_text(text.replace(old, new))
    assert re.search(message, refusal("build", "--board", BOARD[text], "--pins", file))


def test_the_command_line_moves_a_pin_but_may_not_contradict_the_clock(file):
    pins = {"din": "31", "CLK": "6"}
    assert summary(laid_out(file, PCF, BOARD[PCF], pins=pins))[1:] == (
        "6",
        ["31", "2", "5", "18", "19", "20"],
    )
    options = ("--board", BOARD[PCF], "--pins", file, "--input-clock", "50MHz")
    assert "says that clk has 48 MHz" in refusal("build", *options)


def test_a_misspelt_status_output_is_pointed_out(file):
    def notes(line):
        return laid_out(file, f"{line}\n{PCF}", BOARD[PCF]).describe()

    assert f"standby has no pin ({file}: line 1 has stanby)" in notes("set_io stanby 22")
    assert "has no pin" not in notes("set_io standby 22") + notes("set_io uart_rx 22")


def test_a_files_pulls_and_levels_go_before_ours(file):
    text = PCF.replace("fdin", "-pullup yes fdin").replace("b1 20", "b1 20 -pullup 1")
    kinds = [pin.electrical for pin in laid_out(file, text, BOARD[PCF]).pins]
    assert kinds[:2] == ["input, add a 10k pull-down", "input, pull-up"]
    assert kinds[4:] == ["open drain", "open drain, pull-up"]
    text = LPF.replace("LVCMOS33", "LVCMOS25") + 'IOBUF PORT "din" PULLMODE = NONE;'
    din, fdin, dout, *_ = (pin.settings for pin in laid_out(file, text, BOARD[LPF]).pins)
    assert (din["PULLMODE"], fdin["PULLMODE"], dout["DRIVE"]) == ("NONE", "DOWN", "8")
    assert din["IO_TYPE"] == "LVCMOS25"


@given(
    board=st.sampled_from(["icebreaker", "ulx3s-12f", "ice40up5k-sg48", "lfe5u-12f-tg144"]),
    design=st.sampled_from(
        [
            CloneDesign("tm1906"),
            CloneDesign(chips=2),
            DemoDesign(),
            ControllerDesign(),
            TesterDesign(),
        ]
    ),
    data=st.data(),
)
def test_the_file_that_a_build_writes_gives_the_same_build(file, board, design, data):
    names = st.sampled_from([port.name for port in design.ports()])
    pins = dict.fromkeys(data.draw(st.lists(names, max_size=2)), "none")
    first = lay_out(design, board, pins=pins, input_clock=None if board in BOARDS else 12e6)
    again = laid_out(file, pin_file_text(first.board, first.pins, with_clock=True), board, design)

    def essence(pin):
        return pin.port, pin.settings, pin.location and (pin.location.pin, pin.location.inverted)

    assert list(map(essence, again.pins)) == list(map(essence, first.pins))
    assert (again.source, again.board.clock_pin.pin) == (first.source, first.board.clock_pin.pin)


@pytest.mark.slow
def test_an_ecp5_builds_from_an_lpf_alone_and_nextpnr_reads_ours(tmp_path):
    (tmp_path / "board.lpf").write_text(LPF + "SYSCONFIG MCCLK_FREQ=62;")
    built = build(CloneDesign(), BOARD[LPF], pin_file=tmp_path / "board.lpf", output=tmp_path)
    assert built.clock == 25e6 < built.fmax
    assert bytes.fromhex("22000000 4000003b") in built.bitstream.read_bytes()[:100]  # 62 MHz.
    (tmp_path / "top.v").write_text(
        "module top(input clk, din, fdin, output reg dout, r1, g1, b1);"
        "always @(posedge clk) {dout, r1, g1, b1} <= {din, fdin, dout, r1}; endmodule"
    )
    run_tool("yosys", ["-q", "-p", "synth_ecp5 -json top.json", "top.v"], cwd=tmp_path)
    options = "--25k --package CABGA381 --json top.json --lpf pins.lpf"
    assert "PASS at 25.00 MHz" in run_tool("nextpnr-ecp5", options.split(), cwd=tmp_path)


@pytest.mark.slow
def test_a_pull_ups_strength_reaches_the_bitstream(tmp_path):
    def bitstream(options):
        text = "set_io clk 35\n" + "".join(
            f"set_io {options} {name} {pin}\n"
            for name, pin in zip(
                ("din", "fdin", "dout", "r1", "g1", "b1"), devices()[board].pins, strict=False
            )
        )
        (tmp_path / "pins.pcf").write_text(text)
        more = {"pin_file": tmp_path / "pins.pcf", "input_clock": 48e6, "output": tmp_path}
        content = build(CloneDesign(), board, **more).bitstream.read_bytes()
        assert (tmp_path / "pins.pcf").read_text() == text
        return content

    board, kinds = "ice40up5k-sg48", ("", "-pullup yes", "-pullup yes -pullup_resistor 3P3K")
    assert len({bitstream(options) for options in kinds}) == 3
