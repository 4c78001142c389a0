"""The transmitter as a bus peripheral."""

from typing import Any

from amaranth.hdl import Cat, Const, Module, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from tmled.errors import TmledError
from tmled.gateware.common.counting import reached
from tmled.gateware.common.cycles import cycles
from tmled.gateware.common.part import Part
from tmled.gateware.common.states import States
from tmled.gateware.transmitter.registers import PLACES, Register, RegisterMap
from tmled.gateware.transmitter.transmitter import Transmitter
from tmled.protocol.catalogue import get_chip
from tmled.protocol.chip import Chip
from tmled.protocol.installation import longest_lane, longest_rest, needs_repeats


class WishboneTransmitter(Part):
    """A memory of `pixels`, and registers that send it to a strip of `chip` (docs/cores.md).

    `wb` is a classic Wishbone target of 32 bits, whose `adr` counts words. A start takes a copy of
    the memory once the frame before has been read out, so no frame can tear. Until then, only reads
    of registers are acknowledged. The copy is repeated for a chip that would time out without it.
    `dout`, `backup` and the other arguments are those of `Transmitter`.
    """

    def __init__(
        self,
        chip: Chip | str,
        *,
        clock: float,
        pixels: int = 256,
        order: str | None = None,
        backup: bool = False,
        tolerance: float = 0.0,
    ) -> None:
        self.chip = chip = get_chip(chip)
        if not 1 <= pixels <= longest_lane(chip):
            raise TmledError(
                f"the peripheral cannot have {pixels} pixels of {chip.title}; "
                f"choose 1 to {longest_lane(chip)}"
            )
        self._map, self._slowest_clock = RegisterMap(chip, pixels), clock * (1 - tolerance)
        self._transmitter = Transmitter(
            chip, clock=clock, order=order, backup=backup, max_pixels=pixels, tolerance=tolerance
        )
        bus = dict.fromkeys(("cyc", "stb", "we"), Out(1))
        bus |= {"adr": Out(self._map.pixels_at.bit_length()), "sel": Out(4), "dat_w": Out(32)}
        bus |= {"dat_r": In(32), "ack": In(1)}
        members = self._transmitter.signature.members
        lines = {name: members[name] for name in ("dout", "backup") if name in members}
        super().__init__({"wb": In(wiring.Signature(bus)), **lines})

    def c_header(self, name: str = "tmled") -> str:
        """The text of a C header with the registers as `struct name`."""
        return self._map.c_header(name)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        chip, bus, count = self.chip, self.wb, self._map.pixels
        m.submodules.transmitter = transmitter = self._transmitter
        for name in self.signature.members.keys() - {"wb"}:
            m.d.comb += getattr(self, name).eq(getattr(transmitter, name))
        depth = max(2, count)
        m.submodules.drawn = drawn = Memory(shape=chip.pixel_bits, depth=depth, init=[])
        draw, look = drawn.write_port(granularity=8), drawn.read_port()
        started, busy = Signal(), Signal()
        length = Signal(range(count + 1), init=count)

        is_pixel = bus.adr[-1]
        half, pixel = bus.adr[: self._map.pixel_words - 1], bus.adr[self._map.pixel_words - 1 : -1]
        m.d.sync += bus.ack.eq(bus.cyc & bus.stb & ~bus.ack & ~(started & (bus.we | is_pixel)))
        writes = bus.ack & bus.cyc & bus.stb & bus.we
        m.d.comb += [draw.addr.eq(pixel), draw.data.eq(bus.dat_w.replicate(2))]
        m.d.comb += [look.addr.eq(pixel), look.en.eq(~draw.en.any())]
        with m.If(is_pixel):
            m.d.comb += bus.dat_r.eq(look.data >> Cat(Const(0, 5), half))
            with m.If(writes & (pixel < count)):
                m.d.comb += draw.en.eq(bus.sel << Cat(Const(0, 2), half))
        with m.Else():
            self._registers(m, writes, started=started, busy=busy, length=length)
        self._send(m, look, started=started, busy=busy, length=length)
        return m

    def _registers(
        self, m: Module, writes: Value, *, started: Signal, busy: Signal, length: Signal
    ) -> None:
        chip, bus, transmitter = self.chip, self.wb, self._transmitter

        def register(value: Value, byte: int = 0, *, bits: Value | None = None) -> None:
            m.d.comb += bus.dat_r[8 * byte :][: len(value)].eq(value)
            with m.If(writes & bus.sel[byte]):
                m.d.sync += value.eq(bus.dat_w[8 * byte :] if bits is None else bits)

        with m.Switch(bus.adr[:3]):
            with m.Case(Register.START):
                register(started)
            with m.Case(Register.BUSY):
                m.d.comb += bus.dat_r.eq(started | busy)
            with m.Case(Register.LENGTH):
                too_many = bus.dat_w[len(length) :].any()
                register(length, bits=bus.dat_w[: len(length)] & ~too_many.replicate(len(length)))
            with m.Case(Register.CURRENT):
                for index, color in enumerate(chip.colors if chip.current.bits else ()):
                    register(transmitter.current[index], PLACES[color])
            with m.Case(Register.MODE):
                if chip.format.modes:
                    register(transmitter.mode)

    def _send(self, m: Module, look: Any, *, started: Signal, busy: Signal, length: Signal) -> None:
        chip, count, pixels = self.chip, self._map.pixels, self._transmitter.pixels
        # The copy's top bit marks its last pixel.
        m.submodules.copy = copy = Memory(shape=chip.pixel_bits + 1, depth=max(2, count), init=[])
        keep, fetch = copy.write_port(), copy.read_port()
        index = Signal(range(count + 1))
        is_last = (index == length) | reached(index, count)
        m.d.sync += keep.addr.eq(index)
        m.d.comb += [keep.data.eq(Cat(look.data, is_last)), fetch.addr.eq(index)]
        m.d.comb += [fetch.en.eq(~keep.en), pixels.payload.last.eq(fetch.data[-1])]
        for color in chip.colors:
            level = fetch.data.word_select(PLACES[color], chip.level_bits)
            m.d.comb += pixels.payload[color.lower()].eq(level)
        with m.If(started):
            m.d.comb += look.addr.eq(index)

        states = States(m, "idle", "copy", "fetch", "offer")
        m.d.comb += [keep.en.eq(states["copy"]), pixels.valid.eq(states["offer"])]
        rested = self._rested(m, sending=self._transmitter.busy)
        with states.during("idle"):
            m.d.sync += busy.eq(busy & self._transmitter.busy)
            with m.If(started):
                m.d.sync += index.eq(1)
                states.go("copy")
            with m.Elif(rested):
                states.go("fetch")
        with states.during("copy"):
            m.d.sync += index.eq(index + 1)
            with m.If(is_last):
                m.d.sync += [index.eq(0), started.eq(0), busy.eq(1)]
                states.go("fetch")
        with states.during("fetch"):
            states.go("offer")
        with states.during("offer"), m.If(pixels.ready):
            with m.If(fetch.data[-1]):
                m.d.sync += index.eq(0)
                states.go("idle")
            with m.Else():
                m.d.sync += index.eq(index + 1)
                states.go("fetch")

    def _rested(self, m: Module, *, sending: Value) -> Value:
        """It is time to repeat. Before the first frame there is nothing to repeat."""
        chip = self.chip
        if not needs_repeats(chip):
            return Const(0)
        seconds = (
            longest_rest(chip) - chip.reset.typical - chip.word_bits * chip.timing.period.typical
        )
        waited = Signal(cycles(seconds, self._slowest_clock).bit_length())
        ever = Signal()
        m.d.sync += [ever.eq(ever | sending), waited.eq(waited + ever)]
        with m.If(sending):
            m.d.sync += waited.eq(0)
        return waited[-1] & ~sending
