"""A netlist as C++ in which nothing is worked out again unless something that feeds it changed.

Most of a controller waits most of the time, so this is some twenty times faster than a simulator
that works out every register in every cycle.
"""

import collections
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from tmled.errors import TmledError
from tmled.sim.netlist import Net, high_at_power_up, parameter

_WIDEST = 128
_OPERATIONS = {
    **{"$not": "~{A}", "$neg": "-{A}", "$logic_not": "!{A}", "$mux": "{S} ? {B} : {A}"},
    **{"$and": "{A} & {B}", "$or": "{A} | {B}", "$xor": "{A} ^ {B}", "$xnor": "~({A} ^ {B})"},
    **{"$add": "{A} + {B}", "$sub": "{A} - {B}", "$mul": "{A} * {B}"},
    **{"$eq": "{A} == {B}", "$ne": "{A} != {B}", "$lt": "{A} < {B}", "$le": "{A} <= {B}"},
    **{"$gt": "{A} > {B}", "$ge": "{A} >= {B}", "$reduce_xor": "parity({A})"},
    **{"$reduce_or": "{A} != 0", "$reduce_bool": "{A} != 0", "$reduce_and": "{A} == {ones}"},
    **{"$shl": "shift_left({A}, {B})", "$shr": "shift_right({A}, {B})"},
    "$shift": "shift_right({A}, {B})",
}
_GATES = {"$_NOT_": "$not", "$_AND_": "$and", "$_OR_": "$or", "$_XOR_": "$xor", "$_MUX_": "$mux"}
_BITWISE = ("{D}", *(_OPERATIONS[kind] for kind in ("$mux", "$and", "$or", "$xor")))
_UNSIGNED = ("$lt", "$le", "$gt", "$ge", "$shr", "$shift")


def _but(kinds: Sequence[str]) -> str:
    return "t:*" + "".join(f" t:{kind} %d" for kind in kinds)


SCRIPT = "; ".join(
    [
        "chformal -remove; delete t:$print; memory_collect; setundef -zero -params",
        # Yosys trips over a constant register unless its initial value is on one wire only.
        "opt_clean -purge; memory_nordff; async2sync",
        "opt -fast -purge -nodffe -nosdff; wreduce; pmuxtree; dffunmap",
        # What is rare becomes plain gates.
        f"techmap {_but([*_OPERATIONS, '$dff', '$mem_v2'])}",
        f"techmap r:A_WIDTH>{_WIDEST} r:B_WIDTH>{_WIDEST} r:Y_WIDTH>{_WIDEST} r:WIDTH>{_WIDEST}",
        "techmap r:A_SIGNED=1 r:B_SIGNED=1 %u " + _but(_UNSIGNED) + " %d",
        "opt_clean -purge",
    ]
)
"""For Yosys, on a flat design. It leaves only the cells that `translate` knows."""


@dataclass(eq=False)
class _Node:
    """An input, a register, a memory, a write to one, or a cell."""

    name: str
    width: int
    pins: dict[str, list[Net]] = field(default_factory=dict)
    template: str = "{D}"
    signed: bool = False
    memory: "_Node | None" = None
    is_stored: bool = True
    """A cell that is used once is not, and is worked out as part of its user."""
    flag: int = 0
    readers: dict["_Node", int] = field(default_factory=dict)
    """Each with the bits that it needs."""

    @property
    def is_exact(self) -> bool:
        """Its template sets no bit above its width."""
        is_bitwise = self.template in _BITWISE and not self.signed
        return is_bitwise and all(len(nets) <= self.width for nets in self.pins.values())

    @property
    def type(self) -> str:
        return "u64" if self.width <= 64 else "u128"


def _literal(value: int) -> str:
    low = f"{value & (1 << 64) - 1:#x}ull"
    return f"(u128({value >> 64:#x}ull) << 64 | {low})" if value >> 64 else low


def _ones(width: int) -> str:
    return _literal((1 << width) - 1)


def translate(netlist: dict[str, Any], clocks: Sequence[str]) -> str:
    """The class `Design`, from a module of Yosys's JSON. `build_library` explains its members."""
    return "\n".join(_Translator(netlist, clocks).lines())


