"""Testing a chip or a strip against the rules of docs/chips.md."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from tmled.errors import TmledError, unknown
from tmled.host.hil import rules_data as data
from tmled.host.hil import rules_framing as framing
from tmled.host.hil import rules_silence as silence
from tmled.host.hil.board import Tester
from tmled.host.hil.part import PartUnderTest
from tmled.host.hil.verdicts import Check, RuleResult, Verdict, stated
from tmled.progress import progress
from tmled.protocol.catalogue import CHIPS, get_chip
from tmled.protocol.chip import Chip
from tmled.protocol.framing import Mode

_FACTORY = "enters a factory mode, so it runs only when named"


@dataclass(frozen=True)
class Conformance:
    """What `check_chip` found. `skipped` says why each rule that was not run was not."""

    rules: tuple[RuleResult, ...]
    skipped: dict[str, str]

    @property
    def passed(self) -> bool:
        return all(rule.passed for rule in self.rules)

    def assert_passed(self, *, strict: bool = False) -> None:
        """For a test suite: raise `AssertionError` with each check that fails.

        With `strict`, a part that only differs from our reading of its datasheet fails too.
        """
        __tracebackhide__ = True
        bad = (Verdict.FAIL, Verdict.DIFFERS) if strict else (Verdict.FAIL,)
        lines = [
            f"{rule.rule} {rule.title}, {check}"
            for rule in self.rules
            for check in rule.checks
            if check.verdict in bad
        ]
        if lines:
            raise AssertionError("\n  ".join(["the part does not keep to these rules:", *lines]))

    def to_json(self) -> dict[str, Any]:
        rules = [rule.to_json() for rule in self.rules]
        return {"passed": self.passed, "rules": rules, "skipped": self.skipped}


@dataclass(frozen=True)
class _Rule:
    name: str
    title: str
    run: Callable[[PartUnderTest], Iterator[Check]]
    outputs: bool = False
    backup: bool = False
    on_request: str | None = None
    """Why it runs only when named."""

    def obstacle(self, part: PartUnderTest) -> str | None:
        if self.outputs and not part.has_outputs:
            return "needs the outputs"
        if self.backup and not part.has_backup:
            return "needs FDIN"
        if self.backup and part.chips > 1:
            return "needs a single chip"
        return None


def _rules_of(chip: Chip) -> Iterator[_Rule]:
    """Rules of FDIN come last, as a part that fails them may be slow to come back to DIN."""
    yield _Rule("A1", "Bit and colour order", data.a1_order, outputs=True)
    yield _Rule("A2", "Own word and forwarding", data.a2_forwarding)
    yield _Rule("A3", "Reshaping and delay", data.a3_reshaping)
    yield _Rule("A4", "Input windows", data.a4_windows)
    yield _Rule("A5", "Reset and pause", data.a5_reset)
    yield _Rule("A6", "Short frame", data.a6_short_frame, outputs=True)
    yield _Rule("A8", "PWM", data.a8_pwm, outputs=True)
    if chip.pwm_bits > chip.level_bits:
        yield _Rule("B4", "Curve", data.b4_curve, outputs=True)
    if chip.standby_timeout:
        yield _Rule("B3", "Standby", silence.b3_standby, outputs=True)
    if chip.header_bits:
        yield _Rule("C1", "Header", framing.c1_header)
    if chip.format.checked_bytes:
        yield _Rule("C2", "Wrong header", framing.c2_wrong_header)
    if chip.current.first_code:
        yield _Rule("C5", "Current codes", framing.c5_codes, outputs=True)
    if chip.format.standby:
        yield _Rule("C6", "Standby", framing.c6_standby, outputs=True)
    if chip.level_bits == 16:
        yield _Rule("C7", "16-bit levels", framing.c7_levels, outputs=True)
    if Mode.TEST in chip.format.modes:
        yield _Rule("C8", "Test mode", framing.c8_test_mode, outputs=True, on_request=_FACTORY)
    has_packets = bool(chip.format.current_mark)
    if has_packets:
        yield _Rule("E1", "Current packets", framing.e1_current_packets, outputs=True)
        yield _Rule("E2", "Test mode", framing.e2_test_bit, outputs=True, on_request=_FACTORY)
    elif chip.groups > 1:
        yield _Rule("F1", "FF is a level", framing.f1_top_level, outputs=True)
    if chip.held_timeout:
        yield _Rule("E7", "DIN held", silence.e7_held, outputs=True)
    if chip.demo_timeout:
        yield _Rule("E8" if has_packets else "F2", "Demo start", silence.demo_start, outputs=True)
        yield _Rule("G1", "Demo pattern", silence.g1_pattern, outputs=True)
    policy = chip.policy
    if not policy.returns:
        why = "leaves the chip on FDIN until its power is cycled, so it runs only when named"
        yield _Rule(
            "B2", "Change of input", silence.one_way_changeover, backup=True, on_request=why
        )
    elif chip.backup:
        runs = {
            "B2": silence.b2_changeover,
            "C4": silence.c4_changeover,
            "E5": silence.e5_changeover,
        }
        yield _Rule(policy.word_rule, "Words on FDIN", silence.dropped_word, backup=True)
        yield _Rule(policy.change_rule, "Change of input", runs[policy.change_rule], backup=True)


def check_chip(
    tester: Tester,
    chip: Chip | str,
    *,
    chips: int = 1,
    outputs: bool = True,
    backup: bool = True,
    rules: Iterable[str] = (),
    whole_demo: bool = False,
) -> Conformance:
    """Run the rules of `chip`, or only `rules`, against the part that is wired to `tester`.

    For a strip, give the number of `chips`, and wire the last one's DO. Without `outputs` or
    `backup`, the rules that need those pins are skipped. A part that does not answer fails A2.
    The demo pattern is followed for half its loop, or with `whole_demo` all the way round.
    """
    part = PartUnderTest(tester, get_chip(chip), chips=chips, outputs=outputs, backup=backup)
    if whole_demo:
        part.demo_states = len(part.chip.demo_colors)
    chosen, skipped = _choose(part, [name.upper() for name in rules])
    results = []
    with progress(f"Testing {part.chip.title}", len(chosen)) as advance:
        if not part.answers():
            check = stated("answer", silent_part(part), "pulses on DO")
            skipped |= {rule.name: "no answer" for rule in chosen if rule.name != "A2"}
            return Conformance((RuleResult("A2", "Own word and forwarding", (check,)),), skipped)
        for rule in chosen:
            results.append(RuleResult(rule.name, rule.title, tuple(rule.run(part))))
            advance(1)
        part.release()
    return Conformance(tuple(sorted(results, key=lambda result: result.rule)), skipped)


def _choose(part: PartUnderTest, names: list[str]) -> tuple[list[_Rule], dict[str, str]]:
    rules = {rule.name: rule for rule in _rules_of(part.chip)}
    for name in names:
        if name not in rules:
            raise unknown(f"rule for {part.chip.title}", name, sorted(rules))
        if obstacle := rules[name].obstacle(part):
            raise TmledError(f"rule {name} {obstacle}; wire the part so, or leave the rule out")
    if names:
        return [rule for rule in rules.values() if rule.name in names], {}
    reasons = {name: rule.obstacle(part) or rule.on_request for name, rule in rules.items()}
    skipped = {name: reason for name, reason in sorted(reasons.items()) if reason}
    return [rule for name, rule in rules.items() if name not in skipped], skipped


def silent_part(part: PartUnderTest) -> str:
    """What to tell of a part that does not answer: whether it does as another kind of chip."""
    kinds = [
        other.title
        for chip in CHIPS.values()
        for other in [chip.configure(high_speed=False)]
        if other.speeds != part.chip.speeds and _fits(part, other)
    ]
    if kinds:
        return f"none as {part.chip.title}, but it answers as {' or '.join(kinds)}; name that chip"
    return (
        "none on DO or the outputs; check the part's power and ground, the wires to DIN and DO, "
        "and the level shifters"
    )


def _fits(part: PartUnderTest, chip: Chip) -> bool:
    other = PartUnderTest(part.tester, chip, chips=part.chips, outputs=False, backup=False)
    return all(check.verdict is Verdict.PASS for check in data.a2_forwarding(other))
