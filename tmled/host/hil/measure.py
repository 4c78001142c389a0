"""Measuring what the datasheets leave open, to set beside our readings."""

from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from tmled.errors import TmledError
from tmled.host.hil import experiments
from tmled.host.hil.board import Tester
from tmled.host.hil.conformance import silent_part
from tmled.host.hil.description import as_measured
from tmled.host.hil.part import PartUnderTest
from tmled.progress import progress
from tmled.protocol.catalogue import get_chip
from tmled.protocol.chip import Chip

_STAGES = 7
_UNSTATED_STANDBY = 0.5
"""Where a datasheet has none, one is looked for as if it were this."""


@dataclass(frozen=True)
class Measurement:
    """One value, in SI units or as a count. It is `None` if the part never did the thing."""

    name: str
    rule: str
    value: float | None
    reading: float | None
    unit: str
    tolerance: float = 0.0
    at_most: bool = False
    """The reading is an upper limit."""

    @property
    def agrees(self) -> bool:
        """Whether the part is as we read its datasheet."""
        if self.value is None or self.reading is None:
            return self.value is self.reading
        excess = self.value - self.reading
        return (excess if self.at_most else abs(excess)) <= self.tolerance


@dataclass(frozen=True)
class Measurements:
    """What `measure_chip` found, by name."""

    values: dict[str, Measurement]
    duties: tuple[float, ...] | None
    """Of 256 levels from 0 to the top, if the outputs are wired."""
    curve: tuple[int, ...] | None
    """The same as PWM values for `Chip.configure`, if the chip takes a curve (B4)."""
    chip: Chip | None = None
    """The description of the very part, from which a clone can be made."""
    left_out: tuple[str, ...] = ()
    """Why `chip` could not follow some of the values."""

    def to_json(self) -> dict[str, Any]:
        values = [asdict(each) | {"agrees": each.agrees} for each in self.values.values()]
        return {"measurements": values, "duties": self.duties, "curve": self.curve}


def measure_chip(
    tester: Tester, chip: Chip | str, *, chips: int = 1, outputs: bool = True, backup: bool = True
) -> Measurements:
    """Measure the part that is wired to `tester`, as far as its wiring allows (see `check_chip`).

    Each timeout is looked for up to four times our reading of it, or up to 2 s if we have none.
    """
    chip = get_chip(chip)
    part = PartUnderTest(tester, chip, chips=chips, outputs=outputs, backup=backup)
    duties = curve = None
    with progress(f"Measuring {chip.title}", _STAGES) as advance:
        if not part.answers():
            raise TmledError(f"the part gives no answer: {silent_part(part)}")
        found = list(_thresholds(part))
        advance(1)
        if outputs:
            duties = tuple(experiments.duty_curve(part, advance))
            found += _pwm(part, duties)
            found += _timeouts(part, advance)
        if part.has_backup and chips == 1:
            found += _backup(part)
        part.release()
    if duties and chip.pwm_bits > chip.level_bits:
        steps = 2**chip.pwm_bits
        curve = (0, *(min(round(duty * steps), steps - 1) for duty in duties[1:]))
    seen = {each.name: each.value for each in found}
    described = as_measured(chip, seen, curve, resolution=1 / part.clock)
    return Measurements({each.name: each for each in found}, duties, curve, *described)


def _time(
    part: PartUnderTest, name: str, rule: str, cycles: int | None, reading: float | None
) -> Measurement:
    value = None if cycles is None else cycles / part.clock
    return Measurement(name, rule, value, reading, "s", max(0.03 * (reading or 0), 2 / part.clock))


def _thresholds(part: PartUnderTest) -> Iterator[Measurement]:
    chip = part.chip
    yield _time(part, "threshold", "A4", experiments.bit_threshold(part), chip.timing.threshold)
    yield _time(
        part, "reset_threshold", "A5", experiments.reset_threshold(part), chip.reset_threshold
    )
    shortest = _time(part, "shortest_period", "A4", experiments.shortest_period(part), None)
    yield replace(shortest, reading=chip.timing.period.low, tolerance=0, at_most=True)
    zero, one = experiments.reshaping(part) or (None, None)
    yield _time(part, "zero_out", "A3", zero, chip.timing.zero_out)
    yield _time(part, "one_out", "A3", one, chip.timing.one_out)
    if chip.format.checked_bytes:
        passes = experiments.passes_bad(part)
        yield Measurement("passes_bad", "C2", passes, chip.format.passes_bad, "")


def _pwm(part: PartUnderTest, duties: tuple[float, ...]) -> Iterator[Measurement]:
    chip = part.chip
    typical = chip.pwm_frequency.typical
    frequency = experiments.pwm_frequency(part)
    yield Measurement("pwm_frequency", "A8", frequency, typical, "Hz", 0.03 * typical)

    wanted = np.array([chip.duty(step * (chip.max_level // 255)) for step in range(256)])
    rule = "B4" if chip.pwm_bits > chip.level_bits else "A8"
    yield Measurement("duty_error", rule, float(np.abs(duties - wanted).max()), 0.0, "", 0.005)


def _timeouts(part: PartUnderTest, advance: Callable[[float], None]) -> Iterator[Measurement]:
    chip = part.chip
    dark = experiments.time_to_dark(part, chip.standby_timeout or _UNSTATED_STANDBY)
    advance(1)
    if timeout := chip.held_timeout:
        held = experiments.time_to_dark(part, timeout, hold=True)
        yield _time(part, "held_timeout", "E7", held, timeout)
    if chip.demo_timeout and chip.demo_step:
        demo = experiments.demo(part, states=2)
        rule = "E8" if chip.backup else "F2"
        yield _time(part, "demo_timeout", rule, demo and demo.timeout, chip.demo_timeout)
        yield _time(part, "demo_step", "G1", demo and demo.step, chip.demo_step)
        keeps = demo and demo.keeps_picture
        if demo and dark:
            # The picture also goes when the pattern starts, and that is no standby.
            slack = part.cycles(2 / chip.pwm_frequency.typical)
            keeps = keeps if keeps is None else dark > demo.timeout + slack
            dark = dark if dark < demo.timeout + bool(keeps) * demo.step - slack else None
        if not demo or keeps is not None:
            yield Measurement("demo_keeps_picture", rule, keeps, chip.demo_keeps_picture, "")
        pixels = demo and experiments.demo_pixels(part, demo)
        yield Measurement("demo_pixels", "G1", pixels, chip.demo_words * chip.groups, "")
    rule = "B3" if chip.standby_timeout else "A5"
    yield _time(part, "standby_timeout", rule, dark, chip.standby_timeout)
    advance(1)


def _backup(part: PartUnderTest) -> Iterator[Measurement]:
    chip = part.chip
    found = experiments.changeover(part, tolerance=0)
    word, change = chip.policy.word_rule, chip.policy.change_rule
    if chip.changeover_timeout:
        time = found and found.time
        yield _time(part, "changeover_timeout", change, time, chip.changeover_timeout)
    else:
        frame = found and len(found.frames)
        yield Measurement("changeover_frame", change, frame, chip.policy.frames + 1, "")
    dummy = None if found is None or found.dropped is None else bool(found.dropped)
    yield Measurement("dummy_word", word, dummy, chip.dummy_word, "")
