"""A flat netlist as Verilog-2005 that all simulators run alike, and that lints clean.

Yosys's own writer falls short of both. Its `always @*` blocks do not run at time 0 under
SystemVerilog's rules, and its operands are narrower than their results. So here all logic is in
expressions whose operands have one width.

Logic that depends on an input is written into the registers' own statements. A testbench may set
the inputs and raise the clock at one instant, as cocotb does at time 0, and a wire would then
still be unknown.
"""

import collections
import itertools
import re
from collections.abc import Iterator, Sequence
from typing import Any

from tmled.sim.netlist import Net, high_at_power_up, parameter

SCRIPT = (
    "memory_collect; opt -fine; wreduce; bmuxmap; pmuxtree; opt; setundef -zero -params; "
    "opt_clean -purge"
)
"""What Yosys must have done to the netlist."""

Bits = Sequence[Net]
"""Lowest first."""
Cell = dict[str, Any]

_BINARY = {"$and": "&", "$or": "|", "$xor": "^", "$xnor": "~^", "$add": "+", "$sub": "-"}
_BINARY |= {"$mul": "*"}
_COMPARISONS = {"$eq": "==", "$ne": "!=", "$lt": "<", "$le": "<=", "$gt": ">", "$ge": ">="}
_REDUCTIONS = {"$reduce_and": "&", "$reduce_or": "|", "$reduce_bool": "|", "$reduce_xor": "^"}
_REDUCTIONS |= {"$logic_not": "~|"}
_LOGICAL = {"$logic_and": "&", "$logic_or": "|"}
_SHIFTS = {"$shl": "<<", "$shr": ">>", "$shift": ">>"}
# For Vivado, Quartus, and the tools that are built on Synplify or read its marks.
_SYNCHRONIZER = (
    '(* ASYNC_REG = "TRUE", altera_attribute = "-name SYNCHRONIZER_IDENTIFICATION FORCED", '
    "syn_preserve = 1 *)"
)
_RESULTS = ("Y", "Q", "RD_DATA")


def write_module(
    netlist: dict[str, Any], name: str, port_order: Sequence[str], *, initial_values: bool = True
) -> str:
    """The text of one module."""
    lines = _Module(netlist, port_order).lines(name)
    return "".join(f"{line}\n" for line in lines if initial_values or line[:10] != "  initial ")


def _range(width: int) -> str:
    return f"[{width - 1}:0] " if width > 1 else ""


def _constant(bits: Bits) -> str:
    value = sum(1 << at for at, bit in enumerate(bits) if bit == "1")
    return f"1'b{value}" if len(bits) == 1 else f"{len(bits)}'h{value:x}"


def _pieces(bits: Bits, count: int) -> list[Bits]:
    size = len(bits) // max(count, 1)
    return [bits[at * size : (at + 1) * size] for at in range(count)]


def _operands(cell: Cell) -> list[Bits]:
    return [bits for port, bits in cell["connections"].items() if port not in _RESULTS]


