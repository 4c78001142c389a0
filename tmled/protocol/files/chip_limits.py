"""What a description from a user's file must keep to, for the cores and the model to be right."""

import re
from collections.abc import Iterator

from tmled.errors import TmledError
from tmled.protocol.chip import Chip, Timing, Window
from tmled.units import format_quantity

Limit = tuple[str, bool, str]
"""A key, whether its value is fine, and what it must be."""

_WINDOWS = ("zero", "one", "period", "near_zero", "near_one", "delay")


def check_description(chip: Chip) -> None:
    """Refuse a description that contradicts itself or is beyond us, and name the key."""
    for limits in (_shape, _times, _currents, _behaviour):
        for key, fine, wanted in limits(chip):
            if not fine:
                raise TmledError(f"`{key}` must be {wanted}")
    if chip.curve is not None:
        chip.configure(curve=chip.curve)


def _range(key: str, value: float | None, low: float, high: float, unit: str) -> Limit:
    ends = [format_quantity(end, unit) if unit else str(end) for end in (low, high)]
    fine = value is None or value in Window(low, low, high)
    return key, fine, f"from {ends[0]} to {ends[1]}" + ", with its unit written" * bool(unit)


def _window(key: str, window: Window | None, low: float, high: float, unit: str) -> Iterator[Limit]:
    if window is not None:
        yield _range(f"{key}.typical", window.typical, low, high, unit)
        yield _range(f"{key}.min", window.min, 0, window.typical, unit)
        yield _range(f"{key}.max", window.max, window.typical, 1000 * high, unit)


def _shape(chip: Chip) -> Iterator[Limit]:
    name = bool(re.fullmatch(r"[a-z][a-z0-9_-]{0,31}", chip.name))
    yield "name", name, "a small letter and then up to 31 small letters, digits, - or _"
    yield "idle_level", chip.idle_level in (0, 1), "0 or 1"
    yield _range("groups", chip.groups, 1, 8, "")
    yield "level_bits", chip.level_bits in (8, 16), "8 or 16"
    yield _range("pwm_bits", chip.pwm_bits, chip.level_bits, 16, "")
    yield "speeds", len(chip.speeds) in (1, 2), "a list of one or two"
    yield "high_speed", chip.high_speed < len(chip.speeds), "false where there is one speed"
    yield "curve", not chip.curve or chip.pwm_bits > chip.level_bits, "null unless pwm_bits is more"


def _bits(key: str, timing: Timing) -> Iterator[Limit]:
    for name in _WINDOWS:
        yield from _window(f"{key}.{name}", getattr(timing, name), 20e-9, 20e-6, "s")
    zero, one, period = (
        timing.near_zero or timing.zero,
        timing.near_one or timing.one,
        timing.period,
    )
    yield f"{key}.zero.max", zero.high < one.low, "given, and less than the shortest one"
    yield f"{key}.period.min", period.low > timing.one_out, "given, and more than one_out"
    yield f"{key}.one.typical", timing.one.typical < period.typical, "less than the typical period"
    yield _range(f"{key}.threshold", timing.threshold, zero.high, one.low, "s")
    yield f"{key}.zero_out", 0 < timing.zero_out in timing.zero, "inside the window `zero`"
    yield f"{key}.one_out", timing.one_out in timing.one, "inside the window `one`"
    yield _range(f"{key}.dead_time", timing.dead_time, timing.threshold, period.low, "s")
    yield _range(f"{key}.absolute_min_period", timing.absolute_min_period, 20e-9, period.low, "s")
    for name, gap, width in (
        ("zero", timing.gap_after_zero, timing.zero),
        ("one", timing.gap_after_one, timing.one),
    ):
        yield _range(f"{key}.gap_after_{name}", gap, 0, period.typical - width.typical, "s")


def _times(chip: Chip) -> Iterator[Limit]:
    for index, timing in enumerate(chip.speeds):
        yield from _bits(f"speeds[{index}]", timing)
    yield from _window("reset", chip.reset, 5e-6, 10e-3, "s")
    yield "reset.min", chip.reset.min is not None, "given"
    for index, timing in enumerate(chip.speeds):
        for name in _WINDOWS:
            longest = (window := getattr(timing, name)) and window.max
            yield f"speeds[{index}].{name}.max", (longest or 0) <= chip.reset.low, "under a reset"
    period = max(timing.period.typical for timing in chip.speeds)
    yield _range("max_pause", chip.max_pause, 2 * period, chip.reset.low, "s")
    yield _range("reset_threshold", chip.reset_threshold, chip.max_pause, chip.reset.low, "s")
    yield from _window("pwm_frequency", chip.pwm_frequency, 50, 100e3, "Hz")
    for key in ("changeover", "standby", "held", "demo"):
        timeout = getattr(chip, f"{key}_timeout")
        yield _range(f"{key}_timeout", timeout, 2 * chip.reset_threshold, 3600, "s")
    yield _range("demo_step", chip.demo_step, 2 * chip.reset_threshold, 3600, "s")


def _currents(chip: Chip) -> Iterator[Limit]:
    current, format = chip.current, chip.format
    yield _range("current.min", current.min, 1e-4, 2, "A")
    yield _range("current.bits", current.bits, 0, 8, "")
    if current.bits:
        yield _range("current.max", current.max, 1.01 * current.min, 2, "A")
    else:
        yield "current.max", current.max == current.min, "equal to `min`, as there are no `bits`"
    can_be_off = bool(format.header_colors) and current.bits > 1
    yield _range("current.first_code", current.first_code, 0, int(can_be_off), "")
    if format.current_mark:
        fits = (chip.channels, chip.level_bits, current.bits) == (3, 8, 5)
        yield "framing", fits, "another: current packets need 3 levels of 8 bits, and 5-bit codes"
    elif not format.header:
        yield "current.bits", not current.bits, "0, as this framing carries no currents"
    yield "framing.standby", not format.standby or can_be_off, "false without currents"
    for name in ("direct", "through_resistor", "output_drop"):
        yield from _window(f"supply.{name}", getattr(chip.supply, name), 0.1, 100, "V")
    for name in ("max_output", "input_high", "regulator"):
        yield _range(f"supply.{name}", getattr(chip.supply, name), 0.1, 100, "V")
    yield _range("supply.regulator_current", chip.supply.regulator_current, 1e-5, 1, "A")
    for name in ("color", "white", "own"):
        yield _range(f"consumption.{name}", getattr(chip.consumption, name), 1e-5, 0.5, "A")


def _behaviour(chip: Chip) -> Iterator[Limit]:
    policy = chip.policy
    timed = policy.alternates or policy.prefers_din
    given = "given" if timed else "null"
    yield "changeover_timeout", bool(chip.changeover_timeout) == timed, f"{given} for this `backup`"
    yield "held_timeout", not chip.held_timeout or policy.prefers_din, "null for this `backup`"
    yield "dummy_word", bool(chip.backup) or not chip.dummy_word, "false without `backup`"
    yield "demo_step", bool(chip.demo_step) == bool(chip.demo_timeout), "given with demo_timeout"
    yield _range("demo_pixels", chip.demo_pixels, 0, 65536, "")
    yield "demo_colors", 2 <= len(chip.demo_colors) <= 64, "a list of 2 to 64"
    for index, color in enumerate(chip.demo_colors):
        yield _range(f"demo_colors[{index}]", color, 0, 2**chip.channels - 1, "")
