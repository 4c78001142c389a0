"""A controller: frames in over a serial link, and out on many lanes at once."""

from typing import Any

from amaranth.hdl import Array, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from tmled.errors import TmledError
from tmled.gateware.common.counting import reached
from tmled.gateware.common.cycles import cycles, sender_cycles
from tmled.gateware.common.ram import Ram
from tmled.gateware.controller.commands import Commands
from tmled.gateware.controller.frame_buffer import FrameBuffer
from tmled.gateware.controller.lane_reader import LaneReader
from tmled.gateware.controller.lighting_parser import LightingParser
from tmled.gateware.serial.packets import PacketSender
from tmled.gateware.serial.uart import UartReceiver, UartTransmitter
from tmled.gateware.transmitter.frame_sender import FrameSender
from tmled.protocol.catalogue import get_chip
from tmled.protocol.chip import Chip
from tmled.protocol.controller import GREETING, Layout, Settings
from tmled.protocol.frames import Currents, current_codes
from tmled.protocol.link import DEFAULT_BAUD
from tmled.units import format_quantity

MAX_LANES = 32
MAX_PIXELS = 8192
"""On a lane. Longer frames could not refresh a TM1906's currents every second."""

STALL = 10e-3
"""Silence on the link that ends an open frame of lighting software, which has no end mark."""

ABANDONED = 1.0
"""Silence that ends an open packet. A busy host may pause for less."""

_GREETING_INTERVAL = 0.1
_MAX_REST = 20e-3
_MARGIN = 0.9  # Of a chip's timeouts, which its own oscillator makes.
_TICK_BITS = 8


