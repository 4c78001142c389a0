"""The cores as self-contained Verilog."""

import re
from collections.abc import Callable
from importlib.metadata import version
from typing import Any, NamedTuple

from amaranth.hdl import Const, Module, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import Flow

from tmled.errors import TmledError, unknown
from tmled.gateware import Clone, Receiver, Transmitter, WishboneTransmitter
from tmled.gateware.clone.chain import CloneChain
from tmled.identifiers import check_module_name
from tmled.platforms.converter_core import ConverterCore
from tmled.platforms.designs.clone import MAX_CHIPS
from tmled.platforms.designs.design import check_range
from tmled.platforms.verilog_writer import SCRIPT, write_module
from tmled.protocol.catalogue import get_chip
from tmled.protocol.chip import Chip
from tmled.protocol.frames import Currents
from tmled.sim.netlist import flatten
from tmled.units import format_quantity

RESET_CYCLES = 8
"""What every core needs to come from undefined registers to its state at power-up."""


class CoreKind(NamedTuple):
    title: str
    make: Callable[..., wiring.Component]
    """Takes the chip, `clock`, `tolerance`, and those of `options` that were given."""
    options: tuple[str, ...] = ()


def _clones(chip: Chip, *, chips: int = 1, **clocking: Any) -> wiring.Component:
    check_range("chips", chips, MAX_CHIPS)
    return Clone(chip, **clocking) if chips == 1 else CloneChain(chip, chips=chips, **clocking)


CORES = {
    "clone": CoreKind("clone", _clones, ("chips",)),
    "transmitter": CoreKind("transmitter", Transmitter, ("order", "backup")),
    "receiver": CoreKind("receiver", Receiver, ("order",)),
    "wishbone": CoreKind(
        "Wishbone peripheral", WishboneTransmitter, ("order", "backup", "pixels", "bus_timeout")
    ),
    "converter": CoreKind("converter", ConverterCore, ("from_", "pixels", "order", "current")),
}


def module_name(chip: Chip, core: str) -> str:
    return chip.identifier + ("" if core == "clone" else f"_{core}")


def _make_core(chip: Chip, core: str, *, clock: float, tolerance: float, **options: Any) -> Any:
    """One of `CORES`. An option of `None` counts as not given."""
    if core not in CORES:
        raise unknown("core", core, CORES)
    given = {option: value for option, value in options.items() if value is not None}
    for option in given:
        if option not in CORES[core].options:
            owners = " or ".join(name for name, kind in CORES.items() if option in kind.options)
            raise TmledError(
                f"--{option.strip('_').replace('_', '-')} needs the {owners} core; "
                "choose that with --core, or leave the option out"
            )
    return CORES[core].make(chip, clock=clock, tolerance=tolerance, **given)


def to_verilog(
    chip: Chip | str,
    *,
    clock: float,
    core: str = "clone",
    name: str | None = None,
    order: str | None = None,
    backup: bool = False,
    tolerance: float = 0.0,
    pixels: int | None = None,
    bus_timeout: int | None = None,
    chips: int | None = None,
    from_: Chip | str | None = None,
    current: Currents = None,
    initial_values: bool = True,
) -> str:
    """One of `CORES` for `chip`, as the text of one Verilog file.

    The top module is `name`: by default the chip's, with the core's added if it is not the clone.
    `tolerance` is the share by which the clock may be off. Without `initial_values`, as for
    silicon, the core needs a reset. `chips` puts that many clones in a row. `from_` is the
    chip that a converter's input is for, and `current` that of its LEDs. The other options are
    those of the core's class, and are refused for a core that lacks them.
    """
    chip = get_chip(chip)
    component = _make_core(
        chip,
        core,
        clock=clock,
        tolerance=tolerance,
        order=None if chip.wire_order(order) == chip.wire_order() else order,
        backup=backup or None,
        pixels=pixels,
        bus_timeout=bus_timeout,
        chips=chips,
        from_=from_,
        current=current,
    )
    flat = _FlatPorts(component)
    members = flat.signature.members
    # Each stream's `ready` stays beside its `valid`.
    ports = sorted(members, key=lambda port: members[port].flow is Flow.Out and port != "ready")
    ports = ["clk", "rst", *ports]
    name = module_name(chip, core) if name is None else name
    check_module_name(name, ports)
    rate = format_quantity(clock, "Hz", 9) + f" +-{100 * tolerance:g} %" * bool(tolerance)
    return (
        f"// {name}: a {CORES[core].title} for a clock of {rate}, "
        f"made by tmled {version('tmled')} (BSD-2-Clause).\n"
        "// `rst` is synchronous and active high. With initial values, as in an FPGA, it may be\n"
        f"// tied low. Without them, hold it high for {RESET_CYCLES} cycles.\n"
        "`timescale 1ns / 1ps\n"
        "/* verilator lint_off DECLFILENAME */\n"
        + write_module(flatten(flat, SCRIPT), name, ports, initial_values=initial_values)
        + "/* verilator lint_on DECLFILENAME */\n"
    )


def fusesoc_core(name: str, verilog: str) -> str:
    """A FuseSoC core file for the module `name`, which is at the relative path `verilog`."""
    if not re.fullmatch(r"[\w./+-]+", verilog):
        raise TmledError(f"FuseSoC cannot take the path {verilog!r}; use letters, digits and _ . -")
    return f"""\
CAPI=2:
name: "tmled::{name}:{version("tmled")}"
description: "{name}, made by tmled"
filesets:
  rtl: {{files: ["{verilog}"], file_type: verilogSource-2005}}
targets:
  default: {{filesets: [rtl]}}
  lint:
    filesets: [rtl]
    toplevel: "{name}"
    flow: lint
    flow_options: {{tool: verilator, verilator_options: [-Wall]}}
"""


class _FlatPorts(wiring.Component):
    """`core`, with each stream and its payload spread out into plain ports."""

    def __init__(self, core: Any) -> None:
        self._core = core
        self._inner: dict[str, Value] = {}
        members: dict[str, Any] = {}
        for path, member, value in core.signature.flatten(core):
            if isinstance(value, Const):  # The `ready` of a stream that is always ready.
                continue
            fields = {"_".join(map(str, path)) if path[0] == "wb" else path[-1]: value}
            if path[-1] == "payload":
                fields = {field: value[field] for field, _ in value.shape()}
            for field, part in fields.items():
                inner = self._inner[str(field)] = Value.cast(part)
                init = inner.init if isinstance(inner, Signal) else 0
                members[str(field)] = member.flow(len(inner), init=init)
        super().__init__(members)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.core = self._core
        for name, inner in self._inner.items():
            port = getattr(self, name)
            is_input = self.signature.members[name].flow is Flow.In
            m.d.comb += inner.eq(port) if is_input else port.eq(inner)
        return m
