"""Answers to ARP, ping and DDP's queries. It runs on our own clock, and takes its time."""

import itertools

from amaranth.hdl import Array, Cat, Module, Mux, Signal, Value
from amaranth.lib import data
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from tmled.gateware.common.part import Part
from tmled.gateware.ethernet.signatures import LETTER, REPLY, Request
from tmled.gateware.ethernet.templates import DIGITS, NUMBERS, Step

_SHORTEST = 60
_IP_START, _IP_LENGTH, _IP_CHECKSUM, _IP_ADDRESSES, _IP_END = 14, 16, 24, 26, 34


class Responder(Part):
    """Writes a `reply` to each `letter`, by the steps in `templates`."""

    def __init__(self, templates: dict[Request, list[int]]) -> None:
        self._templates = [templates[kind] for kind in Request]
        numbers = data.ArrayLayout(32, len(NUMBERS))
        super().__init__({"letter": In(LETTER), "numbers": In(numbers), "reply": Out(REPLY)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        letter, reply = self.letter, self.reply
        steps = [int(step) for template in self._templates for step in template]
        starts = Array([0, *itertools.accumulate(map(len, self._templates[:-1]))])
        m.submodules.steps = memory = Memory(shape=9, depth=len(steps), init=steps)
        fetch = memory.read_port()
        step, position = Signal(9), Signal(11)
        argument = step[:6]
        m.submodules.decimal = decimal = _Decimal()
        m.d.sync += decimal.number.eq(self.numbers[argument[:4]])
        m.d.sync += [reply.write.eq(0), reply.send.eq(0), decimal.start.eq(0)]
        ip_length, checksums = self._add_up(m)
        stored = Signal(2)

        def emit(byte: Value | int) -> None:
            m.d.sync += [reply.address.eq(position), reply.data.eq(byte), reply.write.eq(1)]
            m.d.sync += position.eq(position + 1)

        with m.FSM():
            with m.State("idle"), m.If(letter.waiting & ~reply.busy & ~reply.send):
                m.d.sync += [fetch.addr.eq(starts[letter.kind.as_value()]), position.eq(0)]
                m.next = "fetch"
            with m.State("fetch"):
                m.next = "take"
            with m.State("take"):
                m.d.sync += [step.eq(fetch.data), fetch.addr.eq(fetch.addr + 1)]
                m.next = "do"
            with m.State("do"), m.Switch(step[6:]):
                with m.Case(Step.COPY >> 6):
                    m.d.comb += letter.address.eq(argument)
                    m.next = "copy"
                with m.Case(Step.NUMBER >> 6):
                    m.d.sync += decimal.start.eq(1)
                    m.next = "number"
                with m.Case(Step.ECHO >> 6):
                    m.d.comb += letter.address.eq(position)
                    m.next = "echo"
                with m.Case(Step.END >> 6):
                    m.next = "pad"
                with m.Default():
                    emit(step)
                    m.next = "take"
            with m.State("copy"):
                emit(letter.data)
                m.next = "take"
            with m.State("number"), m.If(decimal.valid):
                emit(decimal.character)
                with m.If(decimal.last):
                    m.next = "take"
            with m.State("echo"):
                with m.If(position < ip_length + _IP_START):
                    emit(letter.data)
                    m.next = "do"
                with m.Else():
                    m.next = "take"
            with m.State("pad"):
                with m.If(position < _SHORTEST):
                    emit(0)
                with m.Else():
                    m.next = "add"
            with m.State("add"):  # A last carry goes round.
                m.next = "store"
            with m.State("store"):
                place = Mux(stored[1], argument, _IP_CHECKSUM) | stored[0]
                m.d.sync += [reply.address.eq(place), reply.write.eq(argument.any())]
                m.d.sync += [reply.data.eq(checksums[stored]), stored.eq(stored + 1)]
                with m.If(stored.all()):
                    m.next = "send"
            with m.State("send"):
                m.d.sync += [reply.address.eq(position), reply.send.eq(1)]
                m.d.comb += letter.done.eq(1)
                m.next = "idle"
        return m

    def _add_up(self, m: Module) -> tuple[Signal, Array]:
        """The IP packet's length, and the bytes of its two checksums, from what is written."""
        reply, ip_length, octets = self.reply, Signal(11), []
        place = reply.address
        with m.If(reply.write & (place[1:] == _IP_LENGTH // 2)):
            m.d.sync += ip_length.eq(Cat(reply.data, ip_length))
        in_order = Signal(11)  # The checksums themselves are written out of order.
        adding = reply.write & ((place == in_order) | (place == 0))
        with m.If(adding):
            m.d.sync += in_order.eq(place + 1)
        first = Mux(self.letter.kind == Request.PING, _IP_END, _IP_ADDRESSES)
        word = Mux(place[0], reply.data, reply.data << 8)
        for covered in ((place >= _IP_START) & (place < _IP_END), place >= first):
            total = Signal(17)
            m.d.sync += total.eq(total[:16] + Mux(adding & covered, word, 0) + total[16])
            with m.If(reply.send):
                m.d.sync += total.eq(0)
            octets += [~total[8:16], ~total[:8]]
        return ip_length, Array(octets)


class _Decimal(Part):
    """Some cycles after `start`, `number` as `DIGITS` characters. JSON allows no leading zero."""

    def __init__(self) -> None:
        outputs = {"character": Out(8), "valid": Out(1), "last": Out(1)}
        super().__init__({"number": In(32), "start": In(1), **outputs})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        bits, digits = Signal(32), Signal(4 * DIGITS)
        count, leading = Signal(range(32 + DIGITS + 1), init=32 + DIGITS), Signal()
        digit = digits[-4:]
        m.d.comb += self.last.eq(count == 32 + DIGITS - 1)
        m.d.comb += self.character.eq(Mux(leading & (digit == 0) & ~self.last, 0x20, digit | 0x30))
        with m.If(self.start):
            m.d.sync += [bits.eq(self.number), digits.eq(0), count.eq(0), leading.eq(1)]
        with m.Elif(count < 32):
            # Double each digit, and carry from those that pass 9.
            each = (digits.word_select(n, 4) for n in range(DIGITS))
            adjusted = Cat(Mux(one >= 5, one + 3, one)[:4] for one in each)
            m.d.sync += [digits.eq(Cat(bits[-1], adjusted)), bits.eq(bits << 1)]
            m.d.sync += count.eq(count + 1)
        with m.Elif(count < 32 + DIGITS):
            m.d.comb += self.valid.eq(1)
            m.d.sync += [digits.eq(digits << 4), leading.eq(leading & (digit == 0))]
            m.d.sync += count.eq(count + 1)
        return m
