"""The bus peripheral, with masters that we did not write."""

import bisect
import random
import subprocess

import pytest

from tests.support import need_tool, refusal, tmled
from tmled.capture import check, read_capture
from tmled.gateware import WishboneTransmitter
from tmled.protocol import TM1906
from tmled.sim import simulate
from tmled.sim.bench import run_bench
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


START, BUSY, LENGTH, PIXELS = 0, 1, 2, 8
REGISTERS = ["start", "busy", "length", "current", "mode"]
CLOCK = 12e6


class Master:
    """Classic cycles on a peripheral, with the longest that any was held."""

    def __init__(self, ctx, bus):
        self.ctx, self.bus, self.longest = ctx, bus, 0

    def offer(self, address, value=None, sel=15):
        ctx, bus = self.ctx, self.bus
        ctx.set(bus.adr, address), ctx.set(bus.dat_w, value or 0), ctx.set(bus.sel, sel)
        ctx.set(bus.cyc, 1), ctx.set(bus.stb, 1), ctx.set(bus.we, value is not None)

    async def access(self, address, value=None, sel=15):
        self.offer(address, value, sel)
        cycles = 0
        async for _, _, ack, read in self.ctx.tick().sample(self.bus.ack, self.bus.dat_r):
            cycles += 1
            self.longest = max(self.longest, cycles)
            if ack:
                self.ctx.set(self.bus.stb, 0)
                return read


def run(core, program, frames=0, timeout=20e-3):
    """Run `program` on the bus. Return the frames on the strip, and the longest access."""
    heard, masters = [], []

    async def cpu(ctx):
        masters.append(Master(ctx, core.wb))
        await program(masters[0])

    async def strip(ctx):
        report = await listen(
            ctx, core.dout, core.chip, clock=CLOCK, frames=frames, timeout=timeout
        )
        assert report.ok
        heard.extend(frame.pixels for frame in report.frames)

    run_bench(core, clock=CLOCK, benches=[cpu, strip] if frames else [cpu])
    return heard, masters[0].longest


