"""The frames in the store: each is seen whole, or not at all."""

from amaranth.hdl import Cat, Const, EnableInserter, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from tmled.gateware.common.counting import delayed
from tmled.gateware.common.ports import Stream
from tmled.gateware.controller import signatures
from tmled.protocol.settings.capacity import Capacity


class FrameBuffer(wiring.Component):
    """The *back* frame takes `writes`. At its end it is *staged*, and in time becomes the *front*.

    The store holds two frames, and the first `spare_blocks` of a third. So a frame's head has three
    places and its tail two, and the staged frame shares its tail with the back one:

        store:  | head blocks: 0 0 0  1 1 1  2 2 2 | tail blocks: 3 3  4 4  5 5 |

    A write to that tail waits for the staged frame to move on. An end waits for the limiter. While
    the source is `urgent`, the staged frame or the end gives way, with a strobe on `skipped`. So
    does a staged frame to a newer one. `accepted` is a strobe for an end that has been staged, and
    `gave_way` for a staged frame whose tail is now the back one's. `clear` drops all frames.

    Of `display`, `reading` and `keep_front` hold the front in place. It is `fresh` until it is
    `taken`, and `empty` at first and after `blank`. `measuring` holds the newest frame, which is
    the staged one or else the front. With a limit, a frame is *ready* once it is `measured`, and
    its scales are in one of two banks. `crowded` asks for the front to be let go soon.
    """

    settings: data.View
    writes: Stream
    urgent: Signal
    clear: Signal
    accepted: Signal
    gave_way: Signal
    skipped: Signal
    reads: signatures.ReadPort
    display: signatures.Display
    store: signatures.StorePort

    def __init__(self, capacity: Capacity, *, tag: int) -> None:
        self._capacity = capacity
        # Which head and tail are whose.
        self.front_head = Signal(2, init=0)
        self.staged_head = Signal(2, init=1)
        self.back_head = Signal(2, init=2)
        super().__init__(
            {
                "settings": In(signatures.registers(capacity)),
                "writes": In(signatures.frame_writes(capacity)),
                **dict.fromkeys(("urgent", "clear"), In(1)),
                **dict.fromkeys(("accepted", "gave_way", "skipped"), Out(1)),
                "reads": In(signatures.frame_reads(capacity, tag)),
                "display": In(signatures.Display.signature),
                "store": Out(signatures.store_port(capacity.memory, capacity.word, tag + 1)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        display, item = self.display, self.writes.payload
        lengths = [Signal.like(item.offset, name=f"length{n}", reset_less=True) for n in range(2)]
        encodings = [Signal(signatures.ENCODING, name=f"encoding{n}") for n in range(2)]
        newest_bank = display.front_bank ^ display.staged
        for bank, chosen in ((display.front_bank, display.front), (newest_bank, display.newest)):
            m.d.sync += chosen.eq(Mux(bank, encodings[1], encodings[0]))

        ending, blocked = self._write(m)
        with m.If(ending):
            for bank in range(2):
                with m.If(display.front_bank != bank):
                    m.d.sync += [lengths[bank].eq(item.offset), encodings[bank].eq(item.encoding)]
        self._swap(m, ending=ending, blocked=blocked)
        m.submodules.reads = EnableInserter(self.store.reads.requests.ready)(self._read(lengths))

        response, answer = self.store.reads.responses, self.reads.responses
        m.d.comb += [answer.valid.eq(response.valid), answer.payload.tag.eq(response.payload.tag)]
        m.d.comb += answer.payload.data.eq(Mux(response.payload.tag[-1], response.payload.data, 0))
        return m

    def _split(self, offset: Value) -> tuple[Value, Value]:
        """An offset's word in its block, and the block."""
        word, block = (n.bit_length() - 1 for n in (self._capacity.word, self._capacity.block))
        return offset[word:block], offset[block:]

    def _address(self, offset: Value, in_tail: Value, head: Value, tail: Value) -> Value:
        word, block = self._split(offset)
        before = Mux(in_tail, self.settings.spare_blocks, block)
        first, second = Mux(in_tail, tail, head.any()), head[1] & ~in_tail
        return Cat(word, (Cat(second, first, block) + Cat(second, before))[1:])

    def _write(self, m: Module) -> tuple[Value, Value]:
        """The strobe of an end that is staged, and whether a write waits for the staged frame."""
        writes, item, target = self.writes, self.writes.payload, self.store.writes
        display, block = self.display, self._split(self.writes.payload.offset)[1]
        # A source of single bytes has time for a register after each step.
        slow = int(self._capacity.word == 2)
        in_tail = delayed(m, block >= self.settings.spare_blocks, slow, "in_tail")
        fits = delayed(m, block < self.settings.frame_blocks, slow, "fits")
        known = delayed(m, writes.valid & ~writes.ready, slow, "known") if slow else writes.valid
        blocked = known & ~item.end & fits & in_tail & display.staged
        address = self._address(item.offset, in_tail, self.back_head, ~display.front_bank)
        placed, written = Signal(), Signal()
        done = placed & (target.ready | ~fits)
        again = done | writes.ready if slow else Const(0)
        m.d["sync" if slow else "comb"] += [
            placed.eq(known & ~item.end & ~blocked & ~self.clear & ~again),
            written.eq(done),
        ]
        m.d.comb += [
            target.valid.eq(placed & fits),
            target.payload.address.eq(delayed(m, address, slow, "address")),
            target.payload.data.eq(item.data),
            target.payload.mask.eq(item.mask),
        ]

        over = Signal()  # For an end, or for what `clear` drops.
        ending = Signal()
        ends = writes.valid & item.end & ~over & self.store.idle
        m.d.sync += [
            over.eq(writes.valid & ~over & self.clear | ends & (self.urgent | ~display.measuring)),
            ending.eq(ends & ~display.measuring & ~self.clear),
        ]
        m.d.comb += writes.ready.eq(over | written)
        m.d.sync += self.accepted.eq(ending)
        m.d.sync += self.skipped.eq(over & ~ending & ~self.clear & item.end)
        return ending, blocked

    def _swap(self, m: Module, *, ending: Value, blocked: Value) -> None:
        display, settings = self.display, self.settings
        ready = Signal(2)  # By bank.
        measured_bank = display.measured_bank
        newest_bank = display.front_bank ^ display.staged
        was_measuring = Signal()
        m.d.sync += was_measuring.eq(display.measuring)
        with m.If(ending | ~was_measuring):
            m.d.sync += measured_bank.eq(display.front_bank ^ (display.staged | ending))
        with m.If(display.measured):
            m.d.sync += ready.eq(ready | Cat(~measured_bank, measured_bank))
        m.d.comb += display.front_ready.eq(
            ready.bit_select(display.front_bank, 1) | ~settings.limited
        )
        m.d.comb += display.newest_ready.eq(ready.bit_select(newest_bank, 1) | ~settings.limited)

        wrote = Signal()
        m.d.sync += wrote.eq(display.staged & (wrote | self.store.writes.valid))
        is_blocked = delayed(m, blocked, 1, "is_blocked")
        m.d.sync += display.crowded.eq(is_blocked | wrote & settings.cuts_repeats)
        due = Signal()  # The staged frame has nothing to wait for but the lanes.
        m.d.sync += due.eq(
            ~ending & (display.newest_ready | display.crowded | ~display.front_ready)
        )
        can_swap = display.staged & ~display.reading & ~display.fresh & ~display.keep_front
        unused = ~display.reading & ~display.measuring
        has_news = display.staged | display.fresh
        drop = Signal()
        m.d.sync += drop.eq(Mux(self.clear, ~display.empty | has_news, display.blank & ~has_news))

        m.d.sync += self.gave_way.eq(0)
        with m.If(display.taken):
            m.d.sync += display.fresh.eq(0)
        with m.If(ending):
            m.d.sync += [self.back_head.eq(self.staged_head), self.staged_head.eq(self.back_head)]
            m.d.sync += [display.staged.eq(1), self.skipped.eq(display.staged), drop.eq(0)]
            m.d.sync += ready.eq(ready & Cat(~display.front_bank, display.front_bank))
        with m.Elif(drop & unused):
            m.d.sync += [display.staged.eq(0), display.fresh.eq(0), display.empty.eq(1)]
            m.d.sync += [ready.eq(0), drop.eq(0)]
        with m.Elif(can_swap & due):
            m.d.sync += [self.front_head.eq(self.staged_head), self.staged_head.eq(self.front_head)]
            m.d.sync += [display.front_bank.eq(~display.front_bank), display.staged.eq(0)]
            m.d.sync += [display.fresh.eq(1), display.empty.eq(0)]
        with m.Elif(display.staged & is_blocked & self.urgent & ~can_swap):
            m.d.sync += [display.staged.eq(0), self.skipped.eq(1), self.gave_way.eq(1)]
        with m.If(display.remeasure):
            m.d.sync += ready.eq(0)

    def _read(self, lengths: list[Signal]) -> Module:
        """Two stages, which stand still while the store is not ready."""
        m = Module()
        request, display, target = self.reads.requests, self.display, self.store.reads.requests
        m.d.comb += request.ready.eq(target.ready)
        is_staged = request.payload.newest & display.staged
        bank = display.front_bank ^ is_staged
        block = self._split(request.payload.offset)[1]
        offset = delayed(m, request.payload.offset, 1, "offset")
        # A carry chain compares for nothing if one side comes inverted.
        beyond = (offset + delayed(m, ~Mux(bank, lengths[1], lengths[0]), 1, "room") + 1)[
            len(lengths[0])
        ]
        address = self._address(
            offset,
            delayed(m, block >= self.settings.spare_blocks, 1, "in_tail"),
            delayed(m, Mux(is_staged, self.staged_head, self.front_head), 1, "head"),
            delayed(m, bank, 1, "tail"),
        )
        tag = Cat(delayed(m, request.payload.tag, 1, "tag"), ~beyond)
        valid = Signal()
        m.d.sync += [valid.eq(request.valid), target.valid.eq(valid)]
        m.d.comb += target.payload.eq(
            delayed(m, Cat((address | Const(0, 24))[: len(target.payload.address)], tag), 1, "read")
        )
        return m
