"""The frame that senders write, and the copy of it that the lanes read."""

from amaranth.hdl import Array, Cat, Module, Signal
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from tmled.gateware.common.counting import delayed
from tmled.gateware.common.part import Part
from tmled.gateware.ethernet.signatures import canvas_port, staged
from tmled.gateware.lanes.signatures import memory_port

BLOCK_BYTES = 2048
_WORD_BITS = 10
_SETTLING = 4  # Cycles from `hold` until `reading` can no longer rise.


class Canvas(Part):
    """Copies a frame that is `whole` as soon as the lanes are not `reading`.

    Swapping two banks would bring back old pixels wherever a sender leaves some out. All block RAMs
    are copied side by side, in 1024 cycles. A frame that is asked back while the lanes are still
    busy is `skipped`. `fresh`, `hold` and `reading` are those of `Lanes`.
    """

    LATENCY = 4

    def __init__(self, size: int) -> None:
        self._blocks = -(-size // BLOCK_BYTES)
        ports = {"writer": In(canvas_port(size)), "front": In(memory_port(size, 8))}
        outputs = dict.fromkeys(("fresh", "hold", "waiting", "skipped"), Out(1))
        super().__init__({**ports, "reading": In(1), **outputs})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        word, copying = self._hand_over(m)
        copied_word, copied = delayed(m, word, 1, "word"), delayed(m, copying, 1, "copying")
        writer = self.writer
        address, byte = staged(m, writer.address, "address"), staged(m, writer.data, "byte")
        offset = delayed(m, Cat(self.front.offsets.payload, 0, *[0] * _WORD_BITS), 1, "offset")
        half = delayed(m, offset[0], 1, "half")

        levels = []
        for block in range(self._blocks):
            back, front = (Memory(shape=16, depth=1 << _WORD_BITS, init=[]) for _ in range(2))
            m.submodules[f"back{block}"], m.submodules[f"front{block}"] = back, front
            paint, source = back.write_port(domain="eth", granularity=8), back.read_port()
            target, show = front.write_port(), front.read_port()
            is_ours = writer.write & (writer.address[_WORD_BITS + 1 :] == block)
            m.d.eth += paint.en.eq(Cat(is_ours & ~writer.address[0], is_ours & writer.address[0]))
            m.d.comb += [paint.addr.eq(address[1:]), paint.data.eq(byte.replicate(2))]
            m.d.comb += [source.addr.eq(word), target.addr.eq(copied_word), target.en.eq(copied)]
            m.d.comb += [target.data.eq(source.data), show.addr.eq(offset[1:]), show.en.eq(~copied)]
            levels.append(delayed(m, show.data.word_select(half, 8), 1, f"level{block}"))
        m.d.sync += self.front.level.eq(
            Array(levels)[delayed(m, offset[_WORD_BITS + 1 :], 2, "block")]
        )
        m.d.comb += self.front.offsets.ready.eq(1)
        return m

    def _hand_over(self, m: Module) -> tuple[Signal, Signal]:
        whole, seen = Signal(), Signal()
        m.submodules.whole = FFSynchronizer(self.writer.whole, whole)
        m.submodules.seen = FFSynchronizer(seen, self.writer.seen, o_domain="eth")
        word, copying = Signal(_WORD_BITS), Signal()
        blocked = self.reading | self.fresh
        settled = Signal(_SETTLING)
        m.d.comb += self.hold.eq(self.waiting & ~self.fresh)
        m.d.sync += [settled.eq(Cat(1, settled) & self.hold.replicate(_SETTLING))]
        m.d.sync += self.skipped.eq(0)
        with m.If(self.reading):
            m.d.sync += self.fresh.eq(0)
        with m.If(copying):
            m.d.sync += word.eq(word + 1)
            with m.If(word.all()):
                m.d.sync += [copying.eq(0), self.waiting.eq(0), self.fresh.eq(1)]
        with m.Elif(self.waiting & ~blocked):
            m.d.sync += copying.eq(settled[-1])
        with m.Elif(whole != seen):
            m.d.sync += [seen.eq(whole), self.waiting.eq(whole), self.skipped.eq(self.waiting)]
        return word, copying