def max_pixels(chip: Chip | str, lanes: int, memory: int | None = None) -> int:
    """The most pixels a lane that fit `memory` bytes and the chip's timeouts. It may be 0."""
    chip = get_chip(chip)
    # The last chip hears only the end of each frame, and must not give up in between.
    patience = _MARGIN * _shortest(chip.standby_timeout, chip.demo_start, chip.swap_timeout, 3600)
    words = (patience - _rest(chip)) / (chip.word_bits * chip.timing.period.typical)
    most = min(MAX_PIXELS, max(0, int(words)) * chip.groups)
    return most if memory is None else min(most, memory // (2 * lanes * chip.pixel_bits // 8))


def _rest(chip: Chip) -> float:
    """The longest that the lanes may be idle."""
    limits = (chip.reset.max, chip.changeover_timeout, chip.demo_timeout, chip.standby_timeout)
    return _MARGIN * _shortest(*limits, _MAX_REST)


def _shortest(*times: float | None) -> float:
    return min(time for time in times if time is not None)


class Controller(wiring.Component):
    """Drives `lanes` strips of `pixels` pixels each with the frames that come in on `rx`.

    `rx` and `tx` are a UART's pins, and speak the protocols of docs/protocol.md. `dout` has a bit
    for each lane, and so has `backup`, if it is asked for. A frame appears whole and on all lanes
    at once, or not at all. The lanes carry black from power-up, and repeat the last frame before
    any chip would time out; `blank_after` seconds with no new frame make that black again.

    `order` is the order of the colours on the wire, and `current`, in amperes, the currents until
    a host sets others; the default is the chip's lowest. The frame buffer needs two frames of
    RAM, and uses up to three if `memory` (bytes) allows; `spram` is that of `Ram`. `layout` is
    what the controller tells its host.
    """

    rx: Signal
    tx: Signal
    dout: Signal
    backup: Signal

    def __init__(
        self,
        chip: Chip | str,
        *,
        clock: float,
        lanes: int = 1,
        pixels: int,
        baud: int = DEFAULT_BAUD,
        backup: bool = False,
        order: str = "RGB",
        current: Currents = None,
        blank_after: float | None = None,
        memory: int | None = None,
        spram: bool = False,
    ) -> None:
        self.chip = chip = get_chip(chip)
        _check_size(chip, lanes, pixels, memory)
        if blank_after is not None and not 1e-3 <= blank_after <= 86400:
            raise TmledError(
                f"cannot blank after {format_quantity(blank_after, 's')}; choose 1 ms to a day"
            )
        self._clock = clock
        self._blank_after = blank_after
        self._sender = FrameSender(
            chip,
            clock=clock,
            lanes=lanes,
            backup=backup,
            order=order,
            current=current,
            max_pixels=pixels,
        )
        self._reader = LaneReader(chip, lanes=lanes, pixels=pixels, order=order)
        self._uart_in = UartReceiver(clock=clock, baud=baud)
        self._uart_out = UartTransmitter(clock=clock, baud=baud)

        size = lanes * pixels * chip.pixel_bits // 8
        spare = size if memory is None else min(size, memory - 2 * size)
        self._buffer = FrameBuffer(size=size, spare=spare, pixel_bytes=chip.pixel_bits // 8)
        self._ram = Ram(2 * size + spare, spram=spram)

        plan = sender_cycles(chip, clock)
        words = chip.chips_for(pixels) + (backup and chip.dummy_word)
        bits = chip.header_bits + words * chip.word_bits + plan.reset
        self.layout = Layout(
            chip=chip.name,
            lanes=lanes,
            pixels=pixels,
            level_bits=chip.level_bits,
            high_speed=chip.high_speed,
            backup=backup,
            has_modes=bool(chip.format.modes),
            current=chip.current,
            frame_time=bits * plan.period / clock,
        )
        self._commands = Commands(self.layout, Settings(current_codes(chip, current)))

        lines = {"dout": self._sender.signature.members["dout"]}
        lines |= {"backup": lines["dout"]} if backup else {}
        super().__init__({"rx": In(1, init=1), "tx": Out(1, init=1), **lines})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.uart_in = uart = self._uart_in
        m.submodules.parser = parser = LightingParser()
        m.submodules.commands = commands = self._commands
        m.submodules.buffer = buffer = self._buffer
        m.submodules.ram = self._ram
        m.submodules.reader = reader = self._reader
        m.submodules.sender = sender = self._sender

        m.d.comb += uart.rx.eq(self.rx)
        wiring.connect(m, uart.data, parser.received)
        wiring.connect(m, uart.data, commands.received)
        wiring.connect(m, buffer.ram, self._ram.port)
        wiring.connect(m, reader.offsets, buffer.offsets)
        wiring.connect(m, buffer.bytes, reader.bytes)
        wiring.connect(m, reader.slices, sender.slices)
        m.d.comb += [buffer.reading.eq(reader.reading), self.dout.eq(sender.dout)]
        if self.layout.backup:
            m.d.comb += self.backup.eq(sender.backup)

        # No time here needs to be exact, so one prescaler keeps all carry chains short.
        self._tick = Signal()
        prescaler = Signal(_TICK_BITS)
        m.d.sync += [prescaler.eq(prescaler + 1), self._tick.eq(prescaler.all())]

        stalled = self._timeout(m, STALL, restart=uart.data.valid)
        abandoned = self._timeout(m, ABANDONED, restart=uart.data.valid)
        m.d.comb += [parser.stalled.eq(stalled), commands.stalled.eq(abandoned)]
        m.d.comb += parser.foreign.eq(commands.active)
        if self._blank_after is not None:
            blank = self._timeout(m, self._blank_after, restart=buffer.fresh)
            m.d.comb += buffer.blank.eq(blank)

        self._merge_frames(m, parser)
        self._apply_settings(m)
        self._schedule(m)
        self._count(m, parser)
        self._answer(m)
        return m

    def _timeout(self, m: Module, seconds: float, *, restart: Value) -> Signal:
        """High from `seconds` after `restart` until the next."""
        ticks = max(1, cycles(seconds, self._clock) >> _TICK_BITS)
        count = Signal(range(ticks + 1))
        over = Signal()
        with m.If(restart):
            m.d.sync += [count.eq(0), over.eq(0)]
        with m.Else():
            m.d.sync += [count.eq(count + self._tick), over.eq(over | reached(count, ticks))]
        return over

    def _merge_frames(self, m: Module, parser: LightingParser) -> None:
        ours, theirs, merged = self._commands.frame, parser.frame, self._buffer.incoming
        for strobe in ("start", "valid", "commit", "trim"):
            m.d.sync += getattr(merged, strobe).eq(getattr(ours, strobe) | getattr(theirs, strobe))
        m.d.sync += merged.data.eq(Mux(self._commands.active, ours.data, theirs.data))
        if self.chip.level_bits == 16:
            # Writing a byte twice makes 257 times its level.
            again = Signal(2)
            m.d.sync += again[0].eq(theirs.valid | ours.valid & ~self._commands.wide)
            m.d.sync += again[1].eq(again[0])
            with m.If(again[1]):
                m.d.sync += merged.valid.eq(1)

    def _apply_settings(self, m: Module) -> None:
        settings = self._commands.settings
        if self.layout.has_modes:
            m.d.comb += self._sender.mode.eq(settings.mode)
        if self.chip.current.bits:
            for index, code in enumerate(settings.codes):
                m.d.comb += self._sender.current[index].eq(Mux(settings.standby[0], 0, code))

    def _schedule(self, m: Module) -> None:
        """Start a frame as soon as there is news, and otherwise as late as the chips allow."""
        chip, reader, buffer = self.chip, self._reader, self._buffer
        busy = Signal()
        m.d.sync += busy.eq(self._sender.busy | reader.reading | reader.start)
        dummy_word = chip.word_bits * chip.timing.period.typical
        rested = self._timeout(m, _rest(chip) - chip.reset.typical - dummy_word, restart=busy)

        new_settings = Signal(init=1)
        news = buffer.fresh | new_settings
        m.d.sync += reader.start.eq(~busy & ~reader.start & (news | rested))
        m.d.sync += new_settings.eq(self._commands.changed | new_settings & ~reader.start)

        unsent = Signal()
        m.d.sync += unsent.eq(buffer.waiting | news | unsent & (busy | reader.start))
        m.d.comb += self._commands.progress.busy.eq(unsent)

    def _count(self, m: Module, parser: LightingParser) -> None:
        events = {
            "shown": self._reader.reading & self._buffer.fresh,
            "rejected": parser.rejected | self._commands.rejected,
            "skipped": self._buffer.skipped,
        }
        for name, event in events.items():
            counter, happened = self._commands.progress[name], Signal(name=name)
            count = Signal.like(counter, name=f"{name}_count")
            m.d.sync += [happened.eq(event), count.eq(count + happened)]
            m.d.comb += counter.eq(count)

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


def _check_size(chip: Chip, lanes: int, pixels: int, memory: int | None) -> None:
    if not 1 <= lanes <= MAX_LANES:
        raise TmledError(f"a controller cannot have {lanes} lanes; choose 1 to {MAX_LANES}")
    most = max_pixels(chip, lanes, memory)
    if not 1 <= pixels <= most:
        too_large = most < pixels <= max_pixels(chip, lanes)
        where = f"in {memory} bytes of memory" if too_large else f"of {chip.title}"
        raise TmledError(
            f"a controller cannot have {pixels} pixels a lane {where}; "
            + (f"choose 1 to {most}" if most else "choose fewer lanes")
        )
