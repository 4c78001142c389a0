"""Gateware as C++ in which a register is worked out only after something that feeds it changed.

CXXRTL works out every register in every cycle. In a design that mostly waits, a few counters are
all that moves, so this is several times faster. It writes the same class, for the same drivers.
"""

import collections
import itertools
import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from tmled.files import asset
from tmled.yowasp import run_tool

_SCRIPT = (
    "read_rtlil top.il; hierarchy -top top; proc -norom; flatten -noscopeinfo; chformal -remove; "
    # A read port starts at 0 in Amaranth's simulator, and undefined in its RTLIL.
    "memory_collect; setundef -zero -params; memory_nordff; "
    "opt -purge -nodffe -nosdff; wreduce; pmuxtree; dffunmap; opt_clean -purge; write_json top.json"
)
_WORD = 64
_GROUP = 8  # Jobs that are passed over with one test.
# Each bit of the first kind follows from the same bit of its inputs, so any width will do.
_BITWISE = {
    "$mux": "{S} ? {B} : {A}",
    "$not": "~{A}",
    "$and": "{A} & {B}",
    "$or": "{A} | {B}",
    "$xor": "{A} ^ {B}",
}
_WHOLE = {
    **{f"${name}": f"{{A}} {sign} {{B}}" for name, sign in (("add", "+"), ("sub", "-"))},
    **{"$mul": "{A} * {B}", "$neg": "-{A}", "$eq": "{A} == {B}", "$ne": "{A} != {B}"},
    **{"$lt": "{A} < {B}", "$le": "{A} <= {B}", "$gt": "{A} > {B}", "$ge": "{A} >= {B}"},
    **{"$logic_not": "!{A}", "$reduce_or": "{A} != 0", "$reduce_bool": "{A} != 0"},
    **{"$reduce_and": "{A} == {ones}", "$reduce_xor": "__builtin_parityll({A})"},
    **{"$shl": "{B} < 64 ? {A} << {B} : 0", "$shr": "{B} < 64 ? {A} >> {B} : 0"},
    "$shift": "{B} < 64 ? {A} >> {B} : 0",
}
_SIGNED = ("$add", "$sub", "$mul", "$neg", "$eq", "$ne")

Net = int | str
Cell = dict[str, Any]


class _Unsupported(Exception):
    """The design needs CXXRTL, as for very wide arithmetic or a second clock."""


def write_model(folder: Path) -> bool:
    """Turn top.il into top.h, unless it holds something that only CXXRTL can do."""
    run_tool("yosys", ["-q", "-p", _SCRIPT], cwd=folder)
    netlist = json.loads((folder / "top.json").read_text("utf-8"))["modules"]["top"]
    try:
        text = "\n".join(_Model(netlist).lines())
    except (_Unsupported, RecursionError):
        return False
    (folder / "top.h").write_text(asset("sim/events.h") + text, "utf-8")
    return True


def _number(cell: Cell, parameter: str) -> int:
    return int(cell["parameters"].get(parameter, "0").replace("x", "0") or "0", 2)


def _ones(width: int) -> str:
    return f"{(1 << width) - 1:#x}ull"


class _Job(NamedTuple):
    steps: str
    result: str
    reads: dict[int, int]
    """The bits that it needs of each source."""


