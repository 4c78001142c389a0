"""A whole card as synthesised, with its I/O cells, PLL and block RAMs, in Verilator."""

import json
import random
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scapy.layers.inet import ICMP
from scapy.layers.l2 import ARP, Ether

from tests.gateware.card import rig
from tests.gateware.controller.pins import frames_of, levels_of
from tests.platforms.netlist import synthesise_for_board
from tests.support import need_tool
from tmled.capture import assert_valid
from tmled.platforms import EthernetDesign
from tmled.protocol import Lane
from tmled.protocol.waveform import Trace
from tmled.sim.rgmii import from_symbols, to_symbols
from tmled.yowasp import run_tool

pytestmark = pytest.mark.slow

LANES = [Lane("tm3906b", 3, gamma=2.0), Lane("tm2908", 2), Lane("tm3906b", 4, reverse=True)]
MODELS = Path(__file__).with_name("ecp5_cells.v")

# The PHY changes its lines a quarter of a cycle before each edge, and reads a quarter after it.
# The flash is empty, and the button is up.
BENCH = """
`timescale 1ps / 1ps
module bench;
    reg crystal = 0, rx_clk = 0;
    reg [4:0] rx, rising;
    wire [4:0] tx;
    wire tx_clk;
    wire [2:0] lanes;
    top card (
        .clk25_0__io(crystal), .tmled_flash_cipo_0__io(1'b1), .tmled_button_0__io(1'b1),
        .eth_rgmii_0__rx_clk__io(rx_clk), .eth_rgmii_0__tx_clk__io(tx_clk),
        .eth_rgmii_0__rx_ctl__io(rx[4]), .eth_rgmii_0__rx_data__io(rx[3:0]),
        .eth_rgmii_0__tx_ctl__io(tx[4]), .eth_rgmii_0__tx_data__io(tx[3:0]),
        .tmled_lane0_0__io(lanes[0]), .tmled_lane1_0__io(lanes[1]), .tmled_lane2_0__io(lanes[2])
    );
    initial forever #20001 crystal = !crystal;
    initial #1 forever begin
        $display("lanes %0d %0d", $time, lanes);
        @lanes;
    end

    int quarter, symbol;
    initial begin
        void'($fscanf(32'h8000_0000, "%d", quarter));
        while ($fscanf(32'h8000_0000, "%d", symbol) == 1) begin
            rx = {symbol[8], symbol[3:0]};
            #quarter rx_clk = 1;
            #quarter rx = {symbol[9], symbol[7:4]};
            #quarter rx_clk = 0;
            #quarter;
        end
        $finish;
    end
    always @(posedge tx_clk) #quarter rising = tx;
    always @(negedge tx_clk) #quarter if (tx[4] || rising[4])
        $display("tx %0d %0d", $time, {tx[4], rising[4], tx[3:0], rising[3:0]});
endmodule
"""


def fit_to_model(cell):
    """Gives a hard cell the ports and parameters of its model, which must cover its settings."""
    kind, ports, settings = cell["type"], cell["connections"], cell["parameters"]
    if kind == "TRELLIS_IO":
        assert ports.get("T", ["0"]) == ["0"]
        source, target = ("B", "O") if settings["DIR"] == "INPUT" else ("I", "B")
        return {"type": "$_BUF_", "connections": {"A": ports[source], "Y": ports[target]}}
    if kind == "EHXPLLL":
        assert (settings["FEEDBK_PATH"], ports["CLKFB"]) == ("CLKOP", ports["CLKOP"])
        ports = {name: ports[name] for name in ("CLKI", "CLKOP", "LOCK")}
        settings = {name: settings[name] for name in ("CLKI_DIV", "CLKFB_DIV")}
    if kind == "DP16KD":
        widths = {name: bits for name, bits in settings.items() if name.startswith("DATA_WIDTH")}
        assert {int(bits, 2) for bits in widths.values()} <= {9, 18, 36}
        assert ports["RSTA"] == ports["RSTB"] == ["0"]
        assert {"INV", "OUTREG", "WRITETHROUGH"}.isdisjoint(settings.values())
        rows = "".join(settings[f"INITVAL_{row:02X}"] for row in reversed(range(64)))
        content = "".join(rows[at + 2 : at + 20] for at in range(0, len(rows), 20))
        one_clock = str(int(ports["CLKA"] == ports["CLKB"]))
        settings = widths | {"INIT": content.replace("x", "0"), "ONE_CLOCK": one_clock}
    gathered = {}
    for name in sorted(ports, key=lambda name: (len(name), name)):
        gathered.setdefault(name.rstrip("0123456789"), []).extend(ports[name])
    return {"type": kind, "parameters": settings, "connections": gathered}


