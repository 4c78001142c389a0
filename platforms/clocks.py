"""Where a design's clock comes from, and its reset."""

from dataclasses import dataclass
from typing import Any

from amaranth.hdl import ClockDomain, ClockSignal, Instance, Module, ResetSignal, Signal, Value
from amaranth.lib import io
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

from tmled.errors import TmledError, unknown
from tmled.gateware.common.part import Part
from tmled.platforms.board import Board
from tmled.platforms.pll import Ecp5Pll, Ice40Pll

SETTLING_TIME = 20e-6
"""From the PLL's lock to the end of reset. An iCE40's block RAM needs 15 µs after power-up."""

OSCILLATORS = ("crystal", "internal")


@dataclass(frozen=True)
class InternalOscillator:
    """SB_HFOSC of an iCE40 UltraPlus. The figures are its datasheet's, from 0 to 85 °C."""

    frequency: float = 48e6
    tolerance: float = 0.1
    wake_time: float = 100e-6


ClockSource = Ice40Pll | Ecp5Pll | InternalOscillator


def choose_pll(board: Board, frequency: float) -> Ice40Pll | Ecp5Pll | None:
    """`None` means that the design runs on the platform's default clock and reset."""
    if board.family is None or board.clock_pin is None:
        return None
    return (Ice40Pll if board.family == "ice40" else Ecp5Pll).solve(board.reference, frequency)


def choose_clock(
    board: Board, oscillator: str, *, least: float | None, exact: float | None
) -> ClockSource | None:
    """`least` is the user's wish. Without one, a design may ask to come near `exact`."""
    if oscillator not in OSCILLATORS:
        raise unknown("oscillator", oscillator, OSCILLATORS)
    if oscillator == "internal":
        if not board.has_spram:
            raise TmledError(
                f"only an iCE40 UltraPlus has an oscillator that is exact enough, and {board.name} "
                f"has an {board.device}; leave the oscillator out"
            )
        return InternalOscillator()
    if least is None and exact and board.family == "ecp5" and board.clock_pin:
        return Ecp5Pll.closest(board.reference, exact)
    return choose_pll(board, board.frequency if least is None else least)


class PowerOnReset(Part):
    """Holds `reset` from power-up until `steady`, which may be asynchronous, has been high for
    `time`, and again whenever it falls. It runs on `sync` and ignores its reset."""

    def __init__(self, *, clock: float, time: float = SETTLING_TIME) -> None:
        self._bits = int(time * clock).bit_length()
        super().__init__({"steady": In(1), "reset": Out(1, init=1)})

    def elaborate(self, platform: object) -> Module:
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


def add_clock(m: Module, platform: Any, board: Board, source: ClockSource, *, wait: float) -> None:
    """Make the `sync` domain. Its reset lasts at least `wait` after the clock is steady."""
    m.domains.sync = ClockDomain()
    clock = Signal()
    steady: Value = Signal(init=1)
    fastest = source.frequency
    if isinstance(source, InternalOscillator):
        m.submodules.oscillator = Instance(
            "SB_HFOSC", p_CLKHF_DIV="0b00", i_CLKHFPU=1, i_CLKHFEN=1, o_CLKHF=clock
        )
        fastest, wait = fastest * (1 + source.tolerance), max(wait, source.wake_time)
    else:
        m.submodules.pll = _pll(m, platform, board, source, clock, steady)
    platform.add_clock_constraint(clock, fastest)

    if platform.default_rst is not None:
        button = io.Buffer(io.Direction.Input, platform.request(platform.default_rst, dir="-"))
        m.submodules.button = button
        steady &= ~button.i
    m.submodules.power_on = power_on = PowerOnReset(clock=fastest, time=max(wait, SETTLING_TIME))
    m.d.comb += power_on.steady.eq(steady)
    m.d.comb += [ClockSignal().eq(clock), ResetSignal().eq(power_on.reset)]


def _pll(
    m: Module, platform: Any, board: Board, pll: Ice40Pll | Ecp5Pll, clock: Signal, locked: Any
) -> Instance:
    port = platform.request(board.clock_name, dir="-")
    if isinstance(pll, Ice40Pll) and board.clock_is_on_pll_pad:
        return pll.instance(port.io, clock, locked, pad=True)
    m.submodules.reference = reference = io.Buffer(io.Direction.Input, port)
    if isinstance(pll, Ice40Pll):
        return pll.instance(reference.i, clock, locked, pad=False)
    return pll.instance(reference.i, clock, locked)
