"""The cores as self-contained Verilog."""

import re
from importlib.metadata import version
from typing import Any

from amaranth.hdl import Module, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import Flow

from tmled.errors import TmledError, unknown
from tmled.gateware import Clone, Transmitter, WishboneTransmitter
from tmled.platforms.verilog_writer import SCRIPT, write_module
from tmled.protocol.catalogue import get_chip
from tmled.protocol.chip import Chip
from tmled.sim.netlist import flatten
from tmled.units import format_quantity

CORES = ("clone", "transmitter", "wishbone")


def module_name(chip: Chip, core: str) -> str:
    return chip.identifier + ("" if core == "clone" else f"_{core}")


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
) -> str:
    """One of `CORES` for `chip`, as the text of one Verilog file.

    The top module is `name`: by default the chip's, with the core's added if it is not the clone.
    `order` and `backup` are for the other two, and `pixels` for the Wishbone peripheral.
    `tolerance` is the share by which the clock may be off.
    """
    chip = get_chip(chip)
    if core not in CORES:
        raise unknown("core", core, CORES)
    if pixels is not None and core != "wishbone":
        raise TmledError("only the wishbone core has a memory of pixels; leave their number out")
    options: dict[str, Any] = {"clock": clock, "tolerance": tolerance}
    if core == "clone":
        if backup or chip.wire_order(order) != chip.wire_order():
            raise TmledError("a colour order or a backup line needs the transmitter core")
        component = Clone(chip, **options)
    elif core == "transmitter":
        component = Transmitter(chip, order=order, backup=backup, **options)
    else:
        options |= {} if pixels is None else {"pixels": pixels}
        component = WishboneTransmitter(chip, order=order, backup=backup, **options)
    name = module_name(chip, core) if name is None else name
    if not re.fullmatch(r"[A-Za-z_]\w{0,99}", name, re.ASCII):
        raise TmledError(f"{name!r} is no name for a module; use letters, digits and underscores")

    flat = _FlatPorts(component)
    members = flat.signature.members
    # Each stream's `ready` stays beside its `valid`.
    ports = sorted(members, key=lambda port: members[port].flow is Flow.Out and port != "ready")
    kind = "Wishbone peripheral" if core == "wishbone" else core
    return (
        f"// {name}: a {kind} for a clock of {format_quantity(clock, 'Hz', 9)}, "
        f"made by tmled {version('tmled')} (BSD-2-Clause).\n"
        "// `rst` is synchronous and active high, and may be tied low.\n"
        "`timescale 1ns / 1ps\n"
        "/* verilator lint_off DECLFILENAME */\n"
        + write_module(flatten(flat, SCRIPT), name, ["clk", "rst", *ports])
        + "/* verilator lint_on DECLFILENAME */\n"
    )


class _FlatPorts(wiring.Component):
    """`core`, with each stream and its payload spread out into plain ports."""

    def __init__(self, core: Any) -> None:
        self._core = core
        self._inner: dict[str, Value] = {}
        members: dict[str, Any] = {}
        for path, member, value in core.signature.flatten(core):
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
