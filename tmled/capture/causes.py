"""Where the evidence points to one cause, that replaces a finding's general advice."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from tmled.capture.findings import WIDTH_FAULTS, Finding
from tmled.capture.formats.capture import Capture
from tmled.capture.frame import Frame
from tmled.capture.judge import CRYSTAL
from tmled.capture.lengths import whole_frames
from tmled.capture.patterns import pulses_of
from tmled.capture.survey import Survey
from tmled.protocol.chip import Chip
from tmled.units import format_quantity, format_time

_GAP_FAULTS = ("gap_after_zero", "gap_after_one")
_PERIOD_FAULTS = ("period_short", "period_long", "period_impossible")
_MISREADINGS = ("bad_header", "current_range", "test_bit", "mixed_packets", "first_pulse")


def explain(
    findings: list[Finding], chip: Chip, survey: Survey, frames: Sequence[Frame]
) -> list[Finding]:
    """The findings, each with the likeliest cause, and without those that follow from another."""
    if any(finding.kind == "cut" for finding in findings):
        follows = ("runt", "period_short", "period_impossible", "leftover", "same_bit")
        findings = _without(findings, *follows, *_GAP_FAULTS, "zero_short", "one_short")
        findings = _without(findings, "other_speed")
    findings = _at_another_speed(findings, slower=survey.period > chip.timing.period.typical)
    if any(finding.kind == "unclear_gap" for finding in findings):
        findings = _without(findings, "no_reset")
    if advice := _rest_level(chip, survey, frames):
        if any(finding.kind == "leftover" for finding in findings):
            follows = ("stretched", "one_long", "first_pulse", "unclear_gap")
            findings = _without(findings, *follows)
            # The line may go back to rest as soon as the last bit is out.
            findings = [f for f in findings if f.kind != "period_short" or f.count > len(frames)]
        findings = _advised(findings, advice, "leftover", "stretched", "one_long", "first_pulse")
    if advice := _shift(chip, survey):
        findings = _advised(findings, advice, *WIDTH_FAULTS, *_GAP_FAULTS, "runt", "same_bit")
    return [_with_grid(finding, survey) for finding in findings]


def _without(findings: list[Finding], *kinds: str) -> list[Finding]:
    return [finding for finding in findings if finding.kind not in kinds]


def _advised(findings: list[Finding], advice: str, *kinds: str) -> list[Finding]:
    return [dataclasses.replace(f, advice=advice) if f.kind in kinds else f for f in findings]


def _at_another_speed(findings: list[Finding], *, slower: bool) -> list[Finding]:
    """One finding with that cause: a true one of the widths if there is any, as it has figures."""
    kinds = {finding.kind: finding for finding in findings}
    if "other_speed" not in kinds:
        return findings
    true = ["same_bit", *(("one_long", "zero_long") if slower else ("one_short", "zero_short"))]
    kept = next((kind for kind in true if kind in kinds), "other_speed")
    follows = {*WIDTH_FAULTS, *_GAP_FAULTS, *_PERIOD_FAULTS, *_MISREADINGS, "other_speed"}
    findings = _without(findings, *follows - {kept}, "runt", "stretched", "doubtful")
    return _advised(findings, kinds["other_speed"].message, *true)


def _rest_level(chip: Chip, survey: Survey, frames: Sequence[Frame]) -> str | None:
    """Very long pulses at the ends of every frame, and nowhere else."""
    longest = []
    for frame in whole_frames(frames[:8]):
        _, widths = pulses_of(survey, frame)
        long = widths > 2 * chip.timing.period.high
        if long[1:-1].any() or not long.any():
            return None
        longest.append(widths.max())
    if not longest:
        return None
    level = "low" if chip.idle_level else "high"
    return (
        f"The line is {level} for {format_time(max(longest), 2)} at the start or the end of each "
        f"frame, which a chip takes for a bit. The data pin, such as an SPI port's MOSI, probably "
        f"rests {level} around each transfer. Set its idle level, or send idle bytes before and "
        "after the frame."
    )


def _shift(chip: Chip, survey: Survey) -> str | None:
    """Zeros and ones that are as far apart as they should be, but both off the same way."""
    timing, widths = chip.timing, survey.widths
    if len(widths) < 8 or not 0.8 < survey.period / timing.period.typical < 1.25:
        return None
    short, long = survey.extremes
    spread = (long - short) / (timing.one.typical - timing.zero.typical)
    errors = np.array([short - timing.zero.typical, long - timing.one.typical])
    clear = (errors < -timing.zero.typical / 4).all() or (errors > timing.zero.typical / 3).all()
    if not clear or not 0.7 < spread < 1.8:
        return None
    way = "short" if errors[0] < 0 else "long"
    return (
        f"Every pulse is too {way} by about the same time, {format_time(abs(errors.mean()), 2)}, "
        "while the bit period is right. So one kind of edge comes late, as it does behind a slow "
        "level shifter or a weak pull-up. Use a 74AHCT125 or the like."
    )


def _with_grid(finding: Finding, survey: Survey) -> Finding:
    """A width that is off by less than a step of the times' grid may be an analyser's doing."""
    capture = survey.upright
    if not isinstance(capture, Capture) or capture.grid <= capture.resolution:
        return finding
    if finding.kind not in (*WIDTH_FAULTS, *_GAP_FAULTS, "period_short") or not finding.limit:
        return finding
    if abs((finding.worst or 0) - finding.limit) > capture.grid + CRYSTAL * finding.limit:
        return finding
    rate = format_quantity(1 / capture.grid, "Hz")
    return dataclasses.replace(
        finding,
        advice=f"All edges lie on a grid of {rate}. If an analyser sampled them, that explains it: "
        f"give --sample-rate {rate.replace(' ', '')}. If the file is from a simulator, the sender "
        f"is at fault. {finding.advice}",
    )
