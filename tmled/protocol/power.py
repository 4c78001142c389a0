"""What a strip takes from its supply. The current limit and `tmled plan` both count with this."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tmled.errors import TmledError
from tmled.protocol.chip import Chip
from tmled.protocol.frames import Currents, per_color
from tmled.units import format_quantity

_MEASURED = (1e-4, 10.0)


@dataclass(frozen=True)
class Draw:
    """What the LEDs of one pixel take. The chip's `own_current` comes on top."""

    channels: tuple[float, ...]
    """Amperes for R, G, B and any W, at a duty of 100 %."""
    in_series: bool
    """One current flows through all, so the pixel takes its largest channel's and not the sum."""

    @property
    def full(self) -> float:
        """With every channel at a duty of 100 %."""
        return max(self.channels) if self.in_series else sum(self.channels)

    def of(self, chip: Chip, levels: ArrayLike) -> NDArray[np.float64]:
        """The amperes of each pixel, from its row of the chip's levels. The curve counts."""
        each = chip.duties[np.asarray(levels)] * self.channels
        return each.max(axis=-1) if self.in_series else each.sum(axis=-1)


def draw(chip: Chip, codes: Sequence[int], measured: Currents = None) -> Draw:
    """The draw of a pixel whose current codes, for R, G, B and any W, are `codes`.

    `measured` replaces our figures by the user's, for one pixel at those codes and the highest
    level: one value with all its LEDs lit, or one for each colour alone.
    """
    return draw_at(chip, [chip.current.amperes(code) for code in codes], measured)


def draw_at(chip: Chip, amperes: Sequence[float], measured: Currents = None) -> Draw:
    """Like `draw`, from the current that each output is meant to drive."""
    facts = chip.consumption
    if not chip.current.bits:
        color = facts.color or chip.current.min
        # White LEDs have been found to take twice a colour's, where the sheet gave one figure.
        found = [color] * 3 + [facts.white or 2 * color]
        amperes = [
            each * max(1.0, most / chip.current.min)
            for each, most in zip(amperes, found, strict=False)
        ]
    ours = Draw(tuple(amperes), facts.in_series)
    return ours if measured is None else _as_measured(chip, ours, measured)


def _as_measured(chip: Chip, ours: Draw, measured: Currents) -> Draw:
    values = per_color(chip, measured, "one measured draw for full white")
    low, high = _MEASURED
    if wrong := [value for value in values if not low <= value <= high]:
        raise TmledError(
            f"a pixel cannot draw {format_quantity(wrong[0], 'A')}; measure a lit strip, divide by "
            f"its pixels, and give {format_quantity(low, 'A')} to {format_quantity(high, 'A')}"
        )
    if np.size(np.asarray(measured)) == 1 and ours.full and not ours.in_series:
        values = [values[0] * channel / ours.full for channel in ours.channels]
    highest = chip.duty(chip.max_level) or 1.0
    return Draw(tuple(value / highest for value in values), ours.in_series)


def own_current(chip: Chip, supply: float | None = None) -> float:
    """What one chip takes while its LEDs are dark, at `supply` volts or else at the worst.

    A supply that is too high for VDD goes through a resistor, which then sets the current (H2).
    """
    limits = chip.supply
    direct = chip.consumption.own or limits.regulator_current
    if limits.through_resistor is None or (supply is not None and supply <= limits.regulator):
        return direct
    return max(direct, limits.regulator_current)
