"""One strip on a controller's pin: its chip, the way its pixels lie, and its colour."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tmled.errors import TmledError
from tmled.protocol import power
from tmled.protocol.catalogue import get_chip
from tmled.protocol.chip import Chip, check_gamma
from tmled.protocol.frames import Codes, Currents, current_codes
from tmled.units import format_quantity

MAX_PIXELS = 8192
"""On a lane. Longer frames could not refresh a TM1906's currents every second."""

MAX_GROUP = 512
MAX_CHANNELS = 1 << 20

_LEAST_LIMIT = 1 / 500  # Of full white. Anything less is taken for a mistyped unit.
_MAX_REST = 20e-3
_MARGIN = 0.9  # Of a chip's timeouts, which its own oscillator makes.


def _timeouts(chip: Chip) -> list[float]:
    limits = (chip.reset.max, chip.changeover_timeout, chip.demo_timeout, chip.standby_timeout)
    return [limit for limit in limits if limit]


def needs_repeats(chip: Chip) -> bool:
    """Whether `chip` loses its picture, or may do so, if its line stays idle."""
    return bool(_timeouts(chip))


def longest_rest(chip: Chip) -> float:
    """The longest that a lane of `chip` may be idle."""
    return _MARGIN * min([*_timeouts(chip), _MAX_REST])


def longest_lane(chip: Chip) -> int:
    """The last chip hears only the end of each frame, and must not give up in between."""
    patience = min(filter(None, (chip.standby_timeout, chip.demo_start, chip.swap_timeout, 3600)))
    words = (_MARGIN * patience - longest_rest(chip)) / (
        chip.word_bits * chip.timing.period.typical
    )
    return min(MAX_PIXELS, max(0, int(words)) * chip.groups)


def tidy(value: Any) -> Any:
    """A number, or several as a tuple, with no more digits than a layout's text gives back."""
    if value is None:
        return None
    return tuple(map(tidy, value)) if np.ndim(value) else round(float(value), 9)


def check_color(
    gamma: float | None, white_balance: Sequence[float] | None, brightness: float | None
) -> None:
    if gamma is not None:
        check_gamma(gamma)
    if brightness is not None and not 1 / 256 <= brightness <= 1:
        raise TmledError(f"a brightness of {brightness:g} is out of range; choose 1% to 100%")
    if white_balance is not None and not (
        len(white_balance) in (3, 4) and all(0 <= share <= 1 for share in white_balance)
    ):
        raise TmledError(
            "a white balance has a share up to 100% for red, green, blue and any white; write it "
            'like "100%,80%,60%"'
        )


def check_limit(max_current: float | None, full_current: float) -> None:
    if max_current is not None and not max_current >= (least := full_current * _LEAST_LIMIT):
        raise TmledError(
            f"a max_current of {format_quantity(max_current, 'A')} would leave these strips dark; "
            f"choose {format_quantity(1.05 * least, 'A', 2)} or more"
        )


@dataclass(frozen=True, init=False)
class Lane:
    """One strip of `pixels` that are lit. The keys of a layout (docs/layouts.md) explain the rest.

    `reverse` is the key `direction`. Currents are in amperes, and shares run from 0 to 1. A colour
    option that is `None` is the installation's.
    """

    chip: Chip
    pixels: int
    order: str
    reverse: bool
    codes: Codes
    backup: bool
    null_pixels: int
    zigzag: int | None
    group: int
    start_channel: int | None
    gamma: float | None
    white_balance: tuple[float, ...] | None
    brightness: float | None
    dither: bool | None
    max_current: float | None
    draw: tuple[float, ...] | None

    def __init__(
        self,
        chip: Chip | str,
        pixels: int,
        *,
        order: str | None = None,
        reverse: bool = False,
        current: Currents = None,
        backup: bool = False,
        null_pixels: int = 0,
        zigzag: int | None = None,
        group: int = 1,
        start_channel: int | None = None,
        gamma: float | None = None,
        white_balance: Sequence[float] | None = None,
        brightness: float | None = None,
        dither: bool | None = None,
        max_current: float | None = None,
        draw: Currents = None,
    ) -> None:
        chip = get_chip(chip)
        most = longest_lane(chip)
        if not 1 <= pixels <= most:
            raise TmledError(
                f"a lane cannot have {pixels} pixels of {chip.title}; choose 1 to {most}"
            )
        for key, value, low, high in (
            ("null_pixels", null_pixels, 0, most - pixels),
            ("zigzag", zigzag, 1, MAX_PIXELS),
            ("group", group, 1, MAX_GROUP),
            ("start_channel", start_channel, 1, MAX_CHANNELS),
        ):
            if value is not None and not low <= value <= high:
                raise TmledError(f"`{key}` cannot be {value} here; choose {low} to {high}")
        if backup:
            chip.require_backup()
        check_color(gamma, white_balance, brightness)
        vars(self).update(
            chip=chip,
            pixels=pixels,
            order="".join(chip.colors[index] for index in chip.wire_order(order)),
            reverse=reverse,
            codes=current_codes(chip, current),
            backup=backup,
            null_pixels=null_pixels,
            zigzag=zigzag,
            group=group,
            start_channel=start_channel,
            gamma=tidy(gamma),
            white_balance=tidy(white_balance),
            brightness=tidy(brightness),
            dither=dither,
            max_current=tidy(max_current),
            draw=None if draw is None else tidy(np.ravel(np.asarray(draw))),
        )
        check_limit(self.max_current, self.full_current)

    def __hash__(self) -> int:
        # Lanes are the keys of caches, and a whole chip is slow to hash.
        return hash((self.chip.name, self.pixels))

    @classmethod
    def unused(cls, chip: Chip | str = "tm3906b") -> "Lane":
        """A pin with no pixels, which rests at the idle level of `chip`."""
        lane = cls(chip, 1)
        vars(lane)["pixels"] = 0
        return lane

    @property
    def wire_pixels(self) -> int:
        """With the null ones."""
        return self.null_pixels + self.pixels

    @property
    def sender_pixels(self) -> int:
        return math.ceil(self.pixels / self.group)

    @property
    def levels(self) -> int:
        """The channels that it takes from a sender."""
        return self.sender_pixels * self.chip.channels

    @property
    def places(self) -> NDArray[np.intp]:
        """Where each lit pixel lies, in the order of the wire. All rows count from one side."""
        places = np.arange(self.pixels)
        if self.zigzag:
            row, column = np.divmod(places, self.zigzag)
            last = np.minimum((row + 1) * self.zigzag, self.pixels) - 1
            places = np.where(row % 2, last - column, places)
        return places[::-1] if self.reverse else places

    @property
    def shape(self) -> tuple[int, int]:
        """Its rows and columns. Only a matrix has more than one row."""
        columns = min(self.zigzag or self.pixels, self.pixels)
        return -(-self.pixels // (columns or 1)), columns

    @property
    def cells(self) -> NDArray[np.intp]:
        """Where in `shape`, row after row, each of the `places` is.

        A last row that is short and runs backwards starts where the one before it ended.
        """
        rows, columns = self.shape
        cells = np.arange(self.pixels)
        if rows % 2 == 0:
            cells[(rows - 1) * columns :] += rows * columns - self.pixels
        return cells

    @property
    def amperes(self) -> list[float]:
        """What each colour's output is set to drive."""
        return [self.chip.current.amperes(code) for code in self.codes]

    @property
    def pixel_draw(self) -> power.Draw:
        return power.draw(self.chip, self.codes, self.draw)

    @property
    def full_current(self) -> float:
        """Of its LEDs at full white."""
        return self.pixels * self.pixel_draw.full
