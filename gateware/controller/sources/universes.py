"""The pixels of sACN and Art-Net, and where their frames end."""

from typing import Any

from amaranth.hdl import Cat, Module, Mux, Signal
from amaranth.lib import data
from amaranth.lib.wiring import In, Out

from tmled.gateware.common.counting import delayed
from tmled.gateware.common.timebase import elapsed
from tmled.gateware.controller.sources import packets
from tmled.gateware.controller.sources.merger import Ruling
from tmled.gateware.controller.sources.packets import PAYLOAD, Datagram, FramingRules, Traffic
from tmled.gateware.net.signatures import Route
from tmled.protocol import universes

ARTNET_ROUTE = Route(
    Traffic.ARTNET, universes.ARTNET_PORT, False, universes.ARTNET_DMX, b"\xff" * 9 + b"\xfd"
)
SACN_ROUTE = Route(
    Traffic.SACN, universes.SACN_PORT, False, b"\0\x10\0\0" + universes.SACN_MAGIC[:6]
)
ARTNET_HEADER_SIZE, SACN_HEADER_SIZE = 18, 126

_SACN_SYNC_SIZE = 49


def parse_artnet(m: Module, field: Datagram, packet: Any, settings: data.View) -> None:
    is_sync, length = field(9)[1], field(16, 2)
    # Hyperion rounds an odd length up, and leaves out the byte that it adds.
    there = field.size - ARTNET_HEADER_SIZE
    is_cut = (length > 512) | (there < 0) | (there[:11] + ~length[0] < length)
    m.d.sync += [
        packet.rejected.eq(~is_sync & is_cut),
        packet.has_levels.eq(~is_sync),
        packet.start.eq(PAYLOAD + ARTNET_HEADER_SIZE),
        packet.length.eq(Mux(there[:11] < length, there, length)),
        packet.offset.eq((Cat(field(14), field(15)) - settings.artnet)[:17]),
        packet.sender.eq(field.address),
        packet.port.eq(field.port),
        packet.sequence.eq(field(12)),
        packet.priority.eq(universes.DEFAULT_PRIORITY),
        packet.is_artnet.eq(1),
        packet.is_sync.eq(is_sync),
    ]


def parse_sacn(m: Module, field: Datagram, packet: Any, settings: data.View) -> None:
    root, vector, options, count = field(18, 4), field(40, 4), field(112), field(123, 2)
    is_data = (root == 4) & (vector == 2) & count.any() & (count <= 513)
    is_extended = (root == 8) & (field.size >= _SACN_SYNC_SIZE)
    is_sound = Mux(root[3], is_extended, is_data & (count + (SACN_HEADER_SIZE - 1) <= field.size))
    # Two senders are told apart by 32 bits, into which all of their identifiers' bits are folded.
    parts = [field(at, 4).rotate_left(7 * n) for n, at in enumerate(range(22, 38, 4))]
    m.d.sync += [
        packet.rejected.eq(~is_sound | (field(10, 6) != int.from_bytes(universes.SACN_MAGIC[6:]))),
        packet.ignored.eq(Mux(root[3], vector != 1, field(125).any() | options[7])),
        packet.has_levels.eq(~root[3]),
        packet.start.eq(PAYLOAD + SACN_HEADER_SIZE),
        packet.length.eq(count - 1),
        packet.offset.eq((field(113, 2) - settings.sacn)[:17]),
        packet.sender.eq((parts[0] ^ parts[1]) + (parts[2] ^ parts[3])),
        packet.sequence.eq(field(111)),
        packet.priority.eq(field(108)),
        packet.is_sync.eq(root[3]),
        packet.sync_address.eq(Mux(root[3], field(45, 2), field(109, 2))),
        packet.terminated.eq(~root[3] & options[6]),
    ]


class UniverseFraming(FramingRules):
    """While the last sender syncs, that alone ends frames. Its `sync_address` must be listened to.

    Otherwise a frame ends once each of the `live` universes has come, when one comes again, or
    after a tenth of a second. If frames turn out to begin elsewhere, after a longer pause or where
    rising universes start anew, it follows. `verdict` is the `Merger`'s. A sync packet is `foreign`
    if it is not the last sender's.
    """

    verdict: data.View
    live: Signal
    total: Signal
    foreign: Signal
    sync_address: Signal

    def __init__(self) -> None:
        inputs = {"verdict": In(Ruling), "live": In(12), "total": In(12)}
        super().__init__(**inputs, foreign=Out(1), sync_address=Out(16))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        framing, ticks, verdict = self.framing, self.framing.ticks, self.verdict
        packet: Any = framing.packet
        adds, syncs = framing.take & packet.has_levels, framing.take & packet.is_sync

        # A sender of Art-Net has no address for its syncs, and one of sACN needs one.
        speaker = Cat(verdict.arrival, packet.sync_address)
        last_speaker = Signal.like(speaker)
        is_same = (speaker == last_speaker) & (packet.is_artnet | packet.sync_address.any())
        has_synced, synced_now = Signal(), Signal()
        is_synced = has_synced & ~elapsed(m, packets.SYNC_TICKS, ticks.slow, restart=syncs)
        m.d.sync += self.foreign.eq(packet.is_sync & ~is_same)
        with m.If(syncs):
            m.d.sync += [has_synced.eq(1), synced_now.eq(1)]

        seen, rising, previous = Signal(12), Signal(12), Signal(12)
        is_open, is_unsure = seen.any(), Signal()
        # In milliseconds: since the last packet, and before the frame's first.
        pause, opening = Signal(8), Signal(8)
        m.d.sync += pause.eq(pause + (ticks.milli & ~pause[-1]))
        rises = delayed(m, packet.offset[:12] > previous, 1, "rises")
        is_longer = delayed(m, pause >> 2 > opening, 1, "is_longer")
        is_alike = delayed(m, (rising >= self.live) & (pause >= opening >> 2), 1, "is_alike")
        begins = verdict.is_repeat | ~verdict.is_new & (is_longer | is_alike & ~rises)
        m.d.sync += framing.ends_before.eq(
            is_open & packet.has_levels & begins & ~(is_synced & is_same)
        )
        with m.If(adds):
            m.d.sync += [last_speaker.eq(speaker), has_synced.eq(has_synced & is_same)]
            m.d.sync += [
                seen.eq(seen + ~(verdict.is_repeat & is_open)),
                is_unsure.eq(is_unsure | verdict.is_new),
            ]
            m.d.sync += [previous.eq(packet.offset), rising.eq(Mux(rises, rising, 0) + 1)]
            m.d.sync += [pause.eq(0), opening.eq(Mux(is_open, opening, pause))]
            with m.If(packet.sync_address.any()):
                m.d.sync += self.sync_address.eq(packet.sync_address)

        # A universe that loses its sender may be among those seen, so the counts no longer compare.
        live_changes = self.live[0] ^ delayed(m, self.live[0], 1, "was_odd")
        with m.If(live_changes & is_open):
            m.d.sync += is_unsure.eq(1)
        is_whole = (seen >= self.total) | (seen >= self.live) & ~is_unsure & ~live_changes
        pauses = elapsed(m, packets.PATIENCE_TICKS, ticks.slow, restart=adds)
        m.d.sync += framing.due.eq(is_open & (synced_now | ~is_synced & (is_whole | pauses)))
        with m.If(framing.ended | synced_now & ~is_open):
            m.d.sync += [seen.eq(0), is_unsure.eq(0), synced_now.eq(0), framing.due.eq(0)]
        return m
