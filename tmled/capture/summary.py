"""A report in words, as lines for a terminal. `click.echo` drops their colours elsewhere."""

from collections.abc import Sequence

import click

from tmled.capture.finding_text import SEVERITY_COLORS, finding_lines, wrapped
from tmled.capture.frame import Frame
from tmled.capture.judge import Margin
from tmled.capture.lengths import whole_frames
from tmled.capture.report import Report
from tmled.protocol.siblings import SIBLINGS
from tmled.units import format_quantity, format_time
from tmled.wording import counted

_PIXELS_SHOWN = 6


def first_pixels(pixels: list[str]) -> str:
    return " ".join(pixels[:_PIXELS_SHOWN]) + " ..." * (len(pixels) > _PIXELS_SHOWN)


def verdict(report: Report) -> str:
    errors = len(report.errors)
    warnings = len(report.findings) - errors
    if not report.findings:
        latched = any(frame.latched for frame in report.frames)
        verdict = "nothing wrong" if latched else "the bits are right, but no frame is latched"
        return f"{report.chip.title}: {verdict}"
    return f"{report.chip.title}: {counted(errors, 'error')}, {counted(warnings, 'warning')}"


def overview(report: Report) -> list[tuple[str, str]]:
    """What the recording holds, as labels and their texts."""
    waveform, frames = report.waveform, report.frames
    recording = format_time(waveform.end - waveform.start)
    if waveform.resolution:
        recording += f", in steps of {format_time(waveform.resolution)}"
    rows = [("channel", report.channel)] if report.channel else []
    rows.append(("recording", recording))
    if not frames:
        return rows
    whole = whole_frames(frames) or frames
    sizes = sorted({len(frame.pixel_bytes) * 8 // report.chip.pixel_bits for frame in whole})
    size = f"{sizes[0]:,} to " * (len(sizes) > 1) + counted(sizes[-1], "pixel")
    rate = report.frame_rate
    count = f"{len(frames):,}, {'each ' * (len(frames) > 1)}with {size}"
    rows.append(("frames", count + (f", {rate:.1f} a second" if rate else "")))
    if picture := next((frame for frame in whole if not frame.only_currents), None):
        rows.append(("first", first_pixels(picture.pixels) or "no whole pixel"))
    if latest := next(filter(None, map(settings, reversed(whole))), None):
        rows.append(("settings", latest))
    return rows


def settings(frame: Frame) -> str:
    """The mode and currents that a frame sets, if any."""
    parts = [f"{frame.mode.label} mode"] if frame.mode else []
    currents = list(dict.fromkeys(filter(None, frame.currents)))
    if currents:
        each = " / ".join(format_quantity(current, "A", 3) for current in currents[0])
        parts.append(each + " and others" * (len(currents) > 1) if any(currents[0]) else "standby")
    return ", ".join(parts)


def margin_cells(margin: Margin) -> tuple[str, str, str, str]:
    """A measurement's name, range, limits and margin."""
    measured = " to ".join(
        dict.fromkeys(format_time(round(time, 11)) for time in (margin.shortest, margin.longest))
    )
    if margin.low is not None and margin.high is not None:
        allowed = f"{format_time(margin.low)} to {format_time(margin.high)}"
    elif margin.low is not None:
        allowed = f"at least {format_time(margin.low)}"
    elif margin.high is not None:
        allowed = f"at most {format_time(margin.high)}"
    else:
        return margin.name, measured, "any", ""
    return margin.name, measured, allowed, format_time(round(margin.margin, 10), 3)


def margin_lines(margins: Sequence[Margin], resolution: float = 0.0) -> list[str]:
    """A table of the measurements beside their limits."""
    row = "{:<11}{:<24}{:<22}{:>9}".format
    heading = click.style(row("", "measured", "allowed", "margin"), dim=True)
    lines = [f"{row(*margin_cells(each))}  {margin_remark(each, resolution)}" for each in margins]
    return [heading, *map(str.rstrip, lines)] if margins else []


def margin_remark(margin: Margin, resolution: float) -> str:
    return "within a sample" if -1.05 * resolution <= margin.margin < -1e-10 else ""


def report_lines(report: Report) -> list[str]:
    lines = [f"{label:<11}{text}" for label, text in overview(report)]
    for note in report.notes:
        lines += wrapped(note, f"{'note':<11}")
    if report.margins:
        lines += ["", *margin_lines(report.margins, report.waveform.resolution)]
    color = SEVERITY_COLORS[report.findings[0].severity] if report.findings else "green"
    closing = click.style(verdict(report), fg=color, bold=True)
    return [*lines, *finding_lines(report.findings), "", closing]


def fit_lines(reports: Sequence[Report]) -> list[str]:
    """Which chips fit, and for each of the others the first reason why not. Siblings get a line."""
    lines = []
    siblings = [each.chip.title for each in reports if each.chip.name in SIBLINGS and each.fits]
    for report in (each for each in reports if each.chip.name not in SIBLINGS):
        warnings = len(report.findings)
        text = f"fits, with {counted(warnings, 'warning')}" if warnings else "fits"
        if not report.fits:
            text = "cannot tell: too coarse" if report.ok else f"no: {report.errors[0].problem}"
        lines += wrapped(text, f"{report.chip.title:<22}")
    return lines + wrapped(", ".join(siblings) or "none", f"{'siblings that fit':<22}")
