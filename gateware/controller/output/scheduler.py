"""When the wires get a frame, and which."""

from amaranth.hdl import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from tmled.gateware.common.counting import delayed
from tmled.gateware.common.states import States
from tmled.gateware.common.timebase import TICKS, elapsed
from tmled.gateware.controller import signatures
from tmled.protocol.frames import CURRENT_INTERVAL
from tmled.protocol.settings.capacity import Capacity
from tmled.protocol.settings.memory_map import RESET_UNIT, REST_UNIT

_CURRENT_TICKS = round(64 * CURRENT_INTERVAL)


class Scheduler(wiring.Component):
    """Starts a frame on all wires whenever there is news, and before any chip would time out.

    - The lanes get their `go` once they are `primed` and have rested for a reset.
    - A repeat waits for a frame that is being measured, as long as the chips can. A front frame
      that is not measured by then goes out as black.
    - Currents (E3) take a frame of their own twice a second, at a time when no new one waits if
      there is such a time. The other chips get a repeat meanwhile.
    - A repeat is cut short when the frame buffer is crowded.
    - One more frame goes out before a `change` is allowed. It is black unless the picture is kept,
      so that neither new currents nor shorter lanes can leave a strip over its limit.

    `overridden` is a strobe for new currents or modes, which come only while it says that they
    `may_override`. `measure` starts the limiter. `shown` is a
    strobe for each new frame, and `busy` is high until the chips have all news. Nothing goes out
    while it is `stopped`.
    """

    settings: data.View
    ticks: data.View
    display: signatures.Display
    change: signatures.Change
    orders: signatures.Orders
    may_override: Signal
    overridden: Signal
    stopped: Signal
    measure: Signal
    measured: Signal
    finished: Signal
    primed: Signal
    running: Signal
    go: Signal
    shown: Signal
    busy: Signal

    def __init__(self, capacity: Capacity) -> None:
        self._capacity = capacity
        super().__init__(
            {
                "settings": In(signatures.registers(capacity)),
                "ticks": In(TICKS),
                "display": Out(signatures.Display.signature),
                "change": In(signatures.Change.signature),
                "orders": Out(signatures.Orders.signature),
                **dict.fromkeys(("overridden", "measured", "primed", "running", "stopped"), In(1)),
                "finished": In(capacity.chips),
                **dict.fromkeys(("measure", "go", "shown", "busy", "may_override"), Out(1)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        display, change, orders = self.display, self.change, self.orders
        states = States(m, "changing", "idle", "claim", "choose", "prime", "sweep", "go", "send")
        has_reset, wants_repeat, needs_repeat = self._rest(m, states["send"] | states["changing"])
        changed = Signal(init=1)  # The chips lack something other than a new frame.
        currents_wanted, currents_due = self._currents(m, states["changing"])
        closing, is_news, stays_dark = Signal(), Signal(), Signal()

        has_news = display.fresh | changed
        waits = display.staged | display.measuring
        wanted = has_news | currents_due | (wants_repeat | currents_wanted) & ~waits
        may_start = Signal()
        m.d.sync += may_start.eq(wanted & display.front_ready | needs_repeat | change.wanted)
        m.d.sync += [orders.begin.eq(0), self.go.eq(0), self.shown.eq(0)]
        m.d.comb += [display.taken.eq(self.shown), change.allowed.eq(states["changing"])]
        m.d.sync += display.keep_front.eq(currents_due)
        m.d.sync += display.remeasure.eq(states["changing"])
        swept = elapsed(m, 2, self.ticks.fine, restart=~states["sweep"])
        settling = delayed(m, states["claim"], 1, "settling")

        with states.during("changing"), m.If(~change.wanted):
            m.d.sync += [closing.eq(0), changed.eq(1), may_start.eq(0)]
            states.go("idle")
        with states.during("idle"):
            with m.If(self.stopped):
                with m.If(change.wanted):
                    states.go("changing")
            with m.Elif(closing):
                with m.If(~display.measuring & has_reset):
                    states.go("changing")
            with m.Elif(may_start & ~display.remeasure):
                m.d.sync += display.reading.eq(1)
                states.go("claim")
        with states.during("claim"), m.If(settling):
            states.go("choose")
        with states.during("choose"):
            with m.If(may_start):
                is_black = ~display.front_ready | change.wanted & ~change.keeps_picture
                currents = ~display.fresh & ~change.wanted & currents_wanted
                m.d.sync += [
                    orders.begin.eq(1),
                    orders.front.black.eq(is_black | display.empty & stays_dark),
                    orders.currents.eq(currents),
                    self.shown.eq(display.fresh & ~is_black),
                    changed.eq(changed & (currents | is_black)),
                    is_news.eq(has_news | currents_due),
                    closing.eq(change.wanted),
                ]
                states.go("prime")
            with m.Else():
                m.d.sync += display.reading.eq(0)
                states.go("idle")
        with states.during("prime"), m.If(self.primed & ~self._recently(m, orders.begin)):
            states.go("sweep")
        with states.during("sweep"), m.If(swept & has_reset):
            m.d.sync += self.go.eq(1)
            states.go("go")
        with states.during("go"):
            states.go("send")
        done = self.finished | ~self.settings.in_use
        with states.during("send"):
            # Chips that get their currents need no frame, so a new one may take its place.
            needs_none = Mux(orders.currents, self.settings.has_packets, 0)
            with m.If((done | needs_none).all() | ~self.running):
                m.d.sync += display.reading.eq(0)
            with m.If(~self.running):
                states.go("idle")
        is_repeat = ~is_news & ~orders.currents & ~closing
        m.d.sync += orders.cut.eq(states["send"] & is_repeat & display.crowded)

        is_open = display.reading | states["send"] & ~done.all()
        framing = states["choose"] | states["prime"] | orders.currents & is_open
        m.d.sync += self.may_override.eq(~framing & ~states["claim"])
        unsent = Signal()  # News is on its way, or its reset has not passed.
        with m.If(states["send"] & is_news):
            m.d.sync += unsent.eq(1)
        with m.Elif(has_reset):
            m.d.sync += unsent.eq(0)
        preparing = is_news & (states["prime"] | states["sweep"] | states["go"] | states["send"])
        m.d.sync += self.busy.eq(has_news | display.staged | preparing | unsent | change.wanted)

        self._pictures(m, states["changing"], changed, stays_dark)
        if self._capacity.limiter:
            self._measure(
                m, may=~closing & ~self.stopped & ~states["changing"] & ~display.remeasure
            )
        return m

    def _recently(self, m: Module, strobe: Value) -> Value:
        """Until the lanes' answers are those of the new frame."""
        since = Signal(4)
        m.d.sync += since.eq(Cat(strobe, since))
        return strobe | since.any()

    def _rest(self, m: Module, restart: Value) -> tuple[Signal, Signal, Signal]:
        """Whether the wires have rested for a reset, long enough for a repeat, and all they may."""
        settings = self.settings
        cycles, units = Signal(range(RESET_UNIT)), Signal(17)
        carry = Signal()
        m.d.sync += [cycles.eq(cycles + 1), carry.eq(cycles.all()), units.eq(units + carry)]
        long_units = units[(REST_UNIT // RESET_UNIT).bit_length() - 1 :]
        ends = (
            units[:16] == settings.reset,
            long_units == settings.repeat_after,
            long_units == settings.repeat_by,
        )
        over = Signal(3)
        m.d.sync += over.eq(over | Cat(ends))
        with m.If(restart):
            m.d.sync += [cycles.eq(0), carry.eq(0), units.eq(0), over.eq(0)]
        return over[0], over[1], over[2]  # pyright: ignore[reportReturnType]

    def _currents(self, m: Module, changing: Value) -> tuple[Value, Value]:
        """Whether currents may be sent again, and whether they must be."""
        orders, age = self.orders, Signal(range(_CURRENT_TICKS + 1), init=_CURRENT_TICKS)
        with m.If(self.overridden | changing & ~self.change.keeps_picture):
            m.d.sync += age[-1].eq(1)
        with m.Elif(orders.begin & orders.currents):
            m.d.sync += age.eq(0)
        with m.Elif(~age[-1]):
            m.d.sync += age.eq(age + self.ticks.slow)
        has_packets = self.settings.has_packets.any()
        wanted = delayed(m, has_packets & (age[-1] | age[-4:-1].all()), 1, "currents_wanted")
        return wanted, wanted & age[-1]

    def _pictures(self, m: Module, changing: Value, changed: Signal, stays_dark: Signal) -> None:
        """The start picture stands in until there is a frame, and black or that after the last."""
        display, orders, settings, ticks = self.display, self.orders, self.settings, self.ticks
        silence = Signal.like(settings.blank_after)
        tick = Cat(0, ticks.fine, ticks.milli, ticks.second).bit_select(settings.blank_unit, 1)
        m.d.sync += silence.eq(silence + delayed(m, tick, 1, "tick"))
        is_over = delayed(
            m, (silence == settings.blank_after) & settings.blank_unit.any(), 1, "over"
        )
        m.d.sync += display.blank.eq(display.blank | is_over)
        with m.If(display.fresh | display.empty | changing):
            m.d.sync += [silence.eq(0), display.blank.eq(0)]
        with m.If(changing & ~self.change.keeps_picture):
            m.d.sync += stays_dark.eq(0)
        with m.Elif(display.blank):
            m.d.sync += stays_dark.eq(~settings.start_again)
        was_empty = Signal(init=1)
        m.d.sync += was_empty.eq(display.empty)
        with m.If(self.overridden | display.empty & ~was_empty):
            m.d.sync += changed.eq(1)

        newest_is_empty = display.empty & ~display.staged
        m.d.comb += [
            orders.front.encoding.eq(display.front),
            orders.front.start.eq(display.empty),
            orders.newest.encoding.eq(display.newest),
        ]
        m.d.sync += orders.newest.start.eq(newest_is_empty)

    def _measure(self, m: Module, *, may: Value) -> None:
        display = self.display
        begins = Signal()
        m.d.sync += begins.eq(may & ~display.newest_ready & ~display.measuring & ~begins)
        m.d.comb += [self.measure.eq(delayed(m, begins, 3, "measure"))]
        m.d.comb += display.measured.eq(self.measured)
        m.d.sync += display.measuring.eq(begins | display.measuring & ~self.measured)
