"""What a chip does with its word at a reset."""

from typing import Any

from amaranth.hdl import Cat, Const, Module, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from tmled.gateware.clone.signatures import MODES, word_signature
from tmled.protocol.chip import Chip
from tmled.protocol.framing import Mode


class Latch(wiring.Component):
    """Takes `word` as `levels` when `load` is high (A5). `sleep` clears them (B3).

    `word` must have stood for a cycle. `enable` has a bit for each output that may light.

    Its registers are cleared by taking the empty word that stands between frames. So `load` is
    high in a reset, and in silicon no bit needs a gate of its own for that.
    """

    word: Any
    load: Signal
    sleep: Signal
    levels: Signal
    current: Signal
    enable: Signal
    standby: Signal
    test_mode: Signal
    modes: stream.Interface

    def __init__(self, chip: Chip) -> None:
        self._chip = chip
        inputs = {"word": In(word_signature(chip)), "load": In(1, init=1), "sleep": In(1)}
        outputs = {
            "levels": Out(chip.word_bits),
            "current": Out(chip.outputs * chip.current.bits),
            "enable": Out(chip.outputs),
            "standby": Out(1),
            "test_mode": Out(1),
            "modes": Out(MODES),
        }
        super().__init__(inputs | outputs)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.d.comb += self.enable.eq(-1)
        loads, standby = self._take(m)
        levels = _stored(m, self.levels)
        for group, (pixel, load) in enumerate(zip(self._pixels(), loads, strict=True)):
            with m.If(load | self.sleep):
                m.d.sync += levels.word_select(group, len(pixel)).eq(self._by_color(pixel))
        if self._chip.standby_timeout is not None:
            started = Signal()  # The zeros of power-up are no standby.
            m.d.sync += started.eq(started | Cat(loads).any() & self.word.whole | self.sleep)
            standby |= started & (levels == 0)
        m.d.comb += self.standby.eq(standby)
        return m

    def _take(self, m: Module) -> tuple[list[Value], Value]:
        """Load all but the levels. Return when each group gets those, and whether to stand by."""
        return [self.load] * self._chip.groups, Const(0)

    def _pixels(self) -> list[Value]:
        return _fields(self.word.bits, self._chip.groups)

    def _by_color(self, bits: Value) -> Value:
        """A field for each channel, from the order of the wire to red lowest."""
        fields = _fields(bits, self._chip.channels)
        return Cat(fields[place] for place in self._chip.wire_places)


class HeaderLatch(Latch):
    """Also takes a header's mode and currents (C5, C6, C8)."""

    def _take(self, m: Module) -> tuple[list[Value], Value]:
        chip, word = self._chip, self.word
        testing = word.mode == list(Mode).index(Mode.TEST)
        accepted = self.load & ~testing
        m.d.comb += [self.modes.valid.eq(accepted), self.modes.payload.eq(word.mode)]
        with m.If(self.load):
            m.d.sync += self.test_mode.eq(testing)

        lit = Signal(chip.channels, reset_less=True)
        current = _stored(m, self.current)
        standby = Signal()
        with m.If(accepted):
            m.d.sync += [
                current.eq(word.codes.replicate(chip.groups)),
                lit.eq(word.lit),
                standby.eq((word.lit == 0) & word.whole & chip.format.standby),
            ]
        if chip.current.first_code:
            m.d.comb += self.enable.eq(lit.replicate(chip.groups))
        return [accepted] * chip.groups, standby


class PacketLatch(Latch):
    """Takes each group's packet as its levels or, if it starts with FF, its currents (E1, E2)."""

    def _take(self, m: Module) -> tuple[list[Value], Value]:
        testing, loads = Signal(self._chip.groups), []
        for group, packet in enumerate(self._pixels()):
            sets_currents = Signal(name=f"sets_currents_{group}")
            m.d.sync += sets_currents.eq(packet[-8:].all())
            with m.If(self.load & sets_currents):
                codes = self._by_color(packet[1:-8])
                m.d.sync += self.current.word_select(group, len(codes)).eq(codes)
                m.d.sync += testing[group].eq(packet[0])
            loads.append(self.load & ~sets_currents)
        m.d.comb += self.enable.eq(Cat((~test).replicate(3) for test in testing))
        m.d.comb += self.test_mode.eq(testing.any())
        return loads, Const(0)


def _stored(m: Module, port: Signal) -> Signal:
    """The register behind `port`, which has no reset of its own."""
    register = Signal.like(port, name=f"stored_{port.name}", reset_less=True)
    m.d.comb += port.eq(register)
    return register


def _fields(bits: Value, count: int) -> list[Value]:
    """`bits` in equal parts, in the order of the wire, which sends the highest first."""
    return [bits.word_select(index, len(bits) // count) for index in reversed(range(count))]