@pytest.fixture(scope="module")
def card(tmp_path_factory):
    verilator, folder = need_tool("verilator"), tmp_path_factory.mktemp("card")
    (folder / "key").write_text(rig.KEY.hex())
    design = EthernetDesign(layout=rig.layout(LANES), key=folder / "key")
    top = synthesise_for_board(design, "colorlight-5a-75b-v8", folder)
    hard = {"TRELLIS_IO", *re.findall(r"^module (\w+)", MODELS.read_text(), re.M)}
    assert hard <= {cell["type"] for cell in top["cells"].values()}
    for name, cell in top["cells"].items():
        top["cells"][name] = fit_to_model(cell) if cell["type"] in hard else cell
    (folder / "fitted.json").write_text(json.dumps({"modules": {"top": top}}))
    script = (
        "read_json fitted.json; read_verilog -defer +/ecp5/common_sim.vh +/ecp5/ccu2c_sim.vh; "
        "hierarchy -top top; "
        "setattr -mod -unset lib_whitebox -unset whitebox; proc; flatten; opt_expr -fine; "
        "splitnets; opt_clean -purge; rename -hide w:*; write_verilog -noattr netlist.v"
    )
    run_tool("yosys", ["-q", "-p", script], cwd=folder)
    (folder / "bench.v").write_text(BENCH)
    options = "--binary -j 2 -Wno-fatal -Wno-lint -Wno-style --timescale 1ps/1ps --top bench"
    sources = ["bench.v", "netlist.v", MODELS]
    subprocess.run([verilator, *options.split(), *sources], cwd=folder, check=True)
    return folder / "obj_dir" / "Vbench"


def run(card, speed, steps):
    """`steps` are frames, and times to wait. Returns the frames that it sent, and the lanes."""
    gigabit, quarter, idle = {1000: (True, 2000, 0xDD), 100: (False, 10_000, 0xBB)}[speed]
    symbols = []
    for step in steps:
        if isinstance(step, bytes):
            symbols += to_symbols(step, gigabit=gigabit).tolist() + [idle] * (24 - 12 * gigabit)
        else:
            symbols += [idle] * round(step * 1e12 / 4 / quarter)
    printed = subprocess.check_output(
        card, input="\n".join(map(str, [quarter, *symbols])), text=True
    )
    (times, sent), (changes, levels) = (
        np.array(re.findall(rf"^{name} (\d+) (\d+)", printed, re.M), int).reshape(-1, 2).T
        for name in ("tx", "lanes")
    )
    frames = np.split(sent, np.flatnonzero(np.diff(times) > 4 * quarter) + 1)
    lanes = Trace(changes * 1e-12, levels.tolist(), len(symbols) * 4e-12 * quarter)
    return [from_symbols(frame, gigabit=gigabit) for frame in frames], lanes


@pytest.mark.parametrize("speed", [1000, 100])
def test_the_synthesised_card_answers_and_shows_each_protocols_picture(card, speed):
    chance = random.Random(speed)
    echo, pictures = chance.randbytes(200), {name: chance.randbytes(27) for name in rig.PORTS}
    steps = [700e-6, rig.wire(rig.arp()), 50e-6, rig.wire(rig.ping(echo)), 500e-6]
    for protocol, data in pictures.items():
        steps += [*rig.picture(data, protocol), 700e-6]
    frames, lanes = run(card, speed, steps)

    assert all(frame == rig.wire(frame[:-4]) for frame in frames)
    found, echoed = (Ether(frame[:-4]) for frame in frames if Ether(frame).dst == rig.HOST_MAC)
    assert (found[ARP].op, found[ARP].psrc, found[ARP].hwsrc) == (2, rig.CARD, rig.CARD_MAC)
    assert (echoed[ICMP].type, echoed[ICMP].load) == (0, echo)
    for number, lane in enumerate(LANES):
        assert_valid(lanes.bit(number), lane.chip, strict=True)
    sent = np.frombuffer(b"".join(pictures.values()), np.uint8).reshape(3, 9, 3).astype(int)
    curved, wide, turned = (
        np.array([levels_of(lane.chip, each.data)[: lane.pixels] for each in carried[-3:]])
        for number, lane in enumerate(LANES)
        for carried in [frames_of(lanes.bit(number), lane.chip)]
    )
    assert abs(curved - sent[:, :3] ** 2 / 255).max() <= 1
    assert np.array_equal(wide, sent[:, 3:5] * 257)
    assert np.array_equal(turned, sent[:, :4:-1])
