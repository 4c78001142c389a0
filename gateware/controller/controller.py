"""A controller: frames in over a serial link, and out on many lanes at once."""

from typing import Any

from amaranth.hdl import Array, Cat, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from tmled.errors import TmledError
from tmled.gateware.common.part import Part
from tmled.gateware.common.ram import Ram
from tmled.gateware.common.timer import timeout
from tmled.gateware.controller.commands import Commands
from tmled.gateware.controller.frame_buffer import FrameBuffer
from tmled.gateware.controller.lighting_parser import LightingParser
from tmled.gateware.controller.signatures import frame_signature
from tmled.gateware.controller.whitener import Whitener
from tmled.gateware.lanes.lanes import Lanes
from tmled.gateware.serial.packets import PacketSender
from tmled.gateware.serial.uart import UartReceiver, UartTransmitter
from tmled.protocol.controller import GREETING, Layout, Settings
from tmled.protocol.installation import Installation
from tmled.protocol.link import DEFAULT_BAUD

MAX_LANES = 32

STALL = 10e-3
"""Silence on the link that ends an open frame of lighting software, which has no end mark."""

ABANDONED = 1.0
"""Silence that ends an open packet. A busy host may pause for less."""

_GREETING_INTERVAL = 0.1


def memory_needed(installation: Installation) -> int:
    """The bytes of two frames."""
    return 2 * installation.offsets[-1] * installation.level_bits // 8


