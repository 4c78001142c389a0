"""The pins of the flash that an FPGA starts from."""

from typing import Any

from amaranth.build import Attrs, Pins, Resource
from amaranth.hdl import Const, Instance, Module
from amaranth.lib import io

from tmled.gateware.controller.signatures import Spi
from tmled.platforms.board import Board


def attach_flash(m: Module, platform: Any, board: Board, spi: Spi) -> None:
    pins, is_ecp5 = board.flash_pins, board.family == "ecp5"

    def buffer(name: str, direction: str) -> Any:
        pull_up = Attrs(IO_TYPE="LVCMOS33", PULLMODE="UP") if is_ecp5 else Attrs(PULLUP=1)
        platform.add_resources(
            [Resource(f"tmled_flash_{name}", 0, Pins(pins[name], dir=direction), pull_up)]
        )
        made = io.Buffer(io.Direction(direction), platform.request(f"tmled_flash_{name}", dir="-"))
        m.submodules[f"flash_{name}"] = made
        return made

    high = Const(1)
    outputs = {"cs": ~spi.select, "copi": spi.copi, "clk": spi.clock, "wp": high, "hold": high}
    m.d.comb += [buffer(name, "o").o.eq(outputs[name]) for name in outputs if name in pins]
    m.d.comb += spi.cipo.eq(buffer("cipo", "i").i)
    if is_ecp5:
        m.submodules.flash_clock = Instance("USRMCLK", i_USRMCLKI=spi.clock, i_USRMCLKTS=Const(0))
