"""Whole frames on one or many lanes: header, dummy word, current frames and reset."""

from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Member, Out

from tmled.gateware.common.counting import reached
from tmled.gateware.common.cycles import cycles, sender_cycles
from tmled.gateware.transmitter.pulse_sender import PulseSender
from tmled.protocol.catalogue import get_chip
from tmled.protocol.chip import Chip, wire_order
from tmled.protocol.frames import CURRENT_INTERVAL, Currents, current_codes
from tmled.protocol.framing import Framing


class SenderCore(wiring.Component):
    """The members that `FrameSender` and `Transmitter` have in common.

    - `dout`: the data line, a bit for each lane, idle from power-up.
    - `backup`, if asked for: the line for the first chip's FDIN (B1, C3, E6). Its dummy word goes
      out before the data line starts, so that both carry each pixel at the same time.
    - `current`, where the chip has codes: R, G and B. `mode`, where it has a header: an index of
      `Mode`. Both are read at the start of a frame.
    - `busy`: high until a frame, its reset and any current frame are out.
    - `underrun`: high for a cycle when the source has been dry for as long as the chip may pause.
      The frame ends there, and the rest of it, up to `last`, is taken and dropped.
    """

    dout: Signal
    backup: Signal
    current: data.View
    mode: Signal
    busy: Signal
    underrun: Signal

    def __init__(
        self, chip: Chip, *, lanes: int, backup: bool, current: Currents, **own: Member
    ) -> None:
        if backup:
            chip.require_backup()
        self.chip = chip
        line = Out(lanes, init=(1 << lanes) - 1 if chip.idle_level else 0)
        members = own | {"dout": line} | ({"backup": line} if backup else {})
        codes = current_codes(chip, current)
        if chip.current.bits:
            members["current"] = In(data.ArrayLayout(chip.current.bits, 3), init=codes)
        if chip.framing is Framing.HEADER:
            members["mode"] = In(2)
        super().__init__(members | {"busy": Out(1), "underrun": Out(1)})


