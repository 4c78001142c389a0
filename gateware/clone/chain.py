"""Clones as a board uses them: several in a row, with their outputs as the pins need them."""

import enum
from collections.abc import Sequence

from amaranth.hdl import Cat, Module, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from tmled.errors import TmledError
from tmled.gateware.clone.clone import Clone
from tmled.gateware.clone.decoder import ChipCore
from tmled.gateware.clone.dimmer import Dimmer
from tmled.protocol.catalogue import get_chip
from tmled.protocol.chip import Chip


class Drive(enum.Enum):
    """What an output pin does to light its LED."""

    OPEN_DRAIN = "open-drain"
    """It sinks, as the chip's does. The current codes have no effect."""
    HIGH = "high"
    """It goes high, for a share of the time that also follows the current code."""
    LOW = "low"
    """Likewise, but it goes low."""
    CURRENT = "current"
    """Likewise, but it goes high to turn on a constant-current sink."""

    @property
    def lit_level(self) -> int:
        return int(self in (Drive.HIGH, Drive.CURRENT))


def connect_chain(m: Module, chips: Sequence[ChipCore], din: Value, fdin: Value | None) -> None:
    """Wire clones in a row. Each FDIN, if they have one, hears the DIN of the chip before."""
    for chip in chips:
        m.d.comb += chip.din.eq(din)
        if fdin is not None:
            m.d.comb += chip.fdin.eq(fdin)
            fdin = din
        din = chip.dout


class CloneChain(wiring.Component):
    """`chips` clones with the backup wiring, between the pins of a single one.

    `out` holds the outputs of all, the first chip's lowest, at the levels of `drive`. A lit one
    passes `full_current` amperes, by default the chip's highest. Where the chip has a backup input,
    `backup` is the line for the FDIN of the chip that follows. `levels` and any `current` are in
    the order of `out`. The rest is as for `Clone`.
    """

    din: Signal
    fdin: Signal
    high_speed: Signal
    dout: Signal
    backup: Signal
    out: Signal
    out_late: Signal
    levels: Signal
    current: Signal

    def __init__(
        self,
        chip: Chip | str,
        *,
        clock: float,
        chips: int = 1,
        drive: Drive = Drive.OPEN_DRAIN,
        full_current: float | None = None,
        tolerance: float = 0.0,
        dither: bool = True,
    ) -> None:
        if chips < 1:
            raise TmledError(f"a chain of {chips} chips is empty; choose 1 or more")
        self.chip = chip = get_chip(chip)
        self.drive = drive
        self.tolerance = tolerance
        self._full_current = full_current or chip.current.max
        options = {"clock": clock, "tolerance": tolerance, "dither": dither}
        self._clones = [Clone(chip, **options) for _ in range(chips)]
        self.pwm_period = self._clones[0].pwm_period
        self._outputs = ("out",) if dither else ("out", "out_late")
        idle = chip.idle_level
        members = {"din": In(1, init=idle), "dout": Out(1, init=idle)}
        members |= dict.fromkeys(self._outputs, Out(chips * chip.outputs))
        members["levels"] = Out(chips * chip.word_bits)
        if chip.current.bits:
            members["current"] = Out(chips * chip.outputs * chip.current.bits)
        if chip.backup is not None:
            members |= {"fdin": In(1, init=idle), "backup": Out(1, init=idle)}
        if len(chip.speeds) > 1:
            members["high_speed"] = In(1, init=chip.high_speed)
        super().__init__(members)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        chip, clones = self.chip, self._clones
        for number, clone in enumerate(clones, 1):
            m.submodules[f"chip{number}"] = clone
            if len(chip.speeds) > 1:
                m.d.comb += clone.high_speed.eq(self.high_speed)
        connect_chain(m, clones, self.din, self.fdin if chip.backup else None)
        m.d.comb += self.dout.eq(clones[-1].dout)
        for name in ("levels", "current") if chip.current.bits else ("levels",):
            m.d.comb += getattr(self, name).eq(Cat(getattr(clone, name) for clone in clones))
        if chip.backup is not None:
            m.d.comb += self.backup.eq(clones[-1].din)

        dimmer = None
        if self.drive is not Drive.OPEN_DRAIN and chip.current.bits:
            m.submodules.dimmer = dimmer = Dimmer(
                chip.current, outputs=len(self.out), period=self.pwm_period, full=self._full_current
            )
            m.d.comb += dimmer.codes.eq(self.current)
        for name in self._outputs:
            lit = ~Cat(getattr(clone, name) for clone in clones)
            if dimmer is not None:
                dimmed = Signal(len(lit), name=f"{name}_dimmed")
                m.d.sync += dimmed.eq(lit & dimmer.passes)
                lit = dimmed
            m.d.comb += getattr(self, name).eq(lit if self.drive.lit_level else ~lit)
        return m