class _Translator:
    def __init__(self, netlist: dict[str, Any], clocks: Sequence[str]) -> None:
        self._drivers: dict[Net, tuple[_Node, int]] = {}
        self._nodes: list[_Node] = []
        self._declarations: list[str] = []
        ports = netlist["ports"]
        self._clocks = {ports[name]["bits"][0]: name for name in clocks}
        self._clocked: dict[str, list[_Node]] = {name: [] for name in clocks}
        self._inputs, self._outputs = {}, {}
        for name, port in ports.items():
            if port["direction"] != "input":
                self._outputs[name] = self._add(len(port["bits"]), pins={"D": port["bits"]})
            elif name not in clocks:
                self._inputs[name] = self._add(port["bits"])
        self._high = high_at_power_up(netlist)
        self._woken: set[int] = set()
        self._cells: list[_Node] = []
        for _, cell in sorted(netlist["cells"].items()):
            self._add_cell(cell)
        uses = collections.Counter(
            source
            for node in self._nodes
            for nets in node.pins.values()
            for source, *_ in self._runs(nets)
        )
        for cell in self._cells:
            cell.is_stored = uses[cell] > 1
        self._code: dict[_Node, dict[str, str]] = {}
        self._order: list[_Node] = []
        for node in itertools.chain(*self._clocked.values(), self._outputs.values()):
            self._visit(node)

    def _add(self, nets: Sequence[Net] | int, **details: Any) -> _Node:
        """A node that drives `nets`, or that has a width and drives none."""
        node = _Node(
            f"n{len(self._nodes)}", nets if isinstance(nets, int) else len(nets), **details
        )
        self._nodes.append(node)
        if not isinstance(nets, int):
            self._drivers |= {net: (node, at) for at, net in enumerate(nets)}
        return node

    def _add_clocked(self, node: _Node, clock: Net, rises: int) -> None:
        if clock not in self._clocks or not rises:
            raise TmledError(
                "gateware that is simulated here must run on the rising edges of `sync`"
            )
        self._clocked[self._clocks[clock]].append(node)

    def _add_cell(self, cell: dict[str, Any]) -> None:
        kind, pins = _GATES.get(cell["type"], cell["type"]), dict(cell["connections"])
        if kind in ("$dff", "$_DFF_P_"):
            node = self._add(pins["Q"], pins={"D": pins["D"]})
            initial = sum(1 << at for at, net in enumerate(pins["Q"]) if net in self._high)
            self._declarations.append(
                f"{node.type} {node.name} = {_literal(initial)}, {node.name}_;"
            )
            rises = kind != "$dff" or parameter(cell, "CLK_POLARITY")
            self._add_clocked(node, pins["CLK" if "CLK" in pins else "C"][0], rises)
        elif kind == "$mem_v2":
            self._add_memory(cell)
        elif kind in _OPERATIONS:
            signed = bool(parameter(cell, "A_SIGNED"))
            self._cells.append(
                self._add(pins.pop("Y"), pins=pins, template=_OPERATIONS[kind], signed=signed)
            )
        else:
            raise TmledError(f"a {kind} cannot be simulated here; describe it in Amaranth")

    def _add_memory(self, cell: dict[str, Any]) -> None:
        width, bits, pins = parameter(cell, "WIDTH"), parameter(cell, "ABITS"), cell["connections"]
        memory = self._add(width)
        text = cell["parameters"]["INIT"].replace("x", "0").lstrip("0")
        ends = range(len(text), 0, -width)
        words = ",".join(_literal(int(text[max(0, end - width) : end], 2)) for end in ends)
        self._declarations.append(
            f"{memory.type} {memory.name}[{parameter(cell, 'SIZE')}] = {{{words}}};"
        )

        def of_port(pin: str, port: int, size: int) -> list[Net]:
            return pins[pin][port * size :][:size]

        for port in range(parameter(cell, "RD_PORTS")):
            address, read = {"A": of_port("RD_ADDR", port, bits)}, f"read({memory.name}, {{A}})"
            self._cells.append(
                self._add(
                    of_port("RD_DATA", port, width), pins=address, template=read, memory=memory
                )
            )
        for port, clock in enumerate(pins["WR_CLK"]):
            sizes = {"WR_ADDR": bits, "WR_DATA": width, "WR_EN": width}
            given = {pin: of_port(pin, port, size) for pin, size in sizes.items()}
            node = self._add(width, pins=given, memory=memory)
            self._declarations.append(f"Write<{node.type}> {node.name};")
            self._add_clocked(node, clock, parameter(cell, "WR_CLK_POLARITY") >> port & 1)

    def _runs(self, nets: Sequence[Net]) -> Iterator[tuple[_Node, int, int, int, bool]]:
        """Each stretch of one source: its bit there, its place, its width, and if it is one bit."""
        at = 0
        while at < len(nets):
            size = 1
            if nets[at] in self._drivers:
                source, bit = self._drivers[nets[at]]
                repeats = at + 1 < len(nets) and nets[at + 1] == nets[at]
                while at + size < len(nets) and self._drivers.get(nets[at + size]) == (
                    source,
                    bit + size * (not repeats),
                ):
                    size += 1
                yield source, bit, at, size, repeats
            at += size

    def _visit(self, node: _Node) -> None:
        """Write its code, after that of all the cells that it reads."""
        if node not in self._code:
            self._code[node] = {}
            self._code[node] = self._operands(node, node)
            self._order.append(node)

    def _operands(self, node: _Node, user: _Node) -> dict[str, str]:
        is_wide = max(node.width, *map(len, node.pins.values())) > 64
        if node.memory:
            node.memory.readers[user] = -1
        operands = {"ones": _ones(len(node.pins.get("A", ())))}
        for pin, nets in node.pins.items():
            operands[pin] = value = self._value(nets, user, "u128" if is_wide else "u64")
            if node.signed and nets and not (pin == "B" and "shift" in node.template):
                sign = _literal(1 << len(nets) - 1)
                operands[pin] = f"(({value} ^ {sign}) - {sign})"
        return operands

    def _value(self, nets: Sequence[Net], user: _Node, type: str) -> str:
        """It has no needless term, since those would take half of the compiler's time."""
        constant = sum(1 << at for at, net in enumerate(nets) if net == "1")
        parts = [f"{type}({_literal(constant)})"] * bool(constant)
        for source, bit, at, size, repeats in self._runs(nets):
            taken = 1 if repeats else size
            if source.is_stored:
                code = source.name
                source.readers[user] = source.readers.get(user, 0) | (1 << taken) - 1 << bit
                if source.template != "{D}":
                    self._visit(source)
            else:
                code = f"({source.template.format(**self._operands(source, user))})"
            code = f"({code} >> {bit})" if bit else code
            if not (source.is_stored and source.type == type):
                code = f"{type}({code})"
            if bit + taken < source.width or not (source.is_stored or source.is_exact):
                code = f"({code} & {_ones(taken)})"
            code = f"(-{code} & {_ones(size)})" if repeats else code
            parts.append(f"({code} << {at})" if at else code)
        return parts[0] if len(parts) == 1 else f"({' | '.join(parts) or f'{type}(0)'})"

    def lines(self) -> Iterator[str]:
        clocked = set(itertools.chain(*self._clocked.values()))
        logic = [node for node in self._order if node not in clocked]
        groups, words = {"": logic, **self._clocked}, {}
        first = 0
        for name, nodes in groups.items():
            words[name] = range(first, first := first + -(-len(nodes) // 64))
            for at, node in enumerate(nodes):
                node.flag = 64 * words[name].start + at

        yield "struct Design {"
        yield f"u64 due[{first}], changed[{first}] = {{}};"
        yield from (f"{node.type} {node.name} = 0;" for node in (*logic, *self._inputs.values()))
        yield from sorted(self._declarations, key=lambda text: "[" in text)
        for name, node in self._inputs.items():
            code = self._assign(node, "value", "due[{}]")
            yield f"INLINE void set_{name}({node.type} value) {{"
            yield f"if (value != {node.name}) {{ {code} }} }}"
        yield from (
            f"{n.type} {name}() {{ return {n.name}; }}" for name, n in self._outputs.items()
        )

        # A signal may feed other bits of itself, and then one pass does not settle it.
        loops = any(r.flag <= node.flag for node in logic for r in node.readers)
        yield from self._pass("work", logic, "due", self._work_out)
        calls = " ".join(f"if (due[{word}]) work{word}();" for word in words[""])
        again = " | ".join(f"due[{word}]" for word in words[""]) if loops else "0"
        yield f"INLINE void settle() {{ do {{ {calls} }} while ({again}); }}"
        for name in self._clocked:
            yield from self._pass("prepare", groups[name], "due", self._prepare)
            yield from self._pass("commit", groups[name], "changed", self._commit)
        yield f"INLINE void edge({', '.join(f'bool {name} = true' for name in self._clocked)}) {{"
        for step, flags in (("prepare", "due"), ("commit", "changed")):
            for name in self._clocked:
                calls = " ".join(f"if ({flags}[{word}]) {step}{word}();" for word in words[name])
                yield f"if ({name}) {{ {calls} }}"
        yield "}\nINLINE void tick() { settle(), edge(), settle(); }"
        last = {node.flag // 64: node.flag % 64 for nodes in groups.values() for node in nodes}
        masks = " ".join(f"due[{word}] = {_ones(bit + 1)};" for word, bit in last.items())
        yield f"void power_up() {{ {masks} settle(); }}"

    def _pass(self, name: str, nodes: list[_Node], flags: str, body: Any) -> Iterator[str]:
        """A function for each word of flags, which passes over eight clear ones at a time."""
        for word, members in itertools.groupby(nodes, lambda node: node.flag // 64):
            self._woken = set()
            ours = f"due{word}" if flags == "due" else "ours"
            lines = []
            for octet, few in itertools.groupby(members, lambda node: node.flag % 64 // 8):
                lines.append(f"if ({ours} & 0xFFull << {8 * octet}) {{")
                for node in few:
                    bit = _literal(1 << node.flag % 64)
                    lines.append(f"if ({ours} & {bit}) {{ {ours} ^= {bit}; {body(node)} }}")
                lines.append("}")
            others = self._woken - {word} if flags == "due" else self._woken
            yield f"APART void {name}{word}() {{ u64 {ours} = {flags}[{word}], moved = 0;"
            yield from (f"u64 due{each} = 0;" for each in others)
            yield from lines
            yield from (f"due[{each}] |= due{each};" for each in others)
            yield f"{flags}[{word}] = {ours};"
            yield f"changed[{word}] = moved; }}" if name == "prepare" else "}"

    def _result(self, node: _Node) -> str:
        code = node.template.format(**self._code[node])
        return code if node.is_exact else f"({code}) & {_ones(node.width)}"

    def _work_out(self, node: _Node) -> str:
        assignment = self._assign(node, "value", differs=False)
        return f"{node.type} value = {self._result(node)}; {assignment}"

    def _prepare(self, node: _Node) -> str:
        code, mark = self._code[node], f"moved |= 1ull << {node.flag % 64};"
        if not node.memory:
            differs = f"({node.name}_ = {self._result(node)}) != {node.name}"
            return f"moved |= u64({differs}) << {node.flag % 64};"
        write = f"{node.name}.address = {code['WR_ADDR']}, {node.name}.data = {code['WR_DATA']}"
        return f"if (({node.name}.mask = {code['WR_EN']})) {write}, {mark}"

    def _commit(self, node: _Node) -> str:
        if not node.memory:
            return self._assign(node, f"{node.name}_")
        return f"if ({node.name}.apply({node.memory.name})) {{ {self._wake(node.memory.readers)} }}"

    def _assign(self, node: _Node, value: str, flags: str = "due{}", differs: bool = True) -> str:
        """Code that also makes due those which need a bit that changes. `differs`: one does."""
        by_bits = collections.defaultdict(list)
        for reader, bits in node.readers.items():
            by_bits[bits].append(reader)
        wakes = [self._wake(by_bits.pop((1 << node.width) - 1, ()), "", flags)] if differs else []
        wakes += (
            self._wake(r, f"-u64(!!(bits & {_literal(b)})) &", flags) for b, r in by_bits.items()
        )
        changes = f"{node.type} bits = {node.name} ^ {value};" * bool(by_bits)
        return f"{changes} {node.name} = {value}; {' '.join(wakes)}"

    def _wake(self, readers: Any, when: str = "", flags: str = "due{}") -> str:
        masks: dict[int, int] = collections.defaultdict(int)
        for reader in readers:
            masks[reader.flag // 64] |= 1 << reader.flag % 64
        self._woken |= masks.keys()
        return " ".join(
            f"{flags.format(word)} |= {when} {mask:#x}ull;" for word, mask in masks.items()
        )
