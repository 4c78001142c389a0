"""What a controller drives: strips, each on a lane of its own, and what holds for all of them."""

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Self

from tmled.errors import TmledError
from tmled.protocol.catalogue import get_chip
from tmled.protocol.chip import Chip
from tmled.protocol.colors import parse_color
from tmled.protocol.frames import Codes, Currents, current_codes
from tmled.units import format_quantity
from tmled.wording import counted

MAX_PIXELS = 8192
"""On a lane. Longer frames could not refresh a TM1906's currents every second."""

START_PATTERNS = ("cycle", "rainbow", "breathe")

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


@dataclass(frozen=True, init=False)
class Lane:
    """One strip.

    `order` is that of the colours on the wire, if not the chip's own. With `reverse`, the first
    pixel is at the far end. `current` is in amperes, by default the chip's lowest. `backup` adds a
    line for the first chip's FDIN.
    """

    chip: Chip
    pixels: int
    order: str
    reverse: bool
    codes: Codes
    backup: bool

    def __init__(
        self,
        chip: Chip | str,
        pixels: int,
        *,
        order: str | None = None,
        reverse: bool = False,
        current: Currents = None,
        backup: bool = False,
    ) -> None:
        chip = get_chip(chip)
        if not 1 <= pixels <= longest_lane(chip):
            raise TmledError(
                f"a lane cannot have {pixels} pixels of {chip.title}; "
                f"choose 1 to {longest_lane(chip)}"
            )
        if backup:
            chip.require_backup()
        order = "".join(chip.colors[index] for index in chip.wire_order(order))
        codes = current_codes(chip, current)
        vars(self).update(
            chip=chip, pixels=pixels, order=order, reverse=reverse, codes=codes, backup=backup
        )

    @property
    def levels(self) -> int:
        return self.pixels * self.chip.channels

    @property
    def amperes(self) -> list[float]:
        """Of an LED of each colour, while it is lit."""
        return [self.chip.current.amperes(code) for code in self.codes]


@dataclass(frozen=True)
class Installation:
    """`lanes` as one string of pixels with no gaps.

    A frame is dimmed to `brightness`, and further if all LEDs together would draw more than
    `max_current` amperes. `start` is a colour or one of `START_PATTERNS`, shown until the first
    frame. After `blank_after` seconds with no frame the lanes go dark, or with `start_again` show
    `start` again.
    """

    lanes: Sequence[Lane]
    _: KW_ONLY
    max_current: float | None = None
    brightness: float = 1.0
    start: str | None = None
    blank_after: float | None = None
    start_again: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "lanes", tuple(self.lanes))
        if not self.lanes:
            raise TmledError("there are no lanes; add a [[lane]] with a chip and its pixels")
        if not 1 / 256 <= self.brightness <= 1:
            raise TmledError(
                f"a brightness of {self.brightness:g} is out of range; choose 1% to 100%"
            )
        if self.blank_after is not None and not 1e-3 <= self.blank_after <= 86400:
            raise TmledError(
                f"cannot blank after {format_quantity(self.blank_after, 's')}; choose 1 ms to a day"
            )
        if self.max_current is not None and not self.max_current >= (
            least := self.full_current / 200
        ):
            raise TmledError(
                f"a max_current of {format_quantity(self.max_current, 'A')} would leave these "
                f"strips dark; choose {format_quantity(1.05 * least, 'A', 2)} or more"
            )
        if self.start_again and not (self.start and self.blank_after):
            raise TmledError("start_again needs both start and blank_after; add them")
        if self.start is not None and self.start not in START_PATTERNS:
            try:
                parse_color(self.start, channels=self.channels)
            except TmledError:
                raise TmledError(
                    f"cannot start with {self.start!r}; give a colour such as 201008, or one of: "
                    + ", ".join(START_PATTERNS)
                ) from None

    @classmethod
    def of(
        cls,
        chip: Chip | str,
        *,
        lanes: int = 1,
        pixels: int,
        backup: bool = False,
        order: str | None = None,
        current: Currents = None,
        blank_after: float | None = None,
    ) -> Self:
        """Equal lanes."""
        if not 1 <= lanes <= 1000:
            raise TmledError(f"a controller cannot have {lanes} lanes; choose 1 to 32")
        lane = Lane(chip, pixels, order=order, current=current, backup=backup)
        return cls([lane] * lanes, blank_after=blank_after)

    def __str__(self) -> str:
        lanes, lengths = counted(len(self.lanes), "lane"), {lane.pixels for lane in self.lanes}
        *others, last = (chip.title for chip in self.chips)
        names = f"{', '.join(others)} and {last}" if others else last
        if len(lengths) == 1:
            return f"{lanes} of {counted(min(lengths), 'pixel')} of {names}"
        return f"{lanes} of {names} with {self.total_pixels} pixels in all"

    @functools.cached_property
    def chips(self) -> dict[Chip, list[int]]:
        """Each chip, with the numbers of its lanes."""
        chips: dict[Chip, list[int]] = {}
        for number, lane in enumerate(self.lanes):
            chips.setdefault(lane.chip, []).append(number)
        return chips

    @property
    def total_pixels(self) -> int:
        return sum(lane.pixels for lane in self.lanes)

    @functools.cached_property
    def offsets(self) -> list[int]:
        """Where each lane's levels start in a frame, and then the frame's size."""
        return [0, *itertools.accumulate(lane.levels for lane in self.lanes)]

    @property
    def channels(self) -> int:
        return max(chip.channels for chip in self.chips)

    @property
    def level_bits(self) -> int:
        return max(chip.level_bits for chip in self.chips)

    @property
    def full_current(self) -> float:
        """Of all LEDs at full white, with no limit."""
        return sum(lane.pixels * sum(lane.amperes) for lane in self.lanes)

    @property
    def is_limited(self) -> bool:
        """Some frame could pass `max_current`."""
        return (self.max_current or math.inf) < self.full_current * self.brightness

    @property
    def currents_are_fixed(self) -> bool:
        """A host may set currents only where they are all alike, and no limit counts on them."""
        alike = len({(lane.chip, lane.codes) for lane in self.lanes}) == 1
        return not alike or self.max_current is not None

    def has_backup(self, chip: Chip) -> bool:
        return any(self.lanes[number].backup for number in self.chips[chip])

    def sent_pixels(self, chip: Chip) -> int:
        """Each lane is filled up with black until the slowest is done, so all change at once."""

        def time(other: Chip) -> float:
            pixels = max(self.lanes[number].pixels for number in self.chips[other])
            return (other.chips_for(pixels) + self._prefix_words(other)) * _word_time(other)

        words = max(map(time, self.chips)) / _word_time(chip) - self._prefix_words(chip)
        own = max(self.lanes[number].pixels for number in self.chips[chip])
        return max(chip.chips_for(own), math.floor(words + 1e-6)) * chip.groups

    def sent_bits(self, chip: Chip) -> int:
        """In a frame on the lanes of `chip`, counted on a backup line if they have one."""
        return round(
            (self.sent_pixels(chip) / chip.groups + self._prefix_words(chip)) * chip.word_bits
        )

    def _prefix_words(self, chip: Chip) -> float:
        return chip.header_bits / chip.word_bits + (chip.dummy_word and self.has_backup(chip))


def _word_time(chip: Chip) -> float:
    return chip.word_bits * chip.timing.period.typical
