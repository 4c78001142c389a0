"""PLL settings for iCE40 and ECP5, inside the limits of Lattice's datasheets.

Each solver gives the lowest frequency that is not below the one asked for, since a core that
works at one clock may not resolve its pulses at a slower one.
"""

import functools
from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self, TypeVar

from amaranth.hdl import Instance, Signal

from tmled.errors import TmledError
from tmled.units import format_quantity

LEAST_REFERENCE = 10e6
"""Of the phase detectors of both families."""

# The phase detector frequencies at which the iCE40's next loop filter takes over.
_FILTER_STEPS = (17e6, 26e6, 44e6, 66e6, 101e6)


@dataclass(frozen=True)
class Ice40Pll:
    """SB_PLL40 with simple feedback. The fields are the primitive's parameters."""

    reference: float
    divr: int
    divf: int
    divq: int

    @property
    def detector(self) -> float:
        return self.reference / (self.divr + 1)

    @property
    def vco(self) -> float:
        return self.reference * (self.divf + 1) / (self.divr + 1)

    @property
    def frequency(self) -> float:
        return self.vco / 2**self.divq

    @property
    def filter_range(self) -> int:
        return 1 + bisect_right(_FILTER_STEPS, self.detector)

    @classmethod
    @functools.cache
    def solve(cls, reference: float, frequency: float) -> Self:
        candidates = (
            cls(reference, divr, divf, divq)
            for divr in range(16)
            for divf in range(128)
            for divq in range(1, 7)
        )
        legal = (
            pll
            for pll in candidates
            if LEAST_REFERENCE <= pll.detector <= reference <= 133e6
            and 533e6 <= pll.vco <= 1066e6
            and 16e6 <= pll.frequency <= 275e6
        )
        return _nearest(legal, reference, frequency)

    def instance(self, reference: Any, clock: Signal, locked: Signal, *, pad: bool) -> Instance:
        """With `pad`, `reference` is the port of the PLL's own pin, with no buffer."""
        return Instance(
            "SB_PLL40_PAD" if pad else "SB_PLL40_CORE",
            ("i", "PACKAGEPIN" if pad else "REFERENCECLK", reference),
            p_FEEDBACK_PATH="SIMPLE",
            p_DIVR=self.divr,
            p_DIVF=self.divf,
            p_DIVQ=self.divq,
            p_FILTER_RANGE=self.filter_range,
            i_RESETB=1,
            i_BYPASS=0,
            o_PLLOUTGLOBAL=clock,
            o_LOCK=locked,
        )


@dataclass(frozen=True)
class Ecp5Pll:
    """EHXPLLL with feedback from CLKOP. The fields are the primitive's parameters."""

    reference: float
    clki_div: int
    clkfb_div: int
    clkop_div: int
    clkos_div: int | None = None
    """If given, the clock is taken from CLKOS, which offers finer steps."""

    @property
    def detector(self) -> float:
        return self.reference / self.clki_div

    @property
    def feedback(self) -> float:
        return self.reference * self.clkfb_div / self.clki_div

    @property
    def vco(self) -> float:
        return self.feedback * self.clkop_div

    @property
    def frequency(self) -> float:
        return self.feedback if self.clkos_div is None else self.vco / self.clkos_div

    @classmethod
    @functools.cache
    def closest(cls, reference: float, frequency: float) -> "Ecp5Pll":
        """The setting that comes nearest to `frequency`, from either side."""
        settings = (
            cls(reference, divide, multiply, clkop_div, max(1, round(vco / frequency)))
            for divide in range(1, int(reference / LEAST_REFERENCE) + 1)
            for multiply in range(1, 17)
            for clkop_div in range(2, 81)
            if 400e6 <= (vco := reference * multiply / divide * clkop_div) <= 800e6
        )
        best = min(settings, key=lambda pll: round(abs(pll.frequency - frequency)), default=None)
        return best or cls.solve(reference, frequency)

    @classmethod
    @functools.cache
    def solve(cls, reference: float, frequency: float) -> Self:
        # The output divider sets only the VCO, so aim that at the middle of its range.
        candidates = (
            cls(reference, divide, multiply, max(1, round(600e6 * divide / multiply / reference)))
            for divide in range(1, 129)
            for multiply in range(1, 81)
        )
        # ecppll lets the detector go down to 3.125 MHz, where LOCK cannot be relied on.
        legal = (
            pll
            for pll in candidates
            if LEAST_REFERENCE <= pll.detector <= reference <= 400e6
            and 400e6 <= pll.vco <= 800e6
            and pll.frequency <= 400e6
        )
        return _nearest(legal, reference, frequency)

    def instance(
        self,
        reference: Signal,
        clock: Signal,
        locked: Signal,
        shifted: tuple[Signal, float] | None = None,
    ) -> Instance:
        """`shifted` is another output like CLKOS, and the degrees by which it lags."""
        feedback = clock if self.clkos_div is None else Signal()
        outputs = {"CLKOS": (clock, 0.0), **({"CLKOS2": shifted} if shifted else {})}
        others, divider = [], self.clkos_div or 0
        for name, (output, degrees) in outputs.items() if divider else ():
            cycles, eighths = divmod(round(degrees / 45 * divider), 8)  # Of the VCO.
            others += [
                ("a", f"FREQUENCY_PIN_{name}", f"{self.frequency / 1e6:g}"),
                ("p", f"{name}_ENABLE", "ENABLED"),
                ("p", f"{name}_DIV", divider),
                ("p", f"{name}_CPHASE", divider - 1 + cycles),
                ("p", f"{name}_FPHASE", eighths),
                ("o", name, output),
            ]
        return Instance(
            "EHXPLLL",
            *others,
            a_FREQUENCY_PIN_CLKI=f"{self.reference / 1e6:g}",
            a_FREQUENCY_PIN_CLKOP=f"{self.feedback / 1e6:g}",
            a_ICP_CURRENT="12",
            a_LPF_RESISTOR="8",
            a_MFG_ENABLE_FILTEROPAMP="1",
            a_MFG_GMCREF_SEL="2",
            p_FEEDBK_PATH="CLKOP",
            p_CLKI_DIV=self.clki_div,
            p_CLKFB_DIV=self.clkfb_div,
            p_CLKOP_ENABLE="ENABLED",
            p_CLKOP_DIV=self.clkop_div,
            p_CLKOP_CPHASE=max(0, self.clkop_div // 2 - 1),
            i_CLKI=reference,
            i_CLKFB=feedback,
            i_RST=0,
            i_STDBY=0,
            i_PHASESEL0=0,
            i_PHASESEL1=0,
            i_PHASEDIR=1,
            i_PHASESTEP=1,
            i_PHASELOADREG=1,
            i_PLLWAKESYNC=0,
            i_ENCLKOP=0,
            o_CLKOP=feedback,
            o_LOCK=locked,
        )


Pll = TypeVar("Pll", Ice40Pll, Ecp5Pll)


def _nearest(legal: Iterable[Pll], reference: float, frequency: float) -> Pll:
    """Among equals, the first has the fastest phase detector, and so the least jitter."""
    settings = sorted(legal, key=lambda pll: round(pll.frequency))
    source = f"the board's {format_quantity(reference, 'Hz')} clock"
    if not settings:
        raise TmledError(f"the PLL cannot lock to {source}; use a clock of 10 to 133 MHz")
    for pll in settings:
        if round(pll.frequency) >= round(frequency):
            return pll
    raise TmledError(
        f"the PLL cannot make {format_quantity(frequency, 'Hz')} from {source}; choose at most "
        f"{format_quantity(settings[-1].frequency, 'Hz')}"
    )
