"""A chip without its PWM: from the input pins to DO and the latched values."""

import dataclasses

from amaranth.hdl import Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Member, Out, connect

from tmled.gateware.clone.demo_pattern import DemoPattern, DemoSender
from tmled.gateware.clone.deserializers import Deserializer
from tmled.gateware.clone.input_stage import InputStage
from tmled.gateware.clone.latches import Latch
from tmled.gateware.clone.pacer import Pacer
from tmled.gateware.clone.parts import SELECTORS, data_path
from tmled.gateware.clone.reshaper import Reshaper
from tmled.gateware.clone.sampler import Sampler
from tmled.gateware.clone.selectors import Selector
from tmled.gateware.common.timer import SilenceTimer, at_the_pins
from tmled.protocol.catalogue import get_chip
from tmled.protocol.chip import Chip
from tmled.protocol.cycles import CloneCycles, clone_cycles, cycles


class ChipCore(wiring.Component):
    """The members that `Decoder` and `Clone` have in common.

    Pins, at the chip's own levels; the inputs may be asynchronous:

    - `din`, `dout`, and where the chip has them `fdin` and `high_speed` (SET).

    Latched values, flat, with R1 lowest and then G1, B1, any W1, R2 and so on:

    - `levels`, and where the chip has them the `current` codes.

    Status:

    - `backup`: FDIN is the input in use.
    - `standby`, `test_mode`.
    - `demo`: the demo pattern has the outputs.
    - `latched`: high for the first cycle after each frame that reached this chip.
    """

    din: Signal
    fdin: Signal
    high_speed: Signal
    dout: Signal
    levels: Signal
    current: Signal
    backup: Signal
    standby: Signal
    demo: Signal
    test_mode: Signal
    latched: Signal

    def __init__(self, chip: Chip, clock: float, plan: CloneCycles, **own: Member) -> None:
        self.chip = chip
        self.clock = clock
        self._plan = plan
        members = {"din": In(1, init=chip.idle_level)}
        if chip.backup:
            members["fdin"] = In(1, init=chip.idle_level)
        if len(chip.speeds) > 1:
            members["high_speed"] = In(1, init=chip.high_speed)
        members["dout"] = Out(1, init=chip.idle_level)
        members["levels"] = Out(chip.word_bits)
        if chip.current.bits:
            members["current"] = Out(chip.outputs * chip.current.bits)
        members |= dict.fromkeys(("backup", "standby", "demo", "test_mode", "latched"), Out(1))
        super().__init__(members | own)


