"""A number that tells a card from others with the same bitstream."""

from amaranth.hdl import Cat, Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from tmled.gateware.common.crc import Crc32
from tmled.gateware.common.timebase import elapsed
from tmled.gateware.serial.uart import RECEIVED_BYTES


class SerialNumber(wiring.Component):
    """The CRC of the flash's `identifier`, which is over once the card has `booted`.

    If that is all ones or all zeros, the flash has none, and `noise` makes a number that lasts
    until the power goes. That is `known` 64 of `tick` later.
    """

    identifier: In(RECEIVED_BYTES)
    booted: In(1)
    noise: In(1)
    tick: In(1)
    number: Out(32)
    known: Out(1)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.crc = crc = Crc32()
        byte, seen = self.identifier.payload, Signal(2)
        is_over = elapsed(m, 64, self.tick, restart=~self.booted)
        m.d.comb += [
            self.number.eq(crc.value),
            self.known.eq(self.booted & (is_over | seen.all()) & crc.settled),
        ]
        m.d.sync += crc.valid.eq(0)
        with m.If(self.identifier.valid):
            m.d.sync += [
                crc.valid.eq(1),
                crc.data.eq(byte),
                seen.eq(seen | Cat(byte.any(), ~byte.all())),
            ]
        with m.Elif(self.tick & self.booted & ~seen.all() & ~is_over):
            m.d.sync += [crc.valid.eq(1), crc.data.eq(self.noise)]
        return m
