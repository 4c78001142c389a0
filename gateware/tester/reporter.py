"""The tester's packets to its host: replies, and batches of records."""

from typing import Any

from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from tmled.gateware.common.states import States
from tmled.gateware.serial.packets import PACKET_BYTES
from tmled.gateware.tester.record_buffer import RecordBuffer
from tmled.protocol.link import IDENTIFY, REFUSED, REPLY, Role, identity
from tmled.protocol.tester import RECORDS, REPORT_FIELDS, RUN, STOP

_BATCH_BITS = 7  # A packet holds up to 128 records,
_PATIENCE_BITS = 15  # and fewer wait for 32,768 cycles at most.


class Reporter(wiring.Component):
    """Empties `buffer` into `packets`, and answers each request that is `ok` in between.

    `recording` is high while a packet of records is open. Those carry the number `run`.
    """

    ok: In(1)
    kind: In(8)
    tag: In(8)
    run: In(8)
    packets: Out(PACKET_BYTES)
    recording: Out(1)

    def __init__(self, buffer: RecordBuffer, *, clock: float) -> None:
        self._buffer, self._clock = buffer, clock
        super().__init__()

    def elaborate(self, platform: object) -> Module:
        m = Module()
        buffer, recording = self._buffer, self.recording
        asked, identify, known = Signal(), Signal(), Signal()
        kind, tag = Signal(8), Signal(8)
        m.d.sync += known.eq(self.kind.matches(IDENTIFY, RUN, STOP))
        report: Any = Signal(data.StructLayout(REPORT_FIELDS))
        m.d.sync += report.run.eq(self.run)

        in_packet = Signal(_BATCH_BITS + 1)
        waited = Signal(_PATIENCE_BITS + 1)
        batch, more, due, enough = Signal(), Signal(), Signal(), Signal()
        m.d.sync += [
            waited.eq(waited + ~waited[-1]),
            batch.eq(buffer.stored[_BATCH_BITS:].any()),
            more.eq(buffer.stored[1:].any()),
            due.eq(buffer.available & (batch | waited[-1])),
            enough.eq(in_packet[-1] | ~more),
        ]

        states = States(m, "idle", "clock", "report", "records")
        has_work = Signal()
        m.d.sync += has_work.eq(asked | due | recording | states["clock"])
        about = (Const(byte, 8) for byte in identity(Role.TESTER))
        load, free, final = self._serialise(
            m,
            has_work,
            reply=(Cat(kind, tag, *about), ~identify, ~identify),
            clock=(Const(round(self._clock), 32), 0, 1),
            kind=(Const(RECORDS, 32), 1, 0),
            report=(report.as_value(), 0, 0),
            record=(buffer.oldest, 0, enough),
        )
        m.d.comb += buffer.take.eq(load.record)

        with m.If(free):
            with states.during("idle"):
                m.d.sync += [recording.eq(0), in_packet.eq(1)]
                with m.If(asked):
                    m.d.sync += [load.reply.eq(1), asked.eq(0)]
                    with m.If(identify):
                        states.go("clock")
                with m.Elif(due):
                    m.d.sync += [load.kind.eq(1), recording.eq(1)]
                    states.go("report")
            with states.during("clock"):
                m.d.sync += load.clock.eq(1)
                states.go("idle")
            with states.during("report"):
                m.d.sync += load.report.eq(1)
                states.go("records")
            with states.during("records"):
                with m.If(final):
                    states.go("idle")
                with m.Elif(buffer.available | ~buffer.run):
                    m.d.sync += load.record.eq(1)
        with m.If(load.record):
            m.d.sync += in_packet.eq(in_packet + 1)
        with m.If(load.report):
            m.d.sync += [report.sequence.eq(report.sequence + 1), waited.eq(0)]
        with m.If(self.ok):
            m.d.sync += [asked.eq(1), tag.eq(self.tag), identify.eq(self.kind == IDENTIFY)]
            m.d.sync += kind.eq(Mux(known, self.kind | REPLY, REFUSED))

        # After an overflow, record again once all from before it has gone into packets.
        m.d.sync += buffer.resume.eq(buffer.dropping & ~buffer.resume & ~recording & buffer.empty)
        with m.If(buffer.resume):
            m.d.sync += report.overflows.eq(report.overflows + 1)
        with m.If(~buffer.run & ~recording):
            m.d.sync += [report.sequence.eq(0), report.overflows.eq(0)]
        return m

    def _serialise(
        self, m: Module, has_work: Value, **parts: tuple[Value, Value | int, Value | int]
    ) -> tuple[Any, Signal, Signal]:
        """Each part is four bytes, whether only two of them count, and whether it ends a packet.

        Returns a strobe that loads each, whether one may be loaded, and whether a packet has ended.
        """
        # Up to four bytes on their way to the sender: `left` has a bit for each.
        word = Signal(32)
        left = Signal(4)
        final = Signal()
        sent = Signal()
        m.d.comb += [
            self.packets.valid.eq(left[0] & ~sent),
            self.packets.payload.data.eq(word),
            self.packets.payload.last.eq(final & ~left[1]),
        ]
        m.d.sync += sent.eq(self.packets.valid & self.packets.ready)

        # The choice is registered, for speed.
        load: Any = Signal(data.StructLayout(dict.fromkeys(parts, 1)))
        free = Signal()
        m.d.sync += [load.eq(0), free.eq(has_work & ~left[0] & ~free & ~load.as_value().any())]
        with m.If(sent):
            m.d.sync += [word.eq(word >> 8), left.eq(left >> 1)]
        for name, (part, short, last) in parts.items():
            with m.If(load[name]):
                m.d.sync += [word.eq(part), left.eq(Mux(short, 0b11, 0b1111)), final.eq(last)]
        return load, free, final
