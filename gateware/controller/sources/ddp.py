"""DDP's pixels, and where its frames end."""

from typing import Any

from amaranth.hdl import Cat, Module, Mux, Signal
from amaranth.lib import data
from amaranth.lib.wiring import In, Out

from tmled.gateware.common.counting import delayed
from tmled.gateware.common.timebase import elapsed
from tmled.gateware.controller.sources import packets
from tmled.gateware.controller.sources.packets import OFFSET_BITS, Datagram, FramingRules, Traffic
from tmled.gateware.net.signatures import Route
from tmled.protocol.ethernet import DDP_HEADER, DDP_PORT, PIXEL_KINDS, SIXTEEN_BITS, Flag, Target
from tmled.protocol.settings.capacity import FrameFormat
from tmled.protocol.settings.memory_map import REJECTED

ROUTE = Route(Traffic.DDP, DDP_PORT, is_request=False)
HEADER_SIZE = DDP_HEADER.size

_GRACE_TICKS = 10
# The types as the standard gives them, and as older senders have them.
_PLAIN_TYPES = ("--000000", "--000001", "--000011", f"--000{SIXTEEN_BITS:03b}")
_DEPTHS = (0, 3, SIXTEEN_BITS)
_LATEST = 4
"""A packet that is late by more than this many is not known as such."""


def parse(m: Module, field: Datagram, packet: Any, settings: data.View) -> None:
    flags, kind, offset, length = field(0), field(2), field(4, 4), field(8, 2)
    header = Mux(flags & Flag.TIMECODE, HEADER_SIZE + 4, HEADER_SIZE)
    formats = {3: settings.rgb_format, 4: settings.rgbw_format}
    format: Any = Mux(kind.matches(*_PLAIN_TYPES), FrameFormat.NATIVE, REJECTED)
    for code, channels in PIXEL_KINDS.items():
        # Some give the bits of a whole pixel: 5 means 24, and 6 means 32.
        is_known = (kind[3:6] == code) & kind[:3].matches(*_DEPTHS, channels + 2)
        format = Mux(is_known, formats[channels], format)
    wide = kind[:3] == SIXTEEN_BITS
    is_odd = wide & (offset[0] | length[0] | ~settings.takes_wide)
    m.d.sync += [
        packet.rejected.eq(
            (flags & ~(Flag.PUSH | Flag.TIMECODE | 0x20).value != Flag.VERSION_1)
            | ~field(3).matches(0, Target.DISPLAY.value, Target.ALL.value)
            | (length + header > field.size)
            | length.any() & ((format == REJECTED) | is_odd)
        ),
        packet.has_levels.eq(length.any()),
        packet.start.eq(packets.PAYLOAD + header),
        packet.length.eq(length),
        packet.offset.eq(Cat(offset[: OFFSET_BITS - 1], offset[OFFSET_BITS - 1 :].any())),
        packet.encoding.eq(Cat(format[:2], wide)),
        packet.sender.eq(field.address),
        packet.sequence.eq(field(1)[:4]),
        packet.is_sync.eq(flags[0]),
    ]


class DdpFraming(FramingRules):
    """A push ends a frame. If some of it is missing, the push waits 10 ms for a late packet.

    With no push for four seconds, a frame ends once it is as long as `size` or as the one before,
    when the next begins, or after a pause. It `waits` from a push to the frame's end.

    A push with no data is `stray` unless it comes from the address that last sent some. So is a
    packet whose number says that it belongs to the frame before the open one.
    """

    size: Signal
    stray: Signal
    waits: Signal

    def __init__(self) -> None:
        super().__init__(size=In(OFFSET_BITS), stray=Out(1), waits=Out(1))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        framing, ticks = self.framing, self.framing.ticks
        packet: Any = framing.packet
        # Of the open frame: where it began, how far it reaches, and how many bytes it has had.
        first, top, count = (Signal(OFFSET_BITS, name=n) for n in ("first", "top", "count"))
        size, usual = Signal.like(top), Signal.like(top)
        encoding, writer, push_number = Signal(3), Signal(32), Signal(4)
        is_open, pushed, has_pushed = Signal(), self.waits, Signal()
        # Of the frame before.
        lacked_push, lacked_data, waited = Signal(), Signal(), Signal()

        end = delayed(m, packet.offset + packet.length, 1, "end")[:OFFSET_BITS]
        lag = (push_number - packet.sequence)[:4]
        is_first = (packet.offset == first) | lacked_push & (packet.offset == 0)
        is_synced = has_pushed & ~elapsed(
            m, packets.SYNC_TICKS, ticks.slow, restart=framing.take & packet.is_sync
        )
        is_next = Mux(pushed, is_first | (lag > _LATEST), is_first & ~is_synced)
        differs = packet.encoding.as_value() != encoding
        m.d.sync += framing.ends_before.eq(is_open & packet.has_levels & (is_next | differs))
        # The numbers wrap within a long frame, so only its first packets are looked at.
        number, taken = Signal(4), Signal(_LATEST)
        is_behind = ((number - packet.sequence - 1)[:4] < 2 * _LATEST) & (lag < _LATEST)
        is_old = is_behind & taken[0] & ~taken[-1] & ~pushed & ~lacked_push & push_number.any()
        is_same = packet.sender == writer
        m.d.sync += self.stray.eq(Mux(packet.has_levels, is_same & is_old, ~is_same))

        with m.If(framing.take & packet.has_levels):
            m.d.sync += [is_open.eq(1), writer.eq(packet.sender), encoding.eq(packet.encoding)]
            m.d.sync += [count.eq(count + packet.length), top.eq(Mux(end > top, end, top))]
            m.d.sync += first.eq(Mux(is_open, first, packet.offset))
            m.d.sync += [number.eq(packet.sequence), taken.eq(Cat(1, taken)), size.eq(self.size)]
        with m.If(framing.take & packet.is_sync):
            m.d.sync += [has_pushed.eq(1), push_number.eq(packet.sequence), lacked_push.eq(0)]
            # A sender's first frame has gone out by the time of its push.
            with m.If(packet.has_levels | is_open | ~lacked_push):
                m.d.sync += [is_open.eq(1), pushed.eq(1)]

        is_whole = delayed(m, count >= top, 1, "is_whole")
        is_full = (count >= top) & (top >= size) | lacked_push & (top == usual)
        is_full = delayed(m, is_full, 1, "is_full")
        is_late = elapsed(m, _GRACE_TICKS, ticks.milli, restart=~pushed)
        pauses = elapsed(m, packets.PATIENCE_TICKS, ticks.slow, restart=framing.take)
        was_pushed, completed = delayed(m, pushed, 1, "was_pushed"), Signal()
        # Without numbers, a packet that looks late may open the next frame, again and again.
        may_wait = push_number.any() | ~waited
        unpushed = Mux(is_synced, pauses & lacked_data, pauses | is_full)
        m.d.sync += framing.due.eq(
            is_open & Mux(was_pushed, is_whole | is_late | ~may_wait, unpushed & ~pushed)
        )
        m.d.sync += completed.eq(pushed & (completed | framing.take))
        with m.If(framing.ended):
            m.d.sync += [is_open.eq(0), pushed.eq(0), top.eq(0), count.eq(0), framing.due.eq(0)]
            m.d.sync += taken.eq(0)
            with m.If(is_open):
                m.d.sync += [lacked_push.eq(~pushed), lacked_data.eq(pushed & ~is_whole)]
                m.d.sync += [usual.eq(top), waited.eq(completed)]
        return m
