"""Checking a recording against a chip."""

import dataclasses
import os
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from tmled.capture import limits, patterns
from tmled.capture.causes import explain
from tmled.capture.content import header_owners, pixel_size_note
from tmled.capture.decode import decode
from tmled.capture.findings import Finding
from tmled.capture.formats.capture import Capture
from tmled.capture.formats.raw import Buffer, from_samples
from tmled.capture.formats.reader import check_rate, read_capture, with_sample_rate
from tmled.capture.frame import Frame
from tmled.capture.judge import SignalJudge
from tmled.capture.lengths import usual_bits
from tmled.capture.report import Report
from tmled.capture.survey import Polarity, Survey, survey
from tmled.errors import TmledError
from tmled.files import StrPath
from tmled.protocol.catalogue import CHIPS, get_chip
from tmled.protocol.chip import Chip
from tmled.protocol.colors import Colors
from tmled.protocol.waveform import Waveform
from tmled.units import format_quantity, format_time

Checkable = StrPath | Waveform | bytes | bytearray | ArrayLike
"""A recording's file, a waveform, a driver's buffer whose bits are sent at the sample rate, or a
list of edges: their times in seconds, the first of which starts a pulse, or pairs of a time and the
new level. A reset is taken to come before and after a buffer or a list, unless a last pair repeats
the level, which marks where the recording ends."""


def check(
    source: Checkable,
    chip: Chip | str,
    *,
    channel: str | None = None,
    sample_rate: float | None = None,
    raw: bool = False,
) -> Report:
    """Decode a recording as `chip` would, and judge it against the datasheet.

    `channel`, `sample_rate` and `raw` are as for `read_capture`. A list of edges with no sample
    rate is taken as exact.
    """
    chip = get_chip(chip)
    waveform = _waveform(source, chip, channel, sample_rate, raw)
    found = survey(waveform, chip)
    judge = SignalJudge(chip, waveform.resolution)
    frames = decode(found.upright, chip, found.threshold, judge)
    if found.polarity is Polarity.RIGHT:
        findings = explain(_judged(judge, found, frames), chip, found, frames)
    else:
        # All else that looks wrong follows from this, and would only hide it.
        kind = "inverted" if found.polarity is Polarity.INVERTED else "idle_level"
        findings = [_finding(chip, kind, frames[0].start if frames else waveform.start, frames)]
        frames = [dataclasses.replace(frame, latched=False) for frame in frames]
    return Report(
        chip=chip,
        waveform=waveform,
        frames=frames,
        findings=findings,
        margins=judge.margins(),
        notes=_notes(waveform, chip, frames, found),
    )


def _finding(chip: Chip, kind: str, time: float, frames: list[Frame], **words: object) -> Finding:
    judge = SignalJudge(chip)
    judge.note(kind, time, len(frames) or 1, **words)
    return judge.findings()[0]


def _judged(judge: SignalJudge, found: Survey, frames: list[Frame]) -> list[Finding]:
    """What is wrong with the pulses and the frames, less what the analyser may have caused."""
    timing, waveform = judge.chip.timing, found.upright
    if not frames:
        level = ("low", "high")[waveform.level_at(waveform.end)]
        judge.note("no_signal", waveform.start, level=level)
        return judge.findings()
    if found.coarse:
        rate = format_quantity(8 / (timing.one.typical - timing.zero.typical), "Hz", 2)
        judge.note("unreadable" if found.unreliable else "coarse", frames[0].start, rate=rate)
    if found.twins:
        short, long = map(format_time, found.twins)
        bit, pace = ("one", "slower") if found.twins[0] > found.threshold else ("zero", "faster")
        judge.note("same_bit", frames[0].start, short=short, long=long, bit=bit, pace=pace)
    if not found.unreliable:
        patterns.judge_speed(judge, found, frames)
        usual = usual_bits(frames)
        for frame in frames:
            judge.frame(frame, usual)
        patterns.judge_lengths(judge, frames, usual)
        patterns.judge_runs(judge, found, frames)
        patterns.judge_first_pulses(judge, found, frames)
        if isinstance(waveform, Capture) and waveform.trace:
            patterns.judge_levels(judge, found, waveform.trace)

    excused = ["doubtful"] * found.coarse + ["one_long", "stretched", "held"] * found.joined
    if found.unreliable:
        excused += ["period_long", "unclear_gap", "cut", "gap_after_zero", "gap_after_one"]
    return [finding for finding in judge.findings() if finding.kind not in excused]


