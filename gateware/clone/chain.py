"""Clones as a board uses them: several in a row, driving LEDs with no current sink between."""

import enum
import math
from typing import Any

from amaranth.hdl import Cat, Module, Signal, Value, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from tmled.errors import TmledError
from tmled.gateware.clone.clone import Clone
from tmled.protocol.catalogue import get_chip
from tmled.protocol.chip import Chip, Current


class Drive(enum.Enum):
    """What an output pin does to light its LED."""

    OPEN_DRAIN = "open-drain"
    """It sinks, as the chip's does. The current codes have no effect."""
    HIGH = "high"
    """It goes high, for a share of the time that also follows the current code."""
    LOW = "low"
    """Likewise, but it goes low."""


def connect_chain(m: Module, chips: list[Any], din: Value, fdin: Value | None) -> None:
    """Wire clones in a row. Each FDIN, if they have one, hears the DIN of the chip before."""
    for chip in chips:
        m.d.comb += chip.din.eq(din)
        if fdin is not None:
            m.d.comb += chip.fdin.eq(fdin)
            fdin = din
        din = chip.dout


class Dimmer(wiring.Component):
    """Scales PWM outputs by their currents' share of the largest, by leaving out whole periods.

    So a MOSFET switches no more often than the PWM does. The periods that pass are spread evenly,
    and the share is exact over `slots` periods. `dimmed` follows `lit` one cycle later.
    """

    lit: Signal
    codes: Signal
    dimmed: Signal

    def __init__(self, current: Current, *, outputs: int, period: int) -> None:
        self.slots = round(current.max / current.step)
        self._current = current
        self._period = period
        super().__init__(
            {"lit": In(outputs), "codes": In(outputs * current.bits), "dimmed": Out(outputs)}
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        remaining = Signal(signed(self._period.bit_length() + 1), init=self._period - 2)
        m.d.sync += remaining.eq(remaining - 1)

        # A period passes if its rank is below the code. Each rank comes once in `slots` periods,
        # and a stride near the golden ratio keeps those below any code far apart.
        stride = min(
            (step for step in range(1, self.slots) if math.gcd(step, self.slots) == 1),
            key=lambda step: abs(step / self.slots - 0.382),
        )
        end = self._current.last_code
        rank = Signal(range(end - self.slots, end + 1))
        wraps = Signal()
        m.d.sync += wraps.eq(rank >= end - stride)
        with m.If(remaining[-1]):
            m.d.sync += remaining.eq(self._period - 2)
            with m.If(wraps):
                m.d.sync += rank.eq(rank + stride - self.slots)
            with m.Else():
                m.d.sync += rank.eq(rank + stride)

        passes = Signal.like(self.lit)
        for index in range(len(self.lit)):
            code = self.codes.word_select(index, self._current.bits)
            m.d.sync += passes[index].eq(rank < code)
        m.d.sync += self.dimmed.eq(self.lit & passes)
        return m


class CloneChain(wiring.Component):
    """`chips` clones with the backup wiring, between the pins of a single one.

    `out` holds the outputs of all, the first chip's lowest, at the levels of `drive`. Where the
    chip has a backup input, `backup` is the line for the FDIN of the chip that follows.
    """

    din: Signal
    fdin: Signal
    high_speed: Signal
    dout: Signal
    backup: Signal
    out: Signal

    def __init__(
        self, chip: Chip | str, *, clock: float, chips: int = 1, drive: Drive = Drive.OPEN_DRAIN
    ) -> None:
        if chips < 1:
            raise TmledError(f"a chain of {chips} chips is empty; choose 1 or more")
        self.chip = chip = get_chip(chip)
        self.drive = drive
        self._clones = [Clone(chip, clock=clock) for _ in range(chips)]
        self.pwm_period = self._clones[0].pwm_period
        idle = chip.idle_level
        members = {"din": In(1, init=idle), "dout": Out(1, init=idle)}
        members["out"] = Out(chips * chip.outputs)
        if chip.backup is not None:
            members |= {"fdin": In(1, init=idle), "backup": Out(1, init=idle)}
        if len(chip.speeds) > 1:
            members["high_speed"] = In(1, init=chip.high_speed)
        super().__init__(members)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        chip, clones = self.chip, self._clones
        for number, clone in enumerate(clones, 1):
            m.submodules[f"chip{number}"] = clone
            if len(chip.speeds) > 1:
                m.d.comb += clone.high_speed.eq(self.high_speed)
        connect_chain(m, clones, self.din, self.fdin if chip.backup else None)
        m.d.comb += self.dout.eq(clones[-1].dout)
        if chip.backup is not None:
            m.d.comb += self.backup.eq(clones[-1].din)

        lit = ~Cat(clone.out for clone in clones)
        if self.drive is not Drive.OPEN_DRAIN and chip.current.bits:
            dimmer = Dimmer(chip.current, outputs=len(lit), period=self.pwm_period)
            m.submodules.dimmer = dimmer
            m.d.comb += [dimmer.lit.eq(lit), dimmer.codes.eq(Cat(each.current for each in clones))]
            lit = dimmer.dimmed
        m.d.comb += self.out.eq(lit if self.drive is Drive.HIGH else ~lit)
        return m