class Controller(Part):
    """Drives the strips of `installation` with the frames that come in on `rx`.

    `rx` and `tx` are a UART's pins, and speak the protocols of docs/protocol.md. `dout` and
    `backup` are those of `Lanes`. A frame appears whole and on all lanes at once, or not at all.

    The frame buffer needs two frames of RAM, and uses up to three if `memory` (bytes) allows;
    `spram` is that of `Ram`. `layout` is what the controller tells its host.
    """

    def __init__(
        self,
        installation: Installation,
        *,
        clock: float,
        baud: int = DEFAULT_BAUD,
        memory: int | None = None,
        spram: bool = False,
    ) -> None:
        if len(installation.lanes) > MAX_LANES:
            raise TmledError(
                f"a controller cannot have {len(installation.lanes)} lanes; choose 1 to {MAX_LANES}"
            )
        if memory is not None and memory < (needed := memory_needed(installation)):
            raise TmledError(
                f"that takes {needed} bytes of memory, not {memory}; choose fewer pixels"
            )
        self._installation, self._clock = installation, clock
        size, bits = installation.offsets[-1], installation.level_bits
        spare = size if memory is None else min(size, memory * 8 // bits - 2 * size)
        self._buffer = FrameBuffer(size=size, spare=spare, bits=bits)
        self._ram = Ram(2 * size + spare, width=bits, spram=spram)
        self._lanes = Lanes(installation, clock=clock, bits=bits, latency=FrameBuffer.LATENCY)
        self._uart_in = UartReceiver(clock=clock, baud=baud)
        self._uart_out = UartTransmitter(clock=clock, baud=baud)

        self.layout = layout = Layout.of(installation, self._lanes.frame_time)
        first = installation.lanes[0]
        settings = Settings(first.codes[:3] if layout.current.bits else (0, 0, 0))
        has_standby = layout.has_modes and first.chip.format.standby
        self._commands = Commands(layout, settings, has_standby=has_standby)
        lines = {name: self._lanes.signature.members[name] for name in ("dout", "backup")}
        super().__init__({"rx": In(1, init=1), "tx": Out(1, init=1), **lines})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.uart_in = uart = self._uart_in
        m.submodules.parser = parser = LightingParser()
        m.submodules.commands = commands = self._commands
        m.submodules.buffer = buffer = self._buffer
        m.submodules.ram = self._ram
        m.submodules.lanes = lanes = self._lanes

        m.d.comb += uart.rx.eq(self.rx)
        wiring.connect(m, uart.data, parser.received)
        wiring.connect(m, uart.data, commands.received)
        wiring.connect(m, buffer.ram, self._ram.port)
        wiring.connect(m, lanes.memory, buffer.front)
        m.d.comb += [buffer.reading.eq(lanes.reading), lanes.fresh.eq(buffer.fresh)]
        m.d.comb += [self.dout.eq(lanes.dout), self.backup.eq(lanes.backup)]

        stalled = self._timeout(m, STALL, restart=uart.data.valid)
        abandoned = self._timeout(m, ABANDONED, restart=uart.data.valid)
        m.d.comb += [parser.stalled.eq(stalled), commands.stalled.eq(abandoned)]
        m.d.comb += parser.foreign.eq(commands.active)

        self._merge_frames(m, parser)
        self._apply_settings(m)
        self._count(m, parser)
        self._answer(m)
        return m

    def _timeout(self, m: Module, seconds: float, *, restart: Value) -> Signal:
        return timeout(m, seconds, clock=self._clock, tick=self._lanes.tick, restart=restart)

    def _merge_frames(self, m: Module, parser: LightingParser) -> None:
        """From the bytes of either protocol to the buffer's levels."""
        commands, bits = self._commands, self._installation.level_bits
        ours, theirs = commands.frame, parser.frame
        merged: Any = frame_signature(bits).create()
        for strobe in ("start", "valid", "commit", "trim"):
            m.d.sync += getattr(merged, strobe).eq(getattr(ours, strobe) | getattr(theirs, strobe))
        byte = Mux(commands.active, ours.data, theirs.data)
        with m.If(ours.valid | theirs.valid):
            m.d.sync += merged.data.eq(byte.replicate(bits // 8))  # Twice is 257 times its level.
        if bits == 16:
            has_high = Signal()
            m.d.sync += has_high.eq(
                ~ours.start & ~theirs.start & (has_high ^ (ours.valid & commands.wide))
            )
            with m.If(has_high):
                m.d.sync += merged.data[8:].eq(merged.data[8:])
            with m.Elif(ours.valid & commands.wide):
                m.d.sync += merged.valid.eq(0)

        if self._installation.channels == 3:
            wiring.connect(m, merged, self._buffer.incoming)
            return
        m.submodules.whitener = whitener = Whitener(self._installation, bits=bits)
        wiring.connect(m, merged, whitener.incoming)
        wiring.connect(m, whitener.outgoing, self._buffer.incoming)
        m.d.comb += self._buffer.trim_white.eq(whitener.was_white)
        with m.If(ours.start | theirs.start):
            m.d.sync += whitener.rgb.eq(theirs.start | commands.rgb)

    def _apply_settings(self, m: Module) -> None:
        settings, lanes = self._commands.settings, self._lanes
        m.d.comb += lanes.changed.eq(self._commands.changed)
        if self.layout.has_modes:
            m.d.comb += [lanes.mode.eq(settings.mode), lanes.standby.eq(settings.standby[0])]
        # The link has three codes. White follows red, unless it was built with a code of its own.
        first = self._installation.lanes[0].codes
        white = Mux(settings.codes[0] == first[0], first[-1], settings.codes[0])
        m.d.comb += lanes.codes.eq(Cat(settings.codes, white))

    def _count(self, m: Module, parser: LightingParser) -> None:
        progress, buffer = self._commands.progress, self._buffer
        m.d.sync += progress.busy.eq(buffer.waiting | buffer.fresh | self._lanes.unsent)
        events = {
            "shown": self._lanes.reading & buffer.fresh,
            "rejected": parser.rejected | self._commands.rejected,
            "skipped": buffer.skipped,
        }
        for name, event in events.items():
            happened = Signal(name=name)
            m.d.sync += [happened.eq(event), progress[name].eq(progress[name] + happened)]

    def _answer(self, m: Module) -> None:
        """Send the replies, and greet a host that has not spoken for a while."""
        m.submodules.packets = packets = PacketSender()
        m.submodules.uart_out = uart = self._uart_out
        wiring.connect(m, self._commands.replies, packets.packet)
        m.d.comb += self.tx.eq(uart.tx)

        greeting = Signal(init=1)
        letter = Signal(range(len(GREETING)))
        silent = self._timeout(m, _GREETING_INTERVAL, restart=self._uart_in.data.valid | greeting)
        with m.If(greeting):
            m.d.comb += [uart.data.valid.eq(1), uart.data.payload.eq(Array(GREETING)[letter])]
            with m.If(uart.data.ready):
                m.d.sync += [letter.eq(letter + 1), greeting.eq(letter != len(GREETING) - 1)]
        with m.Else():
            wiring.connect(m, packets.encoded, uart.data)
            m.d.sync += [letter.eq(0), greeting.eq(silent & packets.idle)]
