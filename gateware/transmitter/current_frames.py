"""The frames that set the currents of a chip with current packets."""

from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from tmled.gateware.common.counting import reached
from tmled.gateware.transmitter.signatures import slice_stream
from tmled.protocol.chip import Chip


class CurrentFrames(wiring.Component):
    """Passes `slices` on as `merged`, with a current frame after some of the frames (E3).

    One is due after the first frame, when `codes` have changed, and after `interval` cycles. It is
    as long as the frame before it, up to `max_bits`. `pending` covers the cycle between the two.
    `codes` are in wire order.
    """

    slices: stream.Interface
    codes: data.View
    merged: stream.Interface
    pending: Signal

    def __init__(self, chip: Chip, *, lanes: int, max_bits: int, interval: int) -> None:
        self._chip, self._lanes = chip, lanes
        self._max_bits, self._interval = max_bits, interval
        codes = data.ArrayLayout(chip.current.bits, chip.channels)
        stream = slice_stream(lanes)
        super().__init__(
            {"slices": In(stream), "codes": In(codes), "merged": Out(stream), "pending": Out(1)}
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        slices, merged = self.slices, self.merged
        inserting = Signal()

        wanted = self.codes
        codes = Signal.like(wanted)
        age = Signal(range(self._interval + 1))
        changed = Signal()
        expired = Signal()
        due = Signal(init=1)
        m.d.sync += [changed.eq(codes != wanted), expired.eq(reached(age, self._interval))]
        m.d.sync += age.eq(Mux(inserting, 0, age + 1))
        m.d.sync += due.eq(~inserting & (due | changed | expired))

        # A cycle behind the handshake, which leaves the long carry chain a cycle of its own.
        counted = Signal()
        was_last = self.pending
        uncounted = Signal()
        m.d.sync += counted.eq(slices.valid & slices.ready)
        m.d.sync += was_last.eq(slices.valid & slices.ready & slices.payload.last)
        m.d.sync += uncounted.eq(inserting & merged.ready)
        length = Signal(range(self._max_bits + 2))
        full = Signal()
        one_left = Signal()
        m.d.sync += [full.eq(reached(length, self._max_bits)), one_left.eq(length == 1)]
        with m.If(was_last & ~due):
            m.d.sync += length.eq(0)
        with m.Elif(uncounted | counted & ~full):
            m.d.sync += length.eq(length + Mux(uncounted, -1, 1))
        with m.If(was_last & due):
            m.d.sync += [inserting.eq(1), codes.eq(wanted)]
        with m.If(inserting & merged.ready & one_left):
            m.d.sync += inserting.eq(0)

        bit = self._packet_bit(m, codes, inserting=inserting, sent=uncounted)
        with m.If(inserting):
            m.d.comb += [merged.valid.eq(1), merged.payload.last.eq(one_left)]
            m.d.comb += merged.payload.bits.eq(bit.replicate(self._lanes))
        with m.Elif(~was_last):
            wiring.connect(m, wiring.flipped(slices), wiring.flipped(merged))
        return m

    def _packet_bit(self, m: Module, codes: data.View, *, inserting: Value, sent: Value) -> Signal:
        """The next bit of the packet, which goes round and round."""
        mark = Const(self._chip.format.current_mark or 0, 8)
        packet = Cat(0, *(codes[at] for at in reversed(range(self._chip.channels))), mark)[::-1]
        position = Signal(range(self._chip.pixel_bits))
        bit = Signal()
        m.d.sync += bit.eq(packet.bit_select(position, 1))
        with m.If(~inserting | sent & reached(position, self._chip.pixel_bits - 1)):
            m.d.sync += position.eq(0)
        with m.Elif(sent):
            m.d.sync += position.eq(position + 1)
        return bit
