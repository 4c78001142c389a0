"""A whole chip."""

from amaranth.hdl import Cat, Module, Mux, Signal, Value
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import Out

from tmled.gateware.clone.decoder import ChipCore, Decoder
from tmled.gateware.clone.pwm import HalfCyclePwm, Pwm
from tmled.gateware.common.ports import pass_through
from tmled.protocol.catalogue import get_chip
from tmled.protocol.chip import Chip
from tmled.protocol.cycles import clone_cycles, half_cycle_period


class Clone(ChipCore):
    """A clone of `chip` that runs at `clock` Hz.

    It has the members of `ChipCore`, and `out`: low lights an LED, R1 is bit 0. Timeouts and
    other options are the chip's: `Clone(TM3905.configure(standby_timeout=1e-3), clock=48e6)`.

    `pwm_period` is the number of cycles in one PWM period, and `pwm_window` the number over which
    the duty is exact. The clock may be off by the share `tolerance` either way. Raises
    `TmledError` if the datasheet cannot be met over all of that.

    Without `dither`, the PWM takes two steps a cycle, so that one period holds every level (C7).
    That needs a clock near 131 MHz for TM2908, and DDR outputs: `out` is for the first half of each
    cycle, and `out_late` for the second.
    """

    out: Signal
    out_late: Signal

    def __init__(
        self, chip: Chip | str, *, clock: float, tolerance: float = 0.0, dither: bool = True
    ) -> None:
        chip = get_chip(chip)
        self._tolerance = tolerance
        self._outputs = ("out",) if dither else ("out", "out_late")
        pins = dict.fromkeys(self._outputs, Out(chip.outputs, init=(1 << chip.outputs) - 1))
        super().__init__(chip, clock, clone_cycles(chip, clock, tolerance), **pins)
        self.pwm_period = self._plan.pwm.period if dither else half_cycle_period(chip, clock)
        self.pwm_window = self._plan.pwm.window if dither else self.pwm_period

    def elaborate(self, platform: object) -> Module:
        m = Module()
        chip = self.chip

        m.submodules.decoder = decoder = Decoder(chip, clock=self.clock, tolerance=self._tolerance)
        pass_through(m, self, decoder, but=self._outputs)

        if "out_late" in self._outputs:
            pwm = HalfCyclePwm(bits=chip.used_pwm_bits, channels=chip.outputs)
            halves = [(self.out, pwm.on), (self.out_late, pwm.on_late)]
        else:
            pwm = Pwm(self._plan.pwm, channels=chip.outputs)
            halves = [(self.out, pwm.on)]
        m.submodules.pwm = pwm
        m.d.comb += pwm.values.eq(self._apply_curve(m, decoder.levels))
        for out, on in halves:
            lit = Mux(decoder.demo, decoder.demo_color.replicate(chip.groups), on)
            m.d.comb += out.eq(~(lit & decoder.enable))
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
