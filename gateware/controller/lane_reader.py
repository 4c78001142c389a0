"""A frame of bytes, lane after lane, as slices of one bit for each lane."""

from typing import Any

from amaranth.hdl import Array, Cat, Module, Mux, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from tmled.gateware.common.states import States
from tmled.protocol.chip import Chip, wire_order

_HALF = 4


class LaneReader(wiring.Component):
    """Reads a `FrameBuffer` for a `FrameSender`, once for each `start` while not `reading`.

    It puts the colours in `order`, fills the last word with black, and sends FE for a first byte
    that would mark a current packet (E3). A column, which is half a byte of each lane, is fetched
    while the one before it goes out, so a lane costs eight flip-flops.
    """

    start: Signal
    reading: Signal
    offsets: Any
    bytes: Any
    slices: Any

    def __init__(self, chip: Chip, *, lanes: int, pixels: int, order: str = "RGB") -> None:
        self._chip = chip
        self._lanes = lanes
        self._pixels = pixels
        level = chip.level_bits // 8
        self._byte_order = [level * color + n for color in wire_order(order) for n in range(level)]
        super().__init__(
            {
                "start": In(1),
                "reading": Out(1),
                "offsets": Out(stream.Signature(range(lanes * pixels * len(self._byte_order)))),
                "bytes": In(stream.Signature(8, always_ready=True)),
                "slices": Out(stream.Signature(data.StructLayout({"bits": lanes, "last": 1}))),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        chip, lanes, pixels = self._chip, self._lanes, self._pixels
        pixel_bytes = len(self._byte_order)
        padded = chip.chips_for(pixels) * chip.groups

        pixel = Signal(range(padded * pixel_bytes))  # The offset of lane 0's pixel.
        byte = Signal(range(pixel_bytes))
        low_half = Signal()
        within = Signal(range(pixel_bytes))
        first_byte = Signal()
        pixel_ends = Signal()
        last_pixel = Signal()
        padding = Signal()
        m.d.sync += [
            within.eq(Array(self._byte_order)[byte]),
            first_byte.eq(byte == 0),
            pixel_ends.eq((byte == pixel_bytes - 1) & low_half),
            last_pixel.eq(pixel == (padded - 1) * pixel_bytes),
        ]
        if padded > pixels:
            m.d.sync += padding.eq(pixel >= pixels * pixel_bytes)

        level = self.bytes.payload
        half = Signal(_HALF)
        arrived = Signal()
        m.d.sync += half.eq(Mux(padding, 0, Mux(low_half, level[:_HALF], level[_HALF:])))
        m.d.sync += arrived.eq(self.bytes.valid)
        if mark := chip.format.current_mark:
            with m.If(first_byte & low_half & (level == mark)):
                m.d.sync += half[0].eq(0)

        # Both count down to -1, so that one bit says when they are done.
        to_ask = Signal(range(-2, lanes))
        to_come = Signal(range(-2, lanes))
        column = Signal(_HALF * lanes)
        with m.If(arrived):
            m.d.sync += [column.eq(Cat(column[_HALF:], half)), to_come.eq(to_come - 1)]

        bits_left = Signal(_HALF)  # A one for each.
        load = Signal()
        m.d.sync += load.eq(0)
        offset = self.offsets.payload
        states = States(m, "idle", "look_up", "begin_column", "ask", "hold", "advance")
        with states.during("idle"):
            m.d.sync += [pixel.eq(0), byte.eq(0), low_half.eq(0), self.reading.eq(self.start)]
            with m.If(self.start):
                states.go("look_up")
        with states.during("look_up"):
            states.go("begin_column")
        with states.during("begin_column"):
            m.d.sync += [offset.eq(pixel + within), self.offsets.valid.eq(1)]
            m.d.sync += [to_ask.eq(lanes - 2), to_come.eq(lanes - 1)]
            states.go("ask")
        with states.during("ask"), m.If(self.offsets.ready):
            m.d.sync += [offset.eq(offset + pixels * pixel_bytes), to_ask.eq(to_ask - 1)]
            with m.If(to_ask[-1]):
                m.d.sync += self.offsets.valid.eq(0)
                states.go("hold")
        with states.during("hold"), m.If(to_come[-1] & ~bits_left[0]):
            m.d.sync += load.eq(1)
            states.go("advance")
        with states.during("advance"):
            m.d.sync += [byte.eq(byte + low_half), low_half.eq(~low_half)]
            with m.If(pixel_ends):
                m.d.sync += [byte.eq(0), pixel.eq(pixel + pixel_bytes)]
            with m.If(pixel_ends & last_pixel):
                m.d.sync += self.reading.eq(0)
                states.go("idle")
            with m.Else():
                states.go("look_up")

        # The handshake is registered before it fans out to every lane.
        shifter = Signal(_HALF * lanes)
        last_column = Signal()
        taken = Signal()
        slices = self.slices
        m.d.sync += taken.eq(slices.valid & slices.ready)
        m.d.comb += slices.payload.bits.eq(shifter[_HALF - 1 :: _HALF])
        with m.If(load):
            m.d.sync += [shifter.eq(column), last_column.eq(pixel_ends & last_pixel)]
            m.d.sync += [bits_left.eq(-1), slices.valid.eq(1), slices.payload.last.eq(0)]
        with m.Elif(taken):
            m.d.sync += [shifter.eq(shifter << 1), bits_left.eq(bits_left >> 1)]
            m.d.sync += slices.valid.eq(bits_left[1])
            m.d.sync += slices.payload.last.eq(last_column & ~bits_left[2])
        with m.Elif(slices.ready):
            m.d.sync += slices.valid.eq(0)
        return m