@pytest.mark.parametrize(
    ("chip", "words", "bus_timeout"), [("tm2908", 2, 1200), ("sk6812-rgbw", 1, 0)]
)
@pytest.mark.wide
def test_no_frame_tears_however_soon_the_next_is_drawn(chip, words, bus_timeout):
    core = WishboneTransmitter(chip, clock=CLOCK, pixels=3, bus_timeout=bus_timeout)
    bits, chance = core.chip.pixel_bits, random.Random(1)
    lengths = [0, 1, 2, 4, 1 << 16 | 1]
    frames = [[chance.getrandbits(bits) for _ in range(3)] for _ in lengths]

    async def program(cpu):
        for length, frame in zip(lengths, frames, strict=True):
            for at in range(3 * words):
                await cpu.access(PIXELS + at, frame[at // words] >> 32 * (at % words) & 0xFFFFFFFF)
            await cpu.access(LENGTH, length)
            await cpu.access(START, 1)

    heard, longest = run(core, program, len(frames))
    assert longest < bus_timeout if bus_timeout else longest > 1200
    for pixels, frame, count in zip(heard, frames, [3, 1, 2, 3, 3], strict=True):
        digits = [f"{pixel:0{bits // 4}x}" for pixel in frame[:count]]
        assert pixels == [each if words > 1 else each[2:] + each[:2] for each in digits]


def test_a_program_that_outruns_the_strip_loses_whole_frames_and_no_write():
    core = WishboneTransmitter("tm3906b", clock=CLOCK, pixels=3, bus_timeout=100)

    async def program(cpu):
        for number in range(1, 21):
            for at in range(3):
                await cpu.access(PIXELS + at, number << 8 | at)
            await cpu.access(START, 1)

    heard, longest = run(core, program, frames=3)
    numbers = [int(pixels[0], 16) >> 8 for pixels in heard]
    assert heard == [[f"{number << 8 | at:06x}" for at in range(3)] for number in numbers]
    assert numbers[0] == 1 < numbers[1] < numbers[2] == 20
    assert longest < 100


@pytest.mark.parametrize("bus_timeout", [0, pytest.param(100, marks=pytest.mark.wide)])
def test_a_program_that_reads_start_is_never_held(bus_timeout):
    core = WishboneTransmitter("sk6812", clock=CLOCK, pixels=1, bus_timeout=bus_timeout)

    async def program(cpu):
        for number in (1, 2, 3):
            while await cpu.access(START):
                pass
            await cpu.access(PIXELS, number)
            await cpu.access(START, 1)

    assert run(core, program, frames=3) == ([["000001"], ["000002"], ["000003"]], 2)


@pytest.mark.slow
@pytest.mark.parametrize("chip", ["tm3906b", "tm2908", "tm1906"])
def test_one_copy_is_kept_only_where_no_turn_reaches_the_timeout(chip):
    def make(timeout):
        return WishboneTransmitter(chip, clock=CLOCK, pixels=4, backup=True, bus_timeout=timeout)

    least = bisect.bisect(range(100, 10**5), False, key=lambda n: not make(n)._patience) + 100

    async def program(cpu):
        for number in range(4):
            await cpu.access(3, number)
            await cpu.access(START, 1)

    assert 0.5 * least < run(make(least), program)[1] < least


@pytest.mark.parametrize("dropped", ["cyc", "stb"])
def test_an_aborted_cycle_has_no_ack_and_no_effect(dropped):
    core = WishboneTransmitter("tm3906b", clock=CLOCK, pixels=3)

    async def program(cpu):
        cpu.offer(LENGTH, 1)
        await cpu.ctx.tick()
        cpu.ctx.set(getattr(core.wb, dropped), 0)
        assert not cpu.ctx.get(core.wb.ack)
        await cpu.ctx.tick()
        assert await cpu.access(LENGTH) == 3

    run(core, program)


def test_a_store_to_length_takes_only_the_selected_bytes():
    stores = [
        (0x05050505, 0b0001, 0x105),
        (0x00000000, 0b0010, 0x005),
        (0x01010101, 0b0010, 0x105),
        (0x00070007, 0b0011, 0x007),
        (0xFFFFFFFF, 0b0000, 0x007),
        (0x01010101, 0b0100, 0),
        (0x00000109, 0b1111, 0x109),
        (0x02020202, 0b0010, 0),
    ]

    async def program(cpu):
        for value, sel, length in stores:
            await cpu.access(LENGTH, value, sel)
            assert await cpu.access(LENGTH) == length

    run(WishboneTransmitter("tm3906b", clock=CLOCK, pixels=300), program)


@pytest.mark.wide
def test_nothing_is_repeated_before_the_first_start():
    core = WishboneTransmitter(TM1906.configure(demo_timeout=1e-3), clock=CLOCK, pixels=4)
    traces = run_bench(core, clock=CLOCK, duration=1.5e-3, watch={"dout": core.dout})
    assert traces["dout"].values == [1]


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

    def call(tool, arguments):
        subprocess.run([need_tool(tool), *arguments.split()], cwd=tmp_path, check=True)

    flags = "-march=rv32i -mabi=ilp32 -O2 -Wall -Werror -ffreestanding -nostdlib -mno-relax"
    call("riscv64-unknown-elf-gcc", f"{flags} -Wl,-N,-Ttext=0 main.c -o main.elf")
    call("riscv64-unknown-elf-objcopy", "-O binary main.elf main.bin")
    code = (tmp_path / "main.bin").read_bytes()
    (tmp_path / "rom.hex").write_text("\n".join(code[::-1].hex(" ", 4).split()[::-1]))
    call("iverilog", f"-g2012 -s soc -o soc soc.v strip.v {cpu}")
    call("vvp", "soc")
    line = read_capture(tmp_path / "dout.vcd")
    (frame,) = check(line, "tm2908").frames
    assert frame.mode.label == "din-only"
    strip = simulate("tm2908", line, chips=4, engine="compiled")
    assert strip.levels().tolist() == [[n << 12, 0x1234, 65535 - n] for n in range(4)]
    assert strip.current()[0] == pytest.approx([2e-3, 9.5e-3, 17e-3])


def test_bad_options():
    assert "only --core wishbone" in refusal("verilog", "--chip", "tm3905", "--header", "a.h")
    assert "needs the wishbone" in refusal("verilog", "--chip", "tm3905", "--pixels", 3)
    assert "1 to 8192" in refusal(
        "verilog", "--chip", "tm3905", "--core", "wishbone", "--pixels", 0
    )
    assert "hold the bus for 528" in refusal(
        "verilog", "--chip", "tm3905", "--core", "wishbone", "--bus-timeout", 255
    )


def test_the_header_has_the_documented_offsets_and_pixels():
    header = WishboneTransmitter("tm2908", clock=CLOCK, pixels=6).c_header("strip")
    claims = [f"offsetof(strip, {name}) == {4 * n}" for n, name in enumerate(REGISTERS)]
    claims += ["offsetof(strip, pixels) == 64", "STRIP_PIXEL(1, 2, 3) == 0x100020003"]
    claims += ["STRIP_CURRENT(1, 2, STRIP_CODE(17000)) == 0x01027f"]
    text = f"#include <stddef.h>\n{header}" + "".join(f"static_assert({c});" for c in claims)
    command = [need_tool("g++"), "-std=c++17", "-xc++", "-fsyntax-only", "-"]
    subprocess.run(command, input=text, text=True, check=True)
