"""Gateware as C++ with a statement for each gate, on vectors in which each bit is one chip."""

from collections.abc import Iterable, Iterator
from typing import Any

from tmled.sim.netlist import Net, high_at_power_up

SCRIPT = (
    "delete -port top/rst; connect -nounset -set rst 1'0; synth -top top -noabc; dffunmap; "
    "abc -g AND,OR,XOR,ANDNOT; opt_clean -purge"
)
"""What Yosys must have done to the netlist."""

_GATES = {
    "$_AND_": "{A} & {B}",
    "$_OR_": "{A} | {B}",
    "$_XOR_": "{A} ^ {B}",
    "$_ANDNOT_": "{A} & ~{B}",
    "$_NOT_": "~{A}",
    "$_BUF_": "{A}",
}


def write_gates(netlist: dict[str, Any], flags: int) -> str:
    """What row.cc needs of a `CloneHarness`, the top `flags` bits of whose `status` are watched."""
    ports = {name: port["bits"] for name, port in netlist["ports"].items()}
    cells = netlist["cells"].values()
    registers = [cell["connections"] for cell in cells if cell["type"] == "$_DFF_P_"]
    gates = {cell["connections"]["Y"][0]: cell for cell in cells if cell["type"] != "$_DFF_P_"}
    ones = high_at_power_up(netlist)
    sources: dict[Net, str] = {"0": "Vector{}", "x": "Vector{}", "1": "~Vector{}"}
    sources |= {ports["din"][0]: "din", ports["fdin"][0]: "fdin"}
    sources |= {pins["Q"][0]: f"state[{index}]" for index, pins in enumerate(registers)}

    def body(results: Iterable[tuple[str, Net]]) -> Iterator[str]:
        """Each gate comes just before its first use, which keeps few values alive at a time."""
        known = dict(sources)
        for target, result in results:
            stack = [result]
            while stack:
                if (net := stack[-1]) in known:
                    stack.pop()
                    continue
                inputs = {pin: bits[0] for pin, bits in gates[net]["connections"].items()}
                del inputs["Y"]
                if missing := [each for each in inputs.values() if each not in known]:
                    stack += missing
                    continue
                operands = {pin: known[each] for pin, each in inputs.items()}
                known[net] = f"n{net}"
                yield f"    Vector n{net} = {_GATES[gates[net]['type']].format(**operands)};"
            yield f"    {target} = {known[result]};"

    watched = [*ports["dout"], *ports["out"], *ports["status"][-flags:]]
    step = [(f"pins[{index}]", net) for index, net in enumerate(watched)]
    step += [(f"next[{index}]", pins["D"][0]) for index, pins in enumerate(registers)]
    status = [(f"status[{index}]", net) for index, net in enumerate(ports["status"])]
    initial = ", ".join(str(int(pins["Q"][0] in ones)) for pins in registers)
    lines = [
        f"constexpr int REGISTERS = {len(registers)}, OUTPUTS = {len(ports['out'])};",
        f"constexpr int FLAGS = {flags}, STATUS = {len(status)};",
        f"constexpr bool INITIAL[] = {{{initial}}};",
        "__attribute__((noinline)) static void step(const Vector *__restrict state,",
        "        Vector *__restrict next, Vector *__restrict pins, Vector din, Vector fdin) {",
        *body(step),
        "}",
        "static void read_status(const Vector *state, Vector *status) {",
        *body(status),
        "}",
    ]
    return "\n".join(lines) + "\n"
