"""A CRC for bytes that come slowly."""

from amaranth.hdl import Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

_RESIDUE = 0x2144DF1C
"""The CRC of any bytes that end with their own."""


class Crc32(wiring.Component):
    """zlib's CRC from `seed` on, one bit a cycle: `busy` for the 8 cycles after `valid`.

    `data` must hold for that long. Once it has `settled`, `matches` says whether the bytes since
    `clear` end with their own CRC.
    """

    clear: In(1)
    seed: In(32)
    data: In(8)
    valid: In(1)
    busy: Out(1)
    value: Out(32)
    settled: Out(1)
    matches: Out(1)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        index, bit, stepping, calm = Signal(3), Signal(), Signal(), Signal()
        reading = self.valid | index.any()
        m.d.comb += [self.busy.eq(stepping), self.settled.eq(calm & ~self.valid)]
        m.d.sync += [
            index.eq(index + reading),
            bit.eq(self.data.bit_select(index, 1)),
            stepping.eq(reading),
            calm.eq(~reading & ~stepping),
            self.matches.eq(self.value == _RESIDUE),
        ]
        with m.If(self.clear):
            m.d.sync += self.value.eq(self.seed)
        with m.Elif(stepping):
            state = ~self.value
            m.d.sync += self.value.eq(~((state >> 1) ^ Mux(state[0] ^ bit, 0xEDB88320, 0)))
        return m
