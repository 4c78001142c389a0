"""An iCE40 bitstream, turned back into Verilog and run in Icarus at the package's pins."""

import re
import subprocess

import numpy as np

from tests.platforms.hard_cells import SINKS, add_hard_cells
from tests.support import need_tool
from tmled.protocol.waveform import Trace
from tmled.yowasp import run_tool

FLOATING, UNKNOWN = 2, 3
LOCK_TIME = 30e-6

# It runs at the frequency that its dividers give. Until it locks, it runs three times too fast.
_PLL = """
module SB_PLL40_{kind} (
    input {reference_port}, EXTFEEDBACK, BYPASS, RESETB, LATCHINPUTVALUE, SDI, SCLK,
    input [7:0] DYNAMICDELAY, output PLLOUTCORE, SDO,
    output reg PLLOUTGLOBAL = 0, output reg LOCK = 0);
  parameter FEEDBACK_PATH = "", DELAY_ADJUSTMENT_MODE_FEEDBACK = "", PLLOUT_SELECT = "",
    DELAY_ADJUSTMENT_MODE_RELATIVE = "", SHIFTREG_DIV_MODE = 0, FDA_FEEDBACK = 0, FDA_RELATIVE = 0,
    DIVR = 0, DIVF = 0, DIVQ = 0, FILTER_RANGE = 0, ENABLE_ICEGATE = 0, TEST_MODE = 0;
  localparam real HALF = 0.5e12 / {reference} * (DIVR + 1.0) * (1 << DIVQ) / (DIVF + 1.0);
  wire running = RESETB && !BYPASS && FEEDBACK_PATH == "SIMPLE";
  initial #100000 forever #(LOCK ? HALF : HALF / 3) PLLOUTGLOBAL = running && !PLLOUTGLOBAL;
  initial #{lock_time} LOCK = running;
  assign PLLOUTCORE = PLLOUTGLOBAL;
endmodule
"""


def pll_models(reference):
    """Both kinds, for a time scale of 1 ps."""
    return "".join(
        _PLL.format(kind=kind, reference_port=port, reference=reference, lock_time=_ps(LOCK_TIME))
        for kind, port in (("PAD", "PACKAGEPIN"), ("CORE", "REFERENCECLK"))
    )


class Bitstream:
    def __init__(self, path, folder, *, package, reference, hard_cells=False, clock_pin=None):
        """`path` is the very file that would be loaded, not the text that it was packed from.

        `reference` is the frequency of the board's clock, or with `hard_cells` of the FPGA's own.
        It is played into `clock_pin`, which a PLL's model does not need.
        """
        self._folder, self._clock = folder, (clock_pin, reference)
        (folder / "loaded.bin").write_bytes(path.read_bytes())
        run_tool("icepack", ["-u", "loaded.bin", "loaded.asc"], cwd=folder)
        command = [need_tool("icebox_vlog"), "-l", "-d", package, "loaded.asc"]
        chip = subprocess.run(
            command, cwd=folder, capture_output=True, text=True, check=True
        ).stdout
        chip = chip[chip.index("module chip") :]
        ports = re.findall(r"(input|output|inout) pin_(\w+)", chip[: chip.index(";")])
        self.directions = {pin: direction for direction, pin in ports}
        # The standard forbids declaring a port again as a wire, and Icarus holds to that.
        header, _, body = chip.partition(";")
        header = "module chip (" + ", ".join(f"pin_{pin}" for _, pin in ports) + ");"
        header += "".join(f"{direction} pin_{pin};" for direction, pin in ports)
        self._watched = {pin: f"pin_{pin}" for direction, pin in ports if direction != "input"}
        if hard_cells:
            body, self.settings = add_hard_cells(body, folder / "loaded.asc", reference)
            self._watched |= {name: f"chip.{net}" for name, net in SINKS.items()}
        self._source = "`timescale 1ps/1fs\n" + header + body + pll_models(reference)

    def run(self, duration, drive):
        """Play a waveform into each pin of `drive`. Returns what the FPGA does to its outputs."""
        lines = ["module bench;", *(f"wire pin_{pin};" for pin in self.directions)]
        for name, net in self._watched.items():
            show = f'$strobe("{name} %0d %b", $time, {net});'
            lines.append(f"initial #1 forever begin {show} @({net}); end")
        for pin, waveform in drive.items():
            gaps = np.diff([0, *map(_ps, waveform.edges)])
            lines.append(f"reg level_{pin} = {waveform.initial}; assign pin_{pin} = level_{pin};")
            flips = "".join(f"#{gap} level_{pin} = !level_{pin};\n" for gap in gaps)
            lines.append(f"initial begin {flips} end")
        if pin := self._clock[0]:
            lines.append(f"reg clock = 0; assign pin_{pin} = clock;")
            lines.append(f"always #({0.5e12 / self._clock[1]}) clock = !clock;")
        connections = ", ".join(f".pin_{pin}(pin_{pin})" for pin in self.directions)
        lines += [f"chip chip({connections});", f"initial #{_ps(duration)} $finish;", "endmodule"]
        (self._folder / "bench.v").write_text(self._source + "\n".join(lines))
        compile_bench = [need_tool("iverilog"), "-s", "bench", "-o", "bench.vvp", "bench.v"]
        subprocess.run(compile_bench, cwd=self._folder, check=True)
        output = subprocess.check_output(["vvp", "-n", "bench.vvp"], cwd=self._folder, text=True)

        changes = {}
        for pin, time, level in re.findall(r"^(\w+) (\d+) ([01zx])$", output, re.M):
            times, values = changes.setdefault(pin, ([], []))
            if not values or values[-1] != "01zx".index(level):
                times.append(int(time) * 1e-12 if times else 0.0)
                values.append("01zx".index(level))
        return {pin: Trace(np.array(at), values, duration) for pin, (at, values) in changes.items()}


def _ps(seconds):
    return round(seconds * 1e12)
