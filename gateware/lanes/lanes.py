"""All of a controller behind its frame's memory."""

from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data
from amaranth.lib.wiring import In, Out, connect, flipped

from tmled.errors import TmledError
from tmled.gateware.common.cycles import sender_cycles
from tmled.gateware.common.part import Part
from tmled.gateware.common.timer import CoarseTimer, timeout
from tmled.gateware.lanes.fetcher import SCALE_BITS, Fetcher
from tmled.gateware.lanes.lane_reader import COLUMN_BITS, LaneReader
from tmled.gateware.lanes.meter import Meter, top_scale
from tmled.gateware.lanes.signatures import memory_port
from tmled.gateware.lanes.start_picture import StartPicture
from tmled.gateware.transmitter.framer import Framer
from tmled.protocol.chip import Chip, wire_order
from tmled.protocol.installation import Installation, Lane, longest_rest

_COLUMN_OVERHEAD = 30


def frame_time(installation: Installation, clock: float) -> float:
    """What a frame takes on the lanes, with its reset. Refuses lanes that memory cannot feed."""
    times = []
    for chip, numbers in installation.chips.items():
        plan, turns = sender_cycles(chip, clock), len(installation.chips)
        # The chips take turns at the memory, and frames that come in take a few cycles too.
        most = int((COLUMN_BITS * plan.period - _COLUMN_OVERHEAD) / 1.06 / turns) - 3
        if len(numbers) > most:
            raise TmledError(
                f"the frame's memory can feed {max(most, 0)} lanes of {chip.title} in this layout, "
                f"not {len(numbers)}; choose fewer lanes or fewer kinds of chip, or a faster clock"
            )
        times.append((installation.sent_bits(chip) + plan.reset) * plan.period / clock)
    return max(times)


