"""What a frame would draw, and the scales that keep it under the current limits."""

from typing import Any

from amaranth.hdl import Cat, Module, Mux, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from tmled.gateware.common.counting import delayed, unless, with_carry
from tmled.gateware.common.memories import add_ram
from tmled.gateware.common.ports import Stream
from tmled.gateware.common.states import States
from tmled.gateware.controller import signatures
from tmled.gateware.controller.output.color import UNSCALED
from tmled.gateware.controller.signatures import Mark, Use
from tmled.protocol.settings.capacity import Capacity
from tmled.protocol.settings.memory_map import LIMIT_BITS

_TOTAL_BITS = 31


class CurrentMeter(wiring.Component):
    """The `total` of the `levels` that are measured. It is final at `complete`, until `clear`."""

    levels: Stream
    clear: Signal
    total: Signal
    complete: Signal

    def __init__(self, capacity: Capacity) -> None:
        outputs = {"total": Out(_TOTAL_BITS), "complete": Out(1)}
        super().__init__({"levels": In(signatures.levels(capacity)), "clear": In(1), **outputs})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        label, valid = self.levels.payload.label, self.levels.valid
        ends = valid & (label.use == Use.MARK) & (label.color == Mark.MEASURING)
        adds = delayed(m, valid & (label.use == Use.ADDED) | ends, 1, "adds")
        competes = delayed(m, valid & (label.use == Use.LARGEST), 1, "competes")
        level = delayed(m, self.levels.payload.level, 1, "level")
        m.d.comb += self.complete.eq(delayed(m, ends, 3, "ends"))

        # Comparing the high bytes alone is quick, and errs on the safe side.
        held, carry = Signal(16, reset_less=True), Signal()
        low, high = self.total[:16], self.total[16:]
        wins = adds | competes & (level[8:] > held[8:])
        m.d.sync += held[8:].eq(unless(~wins, level[8:]) | unless(wins, held[8:]))
        with m.If(adds | competes):
            m.d.sync += held[:8].eq(Mux(adds, 0, held[:8]) | level[:8])
        total = with_carry(low, held)
        m.d.sync += [carry.eq(adds & total[-1]), high.eq(high + carry)]
        with m.If(adds):
            m.d.sync += low.eq(total)
        with m.If(self.clear):
            m.d.sync += [held.eq(0), self.total.eq(0)]
        return m


class ScaleFinder(wiring.Component):
    """Compares a total with its bounds in `limits`, a bit in each cycle.

    After `start` it takes `total` as that of the lane in `row`, or with `is_board` the sum of the
    lanes since the `first`, each as far as its own limit lets it go. At `done`, `scale` is the most
    256ths of it that keep to the limit. `word` is the one that it wants of its row.
    """

    start: In(1)
    first: In(1)
    is_board: In(1)
    total: In(_TOTAL_BITS)
    shift: In(4)
    word: Out(2)
    bound: In(16)
    scale: Out(9)
    done: Out(1)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        states = States(m, "idle", "copy", "rounded", "most", "add", "divide")
        bit, place = Signal(5), Signal(6)
        step = Signal(4)  # The last bit, on its way through the stages.
        m.d.sync += [bit.eq(bit + 1), place.eq(place + 1)]
        m.d.sync += step.eq(Cat(bit == LIMIT_BITS - 2, step))
        passed = step[3]
        with m.If(states["idle"] | passed):
            m.d.sync += [bit.eq(0), place.eq(self.shift), step.eq(0)]
        m.d.comb += self.word.eq(Cat(bit[4], ~states["rounded"]))

        # Stage 1 has the operands, and stage 2 their sum. The three numbers share one memory.
        write, old = add_ram(m, "numbers", bits=3, depth=32, address=bit)
        measured = delayed(m, self.total.bit_select(place, 1), 1, "measured")
        limit = self.bound.bit_select(delayed(m, bit[:4], 1, "bit"), 1)
        kept, limit = delayed(m, old, 1, "kept"), delayed(m, limit, 1, "limit")
        total, board, rest = kept
        doubled = Signal()
        is_first = delayed(m, bit == 0, 2, "is_first")
        m.d.sync += doubled.eq(rest)
        fits, carry = Signal(), Signal()
        subtracts = ~states["add"] & (~states["divide"] | fits)
        first = Mux(
            states["add"], board & ~self.first, Mux(states["divide"], doubled & ~is_first, limit)
        )
        second = Mux(states["add"] & ~fits, limit, total) ^ subtracts
        added = first + second + Mux(is_first, subtracts, carry)
        m.d.sync += carry.eq(added[1])
        copied = Mux(self.is_board, board, delayed(m, measured, 1, "copied"))
        new = Cat(
            Mux(states["copy"], copied, total),
            Mux(states["add"], added[0], board),
            Mux(states["add"], rest, added[0]),
        )
        m.d.sync += [write.data.eq(new), write.addr.eq(bit - 2)]
        m.d.sync += write.en.eq((is_first | write.en) & ~passed & ~states["idle"])

        is_positive = Mux(states["divide"], ~write.data[2], carry)
        quotient = self.scale[:8]
        m.d.sync += self.done.eq(0)
        with states.during("idle"), m.If(self.start):
            states.go("copy")
        with states.during("copy"), m.If(passed):
            states.go("rounded")
        with states.during("rounded"), m.If(passed):
            m.d.sync += self.scale.eq(Mux(is_positive, UNSCALED, 0xFF))
            states.go("most")
        with states.during("most"), m.If(passed):
            m.d.sync += fits.eq(is_positive)
            states.go("add")
        with states.during("add"), m.If(passed):
            m.d.sync += self.done.eq(fits)
            with m.If(fits):
                states.go("idle")
            with m.Else():
                m.d.sync += self.scale.eq(1)  # A marker, which falls out with the last bit.
                states.go("divide")
        with states.during("divide"), m.If(passed):
            m.d.sync += [fits.eq(is_positive), quotient.eq(Cat(is_positive, quotient))]
            m.d.sync += self.done.eq(quotient[-1])
            with m.If(quotient[-1]):
                states.go("idle")
        return m


