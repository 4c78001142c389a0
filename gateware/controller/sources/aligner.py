"""From bytes anywhere in a packet to words anywhere in a frame."""

from amaranth.hdl import Cat, Const, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from tmled.gateware.common.ports import Stream
from tmled.gateware.controller import signatures
from tmled.gateware.controller.sources.packets import PixelPacket
from tmled.protocol.settings.capacity import Capacity


class Aligner(wiring.Component):
    """On `start`, it turns the levels of `packet` into `writes`, a word in each cycle.

    It is `busy` from the next cycle on. `data` is the packet's word at `index`, two cycles with
    `enable` later.
    """

    packet: PixelPacket
    start: Signal
    busy: Signal
    index: Signal
    enable: Signal
    data: Signal
    writes: Stream

    def __init__(self, capacity: Capacity) -> None:
        inputs = {"packet": In(PixelPacket), "start": In(1), "data": In(32)}
        outputs = {"busy": Out(1), "index": Out(9), "enable": Out(1)}
        super().__init__({**inputs, **outputs, "writes": Out(signatures.frame_writes(capacity))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        packet, writes, item = self.packet, self.writes, self.writes.payload
        skipped = packet.offset[:2]
        origin, last = packet.start - skipped, skipped + packet.length - 1
        left, running = Signal(9), Signal()
        # The first word that is read only fills `before`.
        filled, before, is_first = Signal(3), Signal(32, reset_less=True), Signal()
        first_mask, last_mask, shift = Signal(4), Signal(4), Signal(2)
        m.d.comb += [
            self.enable.eq(~writes.valid | writes.ready),
            self.busy.eq(running | writes.valid),
        ]
        m.d.comb += item.encoding.eq(packet.encoding)
        with m.If(self.start):
            m.d.sync += [self.index.eq(origin[2:]), shift.eq(origin), left.eq(last[2:])]
            m.d.sync += [first_mask.eq(0xF << skipped), last_mask.eq(Const(0xF) >> ~last[:2])]
            m.d.sync += [running.eq(packet.length.any()), filled.eq(0), is_first.eq(1)]
            m.d.sync += item.offset[2:].eq(packet.offset[2:])
        with m.Elif(self.enable & self.busy):
            m.d.sync += [
                self.index.eq(self.index + 1),
                filled.eq(Cat(1, filled)),
                before.eq(self.data),
            ]
            m.d.sync += [
                writes.valid.eq(running & filled[-1]),
                item.offset[2:].eq(item.offset[2:] + writes.valid),
            ]
            m.d.sync += item.data.eq(Cat(before, self.data).bit_select(shift << 3, 32))
            m.d.sync += item.mask.eq(
                Mux(is_first, first_mask, 0xF) & Mux(left == 0, last_mask, 0xF)
            )
            with m.If(running & filled[-1]):
                m.d.sync += [left.eq(left - 1), is_first.eq(0), running.eq(left.any())]
        return m
