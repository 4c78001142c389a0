"""A recording as the input of a strip."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from tmled.errors import TmledError
from tmled.files import StrPath
from tmled.protocol.chip import Chip
from tmled.protocol.waveform import Waveform
from tmled.sim.sources import Playback


@dataclass(frozen=True)
class Recording:
    """A file that `read_capture` reads, played without the analyser's own flaws.

    A frame that is cut by the recording's start or end is left out, if there is a whole one. A
    pulse that the sample period leaves in doubt is played as the bit that `check` reads. The
    strip is as long as the longest frame, unless a number of chips is given.
    """

    path: StrPath
    _: KW_ONLY
    channel: str | None = None
    sample_rate: float | None = None
    raw: bool = False

    def load(self, chip: Chip) -> tuple[Playback, list[str]]:
        """What is played from power-up on, and what the user should know about it."""
        from tmled.capture import check, read_capture
        from tmled.capture.survey import survey

        recorded = read_capture(self.path, self.channel, sample_rate=self.sample_rate, raw=self.raw)
        report = check(recorded, chip)
        frames, notes = report.frames, []
        if not frames:
            raise TmledError(f"{self.path} holds no pulses for {chip.title}; check the channel")
        if not report.fits:
            notes.append(f"The signal is not right for {chip.title}; `tmled check` says why.")

        start, stop = -np.inf, np.inf
        if len(frames) > 1 and frames[0].starts_inside and frames[0].bits < frames[1].bits:
            start = frames[1].start
            notes.append("The recording starts inside a frame, which is left out.")
        if len(frames) > 1 and frames[-1].ends_inside and frames[-1].bits < frames[-2].bits:
            stop = frames[-1].start
            notes.append("The recording ends inside a frame, which is left out.")
        edges = recorded.edges[int(recorded.initial != chip.idle_level) :]
        edges = edges[(start <= edges) & (edges < stop)]
        if len(edges) % 2 and recorded.end - edges[-1] < chip.reset_threshold:
            edges = edges[:-1]

        ends = edges[1::2]
        widths = ends - edges[: 2 * len(ends) : 2]
        threshold, timing = survey(recorded, chip).threshold, chip.timing
        doubtful = np.abs(widths - timing.threshold) < recorded.resolution
        typical = np.where(widths >= threshold, timing.one.typical, timing.zero.typical)
        ends += (typical - widths) * doubtful

        origin = min(recorded.start, edges[0] - chip.reset.typical)
        data = Waveform(chip.idle_level, np.sort(edges) - origin, recorded.end - origin)
        pixels = max(len(frame.pixel_bytes) for frame in frames) * 8 // chip.pixel_bits
        return Playback(chip, data, Waveform.constant(chip.idle_level, data.end), pixels), notes
