"""The controller's frame buffer: a frame is seen whole, or not at all."""

from amaranth.hdl import Const, Module, Mux, Signal, Value
from amaranth.lib.wiring import In, Out

from tmled.gateware.common.counting import delayed
from tmled.gateware.common.part import Part
from tmled.gateware.common.ram import Ram, ram_port
from tmled.gateware.controller.signatures import frame_signature
from tmled.gateware.lanes.signatures import memory_port


class FrameBuffer(Part):
    """Two frames of `size` levels in `ram`: the `front` one is read while the back one is written.

    A frame that is committed has to wait until the reader lets go of the front, but a host does
    not wait. So the first `spare` levels of a frame, its head, have a third place, where the next
    frame can begin. Only if that one reaches its tail, or is committed, does the waiting frame
    give way, with a strobe on `skipped`. With `spare == size` this is a triple buffer.

        ram:  | head 0 | head 1 | head 2 | tail 0 | tail 1 |

    Levels past `size` are dropped, and those past the end of a short frame read as 0, as all do
    from power-up. A trim takes 3 levels off, or 4 with `trim_white`. A level that comes in must
    stay for five more cycles, until it is in the RAM.

    `reading` holds the front in place. `fresh` says that the front has not been read yet, and
    `waiting` that a frame waits behind it.

    Reads, writes and commits go down one pipeline, so they keep their order:

        stage   1        2                  3            4      5        6, 7
                offset   head or tail       whose place  base   address  the RAM
    """

    LATENCY = 6 + Ram.LATENCY

    def __init__(self, *, size: int, spare: int, bits: int = 8) -> None:
        self.size = size
        self.spare = spare
        # Which head and tail are whose. The other tail is shared by the back and the waiting frame.
        self.front_head = Signal(2, init=0)
        self.waiting_head = Signal(2, init=1)
        self.back_head = Signal(2, init=2)
        self.front_tail = Signal()
        super().__init__(
            {
                "incoming": In(frame_signature(bits)),
                "front": In(memory_port(size, bits)),
                **dict.fromkeys(("trim_white", "reading"), In(1)),
                **dict.fromkeys(("fresh", "waiting", "skipped"), Out(1)),
                "ram": Out(ram_port(2 * size + spare, bits)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        incoming, offsets, size, spare = self.incoming, self.front.offsets, self.size, self.spare

        # It counts on past `size`, so that trimming a long frame takes nothing that is shown.
        written = Signal((size + 4).bit_length() + 1)
        with m.If(incoming.start):
            m.d.sync += written.eq(0)
        with m.Elif(incoming.valid & ~written[-1]):
            m.d.sync += written.eq(written + 1)
        front_length = Signal.like(written)

        # Stage 1: a write goes before a read.
        m.d.comb += offsets.ready.eq(~incoming.valid)
        offset = delayed(m, Mux(incoming.valid, written, offsets.payload), 1, "offset")
        in_first_stage = delayed(m, incoming.valid | incoming.commit | offsets.valid, 1, "entered")
        trimmed = written - Mux(incoming.trim, Mux(self.trim_white, 4, 3), 0)

        # Stage 2: where in the frame it is.
        write = delayed(m, incoming.valid, 2, "write")
        fits = delayed(m, offset < size, 1, "fits")
        in_tail = delayed(m, offset >= spare, 1, "in_tail") if spare < size else Const(0)
        is_shown = delayed(m, offset < front_length, 1, "is_shown")
        quiet = Signal()  # Nothing is in this stage, nor is a read about to be.
        m.d.sync += quiet.eq(~(in_first_stage | offsets.valid))
        self._swap(
            m,
            commit=delayed(m, incoming.commit, 2, "commit"),
            length=delayed(m, trimmed[: len(written)], 2, "length"),
            overwrite=write & fits & in_tail,
            quiet=quiet,
            front_length=front_length,
        )

        # Stage 3: whose place that is. A tail's base allows for the offset at which it begins.
        head = delayed(m, Mux(write, self.back_head, self.front_head), 1, "head")
        tail = delayed(m, self.front_tail ^ write, 1, "tail")
        head_base = Mux(head[1], 2 * spare, Mux(head[0], spare, 0))
        tail_base = Mux(tail, size + spare, 2 * spare)

        # Stages 4 and 5: the address.
        base = Signal.like(self.ram.address)
        m.d.sync += [
            base.eq(Mux(delayed(m, in_tail, 1, "placed_in_tail"), tail_base, head_base)),
            self.ram.address.eq(base + delayed(m, offset, 3, "placed_offset")),
            self.ram.write.eq(delayed(m, write & fits, 2, "placed_write")),
        ]
        m.d.comb += self.ram.write_data.eq(incoming.data)
        shown = delayed(m, is_shown, 3 + Ram.LATENCY, "read_is_shown")
        m.d.sync += self.front.level.eq(Mux(shown, self.ram.read_data, 0))
        return m

    def _swap(
        self,
        m: Module,
        *,
        commit: Value,
        length: Value,
        overwrite: Value,
        quiet: Value,
        front_length: Signal,
    ) -> None:
        """A committed frame becomes the waiting one, and that one the front."""
        waiting_length = Signal.like(front_length)
        m.d.sync += self.skipped.eq(0)
        with m.If(commit):
            m.d.sync += [self.back_head.eq(self.waiting_head), self.waiting_head.eq(self.back_head)]
            m.d.sync += [self.waiting.eq(1), self.skipped.eq(self.waiting)]
            m.d.sync += waiting_length.eq(length)
        with m.Elif(overwrite):
            m.d.sync += [self.waiting.eq(0), self.skipped.eq(self.waiting)]

        with m.If(self.reading):
            m.d.sync += self.fresh.eq(0)
        with m.Elif(quiet & ~self.fresh & self.waiting):
            m.d.sync += [
                self.front_head.eq(self.waiting_head),
                self.waiting_head.eq(self.front_head),
                self.front_tail.eq(~self.front_tail),
                front_length.eq(waiting_length),
                self.waiting.eq(0),
                self.fresh.eq(1),
            ]
