"""Measuring what the datasheets leave open, to set beside our readings."""

from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from tmled.errors import TmledError
from tmled.host.hil import experiments
from tmled.host.hil.board import Tester
from tmled.host.hil.conformance import silent_part
from tmled.host.hil.part import Part
from tmled.progress import progress
from tmled.protocol.backup import Backup
from tmled.protocol.catalogue import get_chip
from tmled.protocol.chip import Chip

_STAGES = 6


@dataclass(frozen=True)
class Measurement:
    """One value, in SI units or as a count. It is `None` if the part never did the thing."""

    name: str
    rule: str
    value: float | None
    reading: float
    unit: str
    tolerance: float = 0.0

    @property
    def agrees(self) -> bool:
        """Whether the part is as we read its datasheet."""
        return self.value is not None and abs(self.value - self.reading) <= self.tolerance


@dataclass(frozen=True)
class Measurements:
    """What `measure_chip` found, by name."""

    values: dict[str, Measurement]
    duties: tuple[float, ...] | None
    """Of 256 levels from 0 to the top, if the outputs are wired."""
    curve: tuple[int, ...] | None
    """The same as PWM values for `Chip.configure`, if the chip takes a curve (B4)."""

    def to_json(self) -> dict[str, Any]:
        values = [asdict(each) | {"agrees": each.agrees} for each in self.values.values()]
        return {"measurements": values, "duties": self.duties, "curve": self.curve}


def measure_chip(
    tester: Tester, chip: Chip | str, *, chips: int = 1, outputs: bool = True, backup: bool = True
) -> Measurements:
    """Measure the part that is wired to `tester`, as far as its wiring allows (see `check_chip`).

    Each timeout is looked for up to four times our reading of it.
    """
    chip = get_chip(chip)
    part = Part(tester, chip, chips=chips, outputs=outputs, backup=backup)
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
    return Measurements({each.name: each for each in found}, duties, curve)


def _time(part: Part, name: str, rule: str, cycles: int | None, reading: float) -> Measurement:
    value = None if cycles is None else cycles / part.clock
    return Measurement(name, rule, value, reading, "s", max(0.03 * reading, 2 / part.clock))


def _thresholds(part: Part) -> Iterator[Measurement]:
    chip = part.chip
    yield _time(part, "threshold", "A4", experiments.bit_threshold(part), chip.timing.threshold)
    yield _time(
        part, "reset_threshold", "A5", experiments.reset_threshold(part), chip.reset_threshold
    )


def _pwm(part: Part, duties: tuple[float, ...]) -> Iterator[Measurement]:
    chip = part.chip
    typical = chip.pwm_frequency.typical
    frequency = experiments.pwm_frequency(part)
    yield Measurement("pwm_frequency", "A8", frequency, typical, "Hz", 0.03 * typical)

    wanted = np.array([chip.duty(step * (chip.max_level // 255)) for step in range(256)])
    rule = "B4" if chip.pwm_bits > chip.level_bits else "A8"
    yield Measurement("duty_error", rule, float(np.abs(duties - wanted).max()), 0.0, "", 0.005)


def _timeouts(part: Part, advance: Callable[[float], None]) -> Iterator[Measurement]:
    chip = part.chip
    if timeout := chip.standby_timeout:
        yield _time(part, "standby_timeout", "B3", experiments.time_to_dark(part, timeout), timeout)
    if timeout := chip.held_timeout:
        dark = experiments.time_to_dark(part, timeout, hold=True)
        yield _time(part, "held_timeout", "E7", dark, timeout)
    advance(1)
    if chip.demo_timeout and chip.demo_step:
        demo = experiments.demo(part, states=2)
        rule = "E8" if chip.backup else "F2"
        yield _time(part, "demo_timeout", rule, demo and demo.timeout, chip.demo_timeout)
        yield _time(part, "demo_step", "G1", demo and demo.step, chip.demo_step)
        keeps = demo and demo.keeps_picture
        yield Measurement("demo_keeps_picture", rule, keeps, chip.demo_keeps_picture, "")
    advance(1)


def _backup(part: Part) -> Iterator[Measurement]:
    chip = part.chip
    found = experiments.changeover(part, tolerance=0)
    if chip.changeover_timeout:
        word, change = ("C3", "C4") if chip.backup is Backup.BY_SILENCE else ("E6", "E5")
        time = found and found.time
        yield _time(part, "changeover_timeout", change, time, chip.changeover_timeout)
    else:
        word = "B1"
        yield Measurement("changeover_frame", "B2", found and len(found.frames), 3, "")
    dummy = None if found is None or found.dropped is None else bool(found.dropped)
    yield Measurement("dummy_word", word, dummy, chip.dummy_word, "")
