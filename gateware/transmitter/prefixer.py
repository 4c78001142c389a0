"""What goes before a frame's first word."""

from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from tmled.gateware.common.counting import reached
from tmled.gateware.transmitter.signatures import slice_stream, symbol_stream
from tmled.protocol.chip import Chip


class Prefixer(wiring.Component):
    """Keeps `slices` waiting at the start of each frame, for the header and the dummy word.

    `symbols` has the data lines lowest, and then any backup lines. `mode` is an index in `Mode`.
    `codes` has the currents in wire order. Both are read as a frame starts.
    """

    slices: stream.Interface
    mode: Signal
    codes: data.View
    symbols: stream.Interface

    def __init__(self, chip: Chip, *, lanes: int, backup: bool) -> None:
        self._chip, self._lanes, self._copies = chip, lanes, 1 + backup
        self._dummy_bits = chip.word_bits if backup and chip.dummy_word else 0
        codes = data.ArrayLayout(chip.current.bits, chip.channels)
        inputs = {"slices": In(slice_stream(lanes)), "mode": In(2), "codes": In(codes)}
        super().__init__(inputs | {"symbols": Out(symbol_stream(self._copies * lanes))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        slices, symbols, dummy_bits = self.slices, self.symbols, self._dummy_bits
        m.d.comb += [
            symbols.valid.eq(slices.valid),
            symbols.payload.bits.eq(slices.payload.bits.replicate(self._copies)),
            symbols.payload.last.eq(slices.payload.last),
            slices.ready.eq(symbols.ready),
        ]
        if not (length := self._chip.header_bits + dummy_bits):
            return m

        position = Signal(range(length + 1))
        in_body = Signal()
        taken = Signal()
        m.d.sync += taken.eq(symbols.valid & symbols.ready & ~in_body)
        m.d.sync += position.eq(Mux(in_body, 0, position + taken))
        with m.If(reached(position, length)):
            m.d.sync += in_body.eq(1)
        with m.If(slices.valid & slices.ready & slices.payload.last):
            m.d.sync += in_body.eq(0)

        header = self._header(m, hold=position != 0)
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
            bits = Cat(bit.replicate(self._lanes) for bit in (data_bit, backup_bit))
            m.d.comb += [
                symbols.payload.bits.eq(bits),
                symbols.payload.mute.eq(data_mute.replicate(self._lanes)),
                symbols.payload.last.eq(0),
                slices.ready.eq(0),
            ]
        return m

    def _header(self, m: Module, *, hold: Value) -> Value:
        """Its first bit lowest, from the inputs as they were just after `hold` rose."""
        chip = self._chip
        mode = Signal.like(self.mode)
        codes = Signal.like(self.codes)
        holding = Signal()
        m.d.sync += holding.eq(hold)
        with m.If(~holding):
            m.d.sync += [mode.eq(self.mode), codes.eq(self.codes)]
        fields = {None: Const(0, 8), "mode": ~Cat(mode, mode, Const(0, 4))}
        fields |= {color: codes[at] | Const(0, 8) for at, color in enumerate(chip.order)}
        return Cat((fields[name] ^ mask)[::-1] for name, mask in chip.format.header)
