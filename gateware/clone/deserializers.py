"""Keeping a frame's own word, and choosing what is passed on."""

import abc
from typing import Any

from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from tmled.gateware.clone.header import read_header, rejection
from tmled.gateware.clone.signatures import BITS, RELAY, word_signature
from tmled.gateware.common.counting import delayed, reached, unless
from tmled.protocol.chip import Chip

PACKET_BITS = 24


class Deserializer(wiring.Component):
    """Takes the `bits` of a frame that is `open`, on FDIN if `backup`."""

    open: Signal
    backup: Signal
    bits: stream.Interface
    word: Any
    relay: Any

    def __init__(self, chip: Chip) -> None:
        self._chip = chip
        inputs = {"open": In(1), "backup": In(1), "bits": In(BITS)}
        super().__init__(inputs | {"word": Out(word_signature(chip)), "relay": Out(RELAY)})

    @abc.abstractmethod
    def elaborate(self, platform: object) -> Module: ...

    def _bits_until(self, m: Module, full: Value) -> tuple[Value, Value]:
        """A strobe and its bit, from registers, since a whole word's enable follows them."""
        bit = Signal()
        m.d.sync += bit.eq(self.bits.payload)
        return delayed(m, self.bits.valid & ~full, 1, "valid"), bit


class PlainDeserializer(Deserializer):
    """Keeps the first word, or the one after the dummy word, and forwards the rest (A2, B1)."""

    def elaborate(self, platform: object) -> Module:
        m = Module()

        # A single 1 travels ahead of the data and says when the word is full: no counter needed.
        marked = Signal(self._chip.word_bits + 1)
        full = marked[-1]
        dropped = Const(0)
        if self._chip.dummy_word:
            dropping = Signal(reset_less=True)
            m.d.sync += dropping.eq(Mux(self.open, dropping & ~full, self.backup))
            dropped = delayed(m, self.open & dropping & full, 1, "dropped")

        valid, bit = self._bits_until(m, full)
        with m.If(~self.open | dropped):
            m.d.sync += marked.eq(1)
        with m.Elif(valid):
            m.d.sync += marked.eq(Cat(bit, marked))

        m.d.comb += [self.word.bits.eq(Cat(marked[0] & full, marked[1:])), self.word.whole.eq(full)]
        m.d.comb += self.relay.forward.eq(full)
        return m


class HeaderDeserializer(Deserializer):
    """Checks any header, and sends it on one word late, or two behind a dummy word (C1 to C3).

    The word's shift register, with a second word behind it for FDIN, is the header's delay line.
    """

    def elaborate(self, platform: object) -> Module:
        m = Module()
        chip = self._chip
        header, word = len(chip.format.header), chip.word_bits // 8
        late = self.backup if chip.dummy_word else Const(0)
        words = 2 if chip.dummy_word else 1

        line = Signal(words * chip.word_bits)
        position = Signal(3, reset_less=True)
        byte_done = Signal(reset_less=True)
        past = Signal(header + words * word)  # A bit for each byte gone by.

        def has_passed(count: int) -> Value:
            return Mux(late, past[count + (words - 1) * word - 1], past[count - 1])

        full = has_passed(header + word)
        valid, bit = self._bits_until(m, full)
        m.d.sync += byte_done.eq(valid & position.all())
        with m.If(valid):
            m.d.sync += line.eq(Cat(bit, line))
        with m.If(~self.open):
            m.d.sync += [line.eq(0), position.eq(0), past.eq(0)]
        with m.Else():
            m.d.sync += position.eq(position + valid)
            with m.If(byte_done):
                m.d.sync += past.eq(Cat(1, past))

        fields, rejected = read_header(
            m, chip, byte=line[:8], done=byte_done, past=past, is_open=self.open
        )

        # As late as `rejected`, so that a bad header's last byte stops DO too.
        started = Signal()
        m.d.sync += started.eq(has_passed(word))
        passes = Const(1) if chip.format.passes_bad else ~rejected
        m.d.sync += self.relay.forward.eq(started & passes)
        m.d.sync += self.relay.replayed.eq(Mux(late, line[-1], line[chip.word_bits - 1]))
        m.d.sync += self.relay.replaying.eq(~full)
        m.d.comb += [self.word.bits.eq(line), self.word.whole.eq(full & ~rejected)]
        codes = [fields[color][: chip.current.bits] for color in chip.format.header_colors]
        m.d.sync += self.word.lit.eq(Cat(code.any() for code in codes))
        m.d.comb += [self.word.codes.eq(Cat(codes)), self.word.mode.eq(fields.get("mode", 0))]
        return m


