"""The controller's frame buffer: a frame is seen whole, or not at all."""

from typing import Any

from amaranth.hdl import Const, Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from tmled.gateware.common.ram import Ram, ram_port

FRAME_BYTES = wiring.Signature(
    {"start": Out(1), "valid": Out(1), "data": Out(8), "commit": Out(1), "trim": Out(1)}
)
"""A frame as it arrives, in strobes at least two cycles apart: `start`, `valid` for each byte,
and `commit` if all was well. `trim`, with `commit`, says that the last pixel was not one."""


class FrameBuffer(wiring.Component):
    """Two frames of `size` bytes in `ram`: the front one is read while the back one is written.

    A frame that is committed has to wait until the reader lets go of the front, but a host does
    not wait. So the first `spare` bytes of a frame, its head, have a third place, where the next
    frame can begin. Only if that one reaches its tail, or is committed, does the waiting frame
    give way, with a strobe on `skipped`. With `spare == size` this is a triple buffer.

        ram:  | head 0 | head 1 | head 2 | tail 0 | tail 1 |

    Bytes past `size` are dropped, and those past the end of a short frame read as 0, as all do
    from power-up. Each of `offsets` is answered in order on `bytes`, a few cycles later.

    `reading` holds the front in place. `fresh` says that the front has not been read yet, and
    `waiting` that a frame waits behind it. `blank` empties a front that has been read.
    """

    incoming: Any
    offsets: Any
    bytes: Any
    reading: Signal
    blank: Signal
    fresh: Signal
    waiting: Signal
    skipped: Signal
    ram: Any

    def __init__(self, *, size: int, spare: int, pixel_bytes: int) -> None:
        self.size = size
        self.spare = spare
        self._pixel_bytes = pixel_bytes
        # Which head and tail are whose. The other tail is shared by the back and the waiting frame.
        self.front_head = Signal(2, init=0)
        self.waiting_head = Signal(2, init=1)
        self.back_head = Signal(2, init=2)
        self.front_tail = Signal()
        super().__init__(
            {
                "incoming": In(FRAME_BYTES),
                "offsets": In(stream.Signature(range(size))),
                "bytes": Out(stream.Signature(8, always_ready=True)),
                "reading": In(1),
                "blank": In(1),
                "fresh": Out(1),
                "waiting": Out(1),
                "skipped": Out(1),
                "ram": Out(ram_port(2 * size + spare)),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        incoming, size, spare = self.incoming, self.size, self.spare

        def delayed(value: Any, cycles: int = 1) -> Any:
            for _ in range(cycles):
                value, earlier = Signal(len(value), name="delayed"), value
                m.d.sync += value.eq(earlier)
            return value

        # It counts on past `size`, so that trimming a long frame takes nothing that is shown.
        written = Signal((size + self._pixel_bytes).bit_length() + 1)
        with m.If(incoming.start):
            m.d.sync += written.eq(0)
        with m.Elif(incoming.valid & ~written[-1]):
            m.d.sync += written.eq(written + 1)
        front_length = Signal.like(written)
        waiting_length = Signal.like(written)

        # Reads, writes and commits go down one pipeline, so they keep their order. Stage 1:
        m.d.comb += self.offsets.ready.eq(~incoming.valid)
        offset = delayed(Mux(incoming.valid, written, self.offsets.payload))
        asked = delayed(self.offsets.valid & self.offsets.ready)
        trimmed = delayed(written - Mux(incoming.trim, self._pixel_bytes, 0))

        # Stage 2: where in the frame it is.
        write = delayed(incoming.valid, 2)
        fits = delayed(offset < size)
        in_tail = delayed(offset >= spare) if spare < size else Const(0)
        is_shown = delayed(offset < front_length)
        commit, length = delayed(incoming.commit, 2), delayed(trimmed)
        quiet = Signal()  # Nothing is in this stage, nor is a read about to be.
        m.d.sync += quiet.eq(
            ~(delayed(incoming.valid | incoming.commit) | asked | self.offsets.valid)
        )

        m.d.sync += self.skipped.eq(0)
        with m.If(commit):
            m.d.sync += [self.back_head.eq(self.waiting_head), self.waiting_head.eq(self.back_head)]
            m.d.sync += [self.waiting.eq(1), self.skipped.eq(self.waiting)]
            m.d.sync += waiting_length.eq(length)
        with m.Elif(write & fits & in_tail):
            m.d.sync += [self.waiting.eq(0), self.skipped.eq(self.waiting)]

        with m.If(self.reading):
            m.d.sync += self.fresh.eq(0)
        with m.Elif(quiet & ~self.fresh):
            with m.If(self.waiting):
                m.d.sync += [
                    self.front_head.eq(self.waiting_head),
                    self.waiting_head.eq(self.front_head),
                    self.front_tail.eq(~self.front_tail),
                    front_length.eq(waiting_length),
                    self.waiting.eq(0),
                    self.fresh.eq(1),
                ]
            with m.Elif(self.blank):
                m.d.sync += front_length.eq(0)

        # Stage 3: whose place that is. A tail's base allows for the offset at which it begins.
        head = delayed(Mux(write, self.back_head, self.front_head))
        head_base = Mux(head[1], 2 * spare, Mux(head[0], spare, 0))
        tail_base = Mux(delayed(self.front_tail ^ write), size + spare, 2 * spare)

        # Stages 4 and 5: the address.
        base = Signal.like(self.ram.address)
        m.d.sync += [
            base.eq(Mux(delayed(in_tail), tail_base, head_base)),
            self.ram.address.eq(base + delayed(offset, 3)),
            self.ram.write.eq(delayed(write & fits, 2)),
            self.ram.write_data.eq(delayed(incoming.data, 4)),
        ]

        m.d.sync += [
            self.bytes.valid.eq(delayed(asked, 4 + Ram.LATENCY)),
            self.bytes.payload.eq(Mux(delayed(is_shown, 3 + Ram.LATENCY), self.ram.read_data, 0)),
        ]
        return m
