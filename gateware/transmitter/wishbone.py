"""The transmitter as a bus peripheral."""

from typing import Any

from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from tmled.errors import TmledError
from tmled.gateware.common.counting import delayed
from tmled.gateware.common.ports import pass_through
from tmled.gateware.transmitter.registers import PLACES, RegisterMap, WishboneRegister
from tmled.gateware.transmitter.snapshots import Snapshots
from tmled.gateware.transmitter.transmitter import Transmitter
from tmled.protocol.catalogue import get_chip
from tmled.protocol.chip import Chip
from tmled.protocol.cycles import cycles, sender_cycles
from tmled.protocol.lane import longest_lane, longest_rest, needs_repeats

_HANDSHAKE_CYCLES = 16  # More than an access takes, apart from what it waits for.


class WishboneTransmitter(wiring.Component):
    """A memory of `pixels`, and registers that send it to a strip of `chip` (docs/cores.md).

    `wb` is a classic Wishbone B4 target of 32 bits, whose `adr` counts words. A start takes a copy
    of the memory, so no frame can tear, and the copy is repeated for a chip that would time out.
    `dout`, `backup` and the other arguments are those of `Transmitter`.

    While a frame waits for its turn, only reads of registers are acknowledged at once. Other
    accesses are held, for fewer than `bus_timeout` cycles, or with 0 for as long as it takes. If a
    turn can take longer, there is a second copy, and a further start replaces the frame that waits.
    """

    wb: Any
    dout: Signal
    backup: Signal

    def __init__(
        self,
        chip: Chip | str,
        *,
        clock: float,
        pixels: int = 256,
        order: str | None = None,
        backup: bool = False,
        tolerance: float = 0.0,
        bus_timeout: int = 1_000_000,
    ) -> None:
        self.chip = chip = get_chip(chip)
        if not 1 <= pixels <= longest_lane(chip):
            raise TmledError(
                f"the peripheral cannot have {pixels} pixels of {chip.title}; "
                f"choose 1 to {longest_lane(chip)}"
            )
        self._copy_cycles = Snapshots.PIXEL_CYCLES * pixels + _HANDSHAKE_CYCLES
        if bus_timeout and bus_timeout < self._copy_cycles:
            raise TmledError(
                f"a copy of {pixels} pixels can hold the bus for {self._copy_cycles} cycles; "
                f"choose a bus timeout of at least that, or 0 for none"
            )
        self._map, self._slowest_clock = RegisterMap(chip, pixels), clock * (1 - tolerance)
        self._transmitter = Transmitter(
            chip, clock=clock, order=order, backup=backup, max_pixels=pixels, tolerance=tolerance
        )
        # A turn is the end of one frame, any current frame as long as it, and the whole next frame.
        plan = sender_cycles(chip, clock, tolerance)
        bits = chip.header_bits + (chip.chips_for(pixels) + 3) * chip.word_bits + plan.reset + 2
        turn = (2 if chip.format.current_mark else 1) * bits * plan.period + 2 * self._copy_cycles
        self._patience = bus_timeout - _HANDSHAKE_CYCLES if 0 < bus_timeout <= turn else None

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
        pass_through(m, self, transmitter, but=["wb"])

        snapshots = Snapshots(chip.pixel_bits, count, spare=self._patience is not None)
        m.submodules.snapshots = snapshots
        sent, pixels = snapshots.pixels, transmitter.pixels
        m.d.comb += [pixels.valid.eq(sent.valid), sent.ready.eq(pixels.ready)]
        m.d.comb += pixels.payload.last.eq(sent.payload.last)
        for color in chip.colors:
            level = sent.payload.levels.word_select(PLACES[color], chip.level_bits)
            m.d.comb += pixels.payload[color.lower()].eq(level)
        m.d.comb += snapshots.sending.eq(transmitter.busy)
        m.d.comb += snapshots.repeat.eq(self._rested(m, sending=transmitter.busy))

        m.submodules.drawn = drawn = Memory(shape=chip.pixel_bits, depth=max(2, count), init=[])
        draw, look = drawn.write_port(granularity=8), drawn.read_port()
        is_pixel = bus.adr[-1]
        half, pixel = bus.adr[: self._map.pixel_words - 1], bus.adr[self._map.pixel_words - 1 : -1]
        self._acknowledge(m, snapshots, must_wait=bus.we | is_pixel)
        writes = bus.ack & bus.we
        m.d.comb += [draw.addr.eq(pixel), draw.data.eq(bus.dat_w.replicate(2))]
        m.d.comb += look.addr.eq(Mux(snapshots.taking, snapshots.address, pixel))
        m.d.comb += [look.en.eq(~(writes & is_pixel)), snapshots.levels.eq(look.data)]
        with m.If(~is_pixel):
            self._registers(m, snapshots, writes)
        with m.Elif(bus.ack):
            m.d.comb += bus.dat_r.eq(look.data >> Cat(Const(0, 5), half))
            with m.If(bus.we & (pixel < count)):
                m.d.comb += draw.en.eq(bus.sel << Cat(Const(0, 2), half))
        return m

    def _acknowledge(self, m: Module, snapshots: Snapshots, *, must_wait: Value) -> None:
        bus = self.wb
        selected = bus.cyc & bus.stb
        answered = Signal()
        blocked = snapshots.taking
        if self._patience is not None:
            # Holding each access for a while still paces a program that never reads a register.
            held = Signal(self._patience.bit_length())
            m.d.sync += held.eq(Mux(selected & ~answered, held + ~held[-1], 0))
            blocked |= snapshots.waiting & ~held[-1]
        m.d.sync += answered.eq(selected & ~answered & ~(blocked & must_wait))
        m.d.comb += bus.ack.eq(answered & selected)  # The master may have given up (rule 3.35).

    def _registers(self, m: Module, snapshots: Snapshots, writes: Value) -> None:
        chip, bus, transmitter = self.chip, self.wb, self._transmitter

        def register(value: Value, byte: int = 0) -> None:
            m.d.comb += bus.dat_r[8 * byte :][: len(value)].eq(value)
            with m.If(writes & bus.sel[byte]):
                m.d.sync += value.eq(bus.dat_w[8 * byte :])

        # An access lasts two cycles, so this is ready for the second.
        length = snapshots.length
        stored = bus.dat_w & Cat(each.replicate(8) for each in bus.sel)
        too_many = delayed(m, stored[len(length) :].any(), 1, "too_many")
        with m.Switch(bus.adr[:3]):
            with m.Case(WishboneRegister.START):
                m.d.comb += bus.dat_r.eq(snapshots.taking | snapshots.waiting)
                m.d.comb += snapshots.take.eq(writes & bus.sel[0] & bus.dat_w[0])
            with m.Case(WishboneRegister.BUSY):
                m.d.comb += bus.dat_r.eq(snapshots.busy)
            with m.Case(WishboneRegister.LENGTH):
                for byte, low in enumerate(range(0, len(length), 8)):
                    register(length[low:][:8], byte)
                with m.If(writes & too_many):
                    m.d.sync += length.eq(0)
            with m.Case(WishboneRegister.CURRENT):
                for index, color in enumerate(chip.colors if chip.current.bits else ()):
                    register(transmitter.current[index], PLACES[color])
            with m.Case(WishboneRegister.MODE):
                if chip.format.modes:
                    register(transmitter.mode)

    def _rested(self, m: Module, *, sending: Value) -> Value:
        """It is time to repeat, with room for a copy that has just begun."""
        chip = self.chip
        if not needs_repeats(chip):
            return Const(0)
        seconds = (
            longest_rest(chip) - chip.reset.typical - chip.word_bits * chip.timing.period.typical
        )
        limit = max(1, cycles(seconds, self._slowest_clock) - self._copy_cycles)
        waited = Signal(limit.bit_length(), reset_less=True)  # A reset raises `sending`.
        m.d.sync += waited.eq(Mux(sending, 0, waited + 1))
        return waited[-1] & ~sending
