"""Between the PHY's lines and frames. Both parts run on the PHY's clock."""

from typing import Any

from amaranth.hdl import Cat, EnableInserter, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.crc.catalog import CRC32_ETHERNET
from amaranth.lib.wiring import In, Out

from tmled.gateware.common.counting import delayed
from tmled.gateware.common.packet_queue import packet_reader
from tmled.gateware.net.signatures import REST_CYCLES, Octets, Rgmii

_START_OF_FRAME = 0xD5
_PREAMBLE, _CHECK_SEQUENCE, _GAP = 8, 4, 12
_FETCH = 3


class MacReceiver(wiring.Component):
    """A cycle has an octet if the link is `gigabit`, and otherwise half of one.

    `link` is what the PHY says between frames, if it says anything.
    """

    rx: In(Rgmii.signature)
    gigabit: In(1)
    octets: Out(Octets.signature)
    link: Out(1)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        pins, ctl = delayed(m, self.rx.data, 1, "pins"), delayed(m, self.rx.ctl, 1, "ctl")
        with m.If(ctl == 0):
            m.d.sync += self.link.eq(pins[0])
        latest = Signal(8, reset_less=True)
        m.d.sync += latest.eq(Mux(self.gigabit, pins, Cat(latest[4:], pins[:4])))
        carrier = delayed(m, ctl[0], 2, "carrier")
        fault = delayed(m, ctl[0] & ~ctl[1], 2, "fault")
        starts = delayed(m, latest == _START_OF_FRAME, 1, "starts")

        octets, inside, second_half = self.octets, Signal(), Signal()
        recent = Signal(REST_CYCLES - 1)
        m.d.sync += recent.eq(Cat(inside, recent))
        rested = delayed(m, ~inside & (recent == 0), 1, "rested")
        m.d.comb += octets.data.eq(delayed(m, latest, 2, "octet"))
        m.d.sync += [
            inside.eq(carrier & (inside | starts & rested)),
            second_half.eq(inside & ~second_half),
            octets.valid.eq(inside & carrier & (self.gigabit | second_half)),
            octets.end.eq(inside & ~carrier),
            octets.broken.eq(~rested & octets.broken | inside & fault),
        ]
        return m


class MacTransmitter(wiring.Component):
    """Sends each of `frames` with its preamble, its check sequence and the gap after it."""

    frames: Out(packet_reader())
    gigabit: In(1)
    tx: Out(Rgmii.signature)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        step = Signal()
        m.d.sync += step.eq(self.gigabit | ~step)
        octets, octet, valid, done = self._octets()
        m.submodules.octets = EnableInserter(step)(octets)
        m.d.comb += self.frames.enable.eq(step)
        m.d.sync += self.frames.release.eq(done & step)
        half = Mux(step, octet[4:], octet[:4])
        m.d.sync += self.tx.data.eq(Mux(self.gigabit, octet, half.replicate(2)))
        m.d.sync += self.tx.ctl.eq(valid.replicate(2))
        return m

    def _octets(self) -> tuple[Module, Signal, Signal, Signal]:
        """The part that takes one step for each octet."""
        m, frames = Module(), self.frames
        # Bit n says whether an octet was asked for n steps ago.
        ago = Signal(_FETCH + _CHECK_SEQUENCE + _GAP)
        left = Signal(len(frames.length) + 1, reset_less=True)
        last = delayed(m, delayed(m, frames.length, 1, "length") + _PREAMBLE - 2, 1, "last")
        quiet, done = delayed(m, ago == 0, 1, "quiet"), Signal()
        is_waiting = Signal(2)
        m.d.sync += [
            is_waiting.eq(Cat(frames.valid, frames.valid & is_waiting[0])),
            ago.eq(Cat(Mux(ago[0], ~left[-1], quiet & is_waiting[1] & ~ago[1]), ago)),
            left.eq(Mux(ago[0], left - 1, last)),
            frames.index.eq(Mux(ago[0], frames.index + 1, -_PREAMBLE)),
            done.eq(ago[_FETCH + 1] & ~ago[_FETCH]),
        ]

        fetched, since = delayed(m, frames.data, 1, "fetched"), ago[_FETCH:]
        sequence: Any = CRC32_ETHERNET(8).create()
        m.submodules.sequence = sequence
        in_body = delayed(m, ago[_FETCH - 1] & since[_PREAMBLE - 1], 1, "in_body")
        m.d.comb += [
            sequence.data.eq(fetched),
            sequence.valid.eq(in_body),
            sequence.start.eq(quiet),
        ]

        octet, valid = Signal(8, reset_less=True), Signal()
        m.d.sync += valid.eq(since[0] | since[_CHECK_SEQUENCE])
        with m.If(since[0]):
            preamble = Mux(since[_PREAMBLE - 1], _START_OF_FRAME, 0x55)
            m.d.sync += octet.eq(Mux(in_body, fetched, preamble))
        with m.Else():
            for n in reversed(range(_CHECK_SEQUENCE)):
                with m.If(since[n + 1]):
                    m.d.sync += octet.eq(sequence.crc.word_select(n, 8))
        return m, octet, valid, done
