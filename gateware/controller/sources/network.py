"""A card's one source, which takes datagrams of DDP, sACN and Art-Net."""

from typing import Any

from amaranth.hdl import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from tmled.gateware.common.counting import delayed
from tmled.gateware.common.packet_head import PacketHead
from tmled.gateware.common.packet_queue import PacketReader, packet_reader
from tmled.gateware.common.ports import Stream
from tmled.gateware.common.states import States
from tmled.gateware.common.timebase import TICKS, elapsed
from tmled.gateware.controller import signatures
from tmled.gateware.controller.sources import ddp, packets, universes
from tmled.gateware.controller.sources.aligner import Aligner
from tmled.gateware.controller.sources.merger import Merger
from tmled.gateware.controller.sources.packets import PAYLOAD, Datagram, PixelPacket, Traffic
from tmled.protocol.settings.capacity import Capacity

ROUTES = (ddp.ROUTE, universes.ARTNET_ROUTE, universes.SACN_ROUTE)

EVENTS = data.StructLayout(
    dict.fromkeys(("rejected", "ignored", "outranked", "packets", "past_end", "pushes"), 1)
)

_PARSERS = {
    Traffic.DDP: (ddp.parse, ddp.HEADER_SIZE),
    Traffic.ARTNET: (universes.parse_artnet, universes.ARTNET_HEADER_SIZE),
    Traffic.SACN: (universes.parse_sacn, universes.SACN_HEADER_SIZE),
}


