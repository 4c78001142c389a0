"""A SPI NOR flash, as far as the settings need it."""

from amaranth.hdl import Cat, Const, Module, Mux, Signal
from amaranth.lib import enum, stream, wiring
from amaranth.lib.wiring import In, Out

from tmled.gateware.common.choosing import one_of
from tmled.gateware.common.states import States
from tmled.gateware.controller.signatures import Spi

_WRITE_ENABLE = 0x06


class Operation(enum.Enum, shape=8):
    """By the opcodes that all makers share."""

    PROGRAM = 0x02
    READ = 0x03
    STATUS = 0x05
    ERASE_SECTOR = 0x20
    UNIQUE_ID = 0x4B
    WAKE = 0xAB


class FlashController(wiring.Component):
    """Carries out `operations` on the `page` of the flash's `area`th 64 KiB, at half the clock.

    Bytes are `read`, or taken from `written`, until `stop`. It enables writing by itself. After
    each operation it reads `status` for as long as that says that the flash is at work, unless the
    next one comes. `idle` is high between operations, which are then taken.
    """

    operations: In(stream.Signature(8))
    page: In(8)
    read: Out(stream.Signature(8, always_ready=True))
    written: In(stream.Signature(8))
    stop: In(1)
    status: Out(8)
    idle: Out(1)
    spi: Out(Spi.signature)

    def __init__(self, *, area: int) -> None:
        self._area = area
        super().__init__()

    def elaborate(self, platform: object) -> Module:
        m = Module()
        states = States(m, "idle", "load", "shift", "next", "rest")
        spi, shifter, phase = self.spi, self.read.payload, Signal(4)
        opcode = Signal(8)
        enabling = Signal()
        step = Signal(5)  # One-hot: the opcode, three bytes of address, then data.
        # Single bits tell the opcodes apart.
        is_wake, is_status, is_erase = opcode[7], opcode[2], ~opcode[0] & opcode[5]
        is_program, is_id = ~opcode[0] & opcode[1], opcode[6]
        m.d.comb += [self.idle.eq(states["idle"]), self.operations.ready.eq(states["idle"])]
        m.d.comb += spi.copi.eq(shifter[7])
        m.d.sync += [self.read.valid.eq(0), spi.clock.eq(states["shift"] & ~spi.clock)]

        with states.during("idle"):
            wanted = self.operations.payload
            m.d.sync += opcode.eq(Mux(self.operations.valid, wanted, Operation.STATUS.value))
            m.d.sync += [enabling.eq(self.operations.valid & ~wanted[0]), step.eq(1)]
            with m.If(self.operations.valid | self.status[0]):
                states.go("load")
        with states.during("load"):
            first = Mux(enabling, _WRITE_ENABLE, opcode)
            sources = (first, Mux(is_id, 0, self._area), self.page, Const(0), self.written.payload)
            m.d.sync += [shifter.eq(one_of(step, sources)), spi.select.eq(1)]
            m.d.comb += self.written.ready.eq(step[4] & is_program)
            with m.If(step[4] & ~is_status & self.stop):
                states.go("rest")
            with m.Elif(~(step[4] & is_program) | self.written.valid):
                states.go("shift")
        with m.If(states["shift"] | states["rest"]):
            m.d.sync += phase.eq(phase + 1)
        with states.during("shift"):
            # It samples as late as it can, which leaves a whole period for the way there and back.
            with m.If(spi.clock):
                m.d.sync += shifter.eq(Cat(spi.cipo, shifter))
            with m.If(phase.all()):
                m.d.sync += self.read.valid.eq(step[4] & ~is_status & ~is_program)
                states.go("next")
        with states.during("next"):
            m.d.sync += step.eq(Mux(is_status, 1 << 4, Cat(0, step[:3], step[3:].any())))
            with m.If(is_status & step[4]):
                m.d.sync += self.status.eq(shifter)
            with m.If(enabling | is_wake | is_erase & step[3] | is_status & step[4]):
                states.go("rest")
            with m.Else():
                states.go("load")
        with states.during("rest"):
            m.d.sync += [spi.select.eq(0), step.eq(1)]
            with m.If(~is_status & ~is_wake):
                m.d.sync += self.status[0].eq(1)
            with m.If(phase.all()):
                m.d.sync += enabling.eq(0)
                with m.If(enabling):
                    states.go("load")
                with m.Else():
                    states.go("idle")
        return m
