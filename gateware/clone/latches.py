"""What a chip does with its word at a reset."""

from amaranth.hdl import Cat, Module, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Member, Out

from tmled.protocol.chip import Chip
from tmled.protocol.framing import Mode


class Latch(wiring.Component):
    """Takes `word` as `levels` when `load` is high (A5). `sleep` clears them (B3).

    `word` must have stood for a cycle. `enable` has a bit for each output that may light.
    """

    word: Signal
    load: Signal
    sleep: Signal
    levels: Signal
    current: Signal
    enable: Signal
    standby: Signal
    test_mode: Signal

    def __init__(self, chip: Chip, **members: Member) -> None:
        self._chip = chip
        inputs = {"word": In(chip.word_bits), "load": In(1), "sleep": In(1)}
        outputs = {
            "levels": Out(chip.word_bits),
            "current": Out(chip.outputs * chip.current.bits),
            "enable": Out(chip.outputs),
            "standby": Out(1),
            "test_mode": Out(1),
        }
        super().__init__(inputs | outputs | members)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.d.comb += self.enable.eq(-1)
        with m.If(self.sleep):
            m.d.sync += [self.levels.eq(0), self.standby.eq(1)]
        with m.Elif(self.load):
            m.d.sync += self.levels.eq(_first_lowest(self.word, self._chip.level_bits))
            if self._chip.standby_timeout is not None:
                m.d.sync += self.standby.eq(self.word == 0)
        return m


class HeaderLatch(Latch):
    """Also takes a `HeaderKeeper`'s mode and currents (C5, C6, C8)."""

    mode: Signal
    codes: Signal
    lit: Signal
    accepted: Signal
    """`load`, unless the frame is for the factory test."""

    def __init__(self, chip: Chip) -> None:
        codes = In(3 * chip.current.bits)
        super().__init__(chip, mode=In(2), codes=codes, lit=In(3), accepted=Out(1))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        testing = self.mode == list(Mode).index(Mode.TEST)
        m.d.comb += self.accepted.eq(self.load & ~testing)
        with m.If(self.load):
            m.d.sync += self.test_mode.eq(testing)
        with m.If(self.accepted):
            m.d.sync += [
                self.levels.eq(_first_lowest(self.word, self._chip.level_bits)),
                self.current.eq(self.codes),
                self.enable.eq(self.lit),
                self.standby.eq(self.lit == 0),
            ]
        return m


class PacketLatch(Latch):
    """Takes each group's packet as its levels or, if it starts with FF, its currents (E1, E2)."""

    def elaborate(self, platform: object) -> Module:
        m = Module()
        chip = self._chip
        packets = _first_lowest(self.word, chip.pixel_bits)
        testing = Signal(chip.groups)
        for group in range(chip.groups):
            packet = packets.word_select(group, chip.pixel_bits)
            sets_currents = Signal(name=f"sets_currents_{group}", reset_less=True)
            m.d.sync += sets_currents.eq(packet[-8:].all())
            with m.If(self.load & sets_currents):
                codes = _first_lowest(packet[1:-8], chip.current.bits)
                m.d.sync += self.current.word_select(group, len(codes)).eq(codes)
                m.d.sync += testing[group].eq(packet[0])
            with m.If(self.load & ~sets_currents):
                levels = _first_lowest(packet, chip.level_bits)
                m.d.sync += self.levels.word_select(group, len(levels)).eq(levels)
        m.d.comb += self.enable.eq(Cat((~test).replicate(3) for test in testing))
        m.d.comb += self.test_mode.eq(testing.any())
        return m


def _first_lowest(bits: Value, size: int) -> Value:
    """The fields of `bits` in the opposite order: the wire sends the first one highest."""
    return Cat(bits[at : at + size] for at in reversed(range(0, len(bits), size)))
