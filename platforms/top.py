"""The top level: a core behind its pins, on a PLL's clock, with a power-on reset."""

from collections.abc import Sequence
from typing import Any

from amaranth.build import Attrs, Pins, Resource
from amaranth.hdl import (
    ClockDomain,
    ClockSignal,
    Elaboratable,
    Instance,
    Module,
    ResetSignal,
    Signal,
    Value,
)
from amaranth.lib import io, wiring
from amaranth.lib.cdc import FFSynchronizer

from tmled.platforms.board import Board
from tmled.platforms.pins import Kind, Pin
from tmled.platforms.pll import Ecp5Pll, Ice40Pll

SETTLING_TIME = 20e-6
"""From the PLL's lock to the end of reset. An iCE40's block RAM needs 15 µs after power-up."""


def choose_pll(board: Board, frequency: float) -> Ice40Pll | Ecp5Pll | None:
    """`None` means that the design runs on the platform's default clock and reset."""
    if board.family is None or board.clock_pin is None:
        return None
    return (Ice40Pll if board.family == "ice40" else Ecp5Pll).solve(board.reference, frequency)


class PowerOnReset(wiring.Component):
    """Holds `reset` from power-up until `steady`, which may be asynchronous, has been high for
    `SETTLING_TIME`, and again whenever it falls. It runs on `sync` and ignores its reset."""

    steady: Signal
    reset: Signal

    def __init__(self, *, clock: float) -> None:
        self._bits = int(SETTLING_TIME * clock).bit_length()
        super().__init__({"steady": wiring.In(1), "reset": wiring.Out(1, init=1)})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        steady = Signal()
        m.submodules.synchroniser = FFSynchronizer(self.steady, steady)
        waited = Signal(self._bits + 1, reset_less=True)
        with m.If(~steady):
            m.d.sync += waited.eq(0)
        with m.Elif(~waited[-1]):
            m.d.sync += waited.eq(waited + 1)
        m.d.comb += self.reset.eq(~waited[-1])
        return m


class Top(Elaboratable):
    """`core` on `board`. Its pins are plain buffers: a register would add to DO's delay."""

    def __init__(
        self,
        core: Any,
        board: Board,
        pins: Sequence[Pin],
        pll: Ice40Pll | Ecp5Pll | None,
    ) -> None:
        self._core = core
        self._board = board
        self._pins = pins
        self._pll = pll

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.core = self._core
        if self._pll is not None:
            self._add_clock(m, platform, self._pll)
        for number, pin in enumerate(self._board.pulled_up):
            pad = Pins(pin, dir="i"), Attrs(IO_TYPE="LVCMOS33", PULLMODE="UP")
            platform.add_resources([Resource("tmled_pull_up", number, *pad)])
            port = platform.request("tmled_pull_up", number, dir="-")
            m.submodules[f"pull_up_{pin}"] = Instance("IB", i_I=port.io, o_O=Signal(), a_keep=1)
        for pin in self._pins:
            self._add_pin(m, platform, pin)
        return m

    def _add_clock(self, m: Module, platform: Any, pll: Ice40Pll | Ecp5Pll) -> None:
        m.domains.sync = ClockDomain()
        clock = Signal()
        locked = Signal()
        port = platform.request(self._board.clock_name, dir="-")
        if isinstance(pll, Ice40Pll) and self._board.clock_is_on_pll_pad:
            m.submodules.pll = pll.instance(port.io, clock, locked, pad=True)
        else:
            m.submodules.reference = reference = io.Buffer(io.Direction.Input, port)
            m.submodules.pll = (
                pll.instance(reference.i, clock, locked, pad=False)
                if isinstance(pll, Ice40Pll)
                else pll.instance(reference.i, clock, locked)
            )
        platform.add_clock_constraint(clock, pll.frequency)

        steady = locked
        if platform.default_rst is not None:
            button = io.Buffer(io.Direction.Input, platform.request(platform.default_rst, dir="-"))
            m.submodules.button = button
            steady = locked & ~button.i
        m.submodules.power_on = power_on = PowerOnReset(clock=pll.frequency)
        m.d.comb += power_on.steady.eq(steady)
        m.d.comb += [ClockSignal().eq(clock), ResetSignal().eq(power_on.reset)]

    def _add_pin(self, m: Module, platform: Any, pin: Pin) -> None:
        port = pin.port
        signal = Value.cast(getattr(self._core, port.member or port.name))[port.bit]
        if pin.location is None:
            if port.kind is Kind.INPUT:
                m.d.comb += signal.eq(port.idle)
            return
        name = f"tmled_{port.name}"
        direction = "i" if port.kind is Kind.INPUT else "o"
        pad = Pins(pin.location.pin, dir=direction, invert=pin.location.inverted)
        platform.add_resources([Resource(name, 0, pad, self._attributes(platform, pin))])
        m.submodules[name] = buffer = io.Buffer(
            io.Direction(direction), platform.request(name, dir="-")
        )
        if port.kind is Kind.INPUT:
            m.d.comb += signal.eq(buffer.i)
        elif port.kind is Kind.OUTPUT:
            m.d.comb += buffer.o.eq(signal)
        else:
            m.d.comb += [buffer.o.eq(0), buffer.oe.eq(~signal)]

    def _attributes(self, platform: Any, pin: Pin) -> Attrs:
        pulled = pin.port.kind is Kind.INPUT and pin.pulled
        if self._board.family == "ice40":
            return Attrs(IO_STANDARD="SB_LVCMOS", PULLUP=int(pulled))
        if self._board.family == "ecp5":
            pull = ("UP" if pin.port.idle else "DOWN") if pulled else "NONE"
            return Attrs(IO_TYPE="LVCMOS33", PULLMODE=pull)
        # Each vendor spells its I/O standard differently, so follow the board's own LED.
        example = platform.resources.get(("led", 0))
        return Attrs(**(example.attrs if example else {}))
