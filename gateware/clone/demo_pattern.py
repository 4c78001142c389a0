"""The demo pattern that a chip shows, and may send on, when nobody talks to it."""

from amaranth.hdl import Array, Cat, Const, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from tmled.gateware.common.counting import reached
from tmled.protocol.chip import Chip
from tmled.protocol.cycles import BitCycles
from tmled.protocol.frames import level_frame, to_bits


class DemoPattern(wiring.Component):
    """Becomes `active` at `start_due`, and moves `color` on at each `step_due` until `stop` (G1).

    `step` is high when either has acted, and the time must be counted anew.
    """

    start_due: Signal
    step_due: Signal
    stop: Signal
    step: Signal
    active: Signal
    color: Signal

    def __init__(self, chip: Chip) -> None:
        self._chip = chip
        inputs = dict.fromkeys(("start_due", "step_due", "stop"), In(1))
        super().__init__(inputs | {"step": Out(1), "active": Out(1), "color": Out(chip.channels)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        colors = self._chip.demo_colors
        m.d.comb += self.step.eq(Mux(self.active, self.step_due, self.start_due))
        m.d.sync += self.active.eq((self.active | self.start_due) & ~self.stop)

        state = Signal(range(len(colors)))
        with m.If(~self.active):
            m.d.sync += state.eq(int(self._chip.demo_keeps_picture))
        with m.Elif(self.step_due):
            wraps = len(colors) < 1 << len(state) and reached(state, len(colors) - 1)
            m.d.sync += state.eq(Mux(wraps, 0, state + 1))
        for channel, lit in enumerate(self.color):
            table = Cat(Const(color >> channel & 1, 1) for color in colors)
            m.d.comb += lit.eq(table.bit_select(state, 1))
        return m


class DemoSender(wiring.Component):
    """Sends a frame of `color` after each `step`, as pulses on `active`.

    A frame that is `open` ends that. DO has then had no reset, so `muted` is high until it closes.
    """

    step: Signal
    color: Signal
    open: Signal
    active: Signal
    muted: Signal

    def __init__(self, chip: Chip, plan: BitCycles, *, period: int) -> None:
        self._chip, self._plan, self._period = chip, plan, period
        inputs = {"step": In(1), "color": In(chip.channels), "open": In(1)}
        super().__init__(inputs | {"active": Out(1), "muted": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        chip, plan = self._chip, self._plan
        header = to_bits(level_frame(chip, "000000")[: chip.header_bits // 8]).tolist()
        pixel = [self.color[index] for index in chip.wire_order() for _ in range(chip.level_bits)]
        if chip.format.current_mark:
            pixel[7] = Const(0, 1)

        sending = Signal()
        count = Signal(range(self._period))
        place = Signal(range(len(header) + len(pixel)))
        pixels = Signal(range(chip.demo_words * chip.groups + 1))
        bit = Signal()
        period_ends = Signal()
        pixel_ends = Signal()
        all_sent = Signal()
        m.d.sync += [
            count.eq(Mux(sending & ~period_ends, count + 1, 0)),
            period_ends.eq(sending & (count == self._period - 2)),
            pixel_ends.eq(place == len(header) + len(pixel) - 1),
            all_sent.eq(pixel_ends & (pixels == chip.demo_words * chip.groups - 1)),
            bit.eq(Array([*header, *pixel])[place]),
            self.active.eq(sending & (count < Mux(bit | (count < 2), plan.one, plan.zero))),
            self.muted.eq(self.open & (self.muted | sending)),
        ]
        with m.If(~sending):
            m.d.sync += [sending.eq(self.step & ~self.open), place.eq(0), pixels.eq(0)]
        with m.Elif(period_ends):
            m.d.sync += sending.eq(~all_sent & ~self.open)
            m.d.sync += [place.eq(Mux(pixel_ends, len(header), place + 1))]
            m.d.sync += pixels.eq(pixels + pixel_ends)
        return m
