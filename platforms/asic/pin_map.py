"""A clone's signals on Tiny Tapeout's pins, and the wrapper that puts them there."""

from tmled.errors import TmledError
from tmled.protocol.chip import Chip
from tmled.protocol.framing import Mode

_OUTPUT_PINS = 16  # `uo`, and then `uio`.
_FIRST_SELECT = 3


class PinMap:
    """`inputs` and `outputs` name the signal on each pin, or are empty.

    What has no pin of its own is in `pages`. The pins `readout` show the page that `select` says.
    """

    def __init__(self, chip: Chip) -> None:
        self._chip = chip
        has = {
            "frames": True,
            "backup": chip.backup,
            "standby": chip.standby_timeout or chip.format.standby,
            "demo": chip.demo_timeout,
            "test_mode": Mode.TEST in chip.format.modes or chip.format.current_mark,
        }
        self.status = [name for name in has if has[name]]
        bits = chip.current.bits
        codes = [[f"current_{name}[{n}]" for n in range(bits)] for name in chip.output_names]
        fixed, paged = ["dout", *chip.output_names], [self.status, *codes]
        if len(fixed) + len(self.status) + bits <= _OUTPUT_PINS:
            fixed, paged = fixed + self.status, codes
        width = min(_OUTPUT_PINS - len(fixed), max(map(len, paged)))
        step = max(1, width)
        self.pages = [each[at : at + step] for each in paged for at in range(0, len(each), step)]
        self.select = range(_FIRST_SELECT, _FIRST_SELECT + max(0, len(self.pages) - 1).bit_length())
        if (self.pages and width < 1) or self.select.stop > 8:
            raise TmledError(
                f"Tiny Tapeout has too few pins for the {chip.outputs} outputs of {chip.title}, "
                "with its status and currents; export it with `tmled verilog` instead"
            )
        self.readout = range(len(fixed), len(fixed) + width)
        inputs = ["din", "fdin" * bool(chip.backup), "high_speed" * (len(chip.speeds) > 1)]
        inputs += [f"select[{n}]" for n in range(len(self.select))]
        outputs = fixed + [f"readout[{n}]" for n in range(width)]
        self.inputs, self.outputs = (inputs + [""] * 8)[:8], (outputs + [""] * 16)[:_OUTPUT_PINS]

    @property
    def by_pin(self) -> dict[str, str]:
        pins = [f"{port}[{n}]" for port in ("ui", "uo", "uio") for n in range(8)]
        return dict(zip(pins, self.inputs + self.outputs, strict=True))

    def wrapper(self, top: str, core: str) -> str:
        """The Verilog of the module `top`, around the exported clone `core`."""
        chip, names = self._chip, self._chip.output_names
        flags = ["latched", "backup", "standby", "demo", "test_mode"]
        ports = {"clk": "clk", "rst": "resets[1]"}
        ports |= {name: f"ui_in[{n}]" for n, name in enumerate(self.inputs[:_FIRST_SELECT]) if name}
        ports |= {name: name for name in ("dout", "levels", *flags)} | {"out": _joined(names)}
        lines = [f"wire {', '.join(['dout', *names])};", f"wire {', '.join(flags)};"]
        lines.append(f"wire [{chip.word_bits - 1}:0] levels;")
        if chip.current.bits:
            codes = [f"current_{name}" for name in names]
            lines.append(f"wire [{chip.current.bits - 1}:0] {', '.join(codes)};")
            ports["current"] = _joined(codes)
        lines += [
            "\n  // rst_n may be asynchronous. A pad would swallow the one cycle of `latched`.",
            "reg [1:0] resets;",
            "reg frames;",
            "always @(posedge clk) resets <= {resets[0], !rst_n};",
            "always @(posedge clk) frames <= resets[1] ? 1'b0 : frames ^ latched;\n",
            f"{core} core (",
            ",\n  ".join(f"  .{port}({wire})" for port, wire in ports.items()),
            ");\n",
        ]
        if self.pages:
            width, select = len(self.readout), self.select
            lines.append(f"wire [{len(select) - 1}:0] select = ui_in[{select[-1]}:{select[0]}];")
            lines.append(f"wire [{width - 1}:0] readout =")
            for number, page in enumerate(self.pages):
                lines.append(f"  select == {number} ? {_joined((page + [''] * width)[:width])} :")
            lines.append(f"  {width}'d0;")
        lines += [
            f"assign uo_out = {_joined(self.outputs[:8])};",
            f"assign uio_out = {_joined(self.outputs[8:])};",
            f"assign uio_oe = 8'b{''.join(str(int(bool(each))) for each in self.outputs[:7:-1])};",
            f"wire unused = &{_joined(['ena', 'ui_in', 'uio_in', 'levels', *flags, ''])};",
        ]
        return (
            f"// A {chip.name.upper()} clone on Tiny Tapeout's pins. Made by tmled.\n"
            "`timescale 1ns / 1ps\n/* verilator lint_off DECLFILENAME */\n"
            f"module {top} (\n  input wire clk, rst_n, ena,\n  input wire [7:0] ui_in, uio_in,\n"
            "  output wire [7:0] uo_out, uio_out, uio_oe\n);\n"
            + "".join(f"{line}\n" if line[0] == "\n" else f"  {line}\n" for line in lines)
            + "endmodule\n"
        )


def _joined(signals: list[str]) -> str:
    """Lowest first. One with no name is low."""
    return "{" + ", ".join(name or "1'b0" for name in reversed(signals)) + "}"
