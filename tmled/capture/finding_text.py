"""Findings as lines for a terminal, or for an assertion's message."""

import shutil
import textwrap
from collections.abc import Sequence

import click

from tmled.capture.findings import Finding
from tmled.units import format_time

SEVERITY_COLORS = {"error": "red", "warning": "yellow"}


def finding_heading(finding: Finding) -> str:
    when = format_time(finding.time, 7)
    times = f"at {when}" if finding.count == 1 else f"{finding.count:,} times, first at {when}"
    return f"{finding.severity} {finding.rule}, {times}"


def finding_lines(findings: Sequence[Finding], *, colored: bool = True) -> list[str]:
    """A paragraph for each finding, with an empty line before it."""
    lines = []
    for finding in findings:
        heading = finding_heading(finding)
        styled = click.style(heading, fg=SEVERITY_COLORS[finding.severity], bold=True)
        lines += ["", styled if colored else heading]
        lines += wrapped(finding.problem, "  ") + wrapped(finding.advice, "  ")
    return lines


def wrapped(text: str, label: str) -> list[str]:
    width = min(max(shutil.get_terminal_size((100, 0)).columns, 60), 100)
    return textwrap.TextWrapper(width, label, " " * len(label), break_on_hyphens=False).wrap(text)
