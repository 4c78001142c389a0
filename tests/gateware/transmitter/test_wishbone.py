"""The bus peripheral, with masters that we did not write."""

import random
import subprocess

import pytest
from amaranth.sim import Simulator

from tests.support import need_tool, refusal, tmled
from tmled.capture import check, read_capture
from tmled.gateware import WishboneTransmitter
from tmled.sim import simulate
from tmled.sim.testbench.amaranth import listen


def export(folder, chip, *options):
    files = ("-o", folder / "strip.v", "--header", folder / "strip.h", "--name", "strip")
    assert tmled("verilog", "--core", "wishbone", "--chip", chip, *files, *options).exit_code == 0
    return folder / "strip.v"


@pytest.mark.wide
def test_with_cocotbext_wishbone_as_master(tmp_path):
    need_tool("iverilog")
    runner = pytest.importorskip("cocotb_tools.runner").get_runner("icarus")
    source = export(tmp_path, "tm1906", "--clock", "25MHz", "--pixels", 12)
    subprocess.run([need_tool("verilator"), "--lint-only", "-Wall", source], check=True)
    runner.build(sources=[source], hdl_toplevel="strip", build_dir=tmp_path)
    runner.test(hdl_toplevel="strip", test_module="tests.gateware.transmitter.wishbone_bench")


@pytest.mark.parametrize(("chip", "words"), [("tm2908", 2), ("sk6812-rgbw", 1)])
@pytest.mark.wide
def test_no_frame_tears_however_soon_the_next_is_drawn(chip, words):
    core, chance = WishboneTransmitter(chip, clock=24e6, pixels=3), random.Random(1)
    bits, bus = core.chip.pixel_bits, core.wb
    lengths = [0, 1, 2, 4, 1 << 16 | 1]
    frames = [[chance.getrandbits(bits) for _ in range(3)] for _ in lengths]

    async def write(ctx, address, value):
        ctx.set(bus.adr, address), ctx.set(bus.dat_w, value), ctx.set(bus.sel, 15)
        ctx.set(bus.cyc, 1), ctx.set(bus.stb, 1), ctx.set(bus.we, 1)
        await ctx.tick().until(bus.ack)
        ctx.set(bus.stb, 0)

    async def cpu(ctx):
        for length, frame in zip(lengths, frames, strict=True):
            for at in range(3 * words):
                await write(ctx, 8 + at, frame[at // words] >> 32 * (at % words) & 0xFFFFFFFF)
            await write(ctx, 2, length)
            await write(ctx, 0, 1)

    async def strip(ctx):
        report = await listen(ctx, core.dout, chip, clock=24e6, frames=len(frames))
        assert report.ok
        for heard, frame, count in zip(report.frames, frames, [3, 1, 2, 3, 3], strict=True):
            digits = [f"{pixel:0{bits // 4}x}" for pixel in frame[:count]]
            assert heard.pixels == [each if words > 1 else each[2:] + each[:2] for each in digits]

    simulator = Simulator(core)
    simulator.add_clock(1 / 24e6)
    simulator.add_testbench(cpu)
    simulator.add_testbench(strip)
    simulator.run()


PROGRAM = """
#include "strip.h"
__attribute__((section(".text.start"), noreturn)) void _start(void) {
    struct strip *strip = (struct strip *)0x80000000;
    for (int n = 0; n < STRIP_PIXELS; n++)
        strip->pixels[n] = STRIP_PIXEL(n << 12, 0x1234, 65535 - n);
    strip->current = STRIP_CURRENT(STRIP_CODE(2000), STRIP_CODE(9500), STRIP_CODE(17000));
    strip->mode = STRIP_MODE_DIN_ONLY;
    strip->length = 4;
    strip->start = 1;
    while (strip->busy) {}
    for (;;) *(volatile int *)0x40000000 = 1;
}
"""
SOC = """
`timescale 1ns / 1ps
module soc;
    reg clk = 0, rst = 1, rom_ack = 0;
    reg [31:0] rom [0:255];
    wire [31:0] adr, dat_w, dat_r;
    wire [3:0] sel;
    wire we, stb, cyc, ack, dout;
    always #10 clk = !clk;
    always @(posedge clk) rom_ack <= stb && !adr[31] && !rom_ack;
    always @(posedge clk) if (stb && adr[30]) $finish;
    picorv32_wb cpu (.wb_clk_i(clk), .wb_rst_i(rst), .wbm_adr_o(adr), .wbm_dat_o(dat_w),
        .wbm_dat_i(adr[31] ? dat_r : rom[adr[9:2]]), .wbm_we_o(we), .wbm_sel_o(sel),
        .wbm_stb_o(stb), .wbm_ack_i(ack || rom_ack), .wbm_cyc_o(cyc));
    strip strip (.clk(clk), .rst(rst), .wb_cyc(cyc), .wb_stb(stb && adr[31]), .wb_we(we),
        .wb_adr(adr[6:2]), .wb_sel(sel), .wb_dat_w(dat_w), .wb_dat_r(dat_r), .wb_ack(ack),
        .dout(dout));
    initial begin
        $readmemh("rom.hex", rom); $dumpfile("dout.vcd"); $dumpvars(0, dout);
        #100 rst = 0;
        #2000000 $fatal;
    end
endmodule
"""


@pytest.mark.slow
def test_a_risc_v_core_runs_c_on_the_header_and_lights_clones(tmp_path):
    cpu = pytest.importorskip("pythondata_cpu_picorv32").data_file("picorv32.v")
    export(tmp_path, "tm2908", "--clock", "50MHz", "--pixels", 6)
    (tmp_path / "main.c").write_text(PROGRAM)
    (tmp_path / "soc.v").write_text(SOC)

    def run(tool, arguments):
        subprocess.run([need_tool(tool), *arguments.split()], cwd=tmp_path, check=True)

    flags = "-march=rv32i -mabi=ilp32 -O2 -Wall -Werror -ffreestanding -nostdlib -mno-relax"
    run("riscv64-unknown-elf-gcc", f"{flags} -Wl,-N,-Ttext=0 main.c -o main.elf")
    run("riscv64-unknown-elf-objcopy", "-O binary main.elf main.bin")
    code = (tmp_path / "main.bin").read_bytes()
    (tmp_path / "rom.hex").write_text("\n".join(code[::-1].hex(" ", 4).split()[::-1]))
    run("iverilog", f"-g2012 -s soc -o soc soc.v strip.v {cpu}")
    run("vvp", "soc")
    line = read_capture(tmp_path / "dout.vcd")
    (frame,) = check(line, "tm2908").frames
    assert frame.mode.label == "din-only"
    strip = simulate("tm2908", line, chips=4, engine="compiled")
    assert strip.levels().tolist() == [[n << 12, 0x1234, 65535 - n] for n in range(4)]
    assert strip.current()[0] == pytest.approx([2e-3, 9.5e-3, 17e-3])


def test_bad_options():
    assert "only --core wishbone" in refusal("verilog", "--chip", "tm3905", "--header", "a.h")
    assert "only the wishbone" in refusal("verilog", "--chip", "tm3905", "--pixels", 3)
    assert "1 to 8192" in refusal(
        "verilog", "--chip", "tm3905", "--core", "wishbone", "--pixels", 0
    )
