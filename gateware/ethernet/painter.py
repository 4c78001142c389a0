"""Good packets wait their turn, and are then written onto the canvas."""

from typing import Any

from amaranth.hdl import Cat, Module, Signal, Value
from amaranth.lib import data
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from tmled.gateware.common.part import Part
from tmled.gateware.ethernet.signatures import canvas_port, offer, pixel_details, staged

_RING_BITS = 13
_QUEUE_BITS = 6
"""Both hold all that a gigabit link can bring while the canvas is being copied."""


class Painter(Part):
    """Writes `pixels` a byte a cycle, which is faster than they can come.

    A push offers the canvas, if anything was written since the last one.
    """

    def __init__(self, size: int) -> None:
        self._job = data.StructLayout({"start": _RING_BITS, "packet": pixel_details(size)})
        super().__init__(
            {"pixels": In(offer(pixel_details(size))), "canvas": Out(canvas_port(size))}
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.queue = queue = Memory(
            shape=self._job, depth=1 << _QUEUE_BITS, init=[], attrs={"ram_style": "distributed"}
        )
        enter, leave = queue.write_port(domain="eth"), queue.read_port(domain="eth")
        pixels, canvas = self.pixels, self.canvas

        head = Signal(_RING_BITS)
        job = self._job(staged(m, leave.data, "job"))
        store_at, load_at = Signal(_RING_BITS), Signal(_RING_BITS)
        loaded = self._ring(m, store_at, load_at)
        m.d.comb += [enter.data.eq(Cat(head, pixels.details)), enter.en.eq(pixels.keep)]
        with m.If(pixels.keep):
            m.d.eth += [head.eq(head + pixels.details.length), enter.addr.eq(enter.addr + 1)]
        queued = staged(m, (enter.addr - leave.addr)[:_QUEUE_BITS], "queued")
        used = staged(m, (head - job.start)[:_RING_BITS], "used")
        has_job = staged(m, queued.any(), "has_job", 2)
        # The longest frame is less than a quarter of the ring.
        fits = staged(m, ~has_job | ~used[-2:].all() & ~queued.all(), "fits")
        with m.If(~pixels.open):
            m.d.eth += [store_at.eq(head), pixels.room.eq(fits)]
        with m.Elif(pixels.valid):
            m.d.eth += store_at.eq(store_at + 1)

        left = Signal(range(-1, 2048), init=-1)
        address = Signal.like(canvas.address)
        recent = Signal(5)  # Of the cycles in which it wrote or took a job.
        dirty = Signal()
        is_empty = staged(m, job.packet.length == 0, "is_empty")
        with m.FSM(domain="eth") as fsm:
            with m.State("idle"), m.If(has_job & (recent == 0)):
                m.next = "claim"
            with m.State("claim"):
                m.d.eth += [load_at.eq(job.start), address.eq(job.packet.offset)]
                m.d.eth += left.eq(job.packet.length - 1)
                with m.If(canvas.seen & ~is_empty):
                    m.d.eth += canvas.whole.eq(0)
                with m.If(is_empty | ~canvas.whole & ~canvas.seen):
                    m.next = "write"
            with m.State("write"):
                m.d.eth += [load_at.eq(load_at + 1), address.eq(address + 1), left.eq(left - 1)]
                with m.If(left[-1]):
                    m.next = "finish"
            with m.State("finish"), m.If(recent == 0):
                m.d.eth += leave.addr.eq(leave.addr + 1)
                with m.If(job.packet.push & dirty):
                    m.d.eth += [canvas.whole.eq(1), dirty.eq(0)]
                m.next = "idle"
        writing = fsm.ongoing("write") & ~left[-1]
        m.d.eth += recent.eq(Cat(writing | fsm.ongoing("finish") & (recent == 0), recent))
        with m.If(writing):
            m.d.eth += dirty.eq(1)
        m.d.comb += [
            canvas.write.eq(staged(m, writing, "write", 3)),
            canvas.address.eq(staged(m, address, "address", 3)),
            canvas.data.eq(staged(m, loaded, "data", 2)),
        ]
        return m

    def _ring(self, m: Module, store_at: Signal, load_at: Signal) -> Value:
        """Two bits to a block RAM, as one is too slow for any logic before the next register."""
        address, byte = staged(m, store_at, "store_at"), staged(m, self.pixels.data, "stored")
        storing = staged(m, self.pixels.valid & self.pixels.room, "storing")
        loaded = []
        unchecked: Any = {"no_rw_check": 1}
        for n in range(4):
            # Yosys would add logic for a read of the very word that is written, unless it is told
            # otherwise and may fold the register in by itself.
            ring = Memory(shape=2, depth=1 << _RING_BITS, init=[], attrs=unchecked)
            m.submodules[f"ring{n}"] = ring
            store, load = ring.write_port(domain="eth"), ring.read_port(domain="comb")
            m.d.comb += [store.addr.eq(address), store.data.eq(byte.word_select(n, 2))]
            m.d.comb += [store.en.eq(storing), load.addr.eq(load_at)]
            loaded.append(load.data)
        return staged(m, Cat(loaded), "loaded")
