"""The tester's two ways of turning pins into records: edge by edge, and bit by bit.

Both take synchronised inputs, count time from the cycle in which `run` rises, and cannot be
stalled: `record` holds a new one in each cycle with `valid`. docs/tester.md gives the formats.
"""

from functools import reduce
from operator import or_

from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from tmled.protocol.tester import PINS, SETTING_FIELDS, SPAN_BITS, TICK_BITS, TIME_BITS, Tag


class EdgeRecorder(wiring.Component):
    """A record for each cycle in which `pins` change, and a tick each 65,536 cycles."""

    run: In(1)
    pins: In(PINS)
    record: Out(32)
    valid: Out(1)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        cycle = Signal(TICK_BITS)
        epoch = Signal(TICK_BITS)
        tick = Signal(init=1)
        with m.If(self.run):
            m.d.sync += [Cat(cycle, tick).eq(cycle + 1), epoch.eq(epoch + tick)]
        with m.Else():
            m.d.sync += [cycle.eq(0), epoch.eq(0), tick.eq(1)]

        stamp = Signal(TICK_BITS)
        pins = Signal(PINS)
        ticked = Signal()
        m.d.sync += [stamp.eq(Mux(tick, epoch, cycle)), pins.eq(self.pins), ticked.eq(tick)]
        m.d.sync += self.valid.eq(self.run & (tick | (pins != self.pins)))
        m.d.comb += self.record.eq(Cat(stamp, pins) | ticked << 31)
        return m


class _Extremes(wiring.Component):
    """The least and the most `value` at `sample` since `clear`. `value` must last two cycles."""

    value: In(SPAN_BITS)
    sample: In(1)
    clear: In(1)
    both: Out(2 * SPAN_BITS)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        least = Signal(SPAN_BITS, init=-1)
        most = Signal(SPAN_BITS)
        less = Signal()
        more = Signal()
        sampled = Signal()
        m.d.comb += self.both.eq(Cat(least, most))
        m.d.sync += [
            less.eq(self.value < least),
            more.eq(most < self.value),
            sampled.eq(self.sample),
        ]
        for extreme, beaten in ((least, less), (most, more)):
            with m.If(self.clear):
                m.d.sync += extreme.eq(extreme.init)
            with m.Elif(sampled & beaten):
                m.d.sync += extreme.eq(self.value)
        return m


