"""From a reply in memory to the PHY's transmit lines."""

from amaranth.hdl import Cat, EnableInserter, Module, Mux, Signal
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from tmled.gateware.common.part import Part
from tmled.gateware.ethernet.deframer import START_OF_FRAME
from tmled.gateware.ethernet.signatures import REPLY, RGMII, check_sequence, staged

_PREAMBLE, _CHECK_SEQUENCE, _GAP = 8, 4, 12
_FETCH = 2


class Sender(Part):
    """Sends each `reply` with its preamble, its check sequence and the gap after it."""

    def __init__(self) -> None:
        super().__init__({"reply": In(REPLY), "gigabit": In(1), "tx": Out(RGMII)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        # There is a frame to send while these two differ.
        asked, done = Signal(), Signal()
        asked_there, done_here = Signal(), Signal()
        m.submodules.asked = FFSynchronizer(asked, asked_there, o_domain="eth")
        m.submodules.done = FFSynchronizer(done, done_here)
        last = Signal(12)
        with m.If(self.reply.send):
            m.d.sync += [asked.eq(~asked), last.eq(self.reply.address + _PREAMBLE - 2)]
        m.d.comb += self.reply.busy.eq(asked != done_here)

        step = Signal()
        m.d.eth += step.eq(self.gigabit | ~step)
        octets, octet, valid = self._octets(asked_there, done, last)
        m.submodules.octets = EnableInserter({"eth": step})(octets)
        half = Mux(step, octet[4:], octet[:4])
        m.d.eth += self.tx.data.eq(Mux(self.gigabit, octet, half.replicate(2)))
        m.d.eth += self.tx.ctl.eq(valid.replicate(2))
        return m

    def _octets(self, asked: Signal, done: Signal, last: Signal) -> tuple[Module, Signal, Signal]:
        """The part that takes one step for each octet."""
        m = Module()
        m.submodules.memory = memory = Memory(shape=8, depth=1 << len(self.reply.address), init=[])
        store, load = memory.write_port(), memory.read_port(domain="eth")
        m.d.comb += [store.addr.eq(self.reply.address), store.data.eq(self.reply.data)]
        m.d.comb += store.en.eq(self.reply.write)

        # Bit n says whether an octet was asked for n steps ago.
        ago = Signal(_FETCH + _CHECK_SEQUENCE + _GAP)
        left = Signal(len(last) + 1)
        quiet = staged(m, ago == 0, "quiet")
        m.d.eth += ago.eq(Cat(Mux(ago[0], ~left[-1], quiet & (asked != done)), ago))
        m.d.eth += [left.eq(Mux(ago[0], left - 1, last))]
        m.d.eth += load.addr.eq(Mux(ago[0], load.addr + 1, -_PREAMBLE))
        with m.If(ago[-1] & ~ago[-2]):
            m.d.eth += done.eq(asked)

        fetched, since = staged(m, load.data, "fetched"), ago[_FETCH:]
        m.submodules.sequence = sequence = check_sequence()
        in_body = staged(m, ago[_FETCH - 1] & since[_PREAMBLE - 1], "in_body")
        m.d.comb += [
            sequence.data.eq(fetched),
            sequence.valid.eq(in_body),
            sequence.start.eq(quiet),
        ]

        octet, valid = Signal(8), Signal()
        m.d.eth += valid.eq(since[0] | since[_CHECK_SEQUENCE])
        with m.If(since[0]):
            preamble = Mux(since[_PREAMBLE - 1], START_OF_FRAME, 0x55)
            m.d.eth += octet.eq(Mux(in_body, fetched, preamble))
        with m.Else():
            for n in reversed(range(_CHECK_SEQUENCE)):
                with m.If(since[n + 1]):
                    m.d.eth += octet.eq(sequence.crc.word_select(n, 8))
        return m, octet, valid
