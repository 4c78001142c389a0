"""Tests of the clone at Tiny Tapeout's pins. cases.json has the pins, the times and the frames."""

import json
from pathlib import Path
from typing import Any

import cocotb
from cocotb.clock import Clock
from cocotb.simtime import get_sim_time
from cocotb.triggers import ClockCycles, FallingEdge, Timer

CHIP = json.loads(Path(__file__).with_name("cases.json").read_text("utf-8"))
IDLE = CHIP["idle_level"]


def pin(dut: Any, name: str) -> int:
    """An undefined level is an error."""
    return int(dut.outputs.value) >> CHIP["outputs"].index(name) & 1


async def read(dut: Any, name: str) -> int:
    """A signal that has a pin, or else is on a page of the readout."""
    for number, page in enumerate(CHIP["pages"]):
        if name in page:
            dut.select.value = number
            await ClockCycles(dut.clk, 2, FallingEdge)
            return pin(dut, f"readout[{page.index(name)}]")
    return pin(dut, name)


async def send(dut: Any, line: str, bits: str) -> None:
    wire = getattr(dut, line)
    for bit in bits:
        width = CHIP["sent_ns"][int(bit)]
        wire.value = 1 - IDLE
        await Timer(width, "ns")
        wire.value = IDLE
        await Timer(CHIP["period_ns"] - width, "ns")


async def record_widths(dut: Any, widths: list[float]) -> None:
    while True:
        await dut.dout.value_change
        start = get_sim_time("ns")
        await dut.dout.value_change
        widths.append(get_sim_time("ns") - start)


async def reset(dut: Any) -> None:
    dut.din.value = dut.fdin.value = IDLE
    dut.high_speed.value, dut.select.value, dut.rst_n.value = CHIP["high_speed"], 0, 0
    await ClockCycles(dut.clk, CHIP["reset_cycles"])
    dut.rst_n.value = 1
    for _ in range(100):
        await FallingEdge(dut.clk)
        assert pin(dut, "dout") == IDLE
        assert all(pin(dut, name) for name in CHIP["duties"]), "an output is lit"


@cocotb.test()
@cocotb.parametrize(line=list(CHIP["frames"]))
async def shows_its_word_and_passes_on_the_rest(dut: Any, line: str) -> None:
    Clock(dut.clk, CHIP["clock_ps"], "ps").start(start_high=False)
    await reset(dut)
    await send(dut, line, CHIP["frames"][line][0][:-3])
    await reset(dut)  # In mid-frame, which must leave nothing behind.

    widths: list[float] = []
    cocotb.start_soon(record_widths(dut, widths))
    toggle = 0
    for frame in CHIP["frames"][line]:
        widths.clear()
        toggle = await read(dut, "frames")
        await send(dut, line, frame)
        await Timer(CHIP["reset_ns"], "ns")
    nominal = [CHIP["passed_on_ns"][int(bit)] for bit in CHIP["passed_on"]]
    assert len(widths) == len(nominal)
    for width, wanted in zip(widths, nominal, strict=True):
        assert abs(width - wanted) <= max(0.06 * wanted, CHIP["clock_ps"] / 999)

    expected = CHIP["signals"] | {"frames": 1 - toggle}
    expected |= {"backup": int(line == "fdin")} if "backup" in expected else {}
    assert {name: await read(dut, name) for name in expected} == expected

    lit = dict.fromkeys(CHIP["duties"], 0)
    for _ in range(0, CHIP["pwm_cycles"], 8):
        await Timer(8 * CHIP["clock_ps"], "ps")
        lit = {name: cycles + 8 * (1 - pin(dut, name)) for name, cycles in lit.items()}
    for name, duty in CHIP["duties"].items():
        assert abs(lit[name] / CHIP["pwm_cycles"] - duty) < 0.005 + 16 / CHIP["pwm_cycles"], name
