"""Which of several senders has a universe."""

from typing import Any

from amaranth.hdl import Cat, Module, Mux, Signal, Value, unsigned
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from tmled.gateware.common.choosing import one_of
from tmled.gateware.common.counting import delayed
from tmled.gateware.common.memories import add_ram
from tmled.gateware.common.states import States
from tmled.gateware.common.timebase import TICKS
from tmled.gateware.controller.sources.packets import PixelPacket
from tmled.protocol.universes import ARTNET_TIMEOUT, MAX_SOURCES, SACN_TIMEOUT, SEQUENCE_WINDOW

_ARRIVAL_BITS, _PORT_BITS = 10, 15


class Ruling(data.Struct):
    arrival: unsigned(_ARRIVAL_BITS)
    """The sender's number. They count up, from 1."""
    is_outranked: unsigned(1)
    is_late: unsigned(1)
    is_new: unsigned(1)
    """The universe was not this sender's before."""
    is_repeat: unsigned(1)
    """The open frame has had it already."""


class _Claim(data.Struct):
    life: unsigned(6)
    """In eighths of a second."""
    arrival: unsigned(_ARRIVAL_BITS)
    priority: unsigned(8)
    port: unsigned(_PORT_BITS)
    beaten_port: unsigned(_PORT_BITS)
    sequence: unsigned(8)
    lates: unsigned(2)
    """Packets in a row that looked late. At 3 the sender's numbers mean nothing."""
    frame: unsigned(8)


