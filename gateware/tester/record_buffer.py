"""The tester's buffer, between recorders that cannot wait and a link that is slow."""

from amaranth.hdl import Cat, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from tmled.errors import TmledError
from tmled.gateware.common.counting import delayed
from tmled.gateware.common.memories import add_ram, add_spram

_SLACK_BITS = 3  # Records that are on their way while the buffer finds that it is full.


class RecordBuffer(wiring.Component):
    """A queue of about `depth` records, on a memory with one port. Empty while `run` is low.

    It takes `record` in each cycle with `valid`. Once it is full it raises `dropping`, and takes
    nothing until `resume`: so a loss is one gap, at a place that the reader knows.

    `oldest` is there while `available`, and `take` removes it. `stored` and `empty` lag.
    """

    run: Signal
    record: Signal
    valid: Signal
    dropping: Signal
    resume: Signal
    oldest: Signal
    available: Signal
    take: Signal
    stored: Signal
    empty: Signal

    def __init__(self, *, depth: int, spram: bool = False) -> None:
        if depth < 256 or depth & (depth - 1):
            raise TmledError(f"a depth of {depth} will not do; choose a power of two from 256 up")
        self._depth = depth
        self._spram = spram
        super().__init__(
            {
                "run": In(1),
                "record": In(32),
                "valid": In(1),
                "dropping": Out(1),
                "resume": In(1),
                "oldest": Out(32),
                "available": Out(1),
                "take": In(1),
                "stored": Out(range(depth)),
                "empty": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        head = Signal.like(self.stored)
        tail = Signal.like(self.stored)
        address = Signal.like(head)
        write = Signal()
        written = Signal(32)
        read = delayed(m, self._add_memory(m, address, write, written), 1, "read")

        taken = self.valid & ~self.dropping
        m.d.sync += [write.eq(taken), written.eq(self.record), address.eq(Mux(taken, head, tail))]
        m.d.sync += [self.stored.eq(head - tail), self.empty.eq(self.stored == 0)]
        with m.If(taken):
            m.d.sync += head.eq(head + 1)
        with m.If(self.stored[_SLACK_BITS:].all()):
            m.d.sync += self.dropping.eq(1)
        with m.Elif(self.resume):
            m.d.sync += self.dropping.eq(0)

        # A read is good once the record is written, and `tail` has reached `empty` and the memory.
        settled = Signal(3)
        fetched = Signal(2)
        m.d.sync += settled.eq(Cat(~self.empty, settled))
        m.d.sync += fetched.eq(Cat(settled.all() & ~write, fetched))
        with m.If(~self.available):
            m.d.sync += [self.oldest.eq(read), self.available.eq(fetched[-1])]
        with m.If(self.take):
            m.d.sync += tail.eq(tail + 1)
        with m.If(self.take | ~self.run):
            m.d.sync += [settled.eq(0), fetched.eq(0), self.available.eq(0)]
        with m.If(~self.run):
            m.d.sync += [head.eq(0), tail.eq(0), self.dropping.eq(0)]
        return m

    def _add_memory(self, m: Module, address: Value, write: Value, written: Value) -> Value:
        """A cycle that does not write reads, a cycle late."""
        if not self._spram:
            port, word = add_ram(
                m, "records", bits=32, depth=self._depth, address=address, enable=~write
            )
            m.d.comb += [port.addr.eq(address), port.data.eq(written), port.en.eq(write)]
            return word
        # Each holds one byte of every record, two to a word.
        shared = {"address": address[1:], "mask": Cat(~address[0], address[0]), "write": write}
        halves = (written.word_select(n, 8).replicate(2) for n in range(4))
        words = [add_spram(m, f"spram{n}", data=data, **shared) for n, data in enumerate(halves)]
        half = delayed(m, address[0], 1, "half")
        return Cat(word.word_select(half, 8) for word in words)
