"""Pixels that a sender leaves out keep their last levels."""

from typing import Any

from amaranth.hdl import Module, Mux, Signal
from amaranth.lib import data, wiring
from amaranth.lib.fifo import SyncFIFOBuffered
from amaranth.lib.wiring import In, Out

from tmled.gateware.common.ports import Stream
from tmled.gateware.common.states import States
from tmled.gateware.controller import signatures
from tmled.protocol.settings.capacity import Capacity

_BATCH = 16


class Backfill(wiring.Component):
    """Passes `writes` on as `filled`, and copies what they leave out from the newest frame.

    The back frame is right up to a mark. A write at the mark moves it on, so a sender that goes in
    order needs no copying. Any other write waits until the copy has passed it, and so does an end.
    The copy also goes on while there is nothing to write, so it is mostly done before a frame
    comes. A frame with another encoding than the last starts from black.

    `accepted`, `gave_way`, `staged` and `clear` are those of `FrameBuffer`.
    """

    settings: data.View
    writes: Stream
    filled: Stream
    reads: signatures.ReadPort
    accepted: Signal
    gave_way: Signal
    staged: Signal
    clear: Signal

    def __init__(self, capacity: Capacity) -> None:
        self._capacity = capacity
        writes = signatures.frame_writes(capacity)
        super().__init__(
            {
                "settings": In(signatures.registers(capacity)),
                "writes": In(writes),
                "filled": Out(writes),
                "reads": Out(signatures.frame_reads(capacity, 0)),
                **dict.fromkeys(("accepted", "gave_way", "staged", "clear"), In(1)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        capacity, writes, item = self._capacity, self.writes, self.writes.payload
        low = capacity.word.bit_length() - 1
        place = item.offset[low:]
        # In words: the mark, how far the copy has been asked for, and the newest frame's length.
        mark, asked, length = (Signal.like(place, name=n) for n in ("mark", "asked", "length"))
        encoding: Any = Signal(signatures.ENCODING)
        keeps = Signal()
        m.submodules.copies = copies = SyncFIFOBuffered(width=8 * capacity.word, depth=_BATCH)
        requests, responses = self.reads.requests, self.reads.responses
        m.d.comb += [copies.w_data.eq(responses.payload.data), copies.w_en.eq(responses.valid)]
        m.d.comb += [requests.payload.offset.eq(asked << low), requests.payload.newest.eq(1)]

        out = self.filled
        is_free = ~out.valid | out.ready
        with m.If(out.ready):
            m.d.sync += out.valid.eq(0)

        def put(offset: Any, **values: Any) -> None:
            m.d.sync += [out.valid.eq(1), out.payload.offset.eq(offset << low)]
            m.d.sync += out.payload.encoding.eq(encoding)
            m.d.sync += [out.payload[name].eq(value) for name, value in values.items()]

        # The staged frame may still have the tail, which the copy must not ask for by itself.
        in_tail = mark[capacity.block.bit_length() - 1 - low :] >= self.settings.spare_blocks
        may_go_on = Signal()
        m.d.sync += may_go_on.eq((mark < length) & ~(self.staged & in_tail) & ~writes.valid)
        is_batch_end = asked[: _BATCH.bit_length() - 1].all()
        demanded = Signal()
        # A staged frame that gave way has left its tail right where it is needed.
        is_in_place = ~keeps & (mark < length)

        states = States(m, "pass", "ask", "copy", "end", "ended")
        with states.during("pass"):
            differs = ~item.end & (item.encoding.as_value() != encoding.as_value())
            is_next = (place == mark) & item.mask.all()
            m.d.sync += [asked.eq(mark), demanded.eq(writes.valid & ~item.end)]
            with m.If(self.clear):
                m.d.comb += writes.ready.eq(1)
            with m.Elif(is_in_place):
                m.d.sync += [mark.eq(length), may_go_on.eq(0)]
            with m.Elif(writes.valid & differs):
                m.d.sync += [encoding.eq(item.encoding), keeps.eq(0), mark.eq(0), length.eq(0)]
            with m.Elif(writes.valid & item.end & (mark >= length)):
                with m.If(is_free):
                    m.d.comb += writes.ready.eq(1)
                    put(mark, end=1)
                    states.go("end")
            with m.Elif(writes.valid & ~item.end & ((place < mark) | is_next)):
                with m.If(is_free):
                    m.d.comb += writes.ready.eq(1)
                    put(place, end=0, data=item.data, mask=item.mask)
                    m.d.sync += mark.eq(mark + is_next)
            with m.Elif(writes.valid | may_go_on & ~out.valid):
                states.go("ask")
        with states.during("ask"):
            m.d.comb += requests.valid.eq(1)
            with m.If(requests.ready):
                m.d.sync += asked.eq(asked + 1)
                with m.If(is_batch_end | demanded & (asked == place)):
                    states.go("copy")
        with m.If((states["ask"] | states["copy"]) & copies.r_rdy & is_free):
            m.d.comb += copies.r_en.eq(1)
            put(mark, end=0, data=Mux(keeps, copies.r_data, 0), mask=Mux(is_in_place, 0, -1))
            m.d.sync += mark.eq(mark + 1)
        with states.during("copy"), m.If(mark == asked):
            states.go("pass")
        with states.during("end"), m.If(out.ready):
            states.go("ended")
        with states.during("ended"):
            with m.If(self.accepted):
                m.d.sync += [length.eq(mark), mark.eq(0), keeps.eq(1), may_go_on.eq(0)]
            states.go("pass")
        with m.If(self.gave_way):
            m.d.sync += keeps.eq(0)
        with m.If(self.clear & states["pass"]):
            m.d.sync += [mark.eq(0), length.eq(0), keeps.eq(0)]
        return m
