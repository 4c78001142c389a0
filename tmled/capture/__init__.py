"""Recordings: reading, decoding and judging them, and writing VCD."""

from tmled.capture.checker import assert_valid, check, identify
from tmled.capture.encoder import encode
from tmled.capture.findings import Finding
from tmled.capture.formats.reader import read_capture
from tmled.capture.frame import Frame
from tmled.capture.judge import Margin
from tmled.capture.report import Report

__all__ = [
    "Finding",
    "Frame",
    "Margin",
    "Report",
    "assert_valid",
    "check",
    "encode",
    "identify",
    "read_capture",
]
