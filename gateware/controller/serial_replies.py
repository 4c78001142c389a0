"""What a controller says on its serial link."""

from typing import Any

from amaranth.hdl import Array, Cat, Const, Module, Mux, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from tmled.gateware.common.choosing import one_of
from tmled.gateware.common.counters import Counters
from tmled.gateware.common.counting import delayed
from tmled.gateware.common.ports import Stream
from tmled.gateware.common.states import States
from tmled.gateware.common.timebase import TICKS, elapsed
from tmled.gateware.controller import signatures
from tmled.gateware.controller.sources.native import Body, Question
from tmled.gateware.serial.packets import PacketSender
from tmled.gateware.serial.uart import BYTES
from tmled.protocol.controller import GREETING
from tmled.protocol.link import REFUSED, REPLY
from tmled.protocol.settings.capacity import Capacity
from tmled.protocol.settings.memory_map import OVERRIDES, TEXT_HEADER

EVENTS = data.StructLayout(dict.fromkeys(("shown", "rejected", "skipped"), 1))
"""Strobes for the counters of `tmled.protocol.controller.Status`."""

_GREETING_TICKS = 101


class SerialReplies(wiring.Component):
    """Answers each `question` that comes while it is free, and greets a host that is `silent`.

    So a host that floods the board with requests loses some replies. It says nothing until the
    board has `booted`.
    """

    settings: data.View
    ticks: data.View
    text: signatures.TablePort
    question: Question
    events: data.View
    busy: Signal
    state: Signal
    silent: Signal
    booted: Signal
    sent: Stream

    def __init__(self, capacity: Capacity) -> None:
        super().__init__(
            {
                "settings": In(signatures.registers(capacity)),
                "ticks": In(TICKS),
                "text": Out(signatures.table_port(capacity, "text")),
                "question": In(Question.signature),
                "events": In(EVENTS),
                "state": In(16),
                **dict.fromkeys(("busy", "silent", "booted"), In(1)),
                "sent": Out(BYTES),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.packets = packets = PacketSender()
        self._reply(m, packets.packet)

        greeting, letter = Signal(init=1), Signal(range(len(GREETING)))
        is_due = elapsed(m, _GREETING_TICKS, self.ticks.milli, restart=~self.silent | greeting)
        with m.If(greeting):
            m.d.comb += [
                self.sent.valid.eq(self.booted),
                self.sent.payload.eq(Array(GREETING)[letter]),
            ]
            with m.If(self.sent.ready & self.booted):
                m.d.sync += [letter.eq(letter + 1), greeting.eq(letter != len(GREETING) - 1)]
        with m.Else():
            wiring.connect(m, packets.encoded, wiring.flipped(self.sent))
            m.d.sync += greeting.eq(is_due & packets.idle)
        return m

    def _reply(self, m: Module, reply: Any) -> None:
        question, settings = self.question, self.settings
        m.submodules.counters = counters = Counters(EVENTS.size, bits=8)
        states = States(m, "idle", "read", "fetch", "choose", "offer")
        body: Any = Signal(Body)
        tag = Signal(8, reset_less=True)
        # One-hot: the kind, the tag, two bytes of state, and the text, counters or overrides.
        part = Signal(7)
        index = Signal(len(self.text.address) + 1, reset_less=True)
        following = (index + 1)[: len(index)]
        m.d.comb += [self.text.address.eq(index[1:]), counters.events.eq(self.events)]
        m.d.comb += [counters.index.eq(index), counters.hold.eq(part[5])]

        host: Any = signatures.fields(OVERRIDES)(settings.overrides)
        # They follow the twelve bytes of the counters, so they start at 4 in the low bits.
        rest = (host.mode, host.standby, 0, 0, self.busy, host.red, host.green, host.blue)
        rest = delayed(m, Array(Const(0, 8) | each for each in rest)[index[:3]], 1, "rest")
        letter = delayed(m, self.text.data.word_select(index[0], 8), 1, "letter")
        sources = (tag, self.state[:8], self.state[8:], letter, 0, rest)
        end = Mux(body.as_value()[0], settings.replies_end, settings.identity_end)
        is_text_end = Mux(
            body.as_value()[2], index[: len(end)] == delayed(m, end, 1, "end"), index[:8] == 0
        )
        is_last = Cat(
            0,
            body.as_value()[1:] == 0,
            0,
            body == Body.STATE,
            delayed(m, is_text_end, 1, "is_text_end"),
            0,
            index[:3] == 2,
        )

        with states.during("idle"):
            first = Mux(question.body == Body.IDENTITY, TEXT_HEADER.size, settings.identity_end)
            m.d.sync += [
                body.eq(question.body),
                tag.eq(question.tag),
                part.eq(1),
                reply.payload.data.eq(question.kind | REPLY),
                index.eq(Mux(question.body == Body.PAGE, question.page << 8, first)),
            ]
            with m.If(question.body == Body.REFUSAL):
                m.d.sync += reply.payload.data.eq(REFUSED)
            with m.If(question.body == Body.STATUS):
                m.d.sync += index.eq(0)
            with m.If(question.asked & self.booted):
                states.go("read")
        with states.during("read"):
            states.go("fetch")
        with states.during("fetch"):
            with m.If(part[5]):  # The last one taken is the valid one, which is slow to tell.
                m.d.sync += reply.payload.data.eq(counters.value)
            with m.If(~part[5] | counters.valid):
                with m.If(part[4:].any()):
                    m.d.sync += index.eq(following)
                states.go("choose")
        with states.during("choose"):
            with m.If(~part[0] & ~part[5]):
                m.d.sync += reply.payload.data.eq(one_of(part[1:], sources))
            states.go("offer")
        with states.during("offer"):
            m.d.sync += [reply.payload.last.eq((is_last & part).any()), reply.valid.eq(1)]
            with m.If(reply.valid & reply.ready):
                m.d.sync += reply.valid.eq(0)
                has_state = ~body.as_value()[2]
                is_status = body == Body.STATUS
                past_counters = index[2:4].all()
                m.d.sync += part.eq(
                    Cat(
                        0,
                        part[0],
                        part[1] & has_state,
                        part[2],
                        part[3:5].any() | part[1] & ~has_state & ~is_status,
                        part[1] & is_status | part[5] & ~past_counters,
                        part[6] | part[5] & past_counters,
                    )
                )
                with m.If(reply.payload.last):
                    states.go("idle")
                with m.Else():
                    states.go("read")
