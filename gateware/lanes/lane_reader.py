"""A frame of levels, lane after lane, as slices of one bit for each lane."""

from amaranth.hdl import Cat, Const, Module, Signal, Value
from amaranth.lib.wiring import In, Out

from tmled.gateware.common.counting import look_up
from tmled.gateware.common.part import Part
from tmled.gateware.common.states import States
from tmled.gateware.lanes.signatures import fetch_port
from tmled.gateware.transmitter.signatures import slice_stream
from tmled.protocol.chip import Chip, wire_order
from tmled.protocol.installation import Installation

COLUMN_BITS = 4


class LaneReader(Part):
    """Reads the lanes of one `chip`, once for each `start` while not `reading`.

    It puts each lane's colours and pixels in that lane's order, and fills it up with black. It
    sends FE for a first byte that would mark a current packet (E3). A column, which is half a byte
    of each lane, is fetched while the one before it goes out, so a lane costs eight flip-flops.
    """

    def __init__(self, installation: Installation, chip: Chip, *, bits: int) -> None:
        self._chip = chip
        self._lanes = [installation.lanes[number] for number in installation.chips[chip]]
        self._offsets = [installation.offsets[number] for number in installation.chips[chip]]
        self._pixels = installation.sent_pixels(chip)
        fetch, slices = fetch_port(installation.offsets[-1], bits), slice_stream(len(self._lanes))
        super().__init__(
            {"start": In(1), "reading": Out(1), "fetch": Out(fetch), "slices": Out(slices)}
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        chip, lanes = self._chip, len(self._lanes)
        pixel = Signal(range(self._pixels * chip.channels))  # Its offset in a lane.
        place = Signal(range(chip.channels))  # On the wire.
        nibble = Signal(range(chip.level_bits // COLUMN_BITS))
        pixel_ends = Signal()
        last_pixel = Signal()
        m.d.sync += [
            pixel_ends.eq((place == chip.channels - 1) & nibble.all()),
            last_pixel.eq(pixel == (self._pixels - 1) * chip.channels),
        ]

        # Both count down to -1, so that one bit says when they are done.
        to_ask = Signal(range(-1, lanes), init=-1)
        to_come = Signal(range(-1, lanes))
        self._ask(m, to_ask, pixel, place)
        column = self._gather(m, to_come, place, nibble)

        load = Signal()
        is_empty = self._shift_out(m, column, load, last=pixel_ends & last_pixel)
        m.d.sync += load.eq(0)
        states = States(m, "idle", "begin_column", "hold", "advance")
        with states.during("idle"):
            m.d.sync += [pixel.eq(0), place.eq(0), nibble.eq(0), self.reading.eq(self.start)]
            with m.If(self.start):
                states.go("begin_column")
        with states.during("begin_column"):
            m.d.sync += [to_ask.eq(lanes - 1), to_come.eq(lanes - 1)]
            states.go("hold")
        with states.during("hold"), m.If(to_come[-1] & is_empty):
            m.d.sync += load.eq(1)
            states.go("advance")
        with states.during("advance"):
            m.d.sync += [place.eq(place + nibble.all()), nibble.eq(nibble + 1)]
            with m.If(pixel_ends):
                m.d.sync += [place.eq(0), pixel.eq(pixel + chip.channels)]
            with m.If(pixel_ends & last_pixel):
                m.d.sync += self.reading.eq(0)
                states.go("idle")
            with m.Else():
                states.go("begin_column")
        return m

    def _ask(self, m: Module, to_ask: Signal, pixel: Value, place: Value) -> None:
        """Request a level of each lane, the last lane first. What lanes share takes no logic."""
        lanes, requests, channels = self._lanes, self.fetch.requests, self._chip.channels
        index, size = to_ask[:-1], len(requests.payload.offset)
        orders = list(dict.fromkeys(lane.order for lane in lanes))
        colors = Signal(2 * len(orders))
        m.d.sync += colors.eq(
            Cat(look_up(wire_order(order), place) | Const(0, 2) for order in orders)
        )
        # A reversed lane counts down from its last pixel, and `-pixel` is `~pixel + 1`.
        origins = [
            offset + (lane.levels - channels + 1) * lane.reverse
            for lane, offset in zip(lanes, self._offsets, strict=True)
        ]

        chosen = Signal()
        origin = Signal(size)
        length = Signal(max(lane.levels for lane in lanes).bit_length())
        reverse = Signal()
        order = Signal(range(len(orders)))
        placed = Signal()
        color = Signal(2)
        padding = Signal()
        first = Signal(size)
        with m.If(requests.ready):
            with m.If(~to_ask[-1]):
                m.d.sync += to_ask.eq(to_ask - 1)
            m.d.sync += [
                chosen.eq(~to_ask[-1]),
                origin.eq(look_up(origins, index)),
                length.eq(look_up([lane.levels for lane in lanes], index)),
                reverse.eq(look_up([lane.reverse for lane in lanes], index)),
                order.eq(look_up([orders.index(lane.order) for lane in lanes], index)),
            ]
            m.d.sync += [
                placed.eq(chosen),
                first.eq(origin + (pixel ^ reverse.replicate(size))),
                color.eq(colors.word_select(order, 2)),
            ]
            if any(lane.pixels < self._pixels for lane in lanes):
                m.d.sync += padding.eq(pixel >= length)
            m.d.sync += [
                requests.valid.eq(placed),
                requests.payload.offset.eq(first + color),
                requests.payload.color.eq(color),
                requests.payload.padding.eq(padding),
            ]

    def _gather(self, m: Module, to_come: Signal, place: Value, nibble: Value) -> Signal:
        """The column, with the first lane lowest."""
        chip, levels = self._chip, self.fetch.levels
        level = levels.payload.replicate(2)[-chip.level_bits :]
        part = Signal(COLUMN_BITS)
        arrived = Signal()
        m.d.sync += [part.eq(level.word_select(~nibble, COLUMN_BITS)), arrived.eq(levels.valid)]
        if mark := chip.format.current_mark:
            may_mark = Signal()
            m.d.sync += may_mark.eq((place == 0) & nibble.all())
            with m.If(may_mark & (level == mark)):
                m.d.sync += part[0].eq(0)
        column = Signal(COLUMN_BITS * len(self._lanes), reset_less=True)
        with m.If(arrived):
            m.d.sync += [column.eq(Cat(part, column)), to_come.eq(to_come - 1)]
        return column

    def _shift_out(self, m: Module, column: Value, load: Value, *, last: Value) -> Value:
        """Send the column that `load` takes. The result is high once it has gone."""
        shifter = Signal(len(column), reset_less=True)
        bits_left = Signal(COLUMN_BITS)  # A one for each.
        last_column = Signal()
        taken = Signal()  # The handshake is registered before it fans out to every lane.
        slices = self.slices
        m.d.sync += taken.eq(slices.valid & slices.ready)
        m.d.comb += slices.payload.bits.eq(shifter[COLUMN_BITS - 1 :: COLUMN_BITS])
        with m.If(load):
            m.d.sync += [shifter.eq(column), last_column.eq(last)]
            m.d.sync += [bits_left.eq(-1), slices.valid.eq(1), slices.payload.last.eq(0)]
        with m.Elif(taken):
            m.d.sync += [shifter.eq(shifter << 1), bits_left.eq(bits_left >> 1)]
            m.d.sync += slices.valid.eq(bits_left[1])
            m.d.sync += slices.payload.last.eq(last_column & ~bits_left[2])
        with m.Elif(slices.ready):
            m.d.sync += slices.valid.eq(0)
        return ~bits_left[0]
