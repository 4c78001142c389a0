"""A LiteX SoC for the iCEBreaker, with the Wishbone peripheral behind a serial bridge.

It writes build/gateware/top.v, the peripheral and its C header. With `--build` it also runs the
FPGA tools. `add_strip` puts the peripheral in any other SoC, such as one with a CPU.
"""

import sys
from pathlib import Path
from typing import Any

from amaranth.hdl import Fragment
from litex.build.generic_platform import IOStandard, Pins, Subsignal
from litex.build.io import CRG
from litex.build.lattice import LatticeiCE40Platform
from litex.soc.integration.builder import Builder
from litex.soc.integration.soc import SoCRegion
from litex.soc.integration.soc_core import SoCMini
from litex.soc.interconnect import wishbone
from migen import ClockSignal, Instance, ResetSignal

from tmled.gateware import WishboneTransmitter
from tmled.platforms import to_verilog

ORIGIN = 0x9000_0000  # Where LiteX's RISC-V CPUs do not cache.


def add_strip(soc: Any, pin: Any, chip: str, *, pixels: int, folder: Path) -> None:
    """Drive `pin` from a peripheral at `STRIP_BASE`. Its strip.v and strip.h go in `folder`."""
    timeout = int(soc.bus.timeout or 0)
    options = {"clock": soc.sys_clk_freq, "pixels": pixels, "bus_timeout": timeout}
    core = WishboneTransmitter(chip, **options)
    Fragment.get(core, platform=None)  # Or Amaranth would warn that it was never used.
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "strip.h").write_text(core.c_header("strip"))
    (folder / "strip.v").write_text(to_verilog(chip, core="wishbone", name="strip", **options))
    soc.platform.add_source(str(folder / "strip.v"))

    bus, address_bits = wishbone.Interface(data_width=32, addressing="word"), len(core.wb.adr)
    soc.specials += Instance(
        "strip",
        i_clk=ClockSignal(),
        i_rst=ResetSignal(),
        i_wb_adr=bus.adr[:address_bits],
        **{f"i_wb_{name}": getattr(bus, name) for name in ("cyc", "stb", "we", "sel", "dat_w")},
        o_wb_dat_r=bus.dat_r,
        o_wb_ack=bus.ack,
        o_dout=pin,
    )
    soc.bus.add_slave("strip", bus, SoCRegion(ORIGIN, size=4 << address_bits, cached=False))


def icebreaker() -> Any:
    level = IOStandard("LVCMOS33")
    pins = [
        ("clk12", 0, Pins("35"), level),
        ("serial", 0, Subsignal("rx", Pins("6")), Subsignal("tx", Pins("9")), level),
        ("dout", 0, Pins("4"), level),  # PMOD 1A, pin 1.
    ]
    return LatticeiCE40Platform("ice40-up5k-sg48", pins, toolchain="icestorm")


if __name__ == "__main__":
    platform = icebreaker()
    soc = SoCMini(platform, clk_freq=12_000_000, with_uartbone=True)
    soc.crg = CRG(platform.request("clk12"))
    add_strip(soc, platform.request("dout"), "tm3906b", pixels=256, folder=Path("build/strip"))
    builder = Builder(soc, output_dir="build", csr_csv="build/csr.csv")
    builder.build(build_name="top", run="--build" in sys.argv)
