"""Virtual testers, and parts that are wrong in one way each."""

import contextlib
import dataclasses

from amaranth.hdl import Cat, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import Flow

from tmled.gateware import Clone
from tmled.host.hil import Tester
from tmled.protocol import Window
from tmled.sim.boards.board import serving
from tmled.sim.boards.tester import CLOCK, virtual_tester


@contextlib.contextmanager
def connected(chip, **options):
    # A busy machine may stall the simulation for seconds.
    with serving(virtual_tester(chip, **options)) as port, Tester(port, timeout=60) as tester:
        yield tester


def altered(chip, *, timing=None, **changes):
    """A clone of `chip` with other figures."""
    speeds = (dataclasses.replace(chip.timing, **timing or {}), *chip.speeds[1:])
    return Clone(dataclasses.replace(chip, speeds=speeds, **changes), clock=CLOCK)


def reading_ones_from(chip, threshold):
    zero, one = Window(None, 300e-9, threshold - 30e-9), Window(threshold + 30e-9, 800e-9, None)
    windows = {"zero": zero, "one": one, "near_zero": None, "near_one": None}
    return altered(chip, timing={"threshold": threshold, **windows})


class Miswired(wiring.Component):
    """A clone of `chip` with a pin that `miswire(m, part, clone)` drives anew."""

    def __init__(self, chip, miswire):
        self._clone, self._miswire = Clone(chip, clock=CLOCK), miswire
        super().__init__(dict(self._clone.signature.members))

    def elaborate(self, platform):
        m = Module()
        m.submodules.clone = clone = self._clone
        for name, member in self.signature.members.items():
            outer, inner = getattr(self, name), getattr(clone, name)
            m.d.comb += inner.eq(outer) if member.flow is Flow.In else outer.eq(inner)
        self._miswire(m, self, clone)
        return m


def no_reshaping(m, part, clone):
    """DO starts with the clone's, and is as wide as the pulse that came in."""
    late = Signal(8)
    passing = Signal()
    m.d.sync += [late.eq(Cat(Mux(clone.backup, part.fdin, part.din), late)), passing.eq(part.dout)]
    m.d.comb += part.dout.eq(late[-1] & (clone.dout | passing))


def slow_do(m, part, clone):
    late = Signal(12, init=-clone.chip.idle_level)
    m.d.sync += late.eq(Cat(clone.dout, late))
    m.d.comb += part.dout.eq(late[-1])


def green_first(m, part, clone):
    m.d.comb += part.out[:2].eq(clone.out[:2][::-1])


def deaf_fdin(m, part, clone):
    m.d.comb += clone.fdin.eq(clone.chip.idle_level)
