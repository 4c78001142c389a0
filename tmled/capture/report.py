"""The result of checking a recording."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from tmled.capture.finding_text import finding_lines
from tmled.capture.findings import Finding
from tmled.capture.formats.capture import Capture
from tmled.capture.frame import Frame
from tmled.capture.judge import Margin
from tmled.capture.lengths import whole_frames
from tmled.protocol.chip import Chip
from tmled.protocol.colors import Colors
from tmled.protocol.frames import level_frame
from tmled.protocol.waveform import Waveform
from tmled.wording import counted


@dataclass(frozen=True, repr=False, kw_only=True)
class Report:
    """What a waveform means to one chip, and what is wrong with it."""

    chip: Chip
    waveform: Waveform
    frames: list[Frame]
    findings: list[Finding]
    """Errors first, then by time."""
    margins: list[Margin]
    notes: list[str]
    """What is worth knowing, but no fault of the sender."""

    def __repr__(self) -> str:
        kinds = [finding.kind for finding in self.findings]
        return f"<Report for {self.chip.title}: {len(self.frames)} frames, findings {kinds}>"

    @property
    def channel(self) -> str | None:
        """The name of the file's channel that was read."""
        return self.waveform.channel if isinstance(self.waveform, Capture) else None

    @property
    def errors(self) -> list[Finding]:
        return [finding for finding in self.findings if finding.severity == "error"]

    @property
    def ok(self) -> bool:
        """There is no error. There may be warnings."""
        return not self.errors

    @property
    def fits(self) -> bool:
        """There is no error, and the recording is fine enough for its bits to be sure."""
        return self.ok and all(finding.kind != "unreadable" for finding in self.findings)

    @property
    def frame_rate(self) -> float | None:
        """Pictures a second, on average, if at least two began in the recording."""
        starts = [f.start for f in self.frames if not f.starts_inside and not f.only_currents]
        return (len(starts) - 1) / (starts[-1] - starts[0]) if len(starts) > 1 else None

    def assert_shows(
        self, colors: Colors | None, *, order: str | None = None, strict: bool = False
    ) -> None:
        """For a test suite: raise `AssertionError` unless it `fits`, and ends with `colors`.

        `order` is that of the colours on the wire. With `strict`, a warning fails too.
        """
        __tracebackhide__ = True
        chip = self.chip
        if not self.fits or (strict and self.findings):
            lines = finding_lines(self.findings, colored=False)
            raise AssertionError("\n".join([f"the signal is not right for {chip.title}:", *lines]))
        if colors is not None and (difference := self.difference(colors, order=order)):
            raise AssertionError(difference)

    def difference(self, colors: Colors, *, order: str | None = None) -> str | None:
        """How the last latched picture differs from `colors`, if it does or may."""
        wanted = self._pixels(colors, order)
        pictures = [frame for frame in whole_frames(self.frames) if not frame.only_currents]
        if not pictures:
            return "the recording holds no whole picture with a reset after it"
        if self.ok and not self.fits:
            return "the recording is too coarse to tell"
        sent = pictures[-1].pixels
        for number, (got, expected) in enumerate(zip(sent, wanted, strict=False), start=1):
            if got != expected:
                cause = self._cause(sent, colors, order)
                return f"pixel {number} is {got} on the wire, not {expected}{cause}"
        if len(sent) != len(wanted):
            return f"the last picture has {counted(len(sent), 'pixel')}, not {len(wanted)}"
        return None

    def _pixels(self, colors: Colors, order: str | None, bit_order: Any = "big") -> list[str]:
        data = np.frombuffer(level_frame(self.chip, colors, order=order), np.uint8).copy()
        levels = data[self.chip.header_bits // 8 :]
        levels[:] = np.packbits(np.unpackbits(levels), bitorder=bit_order)
        return Frame(self.chip, 0, 0, 8 * len(data), data.tobytes(), latched=True).pixels

    def _cause(self, sent: list[str], colors: Colors, order: str | None) -> str:
        """A mistake that accounts for the whole picture, if one does."""
        orders = map("".join, itertools.permutations(self.chip.colors))
        if found := [each for each in orders if self._pixels(colors, each) == sent]:
            return f"; the picture is sent in the order {' or '.join(found)}"
        if self._pixels(colors, order, "little") == sent:
            return "; each byte is sent with its lowest bit first"
        return ""

    def to_json(self) -> dict[str, Any]:
        return {
            "chip": self.chip.name,
            "high_speed": self.chip.high_speed,
            "channel": self.channel,
            "ok": self.ok,
            "resolution_s": self.waveform.resolution,
            "frame_rate_hz": self.frame_rate,
            "findings": [finding.to_json() for finding in self.findings],
            "margins": [margin.to_json() for margin in self.margins],
            "notes": self.notes,
            "frames": [frame.to_json() for frame in self.frames],
        }