class Decoder(ChipCore):
    """All of a chip but its PWM, for designs that want the pixel values themselves.

    It has the members of `ChipCore`, and:

    - `enable`: a bit for each output, low while that output must be dark whatever its level.
    - `demo_color`: the pattern's bit for each colour, valid with `demo`.

    `clock`, in Hz, may be off by the share `tolerance` either way. Raises `TmledError` if the
    datasheet's windows cannot be met over all of that.
    """

    enable: Signal
    demo_color: Signal

    def __init__(self, chip: Chip | str, *, clock: float, tolerance: float = 0.0) -> None:
        chip = get_chip(chip)
        own = {"enable": Out(chip.outputs), "demo_color": Out(chip.channels)}
        super().__init__(chip, clock, clone_cycles(chip, clock, tolerance), **own)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        chip = self.chip
        deserializer_type, latch_type = data_path(chip)
        m.submodules.selector = selector = SELECTORS[chip.backup](self._timed, clock=self.clock)
        m.submodules.deserializer = deserializer = deserializer_type(chip)
        m.submodules.latch = latch = latch_type(chip)
        m.submodules.pattern = pattern = DemoPattern(chip)

        self._add_inputs(m, selector)
        self._add_bit_path(m, selector, deserializer, pattern)
        self._add_timers(m, selector, latch, pattern)
        connect(m, deserializer.word, latch.word)
        connect(m, latch.modes, selector.modes)

        frame_open = Signal()
        ending = selector.quiet | selector.cut
        is_reset = selector.quiet & ~selector.line.active | selector.cut
        m.d.sync += [
            frame_open.eq(~ending & (frame_open | selector.line.start)),
            latch.load.eq(frame_open & deserializer.word.whole & is_reset),
            self.latched.eq(latch.load & deserializer.word.whole),
        ]
        m.d.comb += [
            selector.open.eq(frame_open),
            deserializer.open.eq(frame_open),
            deserializer.backup.eq(selector.backup),
            pattern.stop.eq(latch.load | selector.held),
            self.backup.eq(selector.backup),
            self.levels.eq(latch.levels),
            self.enable.eq(Mux(selector.held, 0, latch.enable)),
            self.standby.eq(latch.standby),
            self.test_mode.eq(latch.test_mode),
            self.demo.eq(pattern.active & ~selector.held),
            self.demo_color.eq(pattern.color),
        ]
        if chip.current.bits:
            m.d.comb += self.current.eq(latch.current)
        return m

    @property
    def _timed(self) -> Chip:
        """The chip with the reset threshold that holds over the clock's tolerance."""
        return dataclasses.replace(self.chip, reset_threshold=self._plan.reset_threshold)

    def _add_inputs(self, m: Module, selector: Selector) -> None:
        for name in ("din", "fdin") if self.chip.backup else ("din",):
            stage = InputStage(idle_level=self.chip.idle_level, samples=self._plan.filter_samples)
            m.submodules[f"{name}_stage"] = stage
            m.d.comb += stage.pin.eq(getattr(self, name))
            connect(m, stage.line, getattr(selector, name))

    def _add_bit_path(
        self, m: Module, selector: Selector, deserializer: Deserializer, pattern: DemoPattern
    ) -> None:
        """From the input in use to the deserializer, and to DO."""
        chip = self.chip
        m.submodules.sampler = sampler = Sampler(self._plan)
        m.submodules.pacer = pacer = Pacer(self._plan)
        m.submodules.reshaper = reshaper = Reshaper()
        connect(m, selector.line, sampler.line)
        connect(m, sampler.pulses, pacer.pulses)
        connect(m, pacer.bits, deserializer.bits)
        connect(m, pacer.strobes, reshaper.strobes)
        connect(m, deserializer.relay, reshaper.relay)
        if len(chip.speeds) > 1:
            m.submodules.set_synchronizer = FFSynchronizer(self.high_speed, sampler.high_speed)
            m.d.comb += pacer.high_speed.eq(sampler.high_speed)

        active = reshaper.active
        if chip.demo_words:
            period = cycles(chip.timing.period.typical, self.clock)
            sender = DemoSender(chip, self._plan.speeds[chip.high_speed], period=period)
            m.submodules.demo_sender = sender
            m.d.comb += [sender.step.eq(pattern.step), sender.color.eq(pattern.color)]
            m.d.comb += sender.open.eq(deserializer.open)
            with m.If(sender.muted):
                m.d.comb += reshaper.relay.forward.eq(0)
            active |= sender.active
        m.d.comb += self.dout.eq(active ^ chip.idle_level)

    def _add_timers(
        self, m: Module, selector: Selector, latch: Latch, pattern: DemoPattern
    ) -> None:
        """One timer serves all timeouts, unless one of them would restart it for another."""
        chip, clock = self.chip, self.clock
        frames = {"reset": self._plan.reset_threshold, "changeover": chip.swap_timeout}
        demo = {"start": at_the_pins(chip.demo_start, clock, stages=1), "step": chip.demo_step}
        standby = {"standby": at_the_pins(chip.standby_timeout, clock, stages=2)}
        any_edge = selector.din.edge | selector.fdin.edge

        def add(name: str, restart: Value, timeouts: dict[str, float | None]) -> data.View:
            m.submodules[name] = timer = SilenceTimer(clock=clock, **timeouts)
            m.d.comb += timer.restart.eq(restart)
            return timer.over

        own_demo = chip.swap_timeout and chip.demo_timeout
        own_standby = chip.standby_timeout and (chip.swap_timeout or chip.demo_timeout)
        shared = frames | ({} if own_demo else demo) | ({} if own_standby else standby)
        over = add("timer", selector.heard | (0 if own_demo else pattern.step), shared)
        demo_over = add("demo_timer", any_edge | pattern.step, demo) if own_demo else over
        standby_over = add("standby_timer", any_edge, standby) if own_standby else over
        m.d.comb += [
            selector.rested.eq(over.reset),
            selector.timed_out.eq(over.changeover),
            latch.sleep.eq(standby_over.standby),
            pattern.start_due.eq(demo_over.start),
            pattern.step_due.eq(demo_over.step),
        ]
