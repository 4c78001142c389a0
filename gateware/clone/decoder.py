"""A chip without its PWM: from the input pins to DO and the latched values."""

from amaranth.hdl import Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Member, Out

from tmled.gateware.clone.demo_pattern import DemoPattern
from tmled.gateware.clone.input_stage import InputStage, pulse_starts
from tmled.gateware.clone.keepers import HeaderKeeper, PlainKeeper
from tmled.gateware.clone.latches import HeaderLatch, Latch, PacketLatch
from tmled.gateware.clone.receiver import Receiver, Reshaper
from tmled.gateware.clone.selectors import SELECTORS, Selector, SilenceSelector
from tmled.gateware.common.cycles import clone_cycles
from tmled.gateware.common.timer import SilenceTimer, at_the_pins
from tmled.protocol.catalogue import get_chip
from tmled.protocol.chip import Chip
from tmled.protocol.framing import Framing


class ChipCore(wiring.Component):
    """The members that `Decoder` and `Clone` have in common.

    Pins, at the chip's own levels; the inputs may be asynchronous:

    - `din`, `dout`, and where the chip has them `fdin` and `high_speed` (SET).

    Latched values, flat, with R1 lowest and then G1, B1, R2 and so on:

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

    def __init__(self, chip: Chip, clock: float, **own: Member) -> None:
        self.chip = chip
        self.clock = clock
        self._plan = clone_cycles(chip, clock)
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
    - `demo_color`: the pattern's R, G and B bits, valid with `demo`.

    Raises `TmledError` for a `clock` (in Hz) at which the datasheet's windows cannot be met.
    """

    enable: Signal
    demo_color: Signal

    def __init__(self, chip: Chip | str, *, clock: float) -> None:
        chip = get_chip(chip)
        super().__init__(chip, clock, enable=Out(chip.outputs), demo_color=Out(3))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        chip = self.chip

        selector = self._add_inputs(m)
        keeper, latch = self._add_data_path(m, selector)
        m.submodules.timer = timer = SilenceTimer(
            clock=self.clock,
            reset=chip.reset_threshold,
            standby=at_the_pins(chip.standby_timeout, self.clock, stages=2),
            changeover=chip.changeover_timeout,
            demo_start=at_the_pins(chip.demo_start, self.clock, stages=1),
            demo_step=chip.demo_step,
        )
        m.submodules.pattern = pattern = DemoPattern(first_color=int(chip.demo_keeps_picture))

        frame_open = Signal()
        quiet = timer.over.reset & ~selector.heard
        ending = quiet | selector.cut
        is_reset = quiet & ~selector.line.active | selector.cut
        m.d.sync += [
            frame_open.eq(~ending & (frame_open | pulse_starts(selector.line))),
            latch.load.eq(frame_open & keeper.whole & is_reset),
            self.latched.eq(latch.load),
        ]
        m.d.comb += [
            timer.restart.eq(selector.heard | pattern.step),
            selector.open.eq(frame_open),
            selector.quiet.eq(quiet),
            keeper.open.eq(frame_open),
            latch.sleep.eq(timer.over.standby),
            pattern.start_due.eq(timer.over.demo_start),
            pattern.step_due.eq(timer.over.demo_step),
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
        if isinstance(selector, SilenceSelector):
            m.d.comb += selector.timed_out.eq(timer.over.changeover)
        return m

    def _add_inputs(self, m: Module) -> Selector:
        chip = self.chip
        m.submodules.selector = selector = SELECTORS[chip.backup](chip, clock=self.clock)
        for name in ("din", "fdin") if chip.backup else ("din",):
            stage = InputStage(idle_level=chip.idle_level, samples=self._plan.filter_samples)
            m.submodules[f"{name}_stage"] = stage
            m.d.comb += [stage.pin.eq(getattr(self, name)), getattr(selector, name).eq(stage.line)]
        return selector

    def _add_data_path(
        self, m: Module, selector: Selector
    ) -> tuple[PlainKeeper | HeaderKeeper, Latch]:
        chip = self.chip
        m.submodules.receiver = receiver = Receiver(self._plan)
        m.submodules.reshaper = reshaper = Reshaper(idle_level=chip.idle_level)
        if len(chip.speeds) > 1:
            m.submodules.set_synchronizer = FFSynchronizer(self.high_speed, receiver.high_speed)

        if chip.framing is Framing.HEADER:
            keeper, latch = HeaderKeeper(chip), HeaderLatch(chip)
            is_one = Mux(keeper.replaying, keeper.replayed, receiver.is_one)
            m.d.comb += [
                latch.mode.eq(keeper.mode),
                latch.codes.eq(keeper.codes),
                latch.lit.eq(keeper.lit),
            ]
            if isinstance(selector, SilenceSelector):
                m.d.comb += [selector.mode.eq(keeper.mode), selector.set_mode.eq(latch.accepted)]
        else:
            keeper = PlainKeeper(chip)
            latch = PacketLatch(chip) if chip.framing is Framing.CURRENT_PACKETS else Latch(chip)
            is_one = receiver.is_one
        m.submodules.keeper = keeper
        m.submodules.latch = latch

        m.d.comb += [
            receiver.line.eq(selector.line),
            keeper.backup.eq(selector.backup),
            keeper.valid.eq(receiver.valid),
            keeper.bit.eq(receiver.bit),
            latch.word.eq(keeper.word),
            reshaper.begin.eq(receiver.begin & keeper.forward),
            reshaper.decide.eq(receiver.decide),
            reshaper.finish.eq(receiver.finish),
            reshaper.is_one.eq(is_one),
            self.dout.eq(reshaper.dout),
        ]
        return keeper, latch
