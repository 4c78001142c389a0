"""What a controller drives: strips, each on a lane of its own, and what holds for all of them."""

import functools
import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from tmled.errors import TmledError
from tmled.protocol.chip import Chip
from tmled.protocol.colors import parse_color
from tmled.protocol.cycles import USUAL_CLOCK, sender_cycles
from tmled.protocol.frames import Currents
from tmled.protocol.lane import MAX_CHANNELS, Lane, check_color, check_limit, tidy
from tmled.protocol.network import DEFAULT_ADDRESS, Network
from tmled.units import format_quantity
from tmled.wording import counted

START_PATTERNS = ("cycle", "rainbow", "breathe")


class Look(NamedTuple):
    """A lane's colour: level = full × gain × (input / its full) ^ gamma."""

    gamma: float
    gains: tuple[float, ...]
    """For R, G, B and any W."""
    dither: bool


@dataclass(frozen=True)
class Installation:
    """`lanes`, which take their pixels from one string of channels.

    `gamma`, `white_balance`, `brightness` and `dither` hold for each lane that has none of its own.
    A frame is dimmed further if all LEDs together would draw more than `max_current` amperes.
    `start` is a colour or one of `START_PATTERNS`, shown until the first frame. After `blank_after`
    seconds with no frame the lanes go dark, or with `start_again` show `start` again. `network` is
    for an Ethernet card.
    """

    lanes: Sequence[Lane]
    _: KW_ONLY
    max_current: float | None = None
    brightness: float = 1.0
    start: str | None = None
    blank_after: float | None = None
    start_again: bool = False
    gamma: float = 1.0
    white_balance: Sequence[float] = (1.0, 1.0, 1.0)
    dither: bool = False
    network: Network | None = None

    def __post_init__(self) -> None:
        numbers = ("max_current", "brightness", "blank_after", "gamma", "white_balance")
        vars(self).update({key: tidy(getattr(self, key)) for key in numbers})
        vars(self).update(lanes=tuple(self.lanes), start=self.start and self.start.strip().lower())
        if not self.chips:
            raise TmledError("there are no lanes; add a [[lane]] with a chip and its pixels")
        if self.offsets[-1] > MAX_CHANNELS:
            raise TmledError(
                f"these lanes take {self.offsets[-1]:,} channels, and no board holds more than "
                f"{MAX_CHANNELS:,}; choose fewer pixels"
            )
        check_color(self.gamma, self.white_balance, self.brightness)
        check_limit(self.max_current, self.full_current)
        if self.blank_after is not None and not 1e-3 <= self.blank_after <= 86400:
            raise TmledError(
                f"cannot blank after {format_quantity(self.blank_after, 's')}; choose 1 ms to a day"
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
            raise TmledError(
                f"a controller cannot have {lanes} lanes; choose 1 to 32, or to 96 by Ethernet"
            )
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
        """Each chip, with the numbers of its lanes that are in use."""
        chips: dict[Chip, list[int]] = {}
        for number, lane in enumerate(self.lanes):
            if lane.pixels:
                chips.setdefault(lane.chip, []).append(number)
        return chips

    @property
    def used_lanes(self) -> list[Lane]:
        return [lane for lane in self.lanes if lane.pixels]

    @property
    def backups(self) -> tuple[int, ...]:
        """The numbers of the lanes with a backup line."""
        return tuple(number for number, lane in enumerate(self.lanes) if lane.backup)

    @property
    def address(self) -> str:
        """That of a card that is built for it."""
        return (self.network and self.network.address) or DEFAULT_ADDRESS

    def at(self, address: str | None) -> Self:
        """With that address, unless it is `None`."""
        if address is None:
            return self
        network = replace(self.network or Network(), address=address)
        if self.network and self.network.address not in (None, network.address):
            raise TmledError(f"the layout gives the address {self.address}; leave --address out")
        return replace(self, network=network)

    @property
    def total_pixels(self) -> int:
        return sum(lane.pixels for lane in self.lanes)

    @functools.cached_property
    def offsets(self) -> list[int]:
        """Where each lane's levels start in a frame, and then the frame's size."""
        starts, end, size = [], 0, 0
        for lane in self.lanes:
            starts.append(end if lane.start_channel is None else lane.start_channel - 1)
            end = starts[-1] + lane.levels
            size = max(size, end)
        return [*starts, size]

    @property
    def channels(self) -> int:
        return max(chip.channels for chip in self.chips)

    @property
    def level_bits(self) -> int:
        return max(chip.level_bits for chip in self.chips)

    def look(self, lane: Lane) -> Look:
        balance = (*(lane.white_balance or self.white_balance), 1.0)[: lane.chip.channels]
        gains = tuple((lane.brightness or self.brightness) * share for share in balance)
        dither = self.dither if lane.dither is None else lane.dither
        return Look(lane.gamma or self.gamma, gains, dither and lane.chip.level_bits == 8)

    @property
    def full_current(self) -> float:
        """Of all LEDs at full white, with no limit."""
        return sum(lane.full_current for lane in self.lanes)

    def brightest_current(self, lane: Lane) -> float:
        """The most that any frame can make `lane` draw, with its colour but with no limit."""
        chip, draw = lane.chip, lane.pixel_draw
        tops = [math.ceil(gain * chip.max_level) for gain in self.look(lane).gains]
        each = np.multiply([chip.duties[: top + 1].max() for top in tops], draw.channels)
        return lane.pixels * float(each.max() if draw.in_series else each.sum())

    @property
    def has_limit(self) -> bool:
        return bool(self.max_current) or any(lane.max_current for lane in self.lanes)

    @functools.cached_property
    def is_limited(self) -> bool:
        """Some frame could pass the board's `max_current`, or a lane's."""
        if not self.has_limit:
            return False
        limits = [lane.max_current for lane in self.lanes]
        draws = [self.brightest_current(lane) for lane in self.lanes]
        pairs = zip([*limits, self.max_current], [*draws, sum(draws)], strict=True)
        return any(limit is not None and limit < draw for limit, draw in pairs)

    @functools.cached_property
    def currents_are_fixed(self) -> bool:
        """A host may set currents only where they are all alike, and no limit counts on them."""
        alike = len({(lane.chip, lane.codes) for lane in self.used_lanes}) == 1
        return not alike or self.has_limit

    def has_backup(self, chip: Chip) -> bool:
        return any(self.lanes[number].backup for number in self.chips[chip])

    def sent_pixels(self, chip: Chip, clock: float = USUAL_CLOCK) -> int:
        """Each lane is filled up with black until the slowest is done, so all change at once."""
        periods = {each: bit_cycles(each, clock).period for each in self.chips}
        longest = max(self._own_bits(each) * period for each, period in periods.items())
        bits = longest // periods[chip] - self.prefix_bits(chip)
        return bits // chip.word_bits * chip.groups

    def sent_bits(self, chip: Chip, clock: float = USUAL_CLOCK) -> int:
        """In a frame on the lanes of `chip`, counted on a backup line if they have one."""
        return self.prefix_bits(chip) + self.sent_pixels(chip, clock) * chip.pixel_bits

    def prefix_bits(self, chip: Chip) -> int:
        """Of the header, and of the dummy word on a backup line."""
        return chip.header_bits + chip.word_bits * (chip.dummy_word and self.has_backup(chip))

    def frame_time(self, clock: float = USUAL_CLOCK) -> float:
        """What a frame takes on the lanes, with its reset."""
        plans = {chip: bit_cycles(chip, clock) for chip in self.chips}
        data = max(self._own_bits(chip) * plan.period for chip, plan in plans.items())
        return (data + max(plan.reset * plan.period for plan in plans.values())) / clock

    def _own_bits(self, chip: Chip) -> int:
        pixels = max(self.lanes[number].wire_pixels for number in self.chips[chip])
        return self.prefix_bits(chip) + chip.chips_for(pixels) * chip.word_bits


bit_cycles = functools.lru_cache(64)(sender_cycles)