class CompactHeaderDeserializer(Deserializer):
    """A `HeaderDeserializer` for TM2908's own header and word, with half the delay line.

    By packets of 24 bits:

        DIN   C1 C2 C3 D1 D1 D2 ..      FDIN  C1 C2 C3 Dx Dx D1 D1 D2 ..
        DO          C1 C2 C3 D2 ..      DO                C1 C2 C3 D2 ..
    """

    @staticmethod
    def suits(chip: Chip) -> bool:
        return (chip.word_bits, chip.channels, chip.dummy_word) == (2 * PACKET_BITS, 3, True)

    def elaborate(self, platform: object) -> Module:
        m = Module()

        # A bit for each packet that has gone by. DIN has no dummy word to wait for.
        past = Signal(7)
        past_c1, past_c2, past_c3, in_dummy, past_dummy, _, past_word = past
        valid, bit = self._bits_until(m, past_word)

        older = Signal(PACKET_BITS)
        newer = Signal(PACKET_BITS)
        m.d.comb += self.word.bits.eq(Cat(newer, older))

        position = Signal(range(PACKET_BITS + 1), reset_less=True)
        packet_done = Signal(reset_less=True)
        m.d.sync += packet_done.eq(valid & reached(position, PACKET_BITS - 1))
        m.d.sync += position.eq(Mux(~self.open | packet_done, 0, position + valid))
        following = Cat(1, past[:3], Mux(self.backup, in_dummy, past_c2), past[4:6])
        m.d.sync += past.eq(unless(~self.open, past | unless(~packet_done, following)))

        # C1 is twenty ones and then two bits twice over. C2 is its complement.
        in_last_nibble = reached(position, 20)
        c1_bit = Mux(in_last_nibble, Mux(position[1], newer[1], bit), 1)
        wrong = valid & ~past_c2 & (bit != Mux(past_c1, ~newer[-1], c1_bit))
        rejected = rejection(m, wrong, is_open=self.open)

        # C1 has dropped out when the dummy word starts, so C2 goes round twice to stand in for it.
        circling = past_c3 & ~past_dummy
        with m.If(valid):
            m.d.sync += older.eq(Cat(Mux(circling, older[-1], newer[-1]), older))
            with m.If(~circling):
                m.d.sync += newer.eq(Cat(bit, newer))
        with m.If(~self.open):
            m.d.sync += [older.eq(0), newer.eq(0)]

        with m.If(~past_c3):  # The last time is when C3 is done.
            codes = [newer.word_select(index, 8)[: self._chip.current.bits] for index in (2, 1, 0)]
            m.d.sync += [self.word.mode.eq(older), self.word.codes.eq(Cat(codes))]
            m.d.sync += self.word.lit.eq(Cat(code.any() for code in codes))

        m.d.comb += self.relay.forward.eq(~rejected & Mux(self.backup, in_dummy, past_c2))
        m.d.comb += self.relay.replayed.eq(delayed(m, older[-1] ^ circling, 1, "replayed"))
        m.d.comb += self.relay.replaying.eq(~past_word)
        m.d.comb += self.word.whole.eq(past_word & ~rejected)
        return m
