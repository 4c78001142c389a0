"""How a chip is described. Times are in seconds, currents in amperes, voltages in volts."""

import dataclasses
import enum
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from tmled.errors import TmledError, unknown
from tmled.protocol.backup import POLICIES, Backup, Policy
from tmled.protocol.framing import Format, Framing, Header, format_of
from tmled.protocol.pinout import Pinout
from tmled.units import format_quantity

ORDERS = ("RGB", "RBG", "GRB", "GBR", "BRG", "BGR")

SPIKE = 20e-9
"""A pulse shorter than this is no bit (A9)."""


def wire_order(order: str) -> tuple[int, ...]:
    """For an order such as `GRB`, the index in (R, G, B, W) of each level on the wire."""
    if sorted(order.upper()) not in (sorted("RGB"), sorted("RGBW")):
        raise unknown("colour order", order, [*ORDERS, "or one with W, such as GRBW"])
    return tuple("RGBW".index(letter) for letter in order.upper())


def check_gamma(gamma: float) -> None:
    if not 0.1 <= gamma <= 10:
        raise TmledError(f"a gamma of {gamma:g} is out of range; choose 0.1 to 10, such as 2.2")


@dataclass(frozen=True)
class Window:
    """A datasheet's minimum, typical and maximum. `None` is a limit that it does not give."""

    min: float | None
    typical: float
    max: float | None

    @property
    def low(self) -> float:
        return 0.0 if self.min is None else self.min

    @property
    def high(self) -> float:
        return math.inf if self.max is None else self.max

    def __contains__(self, value: float) -> bool:
        slack = 1e-9 * self.typical  # 60 periods of 48 MHz are 1250 ns, whatever floats say.
        return self.low - slack <= value <= self.high + slack


@dataclass(frozen=True, kw_only=True)
class Timing:
    """The bits of one speed. A bit is one pulse away from the idle level."""

    zero: Window
    one: Window
    period: Window
    threshold: float
    """A pulse that lasts this long is a one."""
    zero_out: float
    one_out: float
    delay: Window
    """From a pulse's start on DIN to its start on DO."""
    near_zero: Window | None = None
    """Widths that must read as zero, where real drivers miss the datasheet's window (A4)."""
    near_one: Window | None = None
    absolute_min_period: float | None = None
    dead_time: float | None = None
    """A pulse that starts sooner than this after the last one that counted is missed."""
    gap_after_zero: float | None = None
    """The least idle time from a zero's end to the next pulse: a sheet's shortest T0L."""
    gap_after_one: float | None = None


@dataclass(frozen=True, kw_only=True)
class Current:
    """An output's current: fixed, or set by a code of `bits` bits in even steps."""

    min: float
    max: float
    bits: int = 0
    first_code: int = 0
    """The code of `min`. A lower one turns the output off."""

    @property
    def last_code(self) -> int:
        return (1 << self.bits) - 1

    @property
    def step(self) -> float:
        return (self.max - self.min) / (self.last_code - self.first_code) if self.bits else 0.0

    def amperes(self, code: int) -> float:
        return 0.0 if code < self.first_code else self.min + self.step * (code - self.first_code)

    def code(self, amperes: float) -> int:
        """The code whose current is nearest."""
        if amperes not in Window(self.min, self.min, self.max):
            low, high = (format_quantity(limit, "A") for limit in (self.min, self.max))
            offer = f"choose {low} to {high}" if self.bits else f"its current is fixed at {low}"
            raise TmledError(f"this chip cannot drive {format_quantity(amperes, 'A')}; {offer}")
        return self.first_code + round((amperes - self.min) / self.step) if self.bits else 0


@dataclass(frozen=True, kw_only=True)
class Supply:
    """What the application notes allow (H2, H3)."""

    direct: Window
    """Supplies that go straight to VDD."""
    through_resistor: Window | None = None
    """Supplies that need a resistor before VDD."""
    max_output: float
    """The most that an output which is off may see."""
    input_high: float
    regulator: float = 5.5
    regulator_current: float = 10e-3
    output_drop: Window = Window(1.2, 1.5, 3.0)


class Basis(enum.Enum):
    """Where a figure comes from."""

    DATASHEET = "the datasheet"
    OWNERS = "owners' measurements"
    READING = "our reading"


@dataclass(frozen=True, kw_only=True)
class Consumption:
    """What is known of a strip's draw besides the outputs' `Current`. See `power.py`."""

    leds_inside: bool = False
    """Chip and LEDs are one part, so there is no LED resistor."""
    in_series: bool = False
    """One current flows through a pixel's LEDs, and passes by those that are dark."""
    color: float | None = None
    """The most that a red, green or blue LED takes, if that is more than a fixed `Current`."""
    white: float | None = None
    """The same for a white LED. `None` is twice a colour's."""
    basis: Basis = Basis.DATASHEET
    """Of the LEDs' currents."""
    own: float | None = None
    """The chip's, with VDD on the supply. `None` is the `regulator_current` of its `Supply`."""