class Merger(wiring.Component):
    """A universe shows the sender of the highest priority, and among those the latest to start.

    Two programs of one computer differ by their port, and the later one wins. While it is `asked`
    about `packet`, the `verdict` soon is `known`. The strobe `record` ends that, with whether it
    was `taken` into the open frame. `live` counts the universes that have a sender, `ended` is a
    strobe for each frame, and `clear` forgets all.
    """

    packet: In(PixelPacket)
    ticks: In(TICKS)
    asked: In(1)
    known: Out(1)
    verdict: Out(Ruling)
    record: In(1)
    taken: In(1)
    ended: In(1)
    clear: In(1)
    live: Out(12)

    def __init__(self, universes: int) -> None:
        self._universes = universes
        super().__init__()

    def elaborate(self, platform: object) -> Module:
        m = Module()
        packet, verdict = self.packet, self.verdict
        states = States(m, "idle", "find", "fetch", "weigh", "known", "read", "wait", "age")
        slow, frame = Signal(3), Signal(8)
        m.d.sync += [slow.eq(slow + self.ticks.slow), frame.eq(frame + self.ended)]
        ages = self.ticks.slow & slow.all()
        life = Mux(packet.is_artnet, round(8 * ARTNET_TIMEOUT) + 1, round(8 * SACN_TIMEOUT) + 1)
        self._number_senders(m, states["find"], life, ages)

        at, swept = Signal(range(self._universes)), Signal(range(self._universes))
        write, word = add_ram(
            m, "claims", bits=_Claim.as_shape().size, depth=self._universes, address=at
        )
        claim: Any = data.View(_Claim, delayed(m, word, 1, "claim"))
        new: Any = data.View(_Claim, write.data)
        m.d.comb += [write.addr.eq(at), new.eq(claim), self.known.eq(states["known"])]

        port, is_live = packet.port[:_PORT_BITS], claim.life.any()
        is_same = is_live & (claim.arrival == verdict.arrival)
        is_owner = is_same & (claim.port == port)
        rank = Cat(~(verdict.arrival - claim.arrival)[_ARRIVAL_BITS - 1], packet.priority)
        loses = Mux(is_same, ~is_owner & (claim.beaten_port == port), rank <= claim.priority << 1)
        is_numbered = packet.sequence.any() | ~packet.is_artnet & claim.sequence.any()
        lag = (claim.sequence - packet.sequence)[:8]
        looks_late = is_owner & is_numbered & (lag < SEQUENCE_WINDOW)

        sweeps, wipes = Signal(init=1), Signal(init=1)
        with states.during("idle"):
            with m.If(self.asked & ~wipes):
                m.d.sync += at.eq(packet.offset)
                states.go("find")
            with m.Elif(sweeps):
                m.d.sync += at.eq(swept)
                states.go("read")
        waits = {"find": "fetch", "fetch": "weigh", "read": "wait", "wait": "age"}
        for state, following in waits.items():
            with states.during(state):
                states.go(following)
        with states.during("weigh"):
            m.d.sync += [
                verdict.is_outranked.eq(packet.has_levels & is_live & loses),
                verdict.is_late.eq(packet.has_levels & looks_late & ~claim.lates.all()),
                verdict.is_new.eq(~is_owner),
                verdict.is_repeat.eq(is_owner & (claim.frame == frame)),
            ]
            states.go("known")
        with states.during("known"), m.If(self.record):
            applies = Mux(packet.terminated, ~verdict.is_new, ~verdict.is_outranked)
            m.d.comb += write.en.eq(packet.has_levels & applies)
            m.d.comb += new.life.eq(Mux(packet.terminated, 0, life))
            m.d.comb += new.lates.eq(Mux(looks_late, claim.lates + ~claim.lates.all(), 0))
            with m.If(~verdict.is_late):
                m.d.comb += [new.arrival.eq(verdict.arrival), new.priority.eq(packet.priority)]
                m.d.comb += [new.port.eq(port), new.sequence.eq(packet.sequence)]
                m.d.comb += new.frame.eq(frame - ~self.taken)
            with m.If(verdict.is_new):
                m.d.comb += new.beaten_port.eq(Mux(is_same, claim.port, port))
            states.go("idle")
        with states.during("age"):
            m.d.comb += [write.en.eq(1), new.life.eq(Mux(is_live & ~wipes, claim.life - 1, 0))]
            m.d.sync += swept.eq(swept + 1)
            with m.If(swept == self._universes - 1):
                m.d.sync += [swept.eq(0), sweeps.eq(0), wipes.eq(0)]
            states.go("idle")

        with m.If(write.en):
            m.d.sync += self.live.eq(Mux(wipes, 0, self.live + new.life.any() - is_live))
        with m.If(ages):
            m.d.sync += sweeps.eq(1)
        with m.If(self.clear):
            m.d.sync += [sweeps.eq(1), wipes.eq(1), swept.eq(0)]
        return m

    def _number_senders(self, m: Module, finds: Value, life: Value, ages: Value) -> None:
        """Give the verdict its `arrival`. In a full table, a new sender replaces the newest."""
        packet, places = self.packet, range(MAX_SOURCES)
        senders = [Signal(32, name="sender", reset_less=True) for _ in places]
        arrivals = [Signal(_ARRIVAL_BITS, name="arrival", reset_less=True) for _ in places]
        lives = [Signal(6, name="life") for _ in places]
        free = Cat(each == 0 for each in lives)
        found = delayed(m, Cat(each == packet.sender for each in senders) & ~free, 1, "found")
        newest, count = Signal(MAX_SOURCES), Signal(_ARRIVAL_BITS, init=1)
        joins = finds & ~found.any() & packet.has_levels & ~packet.terminated
        place = Mux(free.any(), free & -free, newest)
        with m.If(finds):
            m.d.sync += self.verdict.arrival.eq(Mux(joins, count, one_of(found, arrivals)))
        with m.If(joins):
            m.d.sync += [newest.eq(place), count.eq(Mux(count.all(), 1, count + 1))]
        for n in places:
            with m.If(joins & place[n]):
                m.d.sync += [senders[n].eq(packet.sender), arrivals[n].eq(count), lives[n].eq(life)]
            with m.Elif(finds & found[n] & packet.has_levels):
                m.d.sync += lives[n].eq(life)
            with m.Elif(ages & ~free[n]):
                m.d.sync += lives[n].eq(lives[n] - 1)
