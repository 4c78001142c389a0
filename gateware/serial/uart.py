"""A UART: 8 data bits, no parity, one stop bit."""

from collections.abc import Iterable

from amaranth.hdl import Cat, Module, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

from tmled.errors import TmledError
from tmled.gateware.common.states import States
from tmled.units import format_quantity

MIN_BAUD = 9600
_MIN_CYCLES = 4
USUAL_BAUDS = (115_200, 460_800, 921_600, *(n * 500_000 for n in (2, 3, 4, 6, 8, 12, 16, 24)))

BYTES = stream.Signature(8)
RECEIVED_BYTES = stream.Signature(8, always_ready=True)
"""A wire cannot be told to wait. These come at least 36 cycles apart."""


def can_make(clock: float, baud: int) -> bool:
    """Whether `baud` would leave the other end 2 % of error."""
    if baud < MIN_BAUD or (cycles := round(clock / baud)) < _MIN_CYCLES:
        return False
    # The stop bit, 9 bits on, is sampled up to a cycle late, and must still be the stop bit.
    margin = (cycles - 1) // 2 / (9.5 * cycles)
    return abs(clock / cycles / baud - 1) + 0.02 <= margin


def cycles_per_bit(clock: float, baud: int, offer: Iterable[int] = USUAL_BAUDS) -> int:
    """The divisor for `baud`. If there is none, the refusal names those of `offer` that work."""
    if not can_make(clock, baud):
        usable = ", ".join(str(rate) for rate in offer if can_make(clock, rate))
        raise TmledError(
            f"a clock of {format_quantity(clock, 'Hz')} cannot make {baud} baud; "
            + (f"choose from: {usable}" if usable else "use a faster clock")
        )
    return round(clock / baud)


class UartReceiver(wiring.Component):
    """Bytes from the pin `rx`, which needs no synchroniser of its own.

    `data` is valid for one cycle, in the middle of the stop bit. A byte with no stop bit is
    dropped, and so is everything until the line is high again.
    """

    rx: In(1, init=1)
    data: Out(RECEIVED_BYTES)

    def __init__(self, *, clock: float, baud: int) -> None:
        self._cycles = cycles_per_bit(clock, baud)
        super().__init__()

    def elaborate(self, platform: object) -> Module:
        m = Module()
        rx = Signal(init=1)
        m.submodules.synchroniser = FFSynchronizer(self.rx, rx, init=1)

        timer = Signal(range(-1, self._cycles))
        sample = timer[-1]
        m.d.sync += timer.eq(timer - 1)
        with m.If(sample):
            m.d.sync += timer.eq(self._cycles - 2)

        # A marker runs ahead of the data, and falls out with the eighth bit.
        shifter = self.data.payload
        m.d.sync += self.data.valid.eq(0)
        states = States(m, "idle", "start", "data", "stop", "break")
        with states.during("idle"):
            m.d.sync += timer.eq((self._cycles - 1) // 2 - 2)
            with m.If(~rx):
                states.go("start")
        with states.during("start"), m.If(sample):
            m.d.sync += shifter.eq(0x80)
            with m.If(rx):
                states.go("idle")
            with m.Else():
                states.go("data")
        with states.during("data"), m.If(sample):
            m.d.sync += shifter.eq(Cat(shifter[1:], rx))
            with m.If(shifter[0]):
                states.go("stop")
        with states.during("stop"), m.If(sample):
            m.d.sync += self.data.valid.eq(rx)
            with m.If(rx):
                states.go("idle")
            with m.Else():
                states.go("break")
        with states.during("break"), m.If(rx):
            states.go("idle")
        return m


class UartTransmitter(wiring.Component):
    """Bytes to the pin `tx`, with no gap while `data` keeps up. `tx` is high from power-up."""

    data: In(BYTES)
    tx: Out(1, init=1)

    def __init__(self, *, clock: float, baud: int) -> None:
        self._cycles = cycles_per_bit(clock, baud)
        super().__init__()

    def elaborate(self, platform: object) -> Module:
        m = Module()
        timer = Signal(range(-1, self._cycles))
        shifter = Signal(9)  # The data, then the stop bit.
        empty = Signal(init=1)
        m.d.sync += empty.eq(shifter == 0)
        m.d.comb += self.data.ready.eq(timer[-1] & empty)
        with m.If(~timer[-1]):
            m.d.sync += timer.eq(timer - 1)
        with m.Elif(~empty):
            m.d.sync += [timer.eq(self._cycles - 2), Cat(self.tx, shifter).eq(shifter)]
        with m.Elif(self.data.valid):
            m.d.sync += [timer.eq(self._cycles - 2), self.tx.eq(0)]
            m.d.sync += shifter.eq(Cat(self.data.payload, 1))
        return m
