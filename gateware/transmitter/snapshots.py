"""Copies of a picture, which are sent while the next one is drawn."""

from amaranth.hdl import Cat, Module, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from tmled.gateware.common.counting import reached
from tmled.gateware.common.states import States


class Snapshots(wiring.Component):
    """Copies `length` of `count` pixels after `take`, or with 0 all, and sends them as `pixels`.

    While `taking`, it reads them: `levels` must follow `address` by a cycle. The copy is then
    `waiting` until the one before has been sent. With a `spare` memory it is taken at once, in
    place of any that waits; without, only when the memory is free. `repeat` sends the last copy
    again. `busy` is high from `take` until `sending` falls behind that copy.
    """

    PIXEL_CYCLES = 2

    take: Signal
    length: Signal
    taking: Signal
    address: Signal
    levels: Signal
    waiting: Signal
    repeat: Signal
    pixels: stream.Interface
    sending: Signal
    busy: Signal

    def __init__(self, pixel_bits: int, count: int, *, spare: bool) -> None:
        self._count, self._spare = count, spare
        pixels = stream.Signature(data.StructLayout({"levels": pixel_bits, "last": 1}))
        inputs = dict.fromkeys(("take", "repeat", "sending"), In(1))
        inputs |= {"length": In(range(count + 1), init=count), "levels": In(pixel_bits)}
        outputs = dict.fromkeys(("taking", "waiting", "busy"), Out(1))
        outputs |= {"address": Out(range(count)), "pixels": Out(pixels)}
        super().__init__(inputs | outputs)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        depth = max(2, self._count) << self._spare
        m.submodules.copies = copies = Memory(shape=self.pixels.p.shape(), depth=depth, init=[])
        write, read = copies.write_port(), copies.read_port()
        front = Signal(int(self._spare))
        index = Signal(range(self._count))
        m.d.comb += [write.addr.eq(Cat(~front, self.address)), read.addr.eq(Cat(front, index))]
        # Block RAM needs extra logic if it is read and written in one cycle.
        m.d.comb += [read.en.eq(~write.en), self.pixels.payload.eq(read.data)]

        states = States(m, "idle", "fetch", "offer")
        m.d.comb += self.pixels.valid.eq(states["offer"])
        has_copy = Signal()
        unshown = Signal()
        m.d.comb += self.busy.eq(self.taking | self.waiting | unshown)
        with states.during("idle"):
            m.d.sync += [index.eq(0), unshown.eq(unshown & self.sending)]
            with m.If(~self.taking & self.waiting):
                m.d.sync += [front.eq(~front), self.waiting.eq(0), has_copy.eq(1), unshown.eq(1)]
                states.go("fetch")
            with m.Elif(~self.taking & self.repeat & has_copy):
                states.go("fetch")
        with states.during("fetch"), m.If(read.en):
            states.go("offer")
        with states.during("offer"), m.If(self.pixels.ready):
            m.d.sync += index.eq(index + 1)
            with m.If(read.data.last):
                states.go("idle")
            with m.Else():
                states.go("fetch")

        self._copy(m, write.data, write.en, allowed=states["idle"] | self._spare)
        return m

    def _copy(self, m: Module, pixel: data.View, writes: Signal, *, allowed: Value) -> None:
        following = self.address + 1
        last = Signal()
        m.d.comb += [pixel.levels.eq(self.levels), pixel.last.eq(last)]
        m.d.sync += writes.eq(self.taking & allowed & ~writes)
        m.d.sync += last.eq((following == self.length) | reached(self.address, self._count - 1))
        with m.If(~self.taking):
            m.d.sync += [self.taking.eq(self.take), self.address.eq(0)]
        with m.Elif(writes):
            m.d.sync += self.address.eq(following)
            with m.If(last):
                m.d.sync += [self.taking.eq(0), self.waiting.eq(1)]
