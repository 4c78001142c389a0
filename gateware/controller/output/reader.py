"""Mapping: which level of the frame each wire needs next."""

from typing import Any

from amaranth.hdl import Array, Cat, Const, EnableInserter, Module, Mux, Signal, Value, signed
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from tmled.gateware.common.choosing import one_of
from tmled.gateware.common.counting import count_or_load, delayed
from tmled.gateware.common.memories import add_ram
from tmled.gateware.common.ports import Stream
from tmled.gateware.common.states import States
from tmled.gateware.controller import signatures
from tmled.gateware.controller.signatures import Mark, Recipe, Use
from tmled.protocol.settings.capacity import Capacity, FrameFormat
from tmled.protocol.settings.memory_map import RECORD, Step

_STATE_WORDS = 5


class Reader(wiring.Component):
    """Follows the wires' `playlists`, and `requests` a level for each byte that they will send.

    When a chip's wires have `room`, it does a *round*: a *job* of a few pixels for each of them.
    The next waits until that one has `landed`. In between it measures: the strobe `measure` has it
    request all levels of `lane` for the limiter. A `Mark` follows each job. Between jobs, a wire's
    place in its playlist is kept in a memory.

    A job takes 9 cycles, and each pixel one more than it has requests.
    """

    settings: data.View
    playlists: signatures.TablePort
    orders: signatures.Orders
    room: Signal
    landed: Signal
    measure: Signal
    lane: Signal
    requests: Stream

    def __init__(self, capacity: Capacity) -> None:
        self._capacity = capacity
        reads = signatures.frame_reads(capacity, signatures.read_tag(capacity).size)
        super().__init__(
            {
                "settings": In(signatures.registers(capacity)),
                "playlists": Out(signatures.table_port(capacity, "playlists")),
                "orders": In(signatures.Orders.signature),
                **dict.fromkeys(("room", "landed"), In(capacity.chips)),
                "measure": In(1),
                "lane": In(range(capacity.lanes)),
                "requests": reads.members["requests"],
            }
        )
        # The job.
        self._wire = Signal(range(capacity.wires))
        self._chip = Signal(range(capacity.chips))
        self._measuring = Signal()
        self._picture: Any = Signal(signatures.PICTURE)
        self._record: Any = Signal(signatures.fields(RECORD), reset_less=True)
        # Its place. Counts are negative, and have run out once their top bit is low.
        self._offset = Signal(capacity.level_offset_bits, reset_less=True)
        self._entry = Signal(len(self.playlists.address), reset_less=True)
        self._step = Signal(2, reset_less=True)
        self._run = Signal(14, reset_less=True)
        self._group = Signal(10, reset_less=True)
        self._loops = Signal(14, reset_less=True)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        chips = self._capacity.chips
        # These take strobes, so they go on while the rest stands still.
        unbegun, unfinished, flying = (Signal(chips, name=n) for n in ("new", "open", "flying"))
        lane_unbegun, lane_open = Signal(), Signal()
        wanted = Signal(chips)
        core, marked, mark = self._jobs(wanted, unbegun, lane_unbegun, lane_open)
        m.submodules.core = EnableInserter(self.requests.ready)(core)
        m.d.comb += self.playlists.enable.eq(self.requests.ready)

        marked &= self.requests.ready
        ours = Mux(marked & ~self._measuring & (mark != Mark.JOB), 1 << self._chip, 0)[:chips]
        m.d.sync += [unbegun.eq(unbegun & ~ours), flying.eq(flying & ~self.landed | ours)]
        with m.If(mark == Mark.FRAME):
            m.d.sync += unfinished.eq(unfinished & ~ours)
        with m.If(self.orders.begin):
            m.d.sync += [unbegun.eq(-1), unfinished.eq(self.settings.in_use)]
        has_room = self.room | self.orders.cut.replicate(chips)
        m.d.sync += wanted.eq(unfinished & ~flying & ~ours & has_room)
        with m.If(marked & self._measuring):
            m.d.sync += [lane_unbegun.eq(0), lane_open.eq(mark != Mark.MEASURING)]
        with m.If(self.measure):
            m.d.sync += [lane_unbegun.eq(1), lane_open.eq(1)]
        return m

    def _jobs(
        self, wanted: Value, unbegun: Value, lane_unbegun: Value, lane_open: Value
    ) -> tuple[Module, Value, Value]:
        """Also the strobe for a mark, and which one it is."""
        m = Module()
        capacity, record, measuring = self._capacity, self._record, self._measuring
        states = States(m, "idle", "choose", "swap", "decide", "fetch", "move", "pixel", "mark")
        swapping = Signal(_STATE_WORDS + 1)  # One-hot: the cycles of the state.
        fetching = Signal(3)
        m.d.sync += [swapping.eq(swapping << 1), fetching.eq(fetching << 1)]
        is_new, ended, follows = Signal(), Signal(), Signal()

        with states.during("idle"):
            m.d.sync += [ended.eq(self.orders.cut), follows.eq(0), measuring.eq(0)]
            with m.If(wanted.bit_select(self._chip, 1)):
                states.go("choose")
            with m.Elif(wanted.any()):
                m.d.sync += self._chip.eq(Mux(self._chip == capacity.chips - 1, 0, self._chip + 1))
            with m.Elif(lane_open & capacity.limiter):
                m.d.sync += [measuring.eq(1), ended.eq(0)]
                states.go("choose")
        with states.during("choose"):
            first = Mux(measuring, self.lane, Array(self.settings.first_wire)[self._chip])
            m.d.sync += [
                self._wire.eq(Mux(follows, record.next, first)),
                self._picture.eq(Mux(measuring, self.orders.newest, self.orders.front)),
                is_new.eq(Mux(measuring, lane_unbegun, unbegun.bit_select(self._chip, 1))),
            ]
            with m.If(ended & ~follows):
                m.d.sync += record.last.eq(1)
                states.go("mark")
            with m.Else():
                m.d.sync += swapping[0].eq(1)
                states.go("swap")
        with states.during("swap"), m.If(swapping[-1]):
            states.go("decide")

        made = Signal(range(capacity.ring), reset_less=True)  # Bytes, up to the top bit.
        is_prefix = self._step == Step.PREFIX
        is_wanted = delayed(m, wanted.any(), 1, "is_wanted")
        with states.during("decide"):
            with m.If(Mux(measuring, is_wanted, made[-1]) & ~(self._run[-1] & is_prefix)):
                states.go("mark")
            with m.Elif(self._run[-1]):
                states.go("pixel")
            with m.Else():
                m.d.sync += fetching[0].eq(1)
                states.go("fetch")
        with states.during("mark"):
            m.d.sync += follows.eq(1)
            with m.If(measuring | record.last):
                states.go("idle")
            with m.Else():
                states.go("choose")

        word, loading = self._swap(m, swapping, fetching, is_new)
        self._walk(m, states, word, loading, fetching[-1], is_new, ended)
        is_byte, mark = self._request(m, states, ended)
        with m.If(states["choose"]):
            m.d.sync += made.eq(capacity.ring // 2 - capacity.job_bytes)
        with m.Elif(is_byte & ~made[-1]):
            m.d.sync += made.eq(made + 1)
        return m, states["mark"], mark

    def _swap(self, m: Module, swapping: Value, fetching: Value, is_new: Value) -> tuple[Any, Any]:
        """The last job's place goes out a word at a time, as this one's and its record come in.

        Gives the word that was read, and for each word of the place the strobe that loads it.
        """
        capacity, table = self._capacity, self.playlists
        rows = capacity.wires + capacity.limiter
        row = Mux(self._measuring, capacity.wires, self._wire)
        last_row = Signal(range(rows))
        load_at, store_at = (Signal(range(_STATE_WORDS * rows), name=n) for n in ("load", "store"))
        turn = Signal(_STATE_WORDS)
        m.d.sync += turn.eq(Cat(swapping[2], turn))
        with m.If(swapping.any()):
            m.d.sync += load_at.eq(Mux(swapping[0], row, load_at + rows))
        with m.If(turn.any()):
            m.d.sync += store_at.eq(Mux(turn[0], last_row, store_at + rows))
        write, stored = add_ram(m, "places", bits=16, depth=_STATE_WORDS * rows, address=load_at)
        is_same = Signal()
        with m.If(swapping[0]):
            m.d.sync += is_same.eq((row == last_row) & ~is_new)
        with m.If(swapping[3]):
            m.d.sync += last_row.eq(row)

        offset = self._offset | Const(0, 20)
        places = (Cat(self._run, self._step), offset[:16], Cat(offset[16:], self._entry))
        places += (self._group, self._loops)
        m.d.sync += write.data.eq(one_of(turn, places))
        m.d.sync += write.en.eq(turn.any())
        m.d.comb += write.addr.eq(store_at)

        format = self._picture.encoding.format
        # The record's last two words, and then the two of the frame's format.
        index = Cat(swapping[3] | swapping[0], Mux(swapping[:2].any(), 3, format))
        m.d.comb += table.address.eq(Mux(fetching[0], self._entry, Cat(index, self._wire)))
        for at, half in ((1, self._record.as_value()[16:]), (2, self._record.as_value()[:16])):
            with m.If(swapping[at]):
                m.d.sync += half.eq(table.data)
        word = Signal(16, reset_less=True)
        from_table = delayed(m, fetching[0] | is_new & swapping[2:4].any(), 1, "from_table")
        m.d.sync += word.eq(Mux(from_table, table.data, stored))
        loading = Signal(_STATE_WORDS)
        m.d.sync += loading.eq(Cat(swapping[2] & ~is_same, loading))
        return word, loading

    def _walk(
        self,
        m: Module,
        states: States,
        word: Value,
        loading: Value,
        fetched: Value,
        is_new: Value,
        ended: Signal,
    ) -> None:
        """Carry out each entry of the playlist, and step through the sender's pixels."""
        run, group, loops, entry = self._run, self._group, self._loops, self._entry
        format = self._picture.encoding.format
        has_four = Mux(format == FrameFormat.NATIVE, self._record.white, format[1])
        has_four = delayed(m, has_four, 1, "has_four")
        step, argument = word[13:], word[:13]
        begins = states["pixel"] & delayed(m, states["decide"], 1, "decided")
        is_lit = self._step[1]
        with m.If(begins & is_lit):
            m.d.sync += group.eq(group + 1)

        distance = Signal(signed(13), reset_less=True)
        m.d.sync += distance.eq(0)
        steps = delayed(m, begins & is_lit, 1, "counted") & ~group[-1]
        with m.If(steps):
            m.d.sync += group.eq(Cat(self._record.group, 1))
        stepped = Signal()
        m.d.sync += stepped.eq(states["pixel"] & (stepped | steps))
        with m.If(stepped & states["decide"]):
            backward = self._step[0]
            m.d.sync += distance.eq(Mux(backward, Mux(has_four, -4, -3), Mux(has_four, 4, 3)))
        m.d.sync += self._offset.eq(self._offset + distance)

        moves = Signal(3)
        with states.during("fetch"), m.If(fetched):
            m.d.sync += entry.eq(entry + 1)
            with m.If(step == Step.MOVE):
                m.d.sync += [distance.eq(argument), moves.eq(Cat(1, has_four, 0))]
                states.go("move")
            with m.Elif((step == Step.JUMP) & argument[-1]):
                m.d.sync += ended.eq(1)
                states.go("mark")
            with m.Else():
                states.go("decide")
            with m.Switch(step):
                with m.Case(Step.GROUP):
                    m.d.sync += group.eq(word)
                with m.Case(Step.JUMP), m.If(loops[-1]):
                    m.d.sync += entry.eq(word)
        with states.during("move"):
            m.d.sync += [distance.eq(distance), moves.eq(moves >> 1)]
            with m.If(~moves[0]):
                states.go("decide")

        # `fetched` comes only while it fetches, and `loading` only while it swaps.
        starts_run = loading[0] | fetched & ~step[2]
        counts = Mux(fetched, step[1] | ~self._measuring, word[13] & ~is_new)
        count_or_load(m, run, count=begins, load=starts_run, value=Cat(argument, counts))
        with m.If(starts_run):
            m.d.sync += self._step.eq(Mux(fetched, step, word[14:]))
        is_loop, is_jump = (fetched & (step == each) for each in (Step.LOOP, Step.JUMP))
        value = Cat(argument, word[13] | fetched)
        count_or_load(m, loops, count=is_jump, load=is_loop | loading[4], value=value)
        with m.If(loading[1]):
            m.d.sync += self._offset[:16].eq(word)
        with m.If(loading[2]):
            m.d.sync += [self._offset[16:].eq(word[:4]), entry.eq(word[4:])]
        with m.If(loading[3]):
            m.d.sync += group.eq(word)

    def _request(self, m: Module, states: States, ended: Value) -> tuple[Value, Value]:
        """A pixel's requests. Gives a strobe for each that makes a byte, and the job's mark."""
        record, picture, measuring = self._record, self._picture, self._measuring
        settings, format = self.settings, self._picture.encoding.format
        is_wide = delayed(m, settings.is_wide.bit_select(self._chip, 1) & ~measuring, 1, "is_wide")
        currents = settings.has_packets.bit_select(self._chip, 1) & self.orders.currents
        currents = delayed(m, currents & ~measuring, 1, "currents")
        differs = (format != FrameFormat.NATIVE) & (format[1] != record.white)
        converts = differs & ~picture.black & ~picture.start & ~currents & self._capacity.white
        converts = delayed(m, converts, 1, "converts")
        is_lit, is_prefix = self._step[1], self._step == Step.PREFIX

        # Before it converts a pixel, it notes the three colours, or else the white.
        place = Signal(2)
        noting, low, is_last = Signal(), Signal(), Signal()
        with states.during("decide"):
            notes = converts & is_lit
            m.d.sync += [noting.eq(notes), place.eq(Mux(notes & ~record.white, 3, 0)), low.eq(0)]
            m.d.sync += is_last.eq(is_prefix)
        with states.during("pixel"):
            with m.If(noting):
                m.d.sync += [place.eq(Mux(place[1], 0, place + 1)), noting.eq(~place[1])]
            with m.Else():
                m.d.sync += [low.eq(is_wide & ~low), place.eq(place + (low | ~is_wide))]
                before_last = Mux(is_wide, Cat(record.white, 1), Cat(~record.white, record.white))
                m.d.sync += is_last.eq((place == before_last) & ~low)
            with m.If(is_last):
                states.go("decide")

        order = [record.order.word_select(at, 2) for at in range(3)]
        color = Mux(
            noting, place, Cat(*order, order[0] ^ order[1] ^ order[2]).word_select(place, 2)
        )
        mark = Signal(2)
        m.d.comb += mark.eq(Mux(record.last, Mux(ended, Mark.FRAME, Mark.ROUND), Mark.JOB))
        with m.If(measuring):
            m.d.comb += mark.eq(Mux(ended, Mark.MEASURING, Mark.JOB))

        tag: Any = Signal(signatures.read_tag(self._capacity), reset_less=True)
        use, recipe = tag.label.use, tag.recipe
        m.d.sync += tag.label.color.eq(Mux(states["mark"], mark, color))
        with m.If(states["mark"]):
            m.d.sync += use.eq(Use.MARK)
        with m.Elif(measuring):
            m.d.sync += use.eq(Mux(record.in_series & place.any(), Use.LARGEST, Use.ADDED))
        with m.Elif(is_prefix | currents):
            m.d.sync += use.eq(Use.PREFIX)
        with m.Else():
            m.d.sync += use.eq(Cat(Mux(is_wide, low, record.dither), is_wide))
        with m.If(states["mark"] | ~is_lit | picture.black):
            m.d.sync += recipe.eq(Recipe.BLACK)
        with m.Elif(noting):
            m.d.sync += recipe.eq(Mux(place[0] == place[1], Recipe.NOTE_FIRST, Recipe.NOTE))
        with m.Elif(converts):
            m.d.sync += recipe.eq(Mux(record.white, Recipe.LESS_WHITE, Recipe.PLUS_WHITE))
        with m.Else():
            m.d.sync += recipe.eq(Mux(picture.start, Recipe.START, Recipe.PLAIN))

        valid = Signal()
        m.d.sync += [valid.eq(states["pixel"] | states["mark"]), self.requests.valid.eq(valid)]
        offset = (self._offset + tag.label.color)[: len(self._offset)]
        offset = Mux(picture.encoding.wide, offset << 1, offset)
        sent: Any = Signal.like(tag)
        m.d.comb += [
            sent.eq(tag),
            sent.label.wire.eq(self._wire),
            sent.label.chip.eq(self._chip),
            sent.curve.eq(Mux(is_lit, Mux(measuring, record.draw_curve, record.curve), 0)),
            sent.wide.eq(picture.encoding.wide),
            sent.byte.eq(offset),
        ]
        with m.If((recipe == Recipe.LESS_WHITE) & (tag.label.color == 3)):
            m.d.comb += sent.recipe.eq(Recipe.WHITE)
        request = Cat((offset | Const(0, 24))[: self._capacity.offset_bits], measuring, sent)
        m.d.comb += self.requests.payload.eq(delayed(m, request, 1, "request"))
        return states["pixel"] & ~noting, mark