class NetworkSource(wiring.Component):
    """Turns `datagrams` into `writes`, and ends each frame by the rules of its protocol.

    Of DDP and the universes, whichever started later is shown until it falls silent. It is `urgent`
    when its queue fills, and `busy` while it has a packet or a push to deal with. `clear` forgets
    the senders of universes. `flush` says that the queue is being emptied.
    """

    settings: data.View
    ticks: data.View
    clear: Signal
    flush: Signal
    datagrams: PacketReader
    writes: Stream
    urgent: Signal
    busy: Signal
    sync_address: Signal
    events: data.View

    def __init__(self, capacity: Capacity) -> None:
        self._capacity = capacity
        super().__init__(
            {
                "settings": In(signatures.registers(capacity)),
                "ticks": In(TICKS),
                **dict.fromkeys(("clear", "flush"), In(1)),
                "datagrams": Out(packet_reader(4)),
                "writes": Out(signatures.frame_writes(capacity)),
                **dict.fromkeys(("urgent", "busy"), Out(1)),
                "sync_address": Out(16),
                "events": Out(EVENTS),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        capacity, settings = self._capacity, self.settings
        queue, events = self.datagrams, self.events
        names = "idle head parse check weigh settle decide take copy release end ended"
        states = States(m, *names.split())
        packet: Any = Signal(PixelPacket)
        is_ddp = Signal() if capacity.universes else Value.cast(1)
        head = self._parse(m, states, packet, is_ddp)

        m.submodules.aligner = aligner = Aligner(capacity)
        m.submodules.merger = merger = Merger(max(capacity.universes, 2))
        m.submodules.ddp = by_ddp = ddp.DdpFraming()
        m.submodules.universes = by_universe = universes.UniverseFraming()
        size, is_cut = self._place(m, packet, is_ddp, aligner.packet)

        was_flushed = Signal()
        m.d.sync += was_flushed.eq(self.flush | was_flushed & ~states["idle"])
        both = ((by_ddp.framing, is_ddp), (by_universe.framing, ~is_ddp))
        for framing, is_its in both:
            m.d.comb += [framing.packet.eq(packet), framing.ticks.eq(self.ticks)]
            m.d.comb += [
                framing.take.eq(states["take"] & is_its),
                framing.ended.eq(states["ended"]),
            ]
        m.d.comb += [
            by_ddp.size.eq(size),
            by_universe.verdict.eq(merger.verdict),
            by_universe.live.eq(merger.live),
            by_universe.total.eq(settings.universes),
            self.sync_address.eq(by_universe.sync_address),
            merger.packet.eq(packet),
            merger.ticks.eq(self.ticks),
            merger.asked.eq(states["weigh"] & ~is_ddp),
            merger.record.eq(states["release"]),
            merger.ended.eq(states["ended"]),
            merger.clear.eq(self.clear),
            aligner.start.eq(states["take"] & packet.has_levels),
            aligner.data.eq(queue.data),
            queue.index.eq(Mux(states["head"], head.index, aligner.index)),
            queue.enable.eq(aligner.enable),
            queue.release.eq(states["release"] & ~was_flushed),
            self.busy.eq(~states["idle"] | queue.valid | by_ddp.waits),
        ]
        wiring.connect(m, aligner.writes, wiring.flipped(self.writes))
        with m.If(was_flushed):
            m.d.comb += self.writes.payload.mask.eq(0)
        with m.If(states["end"]):
            m.d.comb += [self.writes.valid.eq(1), self.writes.payload.end.eq(1)]
        m.d.sync += self.urgent.eq(queue.crowded & self.writes.valid & ~self.writes.ready)

        m.d.sync += events.eq(0)
        has_packet, steps, verdict = merger.taken, Signal(3), merger.verdict
        heard = states["settle"] & packet.has_levels & ~packet.terminated
        is_outvoted = self._outvoted(m, is_ddp, heard=heard)
        with states.during("idle"):
            m.d.sync += has_packet.eq(0)
            with m.If(by_ddp.framing.due | by_universe.framing.due):
                states.go("end")
            with m.Elif(queue.valid):
                states.go("head")
        with states.during("check"):
            is_outside = ~is_ddp & packet.has_levels & (packet.offset >= settings.universes)
            m.d.sync += [events.rejected.eq(packet.rejected), steps.eq(0)]
            m.d.sync += events.ignored.eq(~packet.rejected & packet.ignored)
            m.d.sync += events.past_end.eq(~packet.rejected & ~packet.ignored & is_outside)
            with m.If(packet.rejected | packet.ignored | is_outside | was_flushed):
                states.go("release")
            with m.Else():
                states.go("weigh")
        with states.during("weigh"), m.If(is_ddp | merger.known):
            states.go("settle")
        with states.during("settle"):
            m.d.sync += steps.eq(Cat(1, steps))
            with m.If(steps[-1]):
                states.go("decide")
        with states.during("decide"):
            loses = is_outvoted | ~is_ddp & verdict.is_outranked
            is_stray = by_universe.foreign | verdict.is_late | packet.terminated
            is_idle = Mux(is_ddp, by_ddp.stray, is_stray)
            m.d.sync += [has_packet.eq(~loses & ~is_idle), steps.eq(0)]
            with m.If(loses | is_idle):
                m.d.sync += [events.outranked.eq(~is_idle), events.ignored.eq(is_idle)]
                states.go("release")
            with m.Elif(Mux(is_ddp, by_ddp.framing.ends_before, by_universe.framing.ends_before)):
                states.go("end")
            with m.Else():
                states.go("take")
        with states.during("take"):
            m.d.sync += [events.packets.eq(1), events.pushes.eq(packet.is_sync)]
            m.d.sync += events.past_end.eq(is_ddp & packet.has_levels & is_cut)
            states.go("copy")
        with states.during("copy"):
            m.d.sync += steps.eq(Cat(1, steps))
            with m.If(~aligner.busy & steps[-1]):
                states.go("release")
        with states.during("release"):
            states.go("idle")
        with states.during("end"), m.If(self.writes.ready):
            states.go("ended")
        with states.during("ended"):
            with m.If(has_packet):
                states.go("take")
            with m.Else():
                states.go("idle")
        return m

    def _parse(self, m: Module, states: States, packet: Any, is_ddp: Value) -> PacketHead:
        parsers = _PARSERS if self._capacity.universes else {Traffic.DDP: _PARSERS[Traffic.DDP]}
        longest = max(size for _, size in parsers.values())
        head = PacketHead(m, self.datagrams, PAYLOAD + longest, reading=states["head"])
        kind = delayed(m, self.datagrams.kind, 1, "kind")
        ends = ((kind == each) & head.has(PAYLOAD + size) for each, (_, size) in parsers.items())
        with states.during("head"), m.If(Cat(ends).any()):
            states.go("parse")
        with states.during("parse"):
            m.d.sync += packet.eq(0)
            if isinstance(is_ddp, Signal):
                m.d.sync += is_ddp.eq(kind == Traffic.DDP)
            for each, (parse, _) in parsers.items():
                with m.If(kind == each):
                    parse(m, Datagram(head), packet, self.settings)
            states.go("check")
        return head

    def _place(self, m: Module, packet: Any, is_ddp: Value, placed: Any) -> tuple[Value, Value]:
        """Cut `packet` to the frame. Gives the frame's size, and whether something was lost."""
        channels, span = self.settings.channels[packet.encoding.format], self.settings.universe_size
        size = delayed(m, channels << packet.encoding.wide, 1, "size")
        offset = delayed(m, Mux(is_ddp, packet.offset, packet.offset[:11] * span), 1, "offset")
        length = delayed(m, Mux(is_ddp | (packet.length < span), packet.length, span), 1, "length")
        room = delayed(m, size - offset, 1, "room")
        is_cut = room[-1] | (room < length)
        m.d.sync += [placed.eq(packet), placed.offset.eq(offset)]
        m.d.sync += placed.length.eq(Mux(room[-1], 0, Mux(is_cut, room, length)))
        return size, is_cut

    def _outvoted(self, m: Module, is_ddp: Value, *, heard: Value) -> Value:
        """Whether the other kind of protocol has the card."""
        speaks, ddp_is_later = Signal(2), Signal()
        for bit, is_its in enumerate((~is_ddp, is_ddp)):
            is_silent = elapsed(m, packets.SILENCE_TICKS, self.ticks.slow, restart=heard & is_its)
            m.d.sync += speaks[bit].eq(heard & is_its | speaks[bit] & ~is_silent)
            with m.If(heard & is_its & ~speaks[bit]):
                m.d.sync += ddp_is_later.eq(bit)
        return speaks.all() & (is_ddp != ddp_is_later)
