"""Checking a recording against a chip."""

import dataclasses
import os
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from tmled.capture import limits
from tmled.capture.decode import decode
from tmled.capture.formats.analog import ScopeWaveform
from tmled.capture.formats.reader import read_capture, with_sample_rate
from tmled.capture.frame import Frame
from tmled.capture.judge import Judge
from tmled.capture.report import Report
from tmled.capture.summary import finding_lines
from tmled.capture.survey import Polarity, Reading, polarity, reading
from tmled.errors import TmledError
from tmled.files import StrPath
from tmled.protocol.catalogue import CHIPS, get_chip
from tmled.protocol.chip import Chip
from tmled.protocol.colors import Colors
from tmled.protocol.frames import level_frame
from tmled.protocol.waveform import Waveform
from tmled.units import format_quantity, format_time
from tmled.wording import counted

Source = StrPath | Waveform | ArrayLike
"""A recording's file, a waveform, or a list of edges: their times in seconds, the first of which
starts a pulse, or pairs of a time and the new level. A reset is taken to come before and after a
list, unless a last pair repeats the level, which marks where the recording ends."""


def check(
    source: Source,
    chip: Chip | str,
    *,
    channel: str | None = None,
    sample_rate: float | None = None,
) -> Report:
    """Decode a recording as `chip` would, and judge it against the datasheet.

    `channel` and `sample_rate` are as for `read_capture`. A list of edges with no sample rate
    is taken as exact.
    """
    chip = get_chip(chip)
    waveform = _waveform(source, chip, channel, sample_rate)
    way = polarity(waveform, chip)
    idle_level = chip.idle_level ^ (way is Polarity.INVERTED)
    widths = reading(waveform, chip, idle_level)
    upright = dataclasses.replace(waveform, initial=waveform.initial ^ idle_level ^ chip.idle_level)

    judge = Judge(chip, waveform.resolution)
    frames = decode(upright, chip, widths.threshold, judge)
    margins = judge.margins()
    if way is not Polarity.RIGHT:
        # All else that looks wrong follows from this, and would only hide it.
        judge = Judge(chip, waveform.resolution)
        kind = "inverted" if way is Polarity.INVERTED else "idle_level"
        judge.note(kind, frames[0].start if frames else waveform.start, len(frames) or 1)
        frames = [dataclasses.replace(frame, latched=False) for frame in frames]
    elif frames:
        _judge_frames(judge, frames, widths)
    else:
        judge.note(
            "no_signal", waveform.start, level=("low", "high")[waveform.level_at(waveform.end)]
        )

    findings = [found for found in judge.findings() if found.kind not in _excused(widths)]
    notes = _notes(waveform, chip, frames, way)
    return Report(
        chip=chip, waveform=waveform, frames=frames, findings=findings, margins=margins, notes=notes
    )


def _excused(widths: Reading) -> list[str]:
    """The kinds of finding that the analyser may have caused."""
    kinds = ["doubtful"] if widths.coarse else []
    kinds += ["period_long", "unclear_gap"] if widths.unreliable else []
    return kinds + (["one_long", "stretched", "held"] if widths.joined else [])


def _judge_frames(judge: Judge, frames: list[Frame], widths: Reading) -> None:
    timing, first = judge.chip.timing, frames[0].start
    if widths.coarse:
        rate = format_quantity(8 / (timing.one.typical - timing.zero.typical), "Hz", 2)
        judge.note("unreadable" if widths.unreliable else "coarse", first, rate=rate)
    if widths.twins:
        short, long = map(format_time, widths.twins)
        bit, pace = ("one", "slower") if widths.twins[0] > widths.threshold else ("zero", "faster")
        judge.note("same_bit", first, short=short, long=long, bit=bit, pace=pace)
    if not widths.unreliable:
        for frame in frames:
            judge.frame(frame)


def _notes(waveform: Waveform, chip: Chip, frames: list[Frame], way: Polarity) -> list[str]:
    notes = []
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
        if all(frame.only_currents for frame in frames):
            notes.append(
                "Every packet starts with FF, so it sets currents and no colour. If colours were "
                "meant, limit each pixel's first byte to FE."
            )
    if isinstance(waveform, ScopeWaveform) and waveform.high < chip.supply.input_high:
        high, needed = (format_quantity(v, "V", 2) for v in (waveform.high, chip.supply.input_high))
        notes.append(
            f"The high level is {high}, and {chip.title} needs {needed}. If that was measured at "
            "the chip, with the probe's factor set right, add a level shifter."
        )
    return notes


def identify(
    source: StrPath | Waveform,
    chips: Iterable[Chip | str] = CHIPS,
    *,
    channel: str | None = None,
    sample_rate: float | None = None,
) -> list[Report]:
    """A report for each chip at each of its speeds, best first. See `Report.fits`."""
    waveform = _waveform(source, None, channel, sample_rate)
    reports = [
        check(waveform, chip.configure(high_speed=bool(speed)))
        for chip in map(get_chip, chips)
        for speed in range(len(chip.speeds))
    ]

    def misfit(report: Report) -> tuple[bool, bool, int, int]:
        unread = any(finding.kind in ("inverted", "unreadable") for finding in report.findings)
        return not report.fits, unread, len(report.errors), len(report.findings)

    return sorted(reports, key=misfit)


def assert_valid(
    source: Source,
    chip: Chip | str,
    *,
    colors: Colors | None = None,
    order: str | None = None,
    strict: bool = False,
    channel: str | None = None,
    sample_rate: float | None = None,
) -> Report:
    """For a test suite: `check`, and raise `AssertionError` if it finds an error.

    A recording too coarse to be read fails too, and with `strict` any warning does.
    With `colors`, the last latched picture must be just those, in the wire order `order`.
    """
    __tracebackhide__ = True
    report = check(source, chip, channel=channel, sample_rate=sample_rate)
    chip = report.chip
    if not report.fits or (strict and report.findings):
        lines = finding_lines(report.findings, colored=False)
        raise AssertionError("\n".join([f"the signal is not right for {chip.title}:", *lines]))
    if colors is not None:
        data = level_frame(chip, colors, order=order)
        wanted = Frame(chip, 0, 0, 8 * len(data), data, latched=True).pixels
        whole = [frame for frame in report.frames if frame.latched and not frame.starts_inside]
        pictures = [frame for frame in whole if not frame.only_currents]
        if not pictures:
            raise AssertionError("the recording holds no whole picture with a reset after it")
        sent = pictures[-1].pixels
        for number, (got, expected) in enumerate(zip(sent, wanted, strict=False), start=1):
            if got != expected:
                raise AssertionError(f"pixel {number} is {got} on the wire, not {expected}")
        if len(sent) != len(wanted):
            raise AssertionError(
                f"the last picture has {counted(len(sent), 'pixel')}, not {len(wanted)}"
            )
    return report


def _waveform(
    source: Source, chip: Chip | None, channel: str | None, sample_rate: float | None
) -> Waveform:
    if isinstance(source, str | os.PathLike):
        return read_capture(source, channel, sample_rate=sample_rate)
    if channel is not None:
        raise TmledError("only a file has channels; leave out `channel`")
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
