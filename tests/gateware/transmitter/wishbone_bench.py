"""cocotb's side of test_wishbone.py: another project's bus master, on a TM1906 peripheral."""

import cocotb
from cocotb.clock import Clock
from cocotbext.wishbone.driver import WBOp, WishboneMaster

from tmled.sim.testbench.cocotb import listen

PINS = {name: name for name in ("cyc", "stb", "we", "adr", "sel", "ack")}
PINS |= {"datwr": "dat_w", "datrd": "dat_r"}
START, BUSY, LENGTH, CURRENT, PIXELS = 0, 1, 2, 3, 16


@cocotb.test()
async def draws_starts_and_draws_on(dut):
    Clock(dut.clk, 40, "ns").start()
    dut.rst.value = 0
    await dut.clk.rising_edge
    master = WishboneMaster(dut, "wb", dut.clk, signals_dict=PINS)

    async def read(address):
        return int((await master.send_cycle([WBOp(address)]))[0].datrd)

    heard = cocotb.start_soon(listen(dut.dout, "tm1906", frames=2))
    pixels = [0x102030 + n for n in range(4)]
    await master.send_cycle([WBOp(PIXELS + n, pixel) for n, pixel in enumerate(pixels)])
    await master.send_cycle([WBOp(PIXELS + 3, 0xAAAAAA, sel=0b010), WBOp(CURRENT, 0x1F0A00)])
    assert [await read(at) for at in (PIXELS + 3, LENGTH, BUSY)] == [0x10AA33, 12, 0]
    await master.send_cycle([WBOp(LENGTH, 4), WBOp(START, 1), WBOp(PIXELS + 2, 0xEEEEEE)])
    assert await read(BUSY) == 1

    report = await heard
    assert not report.findings
    first, currents, repeat = report.frames
    assert first.pixels == repeat.pixels == ["102030", "102031", "102032", "10aa33"]
    assert [round(1e3 * each) for each in currents.currents[0]] == [41, 20, 10]
    assert repeat.start - currents.end < 5e-3
    assert await read(BUSY) == 0