class BitRecorder(wiring.Component):
    """The bits on `line`, which is high in a pulse, with the extremes of their timing.

    A pulse of `threshold` cycles (3 or more) is a one. A segment of the stream is closed when the
    line has kept its level for `reset` cycles (32 or more), and otherwise about every 65,536.

    Closing takes a few cycles, in which no pulse can be counted. So pulses are measured on a
    delayed copy of the line, and the line itself shows when that copy will be calm for long
    enough. No pulse is missed, however short.
    """

    _DELAY = 8
    _CALM = 9

    run: In(1)
    line: In(1)
    threshold: In(SETTING_FIELDS["threshold"])
    reset: In(SETTING_FIELDS["reset"])
    record: Out(32)
    valid: Out(1)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        history = Signal(self._DELAY)
        m.d.sync += history.eq(Cat(self.line, history))

        # Two halves, as one long carry chain is too slow.
        low = Signal(TICK_BITS)
        high = Signal(TIME_BITS - TICK_BITS)
        tick = Signal()
        m.d.sync += [low.eq(low + 1), tick.eq(low == 2**TICK_BITS - 2), high.eq(high + tick)]
        with m.If(~self.run):
            m.d.sync += [low.eq(0), high.eq(0), tick.eq(0)]
        now = Cat(low, high)

        closing, mark = self._schedule(m, history, tick)
        send_bits, *send_extremes, send_first, send_last, send_mark = closing

        # A pulse counts at its end, unless it began before the run or has lasted a reset.
        rise = Signal()
        fall = Signal()
        whole = Signal()
        used = Signal()
        m.d.sync += [
            rise.eq(history[-2:] == 0b01),
            fall.eq((history[-2:] == 0b10) & (whole | rise)),
        ]
        age = Signal(SPAN_BITS)
        aged = Signal()
        long = Signal()
        width = Signal(SPAN_BITS)
        period = Signal(SPAN_BITS)
        began = Signal(TIME_BITS)
        first = Signal(TIME_BITS)
        last = Signal(TIME_BITS)
        m.d.sync += aged.eq(age[2:].all() & ~rise)
        with m.If(~aged):
            m.d.sync += age.eq(age + 1)
        # Three cycles of lead make up for the registers on the way to `long`.
        ahead = Signal.like(self.threshold)
        reached = Signal()
        m.d.sync += reached.eq((ahead == self.threshold) & ~rise)
        with m.If(~long):
            m.d.sync += ahead.eq(ahead + 1)
        with m.If(reached):
            m.d.sync += long.eq(1)
        with m.If(rise):
            m.d.sync += [age.eq(1), ahead.eq(3), long.eq(0), whole.eq(1)]
            m.d.sync += [period.eq(age), began.eq(now)]
        with m.If(fall):
            m.d.sync += [width.eq(age), last.eq(began), used.eq(1)]
        with m.If(~used):
            m.d.sync += first.eq(began)
        with m.If(send_last | ~self.run):
            m.d.sync += used.eq(0)
        with m.If(send_bits & (mark == Tag.HELD) | ~self.run):
            m.d.sync += whole.eq(0)

        is_zero = Signal()
        is_one = Signal()
        m.d.sync += [is_zero.eq(fall & ~long), is_one.eq(fall & long)]
        bits = Signal(31, init=1)  # A leading 1 marks where the bits begin.
        full = bits[-1]
        with m.If(full | send_bits | ~self.run):
            m.d.sync += bits.eq(1)
        with m.Elif(is_zero | is_one):
            m.d.sync += bits.eq(Cat(is_one, bits))

        words = [(full | send_bits & used, Cat(bits, 1))]
        samples = [
            (Tag.ZEROS, width, is_zero),
            (Tag.ONES, width, is_one),
            (Tag.PERIODS, period, fall & used),
        ]
        for send, (tag, value, sample) in zip(send_extremes, samples, strict=True):
            m.submodules[tag.name.lower()] = extremes = _Extremes()
            m.d.comb += [extremes.value.eq(value), extremes.sample.eq(sample)]
            m.d.comb += extremes.clear.eq(send | ~self.run)
            words.append((send & used, Cat(extremes.both, Const(tag, 4))))
        words += [
            (send_first & used, Cat(first, Const(Tag.FIRST, 4))),
            (send_last & used, Cat(last, Const(Tag.LAST, 4))),
            (send_mark, Cat(now, mark)),
        ]
        m.d.sync += [
            self.record.eq(reduce(or_, (Mux(send, word, 0) for send, word in words))),
            self.valid.eq(self.run & Cat(send for send, _ in words).any()),
        ]
        return m

    def _schedule(self, m: Module, history: Signal, tick: Signal) -> tuple[list[Value], Signal]:
        """When to close a segment: a strobe for each of its last records, and its mark's tag."""
        edge = Signal()
        expired = Signal()
        calm = Signal()
        due = Signal()
        # It wraps, so a line at rest is marked again and again.
        lasted = Signal(TICK_BITS)
        m.d.sync += [
            edge.eq((self.line != history[0]) | ~self.run),
            lasted.eq(Mux(edge, 2, lasted + 1)),
            expired.eq((lasted == self.reset) & ~edge),
            calm.eq((lasted == self._CALM) & ~edge),
        ]
        closing = Signal(7)
        mark = Signal(3)
        m.d.sync += closing.eq(Cat(expired | calm & due, closing))
        with m.If(expired):
            m.d.sync += mark.eq(Mux(history[2], Tag.HELD, Tag.IDLE))
        with m.Elif(calm):
            m.d.sync += mark.eq(Tag.OPEN)
        with m.If(tick | closing[0]):
            m.d.sync += due.eq(tick)
        return [closing[at] for at in range(len(closing))], mark
