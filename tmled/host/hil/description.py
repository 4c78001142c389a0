"""From what was measured of a part to its description."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from tmled.errors import TmledError
from tmled.protocol.chip import Chip, Window
from tmled.protocol.files.chip_limits import check_description
from tmled.protocol.framing import Header

_CLEARANCE = 1.5  # Periods of the tester's clock between a threshold and a width that is sure.


def as_measured(
    chip: Chip, values: Mapping[str, Any], curve: tuple[int, ...] | None, *, resolution: float
) -> tuple[Chip, tuple[str, ...]]:
    """`chip` with the `values` that differ from it, and why any of them could not be taken."""
    left_out = []
    for name, value in {**values, "curve": curve if any(curve or ()) else None}.items():
        if value is None and name != "standby_timeout":
            continue
        try:
            changed = _with(chip, name, value, resolution)
            check_description(changed)
            chip = changed
        except TmledError as error:
            left_out.append(f"{name.replace('_', ' ')}: {error}")
    return chip, tuple(left_out)


def _with(chip: Chip, name: str, value: Any, resolution: float) -> Chip:
    timing = chip.timing

    def timed(**changes: Any) -> Chip:
        speeds = [replace(each, **changes) if each is timing else each for each in chip.speeds]
        return replace(chip, speeds=tuple(speeds))

    def is_near(reading: float | None) -> bool:
        return bool(value and reading) and abs(value - reading) <= 2.001 * resolution

    match name:
        case "threshold" if not is_near(timing.threshold):
            low, high = value - _CLEARANCE * resolution, value + _CLEARANCE * resolution
            return timed(
                threshold=value,
                zero=_up_to(timing.zero, low),
                one=_from(timing.one, high),
                near_zero=timing.near_zero and _up_to(timing.near_zero, low),
                near_one=timing.near_one and _from(timing.near_one, high),
            )
        case "zero_out" | "one_out" if not is_near(getattr(timing, name)):
            return timed(**{name: value})
        case "shortest_period" if value > timing.threshold + 4 * resolution or timing.dead_time:
            least = max(timing.period.low, value)
            period = Window(least, max(least, timing.period.typical), timing.period.max)
            return timed(dead_time=value, period=period, absolute_min_period=None)
        case "reset_threshold" if not is_near(chip.reset_threshold):
            pause, reset = min(chip.max_pause, 0.95 * value), _from(chip.reset, 1.05 * value)
            return replace(chip, reset_threshold=value, max_pause=pause, reset=reset)
        case "pwm_frequency" if abs(value / chip.pwm_frequency.typical - 1) > 0.03:
            return replace(chip, pwm_frequency=Window(None, value, None))
        case "passes_bad" if isinstance(chip.format, Header) and value != chip.format.passes_bad:
            return replace(chip, framing=replace(chip.format, passes_bad=value))
        case "demo_pixels" if value != chip.demo_words * chip.groups:
            return replace(chip, demo_pixels=value)
        case "curve" | "dummy_word" | "demo_keeps_picture":
            return replace(chip, **{name: value})
        case _ if name.endswith(("timeout", "step")) and not is_near(getattr(chip, name)):
            return replace(chip, **{name: value})
    return chip


def _up_to(window: Window, limit: float) -> Window:
    return replace(window, typical=min(window.typical, limit), max=min(window.high, limit))


def _from(window: Window, limit: float) -> Window:
    return replace(window, typical=max(window.typical, limit), min=max(window.low, limit))
