"""A whole chip."""

from amaranth.hdl import Cat, Module, Mux, Signal, Value
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import Flow, Out

from tmled.gateware.clone.decoder import ChipCore, Decoder
from tmled.gateware.clone.pwm import Pwm
from tmled.protocol.catalogue import get_chip
from tmled.protocol.chip import Chip


class Clone(ChipCore):
    """A clone of `chip` that runs at `clock` Hz.

    It has the members of `ChipCore`, and `out`: low lights an LED, R1 is bit 0. Timeouts and
    other options are the chip's: `Clone(TM3905.configure(standby_timeout=1e-3), clock=48e6)`.

    `pwm_period` is the number of cycles in one PWM period, and `pwm_window` the number over which
    the duty is exact. Raises `TmledError` for a clock at which the datasheet cannot be met.
    """

    out: Signal

    def __init__(self, chip: Chip | str, *, clock: float) -> None:
        chip = get_chip(chip)
        super().__init__(chip, clock, out=Out(chip.outputs, init=(1 << chip.outputs) - 1))
        self.pwm_period = self._plan.pwm.period
        self.pwm_window = self._plan.pwm.window

    def elaborate(self, platform: object) -> Module:
        m = Module()
        chip = self.chip

        m.submodules.decoder = decoder = Decoder(chip, clock=self.clock)
        for name, member in self.signature.members.items():
            if name != "out":
                outer, inner = getattr(self, name), getattr(decoder, name)
                m.d.comb += inner.eq(outer) if member.flow is Flow.In else outer.eq(inner)

        m.submodules.pwm = pwm = Pwm(self._plan.pwm, channels=chip.outputs)
        m.d.comb += pwm.values.eq(self._apply_curve(m, decoder.levels))
        lit = Mux(decoder.demo, decoder.demo_color.replicate(chip.groups), pwm.on)
        m.d.comb += self.out.eq(~(lit & decoder.enable))
        return m

    def _apply_curve(self, m: Module, levels: Value) -> Value:
        chip = self.chip
        if chip.curve is None:
            return levels
        m.submodules.curve = table = Memory(
            shape=chip.pwm_bits, depth=len(chip.curve), init=chip.curve
        )
        ports = [table.read_port() for _ in range(chip.outputs)]
        for index, port in enumerate(ports):
            m.d.comb += port.addr.eq(levels.word_select(index, chip.level_bits))
        return Cat(port.data for port in ports)
