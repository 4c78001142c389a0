"""From levels to the bytes of each wire, with its header or its current packets."""

from typing import Any

from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from tmled.gateware.common.counting import delayed
from tmled.gateware.common.ports import Stream
from tmled.gateware.controller import signatures
from tmled.gateware.controller.output.dither import Dither
from tmled.gateware.controller.signatures import Mark, Use
from tmled.protocol.settings.capacity import Capacity
from tmled.protocol.settings.memory_map import OVERRIDES, PREFIX_BYTE, Patch


class LaneFramer(wiring.Component):
    """Makes `bytes` of `levels`, three cycles later, each with its place in its wire's ring.

    `heads` says for each chip how far all its wires have been filled, and `finished` that no more
    will come. A round has `landed` some cycles after that. `begin` starts a frame. FF goes out as
    FE where it would mark a current packet (E3).
    """

    settings: data.View
    levels: Stream
    prefixes: signatures.TablePort
    begin: Signal
    bytes: Stream
    heads: data.View
    finished: Signal
    landed: Signal

    def __init__(self, capacity: Capacity) -> None:
        self._capacity = capacity
        super().__init__(
            {
                "settings": In(signatures.registers(capacity)),
                "levels": In(signatures.levels(capacity)),
                "prefixes": Out(signatures.table_port(capacity, "prefixes")),
                "begin": In(1),
                "bytes": Out(signatures.wire_bytes(capacity)),
                "heads": Out(signatures.ring_places(capacity)),
                **dict.fromkeys(("finished", "landed"), Out(capacity.chips)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        capacity, settings, label = self._capacity, self.settings, self.levels.payload.label
        is_mark = self.levels.valid & (label.use == Use.MARK)
        is_byte = self.levels.valid & (label.use.as_value() <= Use.PREFIX.value)
        count = Signal(range(capacity.ring))  # Of the job's bytes.
        third = Signal(2)
        with m.If(is_mark):
            m.d.sync += [count.eq(0), third.eq(0)]
        with m.Elif(is_byte):
            m.d.sync += [count.eq(count + 1), third.eq(Cat(~third.any(), third[0]))]

        place = Signal.like(self.heads[0])
        m.d.sync += place.eq(self.heads[label.chip] + count)
        chip = delayed(m, label.chip, 1, "chip")
        ends_round = delayed(m, is_mark & (label.color[0] ^ label.color[1]), 1, "ends_round")
        ends_frame = delayed(m, label.color == Mark.FRAME, 1, "ends_frame")
        published = Cat(ends_round & (chip == index) for index in range(capacity.chips))
        for index, is_published in enumerate(published):
            with m.If(self.begin):
                m.d.sync += [self.heads[index].eq(0), self.finished[index].eq(0)]
            with m.Elif(is_published):
                m.d.sync += [self.heads[index].eq(place), self.finished[index].eq(ends_frame)]
        m.d.comb += self.landed.eq(delayed(m, published, 3, "landed"))

        byte = self._round(m, place)
        if capacity.prefix:
            has_packets = settings.has_packets.bit_select(label.chip, 1)
            index = (Mux(has_packets, third, count) | Const(0, 8))[
                : capacity.prefix.bit_length() - 1
            ]
            m.d.comb += self.prefixes.address.eq(Cat(index, label.wire))
            may_mark = delayed(m, has_packets & (third == 0), 2, "may_mark")
            byte = Cat(byte[0] & ~(may_mark & byte.all()), byte[1:])
            is_prefix = delayed(m, label.use == Use.PREFIX, 2, "is_prefix")
            byte = Mux(is_prefix, self._prefix_byte(m, delayed(m, is_byte, 2, "counts")), byte)

        payload = self.bytes.payload
        m.d.comb += [
            self.bytes.valid.eq(delayed(m, is_byte, 3, "valid")),
            payload.data.eq(delayed(m, byte, 1, "data")),
            payload.place.eq(delayed(m, place, 2, "place")),
            payload.wire.eq(delayed(m, label.wire, 3, "wire")),
        ]
        return m

    def _round(self, m: Module, place: Value) -> Value:
        """Neighbours along a wire, and across wires, are always half a step apart."""
        level = self.levels.payload
        m.submodules.dither = dither = Dither()
        m.d.comb += [dither.level.eq(level.level), dither.use.eq(level.label.use)]
        if self._capacity.dither:
            frame = Signal(4)
            m.d.sync += frame.eq(frame + self.begin)
            turn = delayed(m, (frame ^ level.label.wire)[:4], 1, "turn")
            has_white = self.settings.has_white.bit_select(level.label.chip, 1)
            pixel = Mux(delayed(m, has_white, 1, "has_white"), place[2:], place)
            m.d.comb += [dither.phase.eq(turn ^ pixel), dither.mask.eq(self.settings.dither_mask)]
        return dither.byte

    def _prefix_byte(self, m: Module, counts: Value) -> Value:
        """The table's, with what a host has overridden. It takes a cycle."""
        entry: Any = signatures.fields(PREFIX_BYTE)(self.prefixes.data[: sum(PREFIX_BYTE.values())])
        code = entry.value
        mode, standby = Const(0, 2), Const(0)
        if not self._capacity.card:
            host: Any = signatures.fields(OVERRIDES)(self.settings.overrides)
            mode, standby = host.mode, host.standby
            own = Mux(entry.follows_red & host.white_is_red, host.red, entry.value)
            code = Cat(host.red, host.green, host.blue, own).word_select(entry.color, 8)
        patch, invert = delayed(m, entry.patch, 1, "patch"), delayed(m, entry.invert, 1, "invert")
        value, code = delayed(m, entry.value, 1, "value"), delayed(m, code, 1, "code")
        before = Signal(5, reset_less=True)
        with m.If(counts):
            m.d.sync += before.eq(code)
        byte = Signal(8)
        with m.Switch(patch):
            with m.Case(Patch.CODE):
                m.d.comb += byte.eq(Mux(standby, 0, code))
            with m.Case(Patch.MODE):
                m.d.comb += byte.eq(~Cat(mode, mode, Const(0, 4)))
            with m.Case(Patch.PACKET_HIGH):
                m.d.comb += byte.eq(Cat(code[2:5], before))
            with m.Case(Patch.PACKET_LOW):
                m.d.comb += byte.eq(Cat(0, code[:5], before[:2]))
            with m.Default():
                m.d.comb += byte.eq(value)
        return byte ^ invert.replicate(8)
