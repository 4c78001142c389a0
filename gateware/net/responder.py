"""Writes frames from their templates. It takes its time."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

from amaranth.hdl import Array, Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from tmled.gateware.common.counting import delayed
from tmled.gateware.common.memories import add_ram
from tmled.gateware.common.packet_queue import INDEX_BITS, PacketWriter
from tmled.gateware.common.ports import Ports
from tmled.gateware.common.states import States
from tmled.gateware.net.signatures import IP_ADDRESSES, IP_LENGTH, IP_START, Replies
from tmled.gateware.net.templates import Action, Instruction, Template

_SHORTEST = 60
_DIGITS = 10
_STEP = data.StructLayout({"argument": 8, "count": 6, "action": 4})


class Lookups(Ports):
    """What a template can draw on. `request` and `text` are bytes at `index`, two cycles later.

    `counter` is the one at `index`, while it `has_counter`.
    """

    index: Out(13)
    reads_request: Out(1)
    request: In(8)
    text: In(8)
    wants_counter: Out(1)
    has_counter: In(1)
    counter: In(32)


class Responder(wiring.Component):
    """Writes the frame of each of `templates` that is asked for to `frames`, once that is empty.

    `variables` are values of whole bytes, the highest first. `NAME.N` names one from its byte N on.
    """

    replies: In(Replies.signature)
    lookups: Out(Lookups.signature)
    frames: Out(PacketWriter.signature)

    def __init__(self, templates: Sequence[Template], variables: Mapping[str, Value]) -> None:
        self._bytes: list[Value] = []
        places = {}
        for name, value in variables.items():
            for index, at in enumerate(reversed(range(0, len(value), 8))):
                places[f"{name}.{index}"] = len(self._bytes)
                self._bytes.append(value[at : at + 8])
            places[name] = places[f"{name}.0"]
        whole = [[*template, Instruction(Action.END)] for template in templates]
        self._starts = [0, *itertools.accumulate(map(len, whole))][:-1]
        self._steps = [
            places.get(argument, argument) | count << 8 | action << 14
            for action, argument, count in itertools.chain(*whole)
        ]
        super().__init__()

    def elaborate(self, platform: object) -> Module:
        m = Module()
        lookups, frames, index = self.lookups, self.frames, self.lookups.index
        at = Signal(range(len(self._steps)))
        _, word = add_ram(
            m, "templates", bits=18, depth=len(self._steps), address=at, init=self._steps
        )
        step: Any = Signal(_STEP, reset_less=True)
        position, left = Signal(INDEX_BITS), Signal(13)
        variable = delayed(m, Array(self._bytes)[delayed(m, index[:7], 1, "index")], 1, "variable")
        m.submodules.decimal = decimal = _Decimal()
        m.d.sync += [frames.write.eq(0), frames.commit.eq(0), decimal.start.eq(0)]
        m.d.comb += [frames.length.eq(position), self.replies.done.eq(frames.commit)]
        names = "idle fetch take begin ask wait copy digits high low pad rest"
        states = States(m, *names.split())
        checksum, header_end, is_udp = self._add_up(m, step.count[0], restart=states["idle"])

        def emit(byte: Value | int, place: Value | None = None) -> None:
            m.d.sync += [frames.data.eq(byte), frames.write.eq(1)]
            m.d.sync += frames.index.eq(position if place is None else place)
            m.d.sync += position.eq(position + (place is None))

        def is_(*actions: Action) -> Value:
            return step.action.matches(*(action.value for action in actions))

        gathers = Signal()  # The bytes that are read make up a number.
        number, patch = decimal.number, Signal(16)
        m.d.comb += lookups.reads_request.eq(is_(Action.REQUEST, Action.ECHO) & ~states["idle"])
        m.d.comb += lookups.wants_counter.eq(is_(Action.COUNTER) & states["copy"])
        nibble = Mux(step.count[0], variable[4:], variable[:4])
        byte = Mux(is_(Action.TEXT) & ~gathers, lookups.text, variable)
        byte = Mux(
            lookups.reads_request, lookups.request, Mux(is_(Action.BYTE), step.argument, byte)
        )
        byte = Mux(is_(Action.HEX), nibble + Mux(nibble > 9, ord("a") - 10, ord("0")), byte)[:8]

        with states.during("idle"), m.If(self.replies.wanted & frames.empty):
            m.d.sync += [at.eq(Array(self._starts)[self.replies.template]), position.eq(0)]
            m.d.sync += step.eq(0)
            states.go("fetch")
        with states.during("fetch"):
            states.go("take")
        with states.during("take"):
            m.d.sync += [step.eq(word), at.eq(at + 1)]
            states.go("begin")
        with states.during("begin"):
            m.d.sync += [index.eq(step.argument), left.eq(step.count), number.eq(0)]
            m.d.sync += gathers.eq(is_(Action.DECIMAL, Action.ECHO, Action.TEXT))
            m.d.sync += patch.eq(Mux(is_(Action.LENGTH), position - step.count, checksum))
            with m.Switch(step.action):
                with m.Case(Action.HEADER):
                    m.d.sync += [header_end.eq(step.argument), is_udp.eq(step.count)]
                    states.go("take")
                with m.Case(Action.LENGTH, Action.CHECKSUM):
                    states.go("high")
                with m.Case(Action.END):
                    states.go("pad")
                with m.Default():
                    states.go("ask")
                    with m.If(is_(Action.HEX, Action.COUNTER)):
                        m.d.sync += left.eq(1)
                    with m.If(is_(Action.TEXT)):
                        m.d.sync += left.eq(4)
                    with m.If(is_(Action.ECHO)):
                        m.d.sync += [index.eq(IP_LENGTH), left.eq(2)]
        with states.during("ask"):
            with m.If(left.any()):
                states.go("wait")
            with m.Elif(gathers & is_(Action.TEXT)):
                m.d.sync += [
                    index.eq(number[16:]),
                    left.eq(number[:16] - number[16:]),
                    gathers.eq(0),
                ]
            with m.Elif(gathers & is_(Action.ECHO)):
                m.d.sync += [
                    index.eq(position),
                    left.eq(number + IP_START - position),
                    gathers.eq(0),
                ]
            with m.Elif(is_(Action.DECIMAL, Action.COUNTER)):
                m.d.sync += decimal.start.eq(1)
                states.go("digits")
            with m.Else():
                states.go("take")
        with states.during("wait"):
            states.go("copy")
        with states.during("copy"), m.If(~is_(Action.COUNTER) | lookups.has_counter):
            m.d.sync += [index.eq(index + 1), left.eq(left - 1)]
            m.d.sync += number.eq(Mux(is_(Action.COUNTER), lookups.counter, Cat(byte, number)))
            with m.If(~gathers & ~is_(Action.COUNTER)):
                emit(byte)
            states.go("ask")
        with states.during("digits"), m.If(decimal.valid):
            emit(decimal.character)
            with m.If(decimal.last):
                states.go("take")
        with states.during("high"):
            emit(patch[8:], step.argument)
            states.go("low")
        with states.during("low"):
            emit(patch[:8], step.argument | 1)
            m.d.sync += left.eq(3)
            states.go("rest")
        with states.during("pad"):
            m.d.sync += left.eq(4)
            with m.If(position < _SHORTEST):
                emit(0)
            with m.Else():
                states.go("rest")
        # The sums and the queue both need a few cycles.
        with states.during("rest"):
            m.d.sync += [left.eq(left - 1), frames.commit.eq((left == 1) & is_(Action.END))]
            with m.If((left == 0) & is_(Action.END)):
                states.go("idle")
            with m.Elif(left == 0):
                states.go("take")
        return m

    def _add_up(self, m: Module, of_body: Value, *, restart: Value) -> tuple[Value, Signal, Signal]:
        """The checksum of all that was written to the IP header or its body, and how those lie."""
        frames, place = self.frames, self.frames.index
        header_end, is_udp = Signal(6), Signal()
        word = Mux(place[0], frames.data, frames.data << 8)
        in_header = (place >= IP_START) & (place < header_end)
        in_body = place >= Mux(is_udp, IP_ADDRESSES, header_end)
        # The header's protocol is part of UDP's sum too.
        in_body |= is_udp & (place == IP_ADDRESSES - 3)
        sums = []
        for covered in (in_header, in_body):
            total = Signal(17)
            addend = delayed(m, Mux(frames.write & covered, word, 0), 1, "addend")
            m.d.sync += total.eq(Mux(restart, 0, total[:16] + addend + total[16]))
            sums.append(total[:16])
        chosen = Mux(of_body, sums[1], sums[0])
        # In UDP, 0 would say that there is no checksum.
        return Mux(chosen.all() & is_udp & of_body, Const(0xFFFF), ~chosen), header_end, is_udp


class _Decimal(wiring.Component):
    """Some cycles after `start`, the digits of `number`."""

    number: In(32)
    start: In(1)
    character: Out(8)
    valid: Out(1)
    last: Out(1)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        digits = Signal(4 * _DIGITS, reset_less=True)
        count, leading = Signal(range(32 + _DIGITS + 1), init=32 + _DIGITS), Signal()
        digit = digits[-4:]
        m.d.comb += [self.last.eq(count == 32 + _DIGITS - 1), self.character.eq(digit | 0x30)]
        with m.If(self.start):
            m.d.sync += [digits.eq(0), count.eq(0), leading.eq(1)]
        with m.Elif(count < 32):
            # Double each digit, and carry from those that pass 9.
            each = (digits.word_select(n, 4) for n in range(_DIGITS))
            adjusted = Cat(Mux(one >= 5, one + 3, one)[:4] for one in each)
            m.d.sync += digits.eq(Cat(self.number.bit_select(~count[:5], 1), adjusted))
            m.d.sync += count.eq(count + 1)
        with m.Elif(count < 32 + _DIGITS):
            m.d.comb += self.valid.eq(~leading | digit.any() | self.last)
            m.d.sync += [digits.eq(digits << 4), leading.eq(leading & (digit == 0))]
            m.d.sync += count.eq(count + 1)
        return m