class Lanes(Part):
    """Sends the frame in `memory` to the strips of `installation`, on all lanes at once.

    A frame goes out as soon as one is `fresh` or settings have `changed`, and again before any chip
    would time out, but not during `hold`. The memory must not change while `reading`, which also
    says that a fresh frame was taken. `unsent` is high until the chips have all news.

    `dout` and `backup` have a bit for each lane. `mode`, `standby` and `codes`, by colour, are for
    chips that have them; `codes` counts only where the currents are not fixed. `tick` is for a
    `CoarseTimer`. `bits` and `latency` are the memory's.
    """

    def __init__(
        self, installation: Installation, *, clock: float, bits: int, latency: int
    ) -> None:
        self._installation, self._clock, self._bits = installation, clock, bits
        self.frame_time = frame_time(installation, clock)
        self._fetcher = Fetcher(
            size=installation.offsets[-1],
            bits=bits,
            readers=len(installation.chips),
            latency=latency,
            scaled=installation.is_limited or top_scale(installation) < (1 << SCALE_BITS) - 1,
        )
        idle = sum(lane.chip.idle_level << n for n, lane in enumerate(installation.lanes))
        super().__init__(
            {
                "memory": Out(memory_port(installation.offsets[-1], bits)),
                **dict.fromkeys(("fresh", "changed", "hold", "standby"), In(1)),
                "mode": In(2),
                "codes": In(data.ArrayLayout(8, 4), init=installation.lanes[0].codes),
                **dict.fromkeys(("reading", "unsent", "tick"), Out(1)),
                **dict.fromkeys(("dout", "backup"), Out(len(installation.lanes), init=idle)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        installation = self._installation
        m.submodules.fetcher = fetcher = self._fetcher
        connect(m, fetcher.memory, flipped(self.memory))
        prescaler = Signal(range(CoarseTimer.TICK_CYCLES))
        m.d.sync += [prescaler.eq(prescaler + 1), self.tick.eq(prescaler.all())]

        begin = Signal()
        readers, framers = zip(
            *(self._add_chip(m, n, begin) for n in range(len(installation.chips))), strict=True
        )
        reading = Cat(reader.reading for reader in readers).any()
        sending = Signal()
        m.d.sync += sending.eq(Cat(framer.busy for framer in framers).any() | reading | begin)

        start = Signal()
        if installation.is_limited:
            # A frame is measured while the last one's reset is still going.
            m.submodules.meter = meter = Meter(installation, bits=self._bits)
            connect(m, meter.fetch, fetcher.meter)
            measured = Signal()
            m.d.comb += [meter.start.eq(start), fetcher.scale.eq(meter.scale)]
            m.d.sync += fetcher.metering.eq(meter.busy)
            m.d.sync += measured.eq(meter.busy | measured & ~begin)
            m.d.sync += begin.eq(measured & ~meter.busy & ~sending & ~begin)
            m.d.sync += self.reading.eq(start | meter.busy | measured | reading)
            busy, free = sending | self.reading, ~self.reading
        else:
            m.d.comb += [begin.eq(start), fetcher.scale.eq(top_scale(installation))]
            m.d.comb += self.reading.eq(reading)
            busy, free = sending, ~sending

        new_settings = Signal(init=1)
        news = self.fresh | new_settings
        rested = self._timeout(m, self._rest(), restart=busy)
        m.d.sync += start.eq(free & ~start & ~self.hold & (news | rested))
        m.d.sync += new_settings.eq(self.changed | new_settings & ~start)
        m.d.sync += self.unsent.eq(news | self.unsent & (busy | start))
        self._add_substitutes(m, start)
        return m

    def _timeout(self, m: Module, seconds: float, *, restart: Value) -> Signal:
        return timeout(m, seconds, clock=self._clock, tick=self.tick, restart=restart)

    def _rest(self) -> float:
        """From the end of a reset until the next frame must be begun."""
        installation = self._installation
        measuring = 1.1 * installation.offsets[-1] / self._clock + 50e-6
        return (
            min(
                longest_rest(chip)
                - chip.reset.typical
                - chip.word_bits * chip.timing.period.typical
                for chip in installation.chips
            )
            - measuring * installation.is_limited
            - 500e-6 * (len(installation.chips) > 1)
        )

    def _add_chip(self, m: Module, index: int, start: Value) -> tuple[LaneReader, Framer]:
        """The lanes of one chip share a bit timer. Those with equal currents share a header."""
        installation = self._installation
        chip, numbers = list(installation.chips.items())[index]
        lanes = [installation.lanes[number] for number in numbers]
        # With no currents to send, all lanes are alike.
        keys = [(lane.codes, lane.order) if chip.current.bits else () for lane in lanes]
        groups = dict(zip(keys, lanes, strict=True))
        reader = LaneReader(installation, chip, bits=self._bits)
        framer = Framer(
            chip,
            clock=self._clock,
            groups=[list(groups).index(key) for key in keys],
            backup=installation.has_backup(chip),
            max_pixels=installation.sent_pixels(chip),
        )
        m.submodules[f"reader{index}"], m.submodules[f"framer{index}"] = reader, framer
        connect(m, reader.fetch, self._fetcher.readers[index])
        connect(m, reader.slices, framer.slices)
        m.d.comb += [reader.start.eq(start), framer.mode.eq(self.mode)]
        for codes, lane in zip(framer.codes, groups.values(), strict=True):
            m.d.comb += [
                codes[at].eq(self._code(chip, lane, n))
                for at, n in enumerate(wire_order(lane.order))
            ]
        for at, number in enumerate(numbers):
            m.d.comb += self.dout[number].eq(framer.wires[at])
            if lanes[at].backup:
                m.d.comb += self.backup[number].eq(framer.wires[len(numbers) + at])
        return reader, framer

    def _code(self, chip: Chip, lane: Lane, color: int) -> Value:
        fixed = self._installation.currents_are_fixed
        code = Const(lane.codes[color]) if fixed else self.codes[color]
        return Mux(self.standby, 0, code) if chip.format.standby else code

    def _add_substitutes(self, m: Module, start: Value) -> None:
        """The start picture or black stands in for the frame, until there is one and after it."""
        installation, fetcher = self._installation, self._fetcher
        if installation.start is None and installation.blank_after is None:
            return
        empty = Signal(init=1)
        lost = Signal()
        blank = Const(0)
        if installation.blank_after is not None:
            blank = self._timeout(m, installation.blank_after, restart=self.fresh | empty)
        # It is decided once a frame, when the memory can no longer change.
        began = Signal()
        m.d.sync += began.eq(start)
        with m.If(began & (self.fresh | blank)):
            m.d.sync += [empty.eq(~self.fresh), lost.eq(1)]
        m.d.comb += fetcher.replace.eq(empty)
        if installation.start is None:
            return
        m.submodules.start_picture = picture = StartPicture(installation.start, clock=self._clock)
        m.d.comb += [picture.tick.eq(self.tick), picture.hold.eq(self.reading)]
        with m.If(~lost | installation.start_again):
            for substitute, level in zip(fetcher.substitutes, picture.levels, strict=True):
                m.d.comb += substitute.eq(level.replicate(self._bits // 8))
