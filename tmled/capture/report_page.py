"""A report as one HTML page. report.js draws it."""

from typing import Any

import numpy as np

from tmled.capture.decode import pulse_blocks
from tmled.capture.finding_text import finding_heading
from tmled.capture.findings import Finding
from tmled.capture.frame import Frame
from tmled.capture.report import Report
from tmled.capture.summary import (
    margin_cells,
    margin_remark,
    overview,
    settings,
    verdict,
)
from tmled.files import StrPath, asset, writing_text
from tmled.pages.page import render_page, waveform_data

_MAX_FRAMES = 4000
_MAX_PIXELS = 1_000_000
_MAX_PIXELS_A_FRAME = 16_384
_MAX_EDGES = 4000
_BINS = 160


def write_report(path: StrPath, report: Report, title: str) -> None:
    """Write the page. Of a very long recording it shows evenly spaced frames, and says so."""
    chip, frames = report.chip, report.frames
    pixels = sum(min(frame.bits // chip.pixel_bits, _MAX_PIXELS_A_FRAME) for frame in frames)
    stride = max(1, -(-len(frames) // _MAX_FRAMES), -(-pixels // _MAX_PIXELS))
    resolution = report.waveform.resolution
    data = {
        "verdict": verdict(report),
        "severity": report.findings[0].severity if report.findings else "good",
        "overview": [*overview(report), *(("note", note) for note in report.notes)],
        "margins": [[*margin_cells(m), margin_remark(m, resolution)] for m in report.margins],
        "findings": [_finding(report, finding) for finding in report.findings],
        "histogram": _histogram(report),
        "order": chip.order,
        "digits": chip.pixel_bits // 4,
        "frameCount": len(frames),
        "stride": stride,
        "frames": [_frame(frame) for frame in frames[::stride]],
    }
    page = render_page(
        title, "", data, scripts=[asset("capture/report.js")], styles=[asset("capture/report.css")]
    )
    with writing_text(path) as file:
        file.write(page)


def _frame(frame: Frame) -> dict[str, Any]:
    size = frame.chip.pixel_bits // 8
    remarks = {
        f"{frame.bits:,} bits": True,
        "starts before the recording": frame.starts_inside,
        "not latched": not frame.latched,
        settings(frame): True,
        f"the first {_MAX_PIXELS_A_FRAME:,} pixels": frame.bits > 8 * size * _MAX_PIXELS_A_FRAME,
    }
    return {
        "start": frame.start,
        "remarks": ", ".join(remark for remark, holds in remarks.items() if remark and holds),
        "pixels": "".join(frame.pixels[:_MAX_PIXELS_A_FRAME]),
        "currents": [index for index in frame.current_packets if index < _MAX_PIXELS_A_FRAME],
    }


def _finding(report: Report, finding: Finding) -> dict[str, Any]:
    """With the waveform around the first fault, which lasts from one edge to a later one."""
    waveform, period = report.waveform, report.chip.timing.period.typical
    later = waveform.edges[np.searchsorted(waveform.edges, finding.time, side="right") :]
    spans = 2 if finding.kind.startswith("period") else 1
    until = float(later[spans - 1]) if len(later) >= spans else waveform.end
    if finding.worst is None and len(later):  # A whole frame is meant: show how it begins.
        start, end, mark = finding.time - 3 * period, finding.time + 50 * period, None
    else:
        around = max(5 * period, (until - finding.time) / 6)
        start, end, mark = finding.time - around, until + around, [finding.time, until]
    start, end = max(start, waveform.start), min(end, waveform.end)
    first, fault = np.searchsorted(waveform.edges, [start, finding.time])
    if fault - first > _MAX_EDGES:
        start = float(waveform.edges[fault - _MAX_EDGES])
    if np.searchsorted(waveform.edges, end) - fault > _MAX_EDGES:
        end = float(waveform.edges[fault + _MAX_EDGES])
    return {
        "heading": finding_heading(finding),
        "severity": finding.severity,
        "problem": finding.problem,
        "advice": finding.advice,
        "time": finding.time,
        "span": [start, end],
        "mark": mark,
        "wire": waveform_data(waveform, start, end),
    }


def _histogram(report: Report) -> dict[str, Any]:
    """The pulses' widths, with all that are off the scale in the last bin."""
    timing = report.chip.timing
    longest = max((m.longest for m in report.margins if m.name in ("zero", "one")), default=0)
    top = 1.15 * max(timing.one.max or timing.one.typical, min(longest, 3 * timing.period.typical))
    step = top / _BINS
    inverted = any(finding.kind == "inverted" for finding in report.findings)
    counts = np.zeros(_BINS, dtype=np.int64)
    for starts, ends in pulse_blocks(report.waveform, report.chip.idle_level ^ inverted):
        bins = ((ends - starts).round(12) / step).clip(0, _BINS - 1).astype(np.intp)
        counts += np.bincount(bins, minlength=_BINS)
    windows = {"zero": timing.zero, "one": timing.one}
    return {
        "top": top,
        "counts": counts.tolist(),
        "windows": [[name, each.low, min(each.high, top)] for name, each in windows.items()],
    }
