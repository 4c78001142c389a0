"""The I/O cells between an SDRAM and the core, on an ECP5."""

from typing import Any

from amaranth.hdl import Cat, Module
from amaranth.lib import io

from tmled.gateware.controller.stores.sdram import SdramPins


def attach_sdram(m: Module, platform: Any, pins: SdramPins) -> None:
    """Its clock is that of the domain `shifted`, through a register like all its other pins."""
    pads = platform.request("sdram", dir="-")
    clock: Any = io.DDRBuffer(io.Direction.Output, pads.clk, o_domain="shifted")
    data: Any = io.FFBuffer(io.Direction.Bidir, pads.dq)
    m.submodules += [clock, data]
    m.d.comb += [Cat(clock.o).eq(0b01), data.o.eq(pins.written), data.oe.eq(pins.drives)]
    m.d.comb += pins.read.eq(data.i)
    for port, value in ((pads.command, pins.command), (pads.a, pins.address), (pads.ba, pins.bank)):
        m.submodules += (buffer := io.FFBuffer(io.Direction.Output, port))
        m.d.comb += buffer.o.eq(value)
