"""Logic cells and Fmax of the exported Verilog, at 48 MHz with default options.

A clone has only `dout` and `out` connected. Each figure is the median of three seeds, with no
block RAM but the peripheral's. Exits 1 if an iCE40 target is missed.
"""

import statistics
import sys

import click

from tmled.platforms.toolchain import measure
from tmled.platforms.verilog import to_verilog

# The most cells and the least MHz, on an iCE40 UP5K.
TARGETS = {
    "tm3905": (210, 60),
    "tm3906b": (210, 60),
    "tm2908": (310, 60),
    "tm1906": (540, 60),
    "tm1926": (440, 60),
    "ws2812b": (169, 87),
    "tm3906b_transmitter": (120, 76),
    "ws2812b_receiver": (100, 76),
    "tm3906b_wishbone": (400, 48),
    "ws2812b_wishbone": (400, 48),
}
OUTPUTS = {
    "": ["dout", "out"],
    "transmitter": ["dout", "ready"],
    "receiver": None,
    "wishbone": None,
}
# The package has too few pins for the bus. This costs 32 cells, and some 11 for the parity.
FEW_PINS = """
module few_pins (input clk, rst, cyc, stb, we, data, input [8:0] adr, input [3:0] sel,
                 output ack, parity, dout);
  reg [31:0] written;
  wire [31:0] read;
  always @(posedge clk) written <= {written, data};
  assign parity = ^read;
  CORE core (.clk(clk), .rst(rst), .wb_cyc(cyc), .wb_stb(stb), .wb_we(we), .wb_adr(adr),
             .wb_sel(sel), .wb_dat_w(written), .wb_dat_r(read), .wb_ack(ack), .dout(dout));
endmodule
"""


@click.command(help=__doc__)
@click.argument("modules", nargs=-1, type=click.Choice(list(TARGETS)))
@click.option("--family", "families", multiple=True, type=click.Choice(["ice40", "ecp5"]))
@click.option("--paths", is_flag=True, help="Print each core's critical path.")
def main(modules: tuple[str, ...], families: tuple[str, ...], paths: bool) -> None:
    missed = False
    print("| core | family | logic cells | Fmax, MHz | target |\n|---|---|---|---|---|")
    for family in families or ("ice40", "ecp5"):
        for module in modules or TARGETS:
            chip, _, core = module.partition("_")
            is_bus = core == "wishbone"
            wrapper = FEW_PINS.replace("CORE", module) * is_bus
            fits = measure(
                to_verilog(chip, clock=48e6, core=core or "clone", name=module) + wrapper,
                top="few_pins" if is_bus else module,
                family=family,
                seeds=(1, 2, 3),
                outputs=OUTPUTS[core],
                block_ram=is_bus,
            )
            cells = statistics.median(fit.logic_cells for fit in fits)
            mhz = statistics.median(fit.fmax for fit in fits) / 1e6
            target = ""
            if family == "ice40":
                most, least = TARGETS[module]
                met = cells <= most and mhz >= least
                missed |= not met
                target = f"{most}, {least}: {'met' if met else 'MISSED'}"
            print(f"| {module} | {family} | {cells} | {mhz:.1f} | {target} |", flush=True)
            if paths:
                print(min(fits, key=lambda fit: fit.fmax).critical_path)
    sys.exit(missed)


if __name__ == "__main__":
    main()
