"""Choosing between DIN and FDIN. `Backup` states each policy."""

from typing import Any

from amaranth.hdl import Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from tmled.gateware.clone.signatures import LINE, MODES
from tmled.gateware.common.counting import reached
from tmled.gateware.common.timer import SilenceTimer, at_the_pins
from tmled.protocol.chip import Chip
from tmled.protocol.framing import Mode


class Selector(wiring.Component):
    """Passes on the input in use as `line`. This base has only DIN to offer.

    It is told whether a frame is `open` on that input, and whether the time since `heard` was
    last high makes a reset (`rested`). The line is then `quiet`, unless it is `heard` just now.
    `cut` ends an open frame as a reset would. `held` says that DIN has been away from idle for too
    long. `timed_out` says that the change-over time has passed since `heard`, and `modes` are the
    headers' choices of input.
    """

    din: In(LINE)
    fdin: In(LINE)
    modes: In(MODES)
    open: In(1)
    rested: In(1)
    timed_out: In(1)
    line: Out(LINE)
    backup: Out(1)
    heard: Out(1)
    quiet: Out(1)
    cut: Out(1)
    held: Out(1)

    def __init__(self, chip: Chip, *, clock: float) -> None:
        self._chip = chip
        self._clock = clock
        super().__init__()

    def elaborate(self, platform: object) -> Module:
        m = Module()
        spare: Any = LINE.create()
        for line, first, second in ((self.line, self.din, self.fdin), (spare, self.fdin, self.din)):
            m.d.comb += [
                line.active.eq(Mux(self.backup, second.active, first.active)),
                line.edge.eq(Mux(self.backup, second.edge, first.edge)),
                line.start.eq(line.active & line.edge),
            ]
        m.d.comb += self.heard.eq(self.line.edge | self._choose(m, spare))
        m.d.comb += self.quiet.eq(self.rested & ~self.heard)
        return m

    def _choose(self, m: Module, spare: Any) -> Value | int:
        """Drive `backup`; return what else, besides an edge on `line`, ends the silence."""
        return 0

    def _carries_frame(self, m: Module, pulse: Value) -> Signal:
        """High from when the spare input's frame is long enough to count until it is over."""
        word_bits = self._chip.word_bits
        pulses = Signal(range(word_bits + 2))
        long_enough = Signal()
        with m.If(self.open | self.rested):
            m.d.sync += [pulses.eq(pulse), long_enough.eq(0)]
        with m.Else():
            m.d.sync += pulses.eq(pulses + pulse)
            # FDIN's first word is the neighbour's, and says nothing of this chip's.
            enough = reached(pulses, word_bits) & (pulses[0] | self.backup)
            m.d.sync += long_enough.eq(long_enough | enough)
        return long_enough


class FrameSelector(Selector):
    """B2. Waiting for a second frame suits a controller that sends on its lines in turn."""

    def _choose(self, m: Module, spare: Any) -> Value:
        frame_missed = self._carries_frame(m, spare.start) & self.quiet & ~spare.active
        missed_one = Signal()
        m.d.sync += missed_one.eq(~self.open & (missed_one ^ frame_missed))
        m.d.sync += self.backup.eq(self.backup ^ (missed_one & frame_missed))
        return spare.edge & ~self.open


class OneWaySelector(Selector):
    """Moves to FDIN after the first frame that DIN misses, and stays there."""

    def _choose(self, m: Module, spare: Any) -> Value:
        with m.If(self._carries_frame(m, spare.start) & self.quiet & ~spare.active):
            m.d.sync += self.backup.eq(1)
        return spare.edge & ~self.open


class SilenceSelector(Selector):
    """C4."""

    def _choose(self, m: Module, spare: Any) -> Value:
        fixed = Signal(reset_less=True)  # A reset brings the normal mode.
        change = self.timed_out & ~fixed

        modes, mode = list(Mode), self.modes.payload
        fixes = mode != modes.index(Mode.NORMAL)
        differs = self.backup != (mode == modes.index(Mode.FDIN_ONLY))
        with m.If(self.modes.valid):
            m.d.sync += fixed.eq(fixes)
        swap = Mux(self.modes.valid, fixes & differs, change & ~self.line.edge)
        m.d.sync += self.backup.eq(self.backup ^ swap)
        return change


class PrioritySelector(Selector):
    """E5 and E7. DIN has a timer of its own, since it is watched while FDIN is in use."""

    def _choose(self, m: Module, spare: Any) -> Value:
        chip, din = self._chip, self.din
        m.submodules.din_timer = timer = SilenceTimer(
            clock=self._clock,
            reset=chip.reset_threshold,
            changeover=chip.changeover_timeout,
            held=at_the_pins(chip.held_timeout, self._clock, stages=1),
        )
        m.d.comb += timer.restart.eq(din.edge)

        din_gone = Signal()
        fdin_proven = Signal()
        fdin_long = self._carries_frame(m, self.fdin.start & ~self.backup)
        with m.If(din.edge):
            m.d.sync += [din_gone.eq(0), fdin_proven.eq(0), self.held.eq(0)]
        with m.Else():
            with m.If(timer.over.changeover):
                m.d.sync += din_gone.eq(1)
            with m.If(timer.over.held & din.active):
                m.d.sync += self.held.eq(1)
            with m.If(fdin_long):
                m.d.sync += fdin_proven.eq(1)

        fdin_busy = Signal()
        m.d.sync += fdin_busy.eq(self.fdin.edge | fdin_busy & ~self.quiet)
        din_reset = timer.over.reset & ~din.active & ~din.edge
        m.d.sync += self.cut.eq(self.backup & ~self.cut & ~din_gone & din_reset)

        between_frames = ~fdin_busy & ~self.fdin.edge & ~self.fdin.active
        with m.If(self.cut | self.held):
            m.d.sync += self.backup.eq(0)
        with m.Elif(din_gone & fdin_proven & between_frames & ~din.active):
            m.d.sync += self.backup.eq(1)
        return spare.edge & ~self.open
