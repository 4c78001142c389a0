"""The I/O cells between an SDRAM and the core, on an ECP5."""

from typing import Any

from amaranth.hdl import Cat, ClockSignal, Const, Instance, Module, Signal, Value
from amaranth.lib import io

from tmled.gateware.common.counting import delayed
from tmled.gateware.controller.stores.sdram import SdramPins


def attach_sdram(m: Module, platform: Any, pins: SdramPins) -> None:
    """Its clock is that of the domain `shifted`, through a register like all its other pins."""
    pads = platform.request("sdram", dir="-")
    clock: Any = io.DDRBuffer(io.Direction.Output, pads.clk, o_domain="shifted")
    m.submodules += clock
    m.d.comb += Cat(clock.o).eq(0b01)
    for port, value in ((pads.command, pins.command), (pads.a, pins.address), (pads.ba, pins.bank)):
        m.submodules += (buffer := io.FFBuffer(io.Direction.Output, port))
        m.d.comb += buffer.o.eq(value)

    def in_pin(value: Value, direction: str, edge: str = "CLK") -> Signal:
        result, place = Signal(), {"a_syn_useioff": 1, "a_ioff_dir": direction, "a_keep": 1}
        inputs = {"i_CLK": ClockSignal(), "i_LSR": Const(0), "i_DI": value}
        settings = {"p_CLKMUX": edge, "p_CEMUX": "1", "p_REGSET": "SET"}
        m.submodules += Instance("TRELLIS_FF", **settings, **place, **inputs, o_Q=result)
        return result

    # Only the falling edge lies inside the time for which a word that is read is valid.
    levels = Signal.like(pins.read)
    for pad, level, written in zip(pads.dq.io, levels, pins.written, strict=True):
        outputs = {"i_I": in_pin(written, "output"), "i_T": in_pin(~pins.drives, "output")}
        m.submodules += Instance("BB", **outputs, io_B=pad, o_O=level)
    caught = Cat(in_pin(level, "input", "INV") for level in levels)
    m.d.comb += pins.read.eq(delayed(m, caught, 1, "read"))