class FrameSender(SenderCore):
    """Frames a stream of `slices`, each one wire bit (`bits`) for every lane, up to `last`.

    The source supplies whole words of levels as they go on the wire; `order` is for the currents.
    Bits follow each other with no gap if each slice is valid within four cycles of the last.

    A chip with current packets gets a current frame as long as the frame just sent (up to at
    least `max_pixels`): after the first frame, after one during which `current` changed, and after
    the first one in each `current_interval` seconds (E3). Until then it is at its lowest current.
    """

    slices: stream.Interface

    def __init__(
        self,
        chip: Chip | str,
        *,
        clock: float,
        lanes: int = 1,
        backup: bool = False,
        order: str = "RGB",
        current: Currents = None,
        max_pixels: int = 16384,
        current_interval: float = CURRENT_INTERVAL,
    ) -> None:
        chip = get_chip(chip)
        self._plan = sender_cycles(chip, clock)
        self._lanes = lanes
        self._has_backup = backup
        self._order = wire_order(order)
        self._max_bits = chip.chips_for(max_pixels) * chip.word_bits
        self._current_interval = cycles(current_interval, clock)
        self._dummy_bits = chip.word_bits if backup and chip.dummy_word else 0
        slices = In(stream.Signature(data.StructLayout({"bits": lanes, "last": 1})))
        super().__init__(chip, lanes=lanes, backup=backup, current=current, slices=slices)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        chip, lanes = self.chip, self._lanes
        copies = 2 if self._has_backup else 1
        sender = PulseSender(self._plan, wires=copies * lanes, idle_level=chip.idle_level)
        m.submodules.sender = sender
        m.d.comb += self.dout.eq(sender.wires[:lanes])
        if self._has_backup:
            m.d.comb += self.backup.eq(sender.wires[lanes:])
        m.d.comb += self.underrun.eq(sender.underrun)

        source, pending = self.slices, Const(0)
        if chip.framing is Framing.CURRENT_PACKETS:
            source, pending = self._add_current_frames(m)
        m.d.comb += self.busy.eq(sender.busy | source.valid | pending)

        symbols = sender.symbols
        m.d.comb += [
            symbols.valid.eq(source.valid),
            symbols.payload.bits.eq(source.payload.bits.replicate(copies)),
            symbols.payload.last.eq(source.payload.last),
            source.ready.eq(symbols.ready),
        ]
        if chip.header_bits + self._dummy_bits:
            self._add_prefix(m, source, symbols)
        return m

    def _wire_codes(self) -> list[Value]:
        return [self.current[index] for index in self._order]

    def _add_prefix(self, m: Module, source: stream.Interface, symbols: stream.Interface) -> None:
        """Keep `source` waiting at the start of each frame, for the header and the dummy word."""
        lanes, dummy_bits = self._lanes, self._dummy_bits
        length = self.chip.header_bits + dummy_bits
        position = Signal(range(length + 1))
        in_body = Signal()
        taken = Signal()
        m.d.sync += taken.eq(symbols.valid & symbols.ready & ~in_body)
        m.d.sync += position.eq(Mux(in_body, 0, position + taken))
        with m.If(reached(position, length)):
            m.d.sync += in_body.eq(1)
        with m.If(source.valid & source.ready & source.payload.last):
            m.d.sync += in_body.eq(0)

        header = self._header(m, hold=position != 0) if self.chip.header_bits else Cat()
        dummy = Const(0, dummy_bits)
        data_bit = Signal()
        backup_bit = Signal()
        data_mute = Signal(init=dummy_bits > 0)
        m.d.sync += [
            data_bit.eq(Cat(dummy, header).bit_select(position, 1)),
            backup_bit.eq(Cat(header, dummy).bit_select(position, 1)),
            data_mute.eq(position < dummy_bits if dummy_bits else 0),
        ]
        with m.If(~in_body):
            bits = Cat(data_bit.replicate(lanes), backup_bit.replicate(lanes))
            m.d.comb += [
                symbols.payload.bits.eq(bits),
                symbols.payload.mute.eq(data_mute.replicate(lanes)),
                symbols.payload.last.eq(0),
                source.ready.eq(0),
            ]

    def _header(self, m: Module, *, hold: Value) -> Value:
        """C1 C2 C3, first bit lowest, from the inputs as they were just after `hold` rose."""
        mode = Signal.like(self.mode)
        codes = [Signal(8, name=f"code_{index}") for index in range(3)]
        holding = Signal()
        m.d.sync += holding.eq(hold)
        with m.If(~holding):
            m.d.sync += mode.eq(self.mode)
            m.d.sync += [a.eq(b) for a, b in zip(codes, self._wire_codes(), strict=True)]
        c2 = Cat(mode, mode, Const(0, 20))
        return Cat(field[::-1] for field in (~c2, c2, *codes))

    def _add_current_frames(self, m: Module) -> tuple[stream.Interface, Value]:
        """The slices with current frames between them, and whether one of those is on its way."""
        slices = self.slices
        merged = stream.Signature(slices.payload.shape()).create()
        inserting = Signal()

        wanted = Cat(reversed(self._wire_codes()))
        codes = Signal(len(wanted))
        age = Signal(range(self._current_interval + 1))
        changed = Signal()
        expired = Signal()
        due = Signal(init=1)
        m.d.sync += [changed.eq(codes != wanted), expired.eq(reached(age, self._current_interval))]
        m.d.sync += age.eq(Mux(inserting, 0, age + 1))
        m.d.sync += due.eq(~inserting & (due | changed | expired))

        # A cycle behind the handshake, which leaves the long carry chain a cycle of its own.
        counted = Signal()
        was_last = Signal()
        uncounted = Signal()
        m.d.sync += counted.eq(slices.valid & slices.ready)
        m.d.sync += was_last.eq(slices.valid & slices.ready & slices.payload.last)
        m.d.sync += uncounted.eq(inserting & merged.ready)
        length = Signal(range(self._max_bits + 2))
        full = Signal()
        one_left = Signal()
        m.d.sync += [full.eq(reached(length, self._max_bits)), one_left.eq(length == 1)]
        with m.If(was_last & ~due):
            m.d.sync += length.eq(0)
        with m.Elif(uncounted | counted & ~full):
            m.d.sync += length.eq(length + Mux(uncounted, -1, 1))
        with m.If(was_last & due):
            m.d.sync += [inserting.eq(1), codes.eq(wanted)]
        with m.If(inserting & merged.ready & one_left):
            m.d.sync += inserting.eq(0)

        packet = Cat(0, codes, Const(self.chip.format.current_mark or 0, 8))[::-1]
        position = Signal(range(len(packet)))
        packet_bit = Signal()
        m.d.sync += packet_bit.eq(packet.bit_select(position, 1))
        with m.If(~inserting | uncounted & reached(position, len(packet) - 1)):
            m.d.sync += position.eq(0)
        with m.Elif(uncounted):
            m.d.sync += position.eq(position + 1)

        with m.If(inserting):
            m.d.comb += [
                merged.valid.eq(1),
                merged.payload.bits.eq(packet_bit.replicate(self._lanes)),
                merged.payload.last.eq(one_left),
            ]
        with m.Elif(~was_last):
            wiring.connect(m, wiring.flipped(slices), wiring.flipped(merged))
        return merged, was_last
