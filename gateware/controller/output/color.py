"""Gamma, white balance, brightness and the limiter's scale, in 16 bits."""

from typing import Any

from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from tmled.gateware.common.counting import delayed
from tmled.gateware.common.multiplier import multiplier_latency, multiply_add
from tmled.gateware.common.ports import Stream
from tmled.gateware.controller import signatures
from tmled.gateware.controller.signatures import Use
from tmled.protocol.settings.capacity import Capacity
from tmled.protocol.settings.color import FRACTION_BITS, FULL

UNSCALED = 256
"""A scale is in 256ths. With this one, levels may be rounded up too."""


class ColorCorrector(wiring.Component):
    """Takes each level of `raw` through its curve, and times its factor, rounded up.

    The factor is the gain of its wire and colour, times the wire's scale. For a level that is being
    measured, it is their weight. `scale` is that of `wire` a cycle earlier. A level that is scaled
    is marked to be rounded down. `latency` is in cycles.
    """

    settings: data.View
    raw: Stream
    curves: signatures.TablePort
    gains: signatures.TablePort
    wire: Signal
    scale: Signal
    corrected: Stream

    def __init__(self, capacity: Capacity, *, dsp: bool) -> None:
        self._capacity, self._dsp = capacity, dsp
        product = multiplier_latency(dsp=dsp)
        self._ahead = 2 + product if capacity.curves or capacity.limiter else int(capacity.gains)
        self.latency = self._ahead + product * capacity.gains
        tables = {name: Out(signatures.table_port(capacity, name)) for name in ("curves", "gains")}
        levels = signatures.levels(capacity)
        super().__init__(
            {
                "settings": In(signatures.registers(capacity)),
                "raw": In(levels),
                **tables,
                "wire": Out(range(capacity.wires)),
                "scale": In(9),
                "corrected": Out(levels),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        capacity, raw, layout = self._capacity, self.raw.payload, signatures.label(self._capacity)
        if capacity.curves:
            level = self._through_curve(m, raw.level, raw.curve)
        else:
            level = delayed(m, raw.level, self._ahead, "level")

        # The factor is ready as late as the level, so it is looked up a cycle on.
        wait = min(1, self._ahead - 1) if capacity.gains else 0
        early: Any = layout(delayed(m, Value.cast(raw.label), wait, "early"))
        is_measured = early.use.as_value().matches(Use.ADDED.value, Use.LARGEST.value)
        m.d.comb += [self.gains.address.eq(Cat(early.color, is_measured, early.wire))]
        m.d.comb += self.wire.eq(early.wire)
        label: Any = Signal(layout)
        m.d.comb += label.eq(delayed(m, Value.cast(early), capacity.gains, "looked_up"))
        passed = wait + capacity.gains
        rest: Any = Signal(layout)
        m.d.comb += rest.eq(label)
        factor: Value = self.gains.data
        # Only a gain takes a level of 257 n back to the 256 n that rounding expects.
        rounds_down: Value = Const(not capacity.gains)
        if capacity.limiter:
            applies = delayed(m, self.settings.limited & ~is_measured, 1, "applies")
            scale = Mux(applies, self.scale, UNSCALED)
            factor = multiply_add(m, factor, scale, 0, dsp=self._dsp)[8:24]
            rounds_down = ~scale[8]
        elif capacity.gains:
            factor = delayed(m, factor, self._ahead - passed, "factor")
        with m.If(rounds_down & (label.use.as_value()[1:] == 0)):
            m.d.comb += rest.use.eq(Use.HIGH)
        if capacity.gains:
            level = multiply_add(m, level, factor, FULL, dsp=self._dsp)[16:]

        corrected = self.corrected
        m.d.comb += [
            corrected.valid.eq(delayed(m, self.raw.valid, self.latency, "valid")),
            corrected.payload.level.eq(level),
            corrected.payload.label.eq(
                delayed(m, Value.cast(rest), self.latency - passed, "label")
            ),
        ]
        return m

    def _through_curve(self, m: Module, level: Value, curve: Value) -> Value:
        """Straight between the ends of its segment. Dark levels have shorter ones."""
        is_dark = level[12:] == 0
        segment = Cat(Mux(is_dark, level[5:12], level[FRACTION_BITS:]), is_dark)
        m.d.comb += self.curves.address.eq(delayed(m, Cat(segment, curve - 1), 1, "segment"))
        straight, earlier = delayed(m, curve == 0, 2, "straight"), delayed(m, level, 2, "level")
        was_dark = delayed(m, is_dark, 2, "was_dark")
        fraction = Mux(was_dark, earlier[:5] << 4, earlier[:FRACTION_BITS])[:FRACTION_BITS]
        start = Cat(Const(0, FRACTION_BITS), Mux(straight, earlier, self.curves.data[:16]))
        rise = self.curves.data[16:]
        total = multiply_add(m, rise, Mux(straight, 0, fraction), start, dsp=self._dsp)
        return total[FRACTION_BITS:]