@dataclass(frozen=True, kw_only=True)
class Chip:
    """One kind of chip, with the options that it runs under (see `configure`).

    A timeout counts from the last edge, so a stuck line is as silent as an idle one, and from
    power-up. `None` means that the chip lacks the behaviour.
    """

    name: str
    idle_level: int
    speeds: tuple[Timing, ...]
    """The second one, if any, applies while SET is high."""
    reset: Window
    """Idle time between frames. Our transmitter sends the typical."""
    max_pause: float
    """The longest idle time that is sure to continue a frame."""
    reset_threshold: float
    """Idle time that latches a frame. A pulse this long ends the frame without latching it."""
    pwm_frequency: Window
    current: Current
    supply: Supply
    groups: int = 1
    """Pixels on one chip."""
    order: str = "RGB"
    """A pixel's channels as they go on the wire, such as `GRB` or `WRGB`. Everywhere else they
    are in the order of `colors`."""
    level_bits: int = 8
    pwm_bits: int = 8
    framing: Framing | Header = Framing.PLAIN
    backup: Backup | None = None
    dummy_word: bool = False
    """On FDIN, one word comes before the chip's own and is dropped (B1, C3, E6)."""
    changeover_timeout: float | None = None
    standby_timeout: float | None = None
    """Silence on both inputs that clears the levels. Levels of zero are then standby (B3)."""
    held_timeout: float | None = None
    """DIN away from idle for this long turns the outputs off until it returns. It also ends the
    demo pattern, drops any open frame and selects DIN (E7)."""
    demo_timeout: float | None = None
    """Silence on both inputs that starts the demo pattern. A latched frame ends the pattern;
    any other edge only starts the step's time anew (E8, F2, G1)."""
    demo_step: float | None = None
    demo_keeps_picture: bool = False
    """The pattern shows one step later, from state 1 (E8)."""
    demo_colors: tuple[int, ...] = tuple(range(8))
    """The outputs that each state of the pattern lights, with R in bit 0 (G1)."""
    demo_pixels: int = 0
    """At each step, DO sends the pattern's colour to this many pixels, at the lowest current. A
    frame that opens meanwhile ends that, and is not forwarded."""
    curve: tuple[int, ...] | None = None
    """The PWM value of each level, where the PWM has more bits. `None` is linear (B4)."""
    high_speed: bool = False
    consumption: Consumption = Consumption()
    pinout: Pinout | None = None

    def __post_init__(self) -> None:
        wire_order(self.order)
        object.__setattr__(self, "order", self.order.upper())
        if isinstance(self.framing, Header):
            self._check_header(self.framing)

    def _check_header(self, header: Header) -> None:
        if header.header_colors != (self.colors if self.current.bits else ""):
            wanted = f"a byte for each of {self.colors}" if self.current.bits else "no current"
            raise TmledError(f"the header of {self.title} must have {wanted}, to suit its current")
        if 8 * header.checked_bytes > self.word_bits and not header.passes_bad:
            raise TmledError(
                f"{self.title} starts to pass its header on before it has heard enough to check "
                "it; set the header's passes_bad"
            )

    @functools.cached_property
    def format(self) -> Format:
        """The object that writes and reads its framing."""
        return format_of(self.framing)

    @property
    def policy(self) -> Policy:
        return POLICIES[self.backup]

    @property
    def swap_timeout(self) -> float | None:
        """The silence after which it tries its other input, whatever that carries (C4)."""
        return self.changeover_timeout if self.policy.alternates else None

    @property
    def channels(self) -> int:
        return len(self.order)

    @property
    def colors(self) -> str:
        """`RGB` or `RGBW`."""
        return "RGBW"[: self.channels]

    @property
    def output_names(self) -> list[str]:
        """`r1`, `g1`, `b1`, then any `w1`, then `r2` and so on."""
        return [f"{color}{n + 1}" for n in range(self.groups) for color in self.colors.lower()]

    def wire_order(self, order: str | None = None) -> tuple[int, ...]:
        """The index in `colors` of each level on the wire: by `order`, or else the chip's own.

        An order of three colours leaves W where the chip has it.
        """
        indexes = list(wire_order(order or self.order))
        if len(indexes) > self.channels:
            raise TmledError(f"{self.title} has no white; leave W out of the order {order!r}")
        if len(indexes) < self.channels:
            indexes.insert(self.order.index("W"), 3)
        return tuple(indexes)

    @property
    def wire_places(self) -> list[int]:
        """Where in a pixel on the wire the chip finds each of `colors`."""
        return [self.order.index(color) for color in self.colors]

    @property
    def identifier(self) -> str:
        """Its name as Verilog and C can take it."""
        return self.name.replace("-", "_")

    @property
    def timing(self) -> Timing:
        return self.speeds[self.high_speed]

    @property
    def title(self) -> str:
        return self.name.upper() + (" at high speed" if self.high_speed else "")

    @property
    def outputs(self) -> int:
        return self.channels * self.groups

    @property
    def pixel_bits(self) -> int:
        return self.channels * self.level_bits

    @property
    def word_bits(self) -> int:
        return self.groups * self.pixel_bits

    @property
    def header_bits(self) -> int:
        return 8 * len(self.format.header)

    @property
    def max_level(self) -> int:
        return (1 << self.level_bits) - 1

    @property
    def used_pwm_bits(self) -> int:
        """Under the linear curve the PWM's lower bits are always zero, and need no logic."""
        return self.pwm_bits if self.curve else self.level_bits

    @property
    def demo_start(self) -> float | None:
        """The silence after which the demo pattern is seen."""
        if self.demo_timeout is None or self.demo_step is None:
            return None
        return self.demo_timeout + (self.demo_step if self.demo_keeps_picture else 0)

    @property
    def demo_words(self) -> int:
        """The words of `demo_pixels`, as far as they fit in a step with two resets to spare."""
        slowest = max(speed.period.typical for speed in self.speeds)
        bits = ((self.demo_step or 0) - 2 * self.reset.typical) / slowest - self.header_bits
        return max(0, min(self.chips_for(self.demo_pixels), int(bits // self.word_bits)))

    def duty(self, level: int) -> float:
        """The share of the time for which `level` lights an output (A8, B4)."""
        return float(self.duties[level])

    @functools.cached_property
    def duties(self) -> NDArray[np.float64]:
        """The `duty` of every level."""
        return np.array(self.curve or range(self.max_level + 1)) / 2**self.used_pwm_bits

    def require_backup(self) -> None:
        """Refuse a backup line for a chip that has no input for it."""
        if self.backup is None:
            raise TmledError(f"{self.title} has no backup input; leave the backup line out")

    def chips_for(self, pixels: int) -> int:
        return -(-pixels // self.groups)

    def configure(
        self,
        *,
        high_speed: bool | None = None,
        dummy_word: bool | None = None,
        demo_keeps_picture: bool | None = None,
        gamma: float | None = None,
        curve: Sequence[int] | None = None,
        changeover_timeout: float | None = None,
        standby_timeout: float | None = None,
        held_timeout: float | None = None,
        demo_timeout: float | None = None,
        demo_step: float | None = None,
    ) -> Self:
        """This chip with other options. `None` leaves one as it is."""
        changes: dict[str, object] = {}

        def change(option: str, value: object, applies: bool) -> None:
            if value is None or value == getattr(self, option):
                return
            if not applies:
                raise TmledError(
                    f"{self.name.upper()} has no {option.replace('_', ' ')} option; leave it out"
                )
            changes[option] = value

        change("high_speed", high_speed, len(self.speeds) > 1)
        change("dummy_word", dummy_word, self.policy.prefers_din)
        change("demo_keeps_picture", demo_keeps_picture, self.demo_timeout is not None)
        if gamma is not None:
            if curve is not None:
                raise TmledError("a gamma and a curve set the same thing; give only one")
            curve = self._gamma_curve(gamma)
        if curve is not None:
            self._check_curve(curve)
            changes["curve"] = tuple(map(int, curve))
        for option, timeout in {
            "changeover_timeout": changeover_timeout,
            "standby_timeout": standby_timeout,
            "held_timeout": held_timeout,
            "demo_timeout": demo_timeout,
            "demo_step": demo_step,
        }.items():
            change(option, timeout, getattr(self, option) is not None)
            if timeout is not None and not self.reset_threshold < timeout <= 3600:
                raise TmledError(
                    f"a {option.replace('_', ' ')} of {format_quantity(timeout, 's')} is out of "
                    f"range; choose more than {format_quantity(self.reset_threshold, 's')}, "
                    "which is a reset, and at most an hour"
                )
        return dataclasses.replace(self, **changes)

    def _gamma_curve(self, gamma: float) -> list[int]:
        check_gamma(gamma)
        top = (1 << self.pwm_bits) - 1
        levels = range(1, self.max_level + 1)
        return [0, *(max(1, round(top * (level / self.max_level) ** gamma)) for level in levels)]

    def _check_curve(self, curve: Sequence[int]) -> None:
        if self.pwm_bits <= self.level_bits:
            raise TmledError(
                f"{self.name.upper()} has no curve option, which a gamma or a curve would set; "
                "leave it out, and give a controller or a converter its gamma in a layout"
            )
        top = (1 << self.pwm_bits) - 1
        if len(curve) != self.max_level + 1 or curve[0] or not all(0 <= v <= top for v in curve):
            raise TmledError(
                f"a curve needs {self.max_level + 1} values from 0 to {top}, and the first must "
                "be 0, since level 0 never lights"
            )
