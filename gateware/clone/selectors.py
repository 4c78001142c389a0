"""Choosing between DIN and FDIN. `Backup` states each policy."""

from amaranth.hdl import Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Member, Out

from tmled.gateware.clone.input_stage import LINE, pulse_starts
from tmled.gateware.common.counting import reached
from tmled.gateware.common.timer import SilenceTimer, at_the_pins
from tmled.protocol.backup import Backup
from tmled.protocol.chip import Chip
from tmled.protocol.framing import Mode


class Selector(wiring.Component):
    """Passes on the input in use as `line`. This base has only DIN to offer.

    It is told whether a frame is `open` on that input, and whether the time since `heard` was
    last high makes a reset (`quiet`). `cut` ends an open frame as a reset would. `held` says that
    DIN has been away from idle for too long.
    """

    din: data.View
    fdin: data.View
    open: Signal
    quiet: Signal
    line: data.View
    backup: Signal
    heard: Signal
    cut: Signal
    held: Signal

    def __init__(self, chip: Chip, *, clock: float, **members: Member) -> None:
        self._chip = chip
        self._clock = clock
        inputs = {"din": In(LINE), "fdin": In(LINE), "open": In(1), "quiet": In(1)}
        outputs = {"line": Out(LINE)} | dict.fromkeys(("backup", "heard", "cut", "held"), Out(1))
        super().__init__(inputs | outputs | members)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.d.comb += self.line.eq(Mux(self.backup, self.fdin, self.din))
        spare = Signal(LINE)
        m.d.comb += spare.eq(Mux(self.backup, self.din, self.fdin))
        m.d.comb += self.heard.eq(self.line.edge | self._choose(m, spare))
        return m

    def _choose(self, m: Module, spare: data.View) -> Value | int:
        """Drive `backup`; return what else, besides an edge on `line`, ends the silence."""
        return 0

    def _carries_frame(self, m: Module, pulse: Value) -> Signal:
        """High from when the spare input's frame is long enough to count until it is over."""
        word_bits = self._chip.word_bits
        pulses = Signal(range(word_bits + 2), reset_less=True)
        long_enough = Signal(reset_less=True)
        with m.If(self.open | self.quiet):
            m.d.sync += [pulses.eq(0), long_enough.eq(0)]
        with m.Else():
            m.d.sync += pulses.eq(pulses + pulse)
            # FDIN's first word is the neighbour's, and says nothing of this chip's.
            with m.If(reached(pulses, word_bits) & (pulses[0] | self.backup)):
                m.d.sync += long_enough.eq(1)
        return long_enough


class FrameSelector(Selector):
    """B2. Waiting for a second frame suits a controller that sends on its lines in turn."""

    def _choose(self, m: Module, spare: data.View) -> Value:
        frame_missed = self._carries_frame(m, pulse_starts(spare)) & self.quiet & ~spare.active
        missed_one = Signal()
        m.d.sync += missed_one.eq(~self.open & (missed_one ^ frame_missed))
        m.d.sync += self.backup.eq(self.backup ^ (missed_one & frame_missed))
        return spare.edge & ~self.open


class SilenceSelector(Selector):
    """C4. `timed_out` says that the change-over time has passed since `heard`.

    `mode`, an index of `Mode` other than the test mode, takes effect with `set_mode`.
    """

    timed_out: Signal
    mode: Signal
    set_mode: Signal

    def __init__(self, chip: Chip, *, clock: float) -> None:
        super().__init__(chip, clock=clock, timed_out=In(1), mode=In(2), set_mode=In(1))

    def _choose(self, m: Module, spare: data.View) -> Value:
        fixed = Signal()
        change = self.timed_out & ~fixed

        modes = list(Mode)
        with m.If(self.set_mode):
            m.d.sync += fixed.eq(self.mode != modes.index(Mode.NORMAL))
            with m.If(self.mode != modes.index(Mode.NORMAL)):
                m.d.sync += self.backup.eq(self.mode == modes.index(Mode.FDIN_ONLY))
        with m.Elif(change & ~self.line.edge):
            m.d.sync += self.backup.eq(~self.backup)
        return change


class PrioritySelector(Selector):
    """E5 and E7. DIN has a timer of its own, since it is watched while FDIN is in use."""

    def _choose(self, m: Module, spare: data.View) -> Value:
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
        fdin_long = self._carries_frame(m, pulse_starts(self.fdin) & ~self.backup)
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


SELECTORS: dict[Backup | None, type[Selector]] = {
    None: Selector,
    Backup.BY_FRAMES: FrameSelector,
    Backup.BY_SILENCE: SilenceSelector,
    Backup.DIN_FIRST: PrioritySelector,
}