def _notes(waveform: Waveform, chip: Chip, frames: list[Frame], found: Survey) -> list[str]:
    notes, way = [], found.polarity
    if way is Polarity.INVERTED:
        notes.append("Frames and widths are shown as they would be with the polarity put right.")
    elif way is Polarity.RIGHT and frames:
        if frames[0].starts_inside:
            notes.append("The recording starts inside a frame, whose content is not judged.")
        if frames[-1].ends_inside:
            notes.append("The recording ends before the last frame's reset, so it is not latched.")
        if len(frames) == 1 and frames[0].ends_inside:
            notes.append(
                "No reset follows any bit. If several frames were sent, they run together, and "
                f"the driver's reset time must be raised to {format_time(chip.reset.typical)}."
            )
        if isinstance(waveform, Buffer) and waveform.rest < chip.reset.low:
            notes.append(
                "The buffer holds no whole reset, so silence was added around it. Let the line "
                f"rest for {format_time(chip.reset.typical)} after each transfer."
            )
        if owners := header_owners(chip, frames):
            notes.append(
                f"Every frame starts like a header of {owners}, which {chip.title} shows as pixels."
            )
        if not found.unreliable and (note := pixel_size_note(chip, frames)):
            notes.append(note)
        if all(frame.only_currents for frame in frames):
            notes.append(
                "Every packet starts with FF, so it sets currents and no colour. If colours were "
                "meant, limit each pixel's first byte to FE."
            )
    trace = waveform.trace if isinstance(waveform, Capture) else None
    if trace and trace.high < chip.supply.input_high:
        high, needed = (format_quantity(v, "V", 2) for v in (trace.high, chip.supply.input_high))
        notes.append(
            f"The high level is {high}, and {chip.title} needs {needed}. If that was measured at "
            "the chip, with the probe's factor set right, add a level shifter."
        )
    return notes


def compared(report: Report, colors: Colors, order: str | None = None) -> Report:
    """`report`, with an error if its last picture is not `colors`, in the wire order `order`."""
    if difference := report.difference(colors, order=order):
        time = report.frames[-1].start if report.frames else report.waveform.start
        finding = _finding(report.chip, "wrong_picture", time, [], difference=difference)
        findings = sorted([*report.findings, finding], key=lambda each: each.severity)
        return dataclasses.replace(report, findings=findings)
    return report


def identify(
    source: StrPath | Waveform | bytes | bytearray,
    chips: Iterable[Chip | str] = CHIPS,
    *,
    channel: str | None = None,
    sample_rate: float | None = None,
    raw: bool = False,
) -> list[Report]:
    """A report for each chip at each of its speeds, best first. See `Report.fits`.

    A chip with no header does not fit frames that all start with another chip's.
    """
    waveform = _waveform(source, None, channel, sample_rate, raw)
    reports = [
        check(waveform, chip.configure(high_speed=bool(speed)))
        for chip in map(get_chip, chips)
        for speed in range(len(chip.speeds))
    ]
    for report in reports:
        if owners := header_owners(report.chip, report.frames):
            start, frames = report.frames[0].start, report.frames
            report.findings.insert(
                0, _finding(report.chip, "foreign_header", start, frames, others=owners)
            )

    def misfit(report: Report) -> tuple[bool, bool, bool, int, int]:
        kinds = {finding.kind for finding in report.findings}
        has_header = any(frame.mode for frame in report.frames[:2]) and "leftover" not in kinds
        unread = bool(kinds & {"inverted", "unreadable"})
        return not report.fits, not has_header, unread, len(report.errors), len(report.findings)

    return sorted(reports, key=misfit)


def assert_valid(
    source: Checkable,
    chip: Chip | str,
    *,
    colors: Colors | None = None,
    order: str | None = None,
    strict: bool = False,
    channel: str | None = None,
    sample_rate: float | None = None,
    raw: bool = False,
) -> Report:
    """For a test suite: `check`, and raise `AssertionError` if it finds an error.

    A recording too coarse to be read fails too, and with `strict` any warning does.
    With `colors`, the last latched picture must be just those, in the wire order `order`.
    """
    __tracebackhide__ = True
    report = check(source, chip, channel=channel, sample_rate=sample_rate, raw=raw)
    report.assert_shows(colors, order=order, strict=strict)
    return report


def _waveform(
    source: Checkable, chip: Chip | None, channel: str | None, sample_rate: float | None, raw: bool
) -> Waveform:
    if isinstance(source, str | os.PathLike):
        return read_capture(source, channel, sample_rate=sample_rate, raw=raw)
    if channel is not None:
        raise TmledError("only a file has channels; leave out `channel`")
    if isinstance(source, bytes | bytearray | memoryview):
        check_rate(sample_rate)
        return from_samples(bytes(source), sample_rate)
    if raw:
        raise TmledError("only a file or bytes can be raw; give the buffer as bytes")
    if not isinstance(source, Waveform):
        if chip is None:
            raise TmledError("a list of edges needs a chip; give a file or a Waveform")
        source = _from_edges(source, chip)
    return with_sample_rate(source, sample_rate)


def _from_edges(edges: ArrayLike, chip: Chip) -> Waveform:
    problem = TmledError(
        "edges are a list of ascending times in seconds, or of pairs of a time and a level, 0 or 1"
    )
    try:
        rows = np.asarray(edges, dtype=np.float64)
    except (TypeError, ValueError):
        raise problem from None
    if rows.ndim == 1:
        rows = np.column_stack([rows, (np.arange(len(rows)) + chip.idle_level + 1) % 2])
    if rows.shape[1:] != (2,):
        raise problem
    times, levels = rows.T
    in_order = (np.abs(times) < limits.MAX_SECONDS).all() and (np.diff(times) >= 0).all()
    if not in_order or not np.isin(levels, (0, 1)).all():
        raise problem
    if not len(times):
        return Waveform.constant(chip.idle_level, 0.0)
    changed = np.diff(levels, prepend=chip.idle_level) != 0
    rest = chip.reset.typical
    end = times[-1] + (rest if changed[-1] and levels[-1] == chip.idle_level else 0)
    return Waveform(chip.idle_level, times[changed], float(end), float(times[0] - rest))
