"""Verdicts on a part, and how a measured value earns one."""

import enum
from dataclasses import asdict, dataclass
from typing import Any

from tmled.units import format_quantity

SPREAD = 0.15
"""How far a part may be from a typical value that its datasheet gives no limits for."""


class Verdict(enum.Enum):
    """From the best to the worst."""

    PASS = "pass"
    DIFFERS = "differs"
    """The part keeps to its datasheet, but not to our reading of it."""
    FAIL = "fail"


@dataclass(frozen=True)
class Check:
    """One question of a rule, with what was `measured` and what was `expected`."""

    what: str
    verdict: Verdict
    measured: str
    expected: str

    def __str__(self) -> str:
        source = {Verdict.DIFFERS: "our reading", Verdict.FAIL: "wanted"}.get(self.verdict)
        return f"{self.what}: {self.measured}" + (f" ({source}: {self.expected})" if source else "")


@dataclass(frozen=True)
class RuleResult:
    """A rule of docs/chips.md, by its id."""

    rule: str
    title: str
    checks: tuple[Check, ...]

    @property
    def verdict(self) -> Verdict:
        return max((check.verdict for check in self.checks), key=list(Verdict).index)

    @property
    def passed(self) -> bool:
        return self.verdict is not Verdict.FAIL

    @property
    def measured(self) -> str:
        return "; ".join(f"{check.what}: {check.measured}" for check in self.checks)

    def to_json(self) -> dict[str, Any]:
        return {
            "rule": self.rule,
            "passed": self.passed,
            "measured": self.measured,
            "verdict": self.verdict.value,
            "title": self.title,
            "checks": [asdict(check) | {"verdict": check.verdict.value} for check in self.checks],
        }


def judged(what: str, measured: str, expected: str, *, datasheet: bool, reading: bool) -> Check:
    """The verdict on something that does or does not keep to the datasheet and to our reading."""
    verdict = Verdict.FAIL if not datasheet else Verdict.PASS if reading else Verdict.DIFFERS
    return Check(what, verdict, measured, expected)


def stated(what: str, measured: str, expected: str) -> Check:
    """The datasheet says that it is `expected`."""
    return judged(what, measured, expected, datasheet=measured == expected, reading=True)


def read(what: str, measured: str, expected: str) -> Check:
    """We take it to be `expected`."""
    return judged(what, measured, expected, datasheet=True, reading=measured == expected)


def near(
    what: str, value: float | None, typical: float, unit: str, *, binding: bool = True
) -> Check:
    """Within 3 % of `typical` by our reading, and within `SPREAD` if the datasheet is `binding`."""
    error = 1.0 if value is None else abs(value / typical - 1)
    return judged(
        what,
        "never" if value is None else format_quantity(value, unit),
        format_quantity(typical, unit),
        datasheet=error <= SPREAD or not binding,
        reading=error <= 0.03,
    )
