"""Memories as block RAMs like them."""

from collections.abc import Sequence
from typing import Any

from amaranth.hdl import Cat, ClockSignal, Const, Instance, Module, Signal, Value
from amaranth.lib.memory import Memory

SPRAM_ADDRESS_BITS = 14

LEAN_MEMORIES = "proc; memory_nordff"
"""For Yosys, before synthesis. It heeds `no_rw_check` only where it folds the read port's register
in by itself, and would otherwise add logic that defines such a read."""


def add_ram(
    m: Module,
    name: str,
    *,
    bits: int,
    depth: int,
    address: Value,
    enable: Value | int = 1,
    granularity: int | None = None,
    init: Sequence[int] = (),
    domain: str = "sync",
    read_domain: str = "sync",
) -> tuple[Any, Value]:
    """A write port in `domain`, and the word at the `address` of the last cycle with `enable`.

    A word that is read while it is written is undefined.
    """
    attributes: Any = {"no_rw_check": 1}
    m.submodules[name] = memory = Memory(shape=bits, depth=depth, init=init, attrs=attributes)
    read = memory.read_port(domain=read_domain)
    m.d.comb += [read.addr.eq(address), read.en.eq(enable)]
    return memory.write_port(domain=domain, granularity=granularity), read.data


def add_rom(
    m: Module, name: str, *, bits: int, init: Sequence[int], address: Value, enable: Value | int = 1
) -> Value:
    """The word of `init` at the `address` of the last cycle with `enable`."""
    m.submodules[name] = memory = Memory(shape=bits, depth=len(init), init=init)
    read = memory.read_port()
    m.d.comb += [read.addr.eq(address), read.en.eq(enable)]
    return read.data


def add_spram(
    m: Module,
    name: str,
    *,
    address: Value,
    data: Value,
    mask: Value,
    write: Value,
    select: Value | int = 1,
) -> Signal:
    """One of an iCE40 UltraPlus's four large memories. `mask` has a bit for each byte.

    A cycle that does not write reads, a cycle late. Yosys would not choose one for an Amaranth
    memory, which always has initial contents.
    """
    word = Signal(16, name=name)
    m.submodules[name] = Instance(
        "SB_SPRAM256KA",
        i_CLOCK=ClockSignal(),
        i_ADDRESS=(address | Const(0, SPRAM_ADDRESS_BITS))[:SPRAM_ADDRESS_BITS],
        i_DATAIN=data,
        i_MASKWREN=Cat(mask[0], mask[0], mask[1], mask[1]),
        i_WREN=write,
        i_CHIPSELECT=select,
        i_STANDBY=Const(0),
        i_SLEEP=Const(0),
        i_POWEROFF=Const(1),  # Active low.
        o_DATAOUT=word,
    )
    return word