def _waking(changed: str, source: int, reads: Sequence[dict[int, int]], due: str) -> str:
    """Code that makes the jobs due which read any of the bits of `source` that have `changed`."""
    readers: dict[tuple[int, int], int] = collections.defaultdict(int)
    for number, read in enumerate(reads):
        if source in read:
            readers[read[source], number // _WORD] |= 1 << number % _WORD
    wakes = (
        f"if (changed & {bits}ull) {due.format(word)} |= {jobs}ull;"
        for (bits, word), jobs in readers.items()
    )
    return f"if (uint64_t changed = {changed}) {{ {' '.join(wakes)} }}"


class _Model:
    """All state is words in one array. A *source* is an input, a register or a whole memory."""

    def __init__(self, netlist: dict[str, Any]) -> None:
        self._ports = netlist["ports"]
        self._inputs = {n: p["bits"] for n, p in self._ports.items() if p["direction"] == "input"}
        cells = list(netlist["cells"].values())
        flops = [cell["connections"] for cell in cells if cell["type"] == "$dff"]
        self._memories = [cell for cell in cells if cell["type"] == "$mem_v2"]
        self._registers = [
            (pins["Q"][at : at + _WORD], pins["D"][at : at + _WORD])
            for pins in flops
            for at in range(0, len(pins["Q"]), _WORD)
        ]
        clocks = [pins["CLK"] for pins in flops]
        clocks += [cell["connections"]["WR_CLK"] for cell in self._memories]
        falling = any(c["type"] == "$dff" and not _number(c, "CLK_POLARITY") for c in cells)
        if falling or any(clock not in ([], self._inputs["clk"]) for clock in clocks):
            raise _Unsupported
        self._words = [*(q for q, _ in self._registers), *self._inputs.values()]
        self._drivers: dict[Net, tuple[int | Cell, int]] = {
            net: (word, at) for word, nets in enumerate(self._words) for at, net in enumerate(nets)
        }
        for cell in cells:
            outputs = cell["connections"].get("Y") or cell["connections"].get("RD_DATA", ())
            self._drivers |= {net: (cell, at) for at, net in enumerate(outputs)}
        self._ones = {
            net
            for wire in netlist["netnames"].values()
            for net, bit in zip(
                wire["bits"], wire["attributes"].get("init", "")[::-1], strict=False
            )
            if bit == "1"
        }
        self._known: dict[str, str] = {}
        self._computed: dict[tuple[int, int, int], str] = {}
        self._read: dict[int, int] = {}

    def lines(self) -> Iterator[str]:
        jobs = {
            word: self._job(f"change(next, state[{word}], {{}})", nets)
            for word, (_, nets) in enumerate(self._registers)
        }
        for number, cell in enumerate(self._memories):
            if (pins := cell["connections"])["WR_CLK"]:
                write = f"write(next, memory{number}, {{}}, {{}}, {{}})"
                values = (pins[name] for name in ("WR_ADDR", "WR_DATA", "WR_EN"))
                jobs[len(self._words) + number] = self._job(write, *values)
        reads, size = [job.reads for job in jobs.values()], -(-len(jobs) // _WORD)
        fields = {name: "p_" + name.replace("_", "__") for name in self._ports}

        yield f"namespace cxxrtl_design {{\nstruct p_top : Events<{len(jobs)}> {{"
        yield from self._storage()
        for name, port in self._ports.items():
            yield f"cxxrtl::value<{len(port['bits'])}> {fields[name]};"
        yield "CXXRTL_ALWAYS_INLINE bool eval() {"
        for word, name in enumerate(self._inputs, len(self._registers)):
            changed = f"std::exchange(state[{word}], now) ^ now"
            yield f"{{ uint64_t now = {fields[name]}.get<uint64_t>();"
            yield _waking(changed, word, reads, "due[{}]") + "}"
        for name in sorted(self._ports.keys() - self._inputs.keys()):
            job = self._job(f"{fields[name]}.set<uint64_t>({{}})", self._ports[name]["bits"])
            yield f"{{ {job.steps} {job.result}; }}"
        yield "if (p_clk && !prev_p_clk) edge();\nreturn true;\n}"

        yield "__attribute__((noinline)) void edge() {\nChange *next = changes;"
        yield from (f"uint64_t woken{word} = 0;" for word in range(size))
        numbered = enumerate(jobs.items())
        for group, members in itertools.groupby(numbered, lambda each: each[0] // _GROUP):
            word, first = divmod(group * _GROUP, _WORD)
            yield f"if (due[{word}] & {_ones(_GROUP)} << {first}) {{"
            for number, (source, job) in members:
                yield f"if (due[{word}] & 1ull << {number % _WORD}) {{ {job.steps}"
                yield _waking(job.result, source, reads, "woken{}") + "}"
            yield "}"
        yield from (f"due[{word}] = woken{word};" for word in range(size))
        yield "count = next - changes;\n}\n};\n}"

    def _storage(self) -> Iterator[str]:
        initial = [sum(1 << at for at, n in enumerate(q) if n in self._ones) for q in self._words]
        yield f"uint64_t state[{len(initial)}] = {{{','.join(f'{n}ull' for n in initial)}}};"
        for number, cell in enumerate(self._memories):
            width, depth, bits = (_number(cell, key) for key in ("WIDTH", "SIZE", "INIT"))
            used = range(0, bits.bit_length(), width)
            words = ",".join(f"{bits >> at & 2**width - 1}ull" for at in used)
            yield f"uint64_t memory{number}[{depth}] = {{{words}}};"

    def _job(self, result: str, *values: Sequence[Net]) -> _Job:
        """The work that fills `values` into `result`."""
        self._known, self._computed, self._read = {}, {}, collections.defaultdict(int)
        result = result.format(*map(self._value, values))
        steps = " ".join(f"uint64_t {name} = {code};" for code, name in self._known.items())
        return _Job(steps, result, self._read)

    def _value(self, nets: Sequence[Net]) -> str:
        """An expression for these nets, the lowest first, put together from runs of them."""
        if len(nets) > _WORD:
            raise _Unsupported

        def run(at: int) -> object:
            driver, bit = self._drivers.get(nets[at], (None, at))
            return (id(driver) if isinstance(driver, dict) else driver), bit - at

        parts = [f"{sum(1 << at for at, net in enumerate(nets) if net == '1')}ull"]
        for _, (first, *rest) in itertools.groupby(range(len(nets)), run):
            if nets[first] in self._drivers:
                parts.append(
                    f"{self._slice(*self._drivers[nets[first]], 1 + len(rest))} << {first}"
                )
        return f"({' | '.join(parts)})"

    def _slice(self, driver: int | Cell, start: int, width: int) -> str:
        if isinstance(driver, int):
            self._read[driver] |= (1 << width) - 1 << start
            whole = len(self._words[driver]) == width
            return f"state[{driver}]" if whole else f"(state[{driver}] >> {start} & {_ones(width)})"
        if (key := (id(driver), start, width)) not in self._computed:
            code = f"({self._output(driver, start, width)}) & {_ones(width)}"
            self._computed[key] = self._known.setdefault(code, f"t{len(self._known)}")
        return self._computed[key]

    def _output(self, cell: Cell, start: int, width: int) -> str:
        kind, pins = cell["type"], cell["connections"]
        if kind == "$mem_v2":
            number, bits, size = (
                self._memories.index(cell),
                _number(cell, "ABITS"),
                _number(cell, "WIDTH"),
            )
            port, start = divmod(start, size)
            if start + width > size or size > _WORD:
                raise _Unsupported
            self._read[len(self._words) + number] = (1 << size) - 1
            address = self._value(pins["RD_ADDR"][port * bits :][:bits])
            return f"read(memory{number}, {address}) >> {start}"
        signed = _number(cell, "A_SIGNED") or _number(cell, "B_SIGNED")
        if kind not in (_SIGNED if signed else _BITWISE | _WHOLE):
            raise _Unsupported
        inputs = {pin: nets for pin, nets in pins.items() if pin != "Y"}
        if kind in _BITWISE:
            inputs |= {pin: inputs[pin][start:][:width] for pin in inputs.keys() - {"S"}}
            return _BITWISE[kind].format(**{pin: self._value(n) for pin, n in inputs.items()})
        if start + width > _WORD:
            raise _Unsupported
        operands = {pin: self._value(nets) for pin, nets in inputs.items()}
        for pin, nets in inputs.items() if signed else ():
            operands[pin] = (
                f"(({operands[pin]} ^ {1 << len(nets) - 1}ull) - {1 << len(nets) - 1}ull)"
            )
        return f"uint64_t({_WHOLE[kind].format(ones=_ones(len(pins['A'])), **operands)}) >> {start}"
