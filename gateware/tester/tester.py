"""The tester: a pulse player and a recorder behind the serial link."""

from typing import Any

from amaranth.hdl import Cat, Const, Module, Mux, Signal
from amaranth.lib import data, wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

from tmled.gateware.serial.packets import PacketReceiver, PacketSender
from tmled.gateware.serial.uart import UartReceiver, UartTransmitter, cycles_per_bit
from tmled.gateware.tester.player import STEP, Player
from tmled.gateware.tester.record_buffer import RecordBuffer
from tmled.gateware.tester.recorders import BitRecorder, EdgeRecorder
from tmled.protocol.link import IDENTIFY, REFUSED, REPLY, Design, identity
from tmled.protocol.tester import (
    BAUD,
    OUTPUTS,
    PINS,
    RECORDS,
    REPORT_FIELDS,
    RUN,
    SETTING_FIELDS,
    STEP_FIELDS,
    STOP,
    size,
)

_BATCH_BITS = 7  # A packet holds up to 128 records,
_PATIENCE_BITS = 15  # and fewer wait for 32,768 cycles at most.
_SETTLE = 16  # Cycles for new settings to pass through the recorders, before time starts.
_ROUND_TRIP = Player.LATENCY + 4  # The output's register, the synchroniser and the mask.


class Tester(wiring.Component):
    """Plays pulses into a chip and records what comes out, for a host on `rx` and `tx`.

    It knows no chip: the host sends the idle level, the pulses and what to record, and gets
    records until it says stop (docs/tester.md). `din`, `fdin` and `high_speed` go to the chip's
    DIN, FDIN and SET, and are low until the first run. `dout` takes the chip's DO or a
    controller's data line, and `out` the chip's outputs; neither needs a synchroniser.

    The buffer holds `depth` records of 32 bits; `spram` puts it in an iCE40 UltraPlus's large RAM.
    """

    __test__ = False  # Or pytest would collect it, for its name.

    rx: Signal
    tx: Signal
    din: Signal
    fdin: Signal
    high_speed: Signal
    dout: Signal
    out: Signal

    def __init__(
        self, *, clock: float, baud: int = BAUD, depth: int = 16384, spram: bool = False
    ) -> None:
        cycles_per_bit(clock, baud)
        self._clock = clock
        self._baud = baud
        self._buffer = RecordBuffer(depth=depth, spram=spram)
        super().__init__(
            {
                "rx": In(1, init=1),
                "tx": Out(1, init=1),
                "din": Out(1),
                "fdin": Out(1),
                "high_speed": Out(1),
                "dout": In(1),
                "out": In(OUTPUTS, init=2**OUTPUTS - 1),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.uart_in = uart_in = UartReceiver(clock=self._clock, baud=self._baud)
        m.submodules.uart_out = uart_out = UartTransmitter(clock=self._clock, baud=self._baud)
        m.submodules.receiver = receiver = PacketReceiver()
        m.submodules.sender = sender = PacketSender()
        m.submodules.player = player = Player()
        m.submodules.buffer = buffer = self._buffer
        wiring.connect(m, uart_in.data, receiver.received)
        wiring.connect(m, sender.encoded, uart_out.data)
        m.d.comb += [uart_in.rx.eq(self.rx), self.tx.eq(uart_out.tx)]

        settings, wanted = self._take_requests(m, receiver, player)
        between_packets = self._report(m, receiver, sender, settings)

        # No packet may hold records of two runs.
        started = Signal(_SETTLE + _ROUND_TRIP)
        m.d.sync += buffer.run.eq(wanted & (buffer.run | between_packets))
        m.d.sync += started.eq(Mux(buffer.run, Cat(1, started), 0))
        m.d.comb += player.run.eq(started[_SETTLE - 1])

        idle_level = Signal()
        with m.If(wanted):
            m.d.sync += [
                idle_level.eq(settings.idle_level),
                self.high_speed.eq(settings.high_speed),
            ]
        m.d.sync += [self.din.eq(player.din ^ idle_level), self.fdin.eq(player.fdin ^ idle_level)]

        m.submodules.edges = edges = EdgeRecorder()
        m.submodules.bits = bits = BitRecorder()
        pins = Signal(PINS)
        m.submodules.synchroniser = FFSynchronizer(Cat(self.dout, self.out), pins)
        m.d.comb += [bits.threshold.eq(settings.threshold), bits.reset.eq(settings.reset)]
        m.d.sync += [
            edges.pins.eq(pins & settings.mask),
            edges.run.eq(started[-2] & ~settings.decode),
            bits.line.eq(pins[0] ^ idle_level),
            bits.run.eq(started[-2] & settings.decode),
            buffer.record.eq(Mux(bits.valid, bits.record, edges.record)),
            buffer.valid.eq(bits.valid | edges.valid),
        ]
        return m

    def _take_requests(
        self, m: Module, receiver: PacketReceiver, player: Player
    ) -> tuple[Any, Signal]:
        """Store what a RUN holds. Returns its settings, and whether it came whole and stands."""
        settings: Any = Signal(data.StructLayout(SETTING_FIELDS))
        is_run = Signal()
        is_stop = Signal()
        wanted = Signal()
        m.d.sync += [is_run.eq(receiver.kind == RUN), is_stop.eq(receiver.kind == STOP)]
        m.d.sync += [player.clear.eq(receiver.start), player.append.eq(0)]
        with m.If(player.clear & is_run | receiver.ok & is_stop):
            m.d.sync += wanted.eq(0)
        with m.Elif(receiver.ok & is_run):
            m.d.sync += wanted.eq(1)

        byte = receiver.payload.payload
        for_settings = Signal()
        for_step = Signal()
        settings_left = Signal(size(SETTING_FIELDS))
        step_place = Signal(size(STEP_FIELDS))
        arrived = receiver.payload.valid & is_run
        m.d.sync += for_settings.eq(arrived & settings_left[0])
        m.d.sync += for_step.eq(arrived & ~settings_left[0])
        with m.If(for_settings):
            m.d.sync += settings.eq(Cat(settings.as_value()[8:], byte))
            m.d.sync += settings_left.eq(settings_left >> 1)
        with m.If(for_step):
            m.d.sync += player.step.eq(STEP(Cat(player.step.as_value()[8:], byte)))
            m.d.sync += [step_place.eq(step_place.rotate_left(1)), player.append.eq(step_place[-1])]
        with m.If(player.clear):
            m.d.sync += [settings_left.eq(-1), step_place.eq(1)]
        return settings, wanted

    def _report(
        self, m: Module, receiver: PacketReceiver, sender: PacketSender, settings: Any
    ) -> Signal:
        """Send replies and records. Returns whether no packet of records is open."""
        buffer = self._buffer
        # Up to four bytes on their way to the sender: `left` has a bit for each.
        word = Signal(32)
        left = Signal(4)
        final = Signal()
        sent = Signal()
        m.d.comb += [
            sender.packet.valid.eq(left[0] & ~sent),
            sender.packet.payload.data.eq(word),
            sender.packet.payload.last.eq(final & ~left[1]),
        ]
        m.d.sync += sent.eq(sender.packet.valid & sender.packet.ready)

        asked = Signal()
        kind = Signal(8)
        tag = Signal(8)
        identify = Signal()
        known = Signal()
        m.d.sync += known.eq(receiver.kind.matches(IDENTIFY, RUN, STOP))
        report: Any = Signal(data.StructLayout(REPORT_FIELDS))
        m.d.sync += report.run.eq(settings.run)

        in_packet = Signal(_BATCH_BITS + 1)
        waited = Signal(_PATIENCE_BITS + 1)
        batch = Signal()
        more = Signal()
        due = Signal()
        enough = Signal()
        m.d.sync += [
            waited.eq(waited + ~waited[-1]),
            batch.eq(buffer.stored[_BATCH_BITS:].any()),
            more.eq(buffer.stored[1:].any()),
            due.eq(buffer.available & (batch | waited[-1])),
            enough.eq(in_packet[-1] | ~more),
        ]

        parts = {
            "reply": (Cat(kind, tag, *(Const(byte, 8) for byte in identity(Design.TESTER)))),
            "clock": Const(round(self._clock), 32),
            "kind": Const(RECORDS, 32),
            "report": report.as_value(),
            "record": buffer.oldest,
        }
        # Which part `word` takes at the next edge. The choice is registered, for speed.
        load: Any = Signal(data.StructLayout(dict.fromkeys(parts, 1)))
        free = Signal()
        m.d.sync += [load.eq(0), free.eq(~left[0] & ~free & ~load.as_value().any())]
        with m.If(sent):
            m.d.sync += [word.eq(word >> 8), left.eq(left >> 1)]
        for name, part in parts.items():
            with m.If(load[name]):
                short = {"reply": ~identify, "kind": 1}.get(name, 0)
                last = {"reply": ~identify, "clock": 1, "record": enough}.get(name, 0)
                m.d.sync += [word.eq(part), left.eq(Mux(short, 0b11, 0b1111)), final.eq(last)]
        m.d.comb += buffer.take.eq(load.record)

        recording = Signal()
        with m.If(free), m.FSM():
            with m.State("idle"):
                m.d.sync += [recording.eq(0), in_packet.eq(1)]
                with m.If(asked):
                    m.d.sync += [load.reply.eq(1), asked.eq(0)]
                    with m.If(identify):
                        m.next = "clock"
                with m.Elif(due):
                    m.d.sync += [load.kind.eq(1), recording.eq(1)]
                    m.next = "report"
            with m.State("clock"):
                m.d.sync += load.clock.eq(1)
                m.next = "idle"
            with m.State("report"):
                m.d.sync += load.report.eq(1)
                m.next = "records"
            with m.State("records"):
                with m.If(final):
                    m.next = "idle"
                with m.Elif(buffer.available | ~buffer.run):
                    m.d.sync += load.record.eq(1)
        with m.If(load.record):
            m.d.sync += in_packet.eq(in_packet + 1)
        with m.If(load.report):
            m.d.sync += [report.sequence.eq(report.sequence + 1), waited.eq(0)]
        with m.If(receiver.ok):
            m.d.sync += [asked.eq(1), tag.eq(receiver.tag), identify.eq(receiver.kind == IDENTIFY)]
            m.d.sync += kind.eq(Mux(known, receiver.kind | REPLY, REFUSED))

        # After an overflow, record again once all from before it has gone into packets.
        m.d.sync += buffer.resume.eq(buffer.dropping & ~buffer.resume & ~recording & buffer.empty)
        with m.If(buffer.resume):
            m.d.sync += report.overflows.eq(report.overflows + 1)
        between_packets = Signal()
        m.d.comb += between_packets.eq(~recording)
        with m.If(~buffer.run & ~recording):
            m.d.sync += [report.sequence.eq(0), report.overflows.eq(0)]
        return between_packets