class _Module:
    def __init__(self, netlist: dict[str, Any], port_order: Sequence[str]) -> None:
        self._ports = {name: netlist["ports"][name] for name in port_order}
        cells = list(netlist["cells"].values())
        self._logic = [cell for cell in cells if "Y" in cell["connections"]]
        self._registers = [cell for cell in cells if "Q" in cell["connections"]]
        self._memories = [cell for cell in cells if "RD_DATA" in cell["connections"]]
        self._driver = {bit: cell for cell in self._logic for bit in cell["connections"]["Y"]}

        outputs = [port["bits"] for port in self._ports.values() if port["direction"] == "output"]
        reads = itertools.chain(outputs, *map(_operands, cells))
        self._fanout = collections.Counter(bit for bits in reads for bit in bits)

        self._high = high_at_power_up(netlist)
        self._labels: dict[Net, list[tuple[str, Bits]]] = collections.defaultdict(list)
        for label, net in netlist["netnames"].items():
            for bit in net["bits"] if not net["hide_name"] and "$" not in label else ():
                self._labels[bit].append((label, net["bits"]))

        self._places: dict[Net, tuple[str, int]] = {}
        self._widths: dict[str, int] = dict.fromkeys(self._ports, 0)
        self._declarations: list[str] = []
        self._assignments: list[str] = []
        self._read: set[Net] = set()
        self._follows_input: dict[Net, bool] = {}

    def lines(self, name: str) -> Iterator[str]:
        self._widths[name] = 0  # Verilator wants no signal named like its module.
        for port, net in self._ports.items():
            if net["direction"] == "input":
                self._place(port, net["bits"])
                self._follows_input |= dict.fromkeys(net["bits"], True)
        starts = [self._declare_register(cell["connections"]["Q"]) for cell in self._registers]
        for cell in self._memories:
            for data in _pieces(cell["connections"]["RD_DATA"], parameter(cell, "RD_PORTS")):
                starts.append(self._declare_register(data))
        memories = [line for cell in self._memories for line in self._memory(cell)]
        registers = [line for cell in self._registers for line in self._register(cell)]
        outputs = [
            f"assign {port} = {self._expression(net['bits'])};"
            for port, net in self._ports.items()
            if net["direction"] == "output"
        ]
        if spare := [bit for bit in self._places if bit not in self._read]:
            # Such as the low bits of a sum whose carry is all that counts. Linters know the name.
            unused = self._new_name("unused")
            outputs.append(f"wire {unused} = &{{1'b0, {self._concatenation(spare)}}};")

        yield f"module {name} ("
        yield ",\n".join(
            f"  {net['direction']} wire {_range(len(net['bits']))}{port}"
            for port, net in self._ports.items()
        )
        yield ");"
        for part in (self._declarations, starts, self._assignments, memories, registers, outputs):
            yield from (f"  {line}" for line in part)
        yield "endmodule"

    def _place(self, name: str, bits: Bits) -> None:
        self._widths[name] = len(bits)
        self._places |= {bit: (name, at) for at, bit in enumerate(bits)}

    def _new_name(self, label: str) -> str:
        stem = re.sub(r"\W+", "_", label, flags=re.ASCII).strip("_").removeprefix("core_")
        # No keyword ends in a number.
        names = (f"{stem}_{number}" for number in itertools.count())
        return next(name for name in names if name not in self._widths)

    def _declare(self, kind: str, bits: Bits) -> str:
        # Of a net's names, that of the innermost part says most.
        holders = [each for each in self._labels[bits[0]] if set(bits) <= set(each[1])]
        best = min(holders, key=lambda each: (len(each[1]), -each[0].count(".")), default=("net",))
        name = self._new_name(best[0])
        self._place(name, bits)
        if kind == "reg" and any("synchronizer." in label for label, _ in holders):
            self._declarations.append(_SYNCHRONIZER)
        self._declarations.append(f"{kind} {_range(len(bits))}{name};")
        return name

    def _declare_register(self, bits: Bits) -> str:
        start = _constant(["1" if bit in self._high else "0" for bit in bits])
        return f"initial {self._declare('reg', bits)} = {start};"

    def _register(self, cell: Cell) -> Iterator[str]:
        pins = cell["connections"]
        target = self._places[pins["Q"][0]][0]

        def when(pin: str) -> str:
            level = "" if parameter(cell, f"{pin}_POLARITY") else "~"
            return f"if ({level}{self._operand(pins[pin], clocked=True)})"

        update = f"{target} <= {self._expression(pins['D'], clocked=True)};"
        if "EN" in pins and cell["type"] != "$sdffce":
            update = f"{when('EN')} {update}"
        if "SRST" in pins:
            value = _constant(cell["parameters"]["SRST_VALUE"][::-1][: len(pins["Q"])])
            update = f"{when('SRST')} {target} <= {value}; else {update}"
        if cell["type"] == "$sdffce":
            update = f"{when('EN')} begin {update} end"
        yield f"always @(posedge {self._expression(pins['CLK'])}) {update}"

    def _memory(self, cell: Cell) -> Iterator[str]:
        """One whose ports are all clocked, and that reads the old word while it is written.

        One that can be written starts with the same word everywhere.
        """
        pins, width, size = cell["connections"], parameter(cell, "WIDTH"), parameter(cell, "SIZE")
        name = self._new_name(cell["parameters"]["MEMID"])
        self._widths[name] = width
        words = [_constant(word) for word in _pieces(cell["parameters"]["INIT"][::-1], size)]
        is_table = not parameter(cell, "WR_PORTS")
        if is_table:  # It must not depend on initial values, which silicon lacks.
            bits = parameter(cell, "ABITS")
            yield f"function {_range(width)}{name}(input {_range(bits)}{name}_at);"
            yield f"  case ({name}_at)"
            yield from (f"    {bits}'d{at}: {name} = {word};" for at, word in enumerate(words[:-1]))
            yield from (f"    default: {name} = {words[-1]};", "  endcase", "endfunction")
        else:
            (word,), at = set(words), f"{name}_at"
            self._declarations += [f"reg {_range(width)}{name} [0:{size - 1}];", f"integer {at};"]
            yield f"initial for ({at} = 0; {at} < {size}; {at} = {at} + 1) {name}[{at}] = {word};"

        for side in ("WR", "RD"):
            parts = (pins[f"{side}_{part}"] for part in ("CLK", "EN", "ADDR", "DATA"))
            ports = (_pieces(part, parameter(cell, f"{side}_PORTS")) for part in parts)
            for clock, enables, address, data in zip(*ports, strict=True):
                index = self._expression(address, clocked=True)
                word = f"{name}({index})" if is_table else f"{name}[{index}]"
                low = 0
                for enable, group in itertools.groupby(enables):
                    high = low + len(list(group))
                    if side == "RD":
                        step = f"{self._places[data[0]][0]} <= {word};"
                    else:
                        value = self._expression(data[low:high], clocked=True)
                        step = f"{word}[{high - 1}:{low}] <= {value};"
                    condition = self._expression([enable], clocked=True)
                    yield f"always @(posedge {self._expression(clock)}) if ({condition}) {step}"
                    low = high

    def _depends_on_input(self, bit: Net) -> bool:
        if bit not in self._follows_input:
            cell = self._driver.get(bit)
            sources = itertools.chain(*_operands(cell)) if cell else ()
            self._follows_input[bit] = False
            self._follows_input[bit] = any(map(self._depends_on_input, sources))
        return self._follows_input[bit]

    def _operand(self, bits: Bits, *, clocked: bool) -> str:
        text = self._expression(bits, clocked=clocked)
        return (
            text if re.fullmatch(r"[\w']+(\[[\d:]+\])?|\{[^?&|^+<>=*-]*\}", text) else f"({text})"
        )

    def _expression(self, bits: Bits, *, clocked: bool = False) -> str:
        """Of exactly as many bits. With `clocked`, it is part of a register's statement."""
        parts: list[str] = []
        at = 0
        while at < len(bits):
            cell = self._driver.get(bits[at])
            result = cell["connections"]["Y"] if cell else []
            whole = cell is not None and list(bits[at : at + len(result)]) == result
            if cell and whole and self._is_inlined(result, clocked):
                parts.append(self._operation(cell, clocked))
                at += len(result)
                continue
            if cell and bits[at] not in self._places:
                name = self._declare("wire", result)
                self._assignments.append(f"assign {name} = {self._operation(cell, False)};")
            length = self._run_length(bits[at:])
            parts.append(self._slice(bits[at : at + length]))
            at += length
        repeats = [(part, len(list(group))) for part, group in itertools.groupby(reversed(parts))]
        parts = [part if count == 1 else f"{{{count}{{{part}}}}}" for part, count in repeats]
        return parts[0] if len(parts) == 1 else f"{{{', '.join(parts)}}}"

    def _is_inlined(self, result: Bits, clocked: bool) -> bool:
        only_use = all(self._fanout[bit] == 1 for bit in result) and not self._labels[result[0]]
        return only_use or (clocked and self._depends_on_input(result[0]))

    def _run_length(self, bits: Bits) -> int:
        """How many of `bits` are constants, or follow each other in one signal."""
        if isinstance(bits[0], str):
            return len(list(itertools.takewhile(lambda bit: isinstance(bit, str), bits)))
        name, first = self._places[bits[0]]
        breaks = (n for n, bit in enumerate(bits) if self._places.get(bit) != (name, first + n))
        return next(breaks, len(bits))

    def _slice(self, bits: Bits) -> str:
        if isinstance(bits[0], str):
            return _constant(bits)
        self._read.update(bits)
        name, low = self._places[bits[0]]
        if len(bits) == self._widths[name]:
            return name
        return f"{name}[{low}]" if len(bits) == 1 else f"{name}[{low + len(bits) - 1}:{low}]"

    def _concatenation(self, bits: Bits) -> str:
        slices = []
        while bits:
            length = self._run_length(bits)
            slices.append(self._slice(bits[:length]))
            bits = bits[length:]
        return ", ".join(slices)

    def _operation(self, cell: Cell, clocked: bool) -> str:
        kind, pins = cell["type"], cell["connections"]
        width = len(pins["Y"])

        def operand(pin: str, size: int | None = None) -> str:
            bits = pins[pin]
            fill = bits[-1] if parameter(cell, f"{pin}_SIGNED") else "0"
            return self._operand([*bits, *[fill] * (size or 0)][:size], clocked=clocked)

        if kind == "$mux":
            return f"{operand('S')} ? {operand('B')} : {operand('A')}"
        if kind in ("$not", "$neg"):
            return ("~" if kind == "$not" else "-") + operand("A", width)
        if kind in _BINARY:
            return f"{operand('A', width)} {_BINARY[kind]} {operand('B', width)}"
        if kind in _SHIFTS:
            size = max(width, len(pins["A"]))
            shifted = f"{operand('A', size)} {_SHIFTS[kind]} {operand('B')}"
            return shifted if size == width else self._low_bits(shifted, size, width)
        if kind in _COMPARISONS:
            size = max(len(pins["A"]), len(pins["B"]))
            sides = [operand(pin, size) for pin in "AB"]
            if parameter(cell, "A_SIGNED"):
                sides = [f"$signed({side})" for side in sides]
            bit = f" {_COMPARISONS[kind]} ".join(sides)
        elif kind in _LOGICAL:
            bit = f"(|{operand('A')}) {_LOGICAL[kind]} (|{operand('B')})"
        else:
            bit = _REDUCTIONS[kind] + operand("A")
        return bit if width == 1 else f"{{{_constant('0' * (width - 1))}, {bit}}}"

    def _low_bits(self, expression: str, size: int, width: int) -> str:
        """Verilog can slice only what has a name."""
        bits = [-len(self._places) - at - 1 for at in range(size)]
        self._assignments.append(f"assign {self._declare('wire', bits)} = {expression};")
        return self._slice(bits[:width])
