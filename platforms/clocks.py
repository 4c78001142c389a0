"""Where a design's clock comes from, and its reset."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from amaranth.build import Attrs, Clock, Pins, Resource
from amaranth.hdl import ClockDomain, ClockSignal, Instance, Module, ResetSignal, Signal, Value
from amaranth.lib import io, wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

from tmled.errors import TmledError, unknown
from tmled.platforms.board import Board
from tmled.platforms.pll import LEAST_REFERENCE, Ecp5Pll, Ice40Pll
from tmled.units import format_quantity

SETTLING_TIME = 20e-6
"""From the PLL's lock to the end of reset. An iCE40's block RAM needs 15 µs after power-up."""

OSCILLATORS = ("crystal", "internal")


@dataclass(frozen=True)
class InternalOscillator:
    """SB_HFOSC of an iCE40 UltraPlus or Ultra. The figures are its datasheet's, from 0 to 85 °C."""

    frequency: float = 48e6
    tolerance: float = 0.1
    wake_time: float = 100e-6


@dataclass(frozen=True)
class PinClock:
    """The clock's pin, with no PLL."""

    frequency: float


ClockSource = Ice40Pll | Ecp5Pll | InternalOscillator | PinClock


def clock_sources(
    board: Board, oscillator: str, *, least: float | None, exact: float | None
) -> Sequence[ClockSource | None]:
    """Those to try, the best first. `None` is the platform's default clock and reset.

    `least` is the user's wish. Without one, a design may ask to come near `exact`.
    """
    fpga = board.fpga
    if oscillator not in OSCILLATORS:
        raise unknown("oscillator", oscillator, OSCILLATORS)
    if oscillator == "internal" and not (fpga and fpga.has_oscillator):
        raise TmledError(
            "only an iCE40 UltraPlus or Ultra has an oscillator that is exact enough, and "
            f"{board.name} has an {board.device}; leave the oscillator out"
        )
    fixed = InternalOscillator() if oscillator == "internal" else None
    if fixed or fpga is None or board.clock_pin is None or not fpga.has_pll:
        fixed = fixed or (PinClock(board.reference) if fpga and board.clock_pin else None)
        if least not in (None, frequency := fixed.frequency if fixed else board.reference):
            raise TmledError(
                f"{board.name} runs on its own {format_quantity(frequency, 'Hz')} clock with no "
                "PLL; leave the clock out"
            )
        return [fixed]

    pll, reference = Ice40Pll if fpga.family == "ice40" else Ecp5Pll, board.reference
    if board.is_bare and least == reference:
        return [PinClock(reference)]
    if least is not None:
        return [pll.solve(reference, least)]
    sources: list[ClockSource] = [PinClock(reference)] if board.is_bare else []
    if sources and reference < LEAST_REFERENCE:
        return sources
    if exact and pll is Ecp5Pll:
        return [*sources, Ecp5Pll.closest(reference, exact)]
    sources.append(pll.solve(reference, board.frequency))
    while 1 < len(sources) < 6:  # From an odd crystal, the nearest may not suit a chip or a link.
        sources.append(pll.solve(reference, sources[-1].frequency * 1.02))
    return sources


class PowerOnReset(wiring.Component):
    """Holds `reset` from power-up until `steady`, which may be asynchronous, has been high for
    `time`, and again whenever it falls. It runs on `sync` and ignores its reset."""

    steady: Signal
    reset: Signal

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


def add_clock(
    m: Module,
    platform: Any,
    board: Board,
    source: ClockSource,
    *,
    wait: float,
    phase: float | None = None,
) -> None:
    """Make the `sync` domain. Its reset lasts at least `wait` after the clock is steady.

    With a `phase`, an ECP5's PLL also makes the domain `shifted`.
    """
    m.domains.sync = ClockDomain()
    shifted = None
    if phase is not None:
        m.domains.shifted = ClockDomain(reset_less=True)
        shifted = ClockSignal("shifted"), phase
    clock = Signal()
    steady: Value = Signal(init=1)
    fastest = source.frequency
    if isinstance(source, InternalOscillator):
        m.submodules.oscillator = Instance(
            "SB_HFOSC", p_CLKHF_DIV="0b00", i_CLKHFPU=1, i_CLKHFEN=1, o_CLKHF=clock
        )
        fastest, wait = fastest * (1 + source.tolerance), max(wait, source.wake_time)
    elif isinstance(source, PinClock):
        m.submodules.reference = pin = io.Buffer(io.Direction.Input, _clock_port(platform, board))
        m.d.comb += clock.eq(pin.i)
    else:
        m.submodules.pll = _pll(
            m, _clock_port(platform, board), board, source, clock, steady, shifted
        )
    if not isinstance(source, PinClock):  # That one's is on its pad.
        platform.add_clock_constraint(clock, fastest)

    m.d.comb += ClockSignal().eq(clock)
    if board.fpga and not board.fpga.resources.block_rams and platform.default_rst is None:
        return  # The smallest FPGA has no PLL or memory to wait for, and no room for a reset.
    if platform.default_rst is not None:
        button = io.Buffer(io.Direction.Input, platform.request(platform.default_rst, dir="-"))
        m.submodules.button = button
        steady &= ~button.i
    m.submodules.power_on = power_on = PowerOnReset(clock=fastest, time=max(wait, SETTLING_TIME))
    m.d.comb += [power_on.steady.eq(steady), ResetSignal().eq(power_on.reset)]


def _clock_port(platform: Any, board: Board) -> Any:
    if not (clock := board.input_clock):
        return platform.request(board.clock_name, dir="-")
    settings = {"IO_TYPE": "LVCMOS33", **clock.settings} if board.family == "ecp5" else {}
    pad = Pins(clock.pin, dir="i"), Clock(clock.frequency), Attrs(**settings)
    platform.add_resources([Resource("input_clock", 0, *pad)])
    return platform.request("input_clock", dir="-")


def _pll(
    m: Module,
    port: Any,
    board: Board,
    pll: Ice40Pll | Ecp5Pll,
    clock: Signal,
    locked: Any,
    shifted: Any,
) -> Instance:
    if isinstance(pll, Ice40Pll) and board.clock_is_on_pll_pad:
        return pll.instance(port.io, clock, locked, pad=True)
    m.submodules.reference = reference = io.Buffer(io.Direction.Input, port)
    if isinstance(pll, Ice40Pll):
        return pll.instance(reference.i, clock, locked, pad=False)
    return pll.instance(reference.i, clock, locked, shifted)
