"""The host, the loader and the flash controller, against cocotbext-qspi's model of a flash."""

import importlib.metadata
import random
import subprocess
import zlib

import pytest
from amaranth.back import verilog
from amaranth.hdl import Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from tests.support import need_tool
from tmled.gateware.common.timebase import Timebase
from tmled.gateware.controller.settings.loader import SettingsLoader
from tmled.gateware.controller.stores.block import BlockStore
from tmled.host.settings import BoardSettings
from tmled.protocol.settings.capacity import VERSION, Capacity, Nameplate
from tmled.protocol.settings.commands import State
from tmled.protocol.settings.memory_map import settings_size

STAGES = dict.fromkeys(("gains", "limiter", "dither", "curves", "chip_curves"), 0)
CAPACITY = Capacity(clock=48e6, lanes=1, chips=1, memory=1024, playlists=16, text=192, **STAGES)
SIZE, SEED, AREA = settings_size(CAPACITY), 0x12345678, 2

# It reads a command, its argument and its data from each line, and prints the state after it.
# The command 8 turns the power off and on.
BENCH = """`timescale 1ns/1ps
module bench;
  reg clk = 0, rst = 0, execute = 0, valid = 0;
  reg [7:0] command = 0, argument = 0, data = 0;
  wire [15:0] state, word;
  wire select, clock, loads, booted;
  tri1 [3:0] io;
  integer count, found, at;
  always #10.4 clk = !clk;
  always @(posedge clk) if (loads) $write("%04x ", word);
  top board(.clk(clk), .rst(rst), .command(command[2:0]), .argument(argument), .execute(execute),
    .data(data), .valid(valid), .state(state), .word(word), .loads(loads), .booted(booted),
    .select(select), .clock(clock), .copi(io[0]), .cipo(io[1]));
  qspi_flash #(.MEM_DEPTH(1 << 18), .PROGRAM_NS(30000), .ERASE_NS(150000))
    flash(.clk(clock), .csb(!select), .io(io));
  initial begin
    while ($fscanf(32'h80000000, "%d %d %d", command, argument, count) == 3) begin
      repeat (count) begin
        found = $fscanf(32'h80000000, "%d", data);
        @(negedge clk) valid = 1;
        @(negedge clk) valid = 0;
        repeat (16) @(negedge clk);
      end
      @(negedge clk) {rst, execute} = {command == 8, command > 1 && command < 8};
      @(negedge clk) {rst, execute} = 0;
      if (command == 8) begin
        flash.powered_up = 0;
        wait (booted);
      end
      repeat (command ? 4 : 1500) @(negedge clk);
      $display("%04x", state);
      $fflush;
    end
    found = 0;
    for (at = 0; at < 1 << 18; at = at + 1)
      if (flash.memory[at] !== 8'hFF) found = found | 1 << (at >> 15);
    $display("%0d", found);
    $finish;
  end
endmodule
"""


class Top(wiring.Component):
    command: In(3)
    argument: In(8)
    execute: In(1)
    data: In(8)
    valid: In(1)
    state: Out(16)
    word: Out(16)
    loads: Out(1)
    booted: Out(1)
    select: Out(1)
    clock: Out(1)
    copi: Out(1)
    cipo: In(1)

    def elaborate(self, platform):
        m = Module()
        m.submodules.loader = loader = SettingsLoader(CAPACITY, area=AREA)
        m.submodules.store = store = BlockStore(CAPACITY.memory, word=2, tag=loader.tag_bits)
        m.submodules.timebase = timebase = Timebase(clock=CAPACITY.clock)
        wiring.connect(m, loader.store, store.port)
        setup, spi, words = loader.setup, loader.spi, Signal(16)
        m.d.sync += words.eq(words + self.loads)
        with m.If(loader.rewind):
            m.d.sync += words.eq(0)
        m.d.comb += [
            getattr(setup, n).eq(getattr(self, n)) for n in ("command", "argument", "execute")
        ]
        m.d.comb += [getattr(self, n).eq(getattr(spi, n)) for n in ("select", "clock", "copi")]
        m.d.comb += [setup.data.payload.eq(self.data), setup.data.valid.eq(self.valid)]
        m.d.comb += [
            self.state.eq(setup.state),
            self.booted.eq(loader.booted),
            spi.cipo.eq(self.cipo),
        ]
        m.d.comb += self.word.eq(loader.words.payload)
        m.d.comb += self.loads.eq(loader.words.valid & ~loader.full)
        m.d.comb += [loader.ticks.eq(timebase.ticks), loader.seed.eq(SEED)]
        m.d.comb += [loader.full.eq(words == SIZE // 2 - 2), loader.change.allowed.eq(1)]
        return m


class InIcarus(BoardSettings):
    name = "the board"
    nameplate = Nameplate(capacity=CAPACITY, board="", lanes=1, flash=True, layout="")

    def __init__(self, process):
        self._process, self.loaded = process, b""

    def _command(self, command, argument=0, data=b""):
        print(int(command), argument, len(data), *data, file=self._process.stdin, flush=True)
        *words, state = (
            int(n, 16).to_bytes(2, "little") for n in self._process.stdout.readline().split()
        )
        self.loaded = b"".join(words)
        return State.decode(state), b""

    def after_power_up(self):
        self._command(8)
        return self.loaded


@pytest.mark.slow
def test_settings_go_into_each_slot_in_turn_and_come_back_at_power_up(tmp_path):
    try:
        files = importlib.metadata.files("cocotbext-qspi")
    except importlib.metadata.PackageNotFoundError:
        pytest.skip("cocotbext-qspi is not installed")
    (model,) = (file.locate() for file in files if file.name == "qspi_flash.v")
    (tmp_path / "top.v").write_text(verilog.convert(Top(), emit_src=False))
    (tmp_path / "bench.v").write_text(BENCH)
    sources = [tmp_path / "bench.v", tmp_path / "top.v", model]
    subprocess.run([need_tool("iverilog"), "-o", tmp_path / "bench", *sources], check=True)

    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([need_tool("vvp"), "-n", tmp_path / "bench"], text=True, **pipes) as vvp:
        board = InIcarus(vvp)
        assert SIZE > 256
        assert board.after_power_up() == b""
        for seed in range(3):
            settings = bytes([VERSION]) + random.Random(seed).randbytes(SIZE - 5)
            board._store(settings + zlib.crc32(settings, SEED).to_bytes(4, "little"))
            assert board.after_power_up() == settings
        # Nothing outside its own two slots was touched.
        assert int(vvp.communicate()[0].split()[0]) == 0b11 << 2 * AREA
