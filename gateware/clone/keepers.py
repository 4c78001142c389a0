"""Keeping a frame's own word, and choosing what is passed on."""

from amaranth.hdl import Cat, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Member, Out

from tmled.gateware.common.counting import reached
from tmled.protocol.chip import Chip

PACKET_BITS = 24


class _WordKeeper(wiring.Component):
    """Takes the bits (`valid`, `bit`) of a frame that is `open`, on FDIN if `backup`.

    Once `whole`, `word` holds the chip's own bits, the first one highest, until one cycle after
    `open` falls. `forward` says whether the next bit makes a pulse on DO.
    """

    open: Signal
    backup: Signal
    valid: Signal
    bit: Signal
    word: Signal
    whole: Signal
    forward: Signal

    def __init__(self, chip: Chip, **members: Member) -> None:
        self._chip = chip
        inputs = dict.fromkeys(("open", "backup", "valid", "bit"), In(1))
        outputs = {"word": Out(chip.word_bits), "whole": Out(1), "forward": Out(1)}
        super().__init__(inputs | outputs | members)


class PlainKeeper(_WordKeeper):
    """Keeps the first word, or the one after the dummy word, and forwards the rest (A2, B1)."""

    def elaborate(self, platform: object) -> Module:
        m = Module()

        # A single 1 travels ahead of the data and says when the word is full: no counter needed.
        marked = Signal(self._chip.word_bits + 1, reset_less=True)
        full = marked[-1]
        dropping = Signal(reset_less=True)
        if self._chip.dummy_word:
            m.d.sync += dropping.eq(Mux(self.open, dropping & ~full, self.backup))

        with m.If(~self.open | dropping & full):
            m.d.sync += marked.eq(1)
        with m.Elif(self.valid & ~full):
            m.d.sync += marked.eq(Cat(self.bit, marked))

        m.d.comb += [self.word.eq(marked), self.whole.eq(full), self.forward.eq(full)]
        return m


class HeaderKeeper(_WordKeeper):
    """Checks a header, and sends it on while the chip's own word comes in (C1 to C3).

    The word's shift register doubles as the header's delay line. By packets of 24 bits:

        DIN   C1 C2 C3 D1 D1 D2 ..      FDIN  C1 C2 C3 Dx Dx D1 D1 D2 ..
        DO          C1 C2 C3 D2 ..      DO                C1 C2 C3 D2 ..

    While `replaying`, DO carries `replayed` in place of the bit that comes in. `mode` (an index
    of `Mode`), `codes` (first lowest) and `lit` (a code is not zero) are valid with `whole`.
    """

    replaying: Signal
    replayed: Signal
    mode: Signal
    codes: Signal
    lit: Signal

    def __init__(self, chip: Chip) -> None:
        assert chip.word_bits == 2 * PACKET_BITS, "the word must be able to hold C2 and C3"
        super().__init__(
            chip,
            replaying=Out(1),
            replayed=Out(1),
            mode=Out(2),
            codes=Out(3 * chip.current.bits),
            lit=Out(3),
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()

        older = Signal(PACKET_BITS, reset_less=True)
        newer = Signal(PACKET_BITS, reset_less=True)
        m.d.comb += self.word.eq(Cat(newer, older))

        position = Signal(range(PACKET_BITS + 1), reset_less=True)
        packet_done = Signal(reset_less=True)
        m.d.sync += packet_done.eq(self.valid & reached(position, PACKET_BITS - 1))
        with m.If(~self.open | packet_done):
            m.d.sync += position.eq(0)
        with m.Elif(self.valid):
            m.d.sync += position.eq(position + 1)

        # A bit for each packet that has gone by. DIN has no dummy word to wait for.
        past = Signal(7, reset_less=True)
        past_c1, past_c2, past_c3, in_dummy, past_dummy, _, past_word = past
        with m.If(~self.open):
            m.d.sync += past.eq(0)
        with m.Elif(packet_done):
            m.d.sync += past.eq(Cat(1, past))
            with m.If(~self.backup):
                m.d.sync += past_dummy.eq(past_c2)

        # C1 is twenty ones and then two bits twice over. C2 is its complement.
        in_last_nibble = reached(position, 20)
        c1_bit = Mux(in_last_nibble, Mux(position[1], newer[1], self.bit), 1)
        wrong = Signal(reset_less=True)
        rejected = Signal(reset_less=True)
        m.d.sync += wrong.eq(self.valid & ~past_c2 & (self.bit != Mux(past_c1, ~newer[-1], c1_bit)))
        m.d.sync += rejected.eq(self.open & (rejected | wrong))

        # C1 has dropped out when the dummy word starts, so C2 goes round twice to stand in for it.
        circling = past_c3 & ~past_dummy
        with m.If(self.valid & ~past_word):
            m.d.sync += older.eq(Cat(Mux(circling, older[-1], newer[-1]), older))
            with m.If(~circling):
                m.d.sync += newer.eq(Cat(self.bit, newer))

        with m.If(packet_done & ~past_c3):
            codes = [newer.word_select(index, 8)[: self._chip.current.bits] for index in (2, 1, 0)]
            m.d.sync += [
                self.mode.eq(older),
                self.codes.eq(Cat(codes)),
                self.lit.eq(Cat(code.any() for code in codes)),
            ]

        m.d.sync += self.forward.eq(~rejected & Mux(self.backup, in_dummy, past_c2))
        m.d.sync += self.replayed.eq(older[-1] ^ circling)
        m.d.comb += self.replaying.eq(~past_word)
        m.d.comb += self.whole.eq(past_word & ~rejected)
        return m
