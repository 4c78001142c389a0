"""The tester: a pulse player and a recorder behind the serial link."""

from typing import Any

from amaranth.hdl import Cat, Module, Mux, Signal
from amaranth.lib import data, wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

from tmled.gateware.serial.packets import PacketReceiver, PacketSender
from tmled.gateware.serial.uart import UartReceiver, UartTransmitter, cycles_per_bit
from tmled.gateware.tester.player import STEP, Player
from tmled.gateware.tester.record_buffer import RecordBuffer
from tmled.gateware.tester.recorders import BitRecorder, EdgeRecorder
from tmled.gateware.tester.reporter import Reporter
from tmled.protocol.fields import size
from tmled.protocol.tester import (
    BAUD,
    OUTPUTS,
    PINS,
    RUN,
    SETTING_FIELDS,
    STEP_FIELDS,
    STOP,
)

_SETTLE = 16  # Cycles for new settings to pass through the recorders, before time starts.
_ROUND_TRIP = Player.LATENCY + 4  # The output's register, the synchroniser and the mask.


class TesterCore(wiring.Component):
    """Plays pulses into a chip and records what comes out, for a host on `rx` and `tx`.

    It knows no chip: the host sends the idle level, the pulses and what to record, and gets
    records until it says stop (docs/tester.md). `din`, `fdin` and `high_speed` go to the chip's
    DIN, FDIN and SET, and are low until the first run. `dout` takes the chip's DO or a
    controller's data line, and `out` the chip's outputs; neither needs a synchroniser.

    The buffer holds `depth` records of 32 bits; `spram` puts it in an iCE40 UltraPlus's large RAM.
    """

    __test__ = False  # Or pytest would collect it, for its name.

    rx: In(1, init=1)
    tx: Out(1, init=1)
    din: Out(1)
    fdin: Out(1)
    high_speed: Out(1)
    dout: In(1)
    out: In(OUTPUTS, init=2**OUTPUTS - 1)

    def __init__(
        self, *, clock: float, baud: int = BAUD, depth: int = 16384, spram: bool = False
    ) -> None:
        cycles_per_bit(clock, baud)
        self._clock = clock
        self._baud = baud
        self._buffer = RecordBuffer(depth=depth, spram=spram)
        super().__init__()

    def elaborate(self, platform: object) -> Module:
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
        m.submodules.reporter = reporter = Reporter(buffer, clock=self._clock)
        wiring.connect(m, reporter.packets, sender.packet)
        m.d.comb += [reporter.ok.eq(receiver.ok), reporter.kind.eq(receiver.kind)]
        m.d.comb += [reporter.tag.eq(receiver.tag), reporter.run.eq(settings.run)]

        # No packet may hold records of two runs.
        started = Signal(_SETTLE + _ROUND_TRIP)
        m.d.sync += buffer.run.eq(wanted & (buffer.run | ~reporter.recording))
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
            buffer.record.eq(Mux(bits.valid, bits.record, Mux(edges.valid, edges.record, 0))),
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