class CurrentLimiter(wiring.Component):
    """After `start`, it has the reader `measure` each `lane`, and is `done` when it has the scales.

    A lane's scale keeps it under its own limit, and then all under the board's. The scales go into
    `measured_bank`. `scale` is that of `wire` in `front_bank`, a cycle later. A backup line has the
    scale of its lane.
    """

    settings: data.View
    limits: signatures.TablePort
    levels: Stream
    start: Signal
    measure: Signal
    lane: Signal
    done: Signal
    measured_bank: Signal
    front_bank: Signal
    wire: Signal
    scale: Signal

    def __init__(self, capacity: Capacity) -> None:
        self._capacity = capacity
        super().__init__(
            {
                "settings": In(signatures.registers(capacity)),
                "limits": Out(signatures.table_port(capacity, "limits")),
                "levels": In(signatures.levels(capacity)),
                **dict.fromkeys(("start", "measured_bank", "front_bank"), In(1)),
                **dict.fromkeys(("measure", "done"), Out(1)),
                "lane": Out(range(capacity.lanes)),
                "wire": In(range(capacity.wires)),
                "scale": Out(9),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        capacity, table = self._capacity, self.limits
        m.submodules.meter = meter = CurrentMeter(capacity)
        m.submodules.finder = finder = ScaleFinder()
        wiring.connect(m, wiring.flipped(self.levels), meter.levels)
        states = States(m, "idle", "lane", "board", "row", "multiply", "look_up", "store")
        row = Signal(range(capacity.wires + 1))
        is_last = Signal()
        m.d.comb += [self.lane.eq(row), meter.clear.eq(self.measure)]
        m.d.comb += [finder.total.eq(meter.total), finder.shift.eq(self.settings.total_shift)]
        m.d.comb += [finder.bound.eq(table.data), finder.is_board.eq(states["board"])]
        m.d.sync += [finder.start.eq(meter.complete), self.measure.eq(0), self.done.eq(0)]
        last = Mux(states["lane"], self.settings.last_lane, capacity.wires - 1)
        m.d.sync += [is_last.eq(row == last), finder.first.eq(row == 0)]

        count = Signal(4)
        m.d.sync += count.eq(Mux(states["idle"] | states["lane"], 0, count + 1))
        product = Signal(9, reset_less=True)
        # A row also has the number of its chip's curve, and a backup line's has its lane.
        curve, lane = Signal(range(capacity.chip_curves + 1)), Signal(range(capacity.lanes))
        with m.If(states["row"] & (count == 1)):
            is_backup = row >= capacity.lanes if capacity.backups else 0
            m.d.sync += lane.eq(Mux(is_backup, table.data, row))
        with m.If(states["row"] & count[1]):
            m.d.sync += curve.eq(table.data[12:])
        word = Mux(states["row"], count[:3].any(), finder.word)
        address: Any = Cat(word[:2], row) + 128 * capacity.chip_curves
        if capacity.chip_curves:
            address = Mux(states["look_up"], Cat(product[1:8], curve - 1), address)
        m.d.comb += table.address.eq(address)

        own, own_scale = add_ram(m, "own", bits=9, depth=capacity.lanes, address=lane)
        m.d.comb += [own.addr.eq(row), own.data.eq(finder.scale)]
        m.d.comb += own.en.eq(states["lane"] & finder.done)
        address = Cat(self.front_bank, self.wire)
        scales, scale = add_ram(m, "scales", bits=9, depth=2 * capacity.wires, address=address)
        m.d.comb += [self.scale.eq(scale), scales.addr.eq(Cat(self.measured_bank, row))]
        m.d.comb += [scales.data.eq(product), scales.en.eq(states["store"])]

        # The product of the two scales, a bit of the board's at a time.
        is_whole = finder.scale[8]
        counts = finder.scale[:8].bit_select(count[:3], 1) | is_whole
        addend = delayed(m, Mux(counts, own_scale, 0), 1, "addend")
        multiplying = delayed(m, states["multiply"], 1, "multiplying")
        with m.If(states["row"]):
            m.d.sync += product.eq(Mux(is_whole, own_scale, 0))
        with m.Elif(multiplying):
            m.d.sync += product.eq((product + addend) >> 1)

        with states.during("idle"), m.If(self.start):
            m.d.sync += [row.eq(0), self.measure.eq(1)]
            states.go("lane")
        with states.during("lane"), m.If(finder.done):
            with m.If(is_last):
                m.d.sync += [row.eq(capacity.wires), finder.start.eq(1)]
                states.go("board")
            with m.Else():
                m.d.sync += [row.eq(row + 1), self.measure.eq(1)]
        with states.during("board"), m.If(finder.done):
            m.d.sync += [row.eq(0), count.eq(0)]
            states.go("row")
        with states.during("row"), m.If(count[:3].all()):
            states.go("multiply")
        with states.during("multiply"), m.If(count[:3].all()):
            states.go("look_up")
        with states.during("look_up"), m.If(count[1]):
            with m.If(curve.any() & ~product[8]):
                m.d.sync += product.eq(table.data.word_select(product[0], 8))
            states.go("store")
        with states.during("store"):
            m.d.sync += [row.eq(row + 1), count.eq(0), self.done.eq(is_last)]
            with m.If(is_last):
                states.go("idle")
            with m.Else():
                states.go("row")
        return m
