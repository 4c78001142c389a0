"""Judging measurements against a chip's datasheet, wherever they were taken."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tmled.capture.content import bad_header_cause
from tmled.capture.findings import KINDS, Finding
from tmled.capture.frame import Frame
from tmled.capture.lengths import leftover_cause
from tmled.protocol.chip import SPIKE, Chip, Window
from tmled.protocol.framing import Mode
from tmled.units import format_time

Floats = NDArray[np.float64]

CRYSTAL = 100e-6
"""How far the clocks of sender and recorder may be apart."""
_ROUNDING = 1e-9
"""Exports round the time of a sample to this, or finer."""
_RESET_GRACE = 1.25
"""A program that waits for just the longest reset between frames needs no warning."""
_LEVELS = ("low", "high")


@dataclass(frozen=True)
class Margin:
    """The extremes of one measurement, beside its limits. `None` is no limit."""

    name: str
    count: int
    shortest: float
    longest: float
    low: float | None
    high: float | None

    @property
    def margin(self) -> float:
        """The distance to the nearest limit, negative if that is passed."""
        below = math.inf if self.low is None else self.shortest - self.low
        above = math.inf if self.high is None else self.high - self.longest
        return min(below, above)

    def to_json(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "count": self.count,
            "shortest_s": self.shortest,
            "longest_s": self.longest,
            "low_s": self.low,
            "high_s": self.high,
            "margin_s": self.margin if self.margin < math.inf else None,
        }


@dataclass
class _Tally:
    time: float
    count: int
    worst: float | None
    limit: float | None
    words: dict[str, object]


class SignalJudge:
    """Takes measurements and frames in any number of batches, and groups what is wrong with them.

    Each measuring method takes the times at which things began and how long they lasted, as
    arrays or single numbers; the extremes alone give the same verdict, with smaller counts. A
    measurement may be off by `resolution`, and is at fault only if it is out even then.
    """

    def __init__(self, chip: Chip, resolution: float = 0.0) -> None:
        self.chip = chip
        self.resolution = resolution
        self._tallies: dict[str, _Tally] = {}
        self._margins: dict[str, Margin] = {}

    def allowance(self, limit: float) -> float:
        """How far a measurement may pass `limit` with the sender still inside it."""
        return self.resolution + min(_ROUNDING, self.resolution / 20) + CRYSTAL * limit

    def zeros(self, times: ArrayLike, widths: ArrayLike) -> None:
        timing = self.chip.timing
        times, widths = _arrays(times, widths)
        self._widths("zero", times, widths, timing.zero)
        if timing.zero.min is None and timing.near_zero:
            self._under("runt", times, widths, timing.near_zero.min)

    def ones(self, times: ArrayLike, widths: ArrayLike) -> None:
        timing = self.chip.timing
        times, widths = _arrays(times, widths)
        self._widths("one", times, widths, timing.one)
        if timing.one.max is None:
            self._over("stretched", times, widths, timing.period.max)

    def spikes(self, times: ArrayLike, widths: ArrayLike) -> None:
        """Pulses too short to be bits."""
        self._tally("spike", *_arrays(times, widths), SPIKE)

    def cuts(self, times: ArrayLike, gaps: ArrayLike, periods: ArrayLike) -> None:
        """Gaps between pulses, with the time from one's start to the next."""
        timing = self.chip.timing
        times, gaps = _arrays(times, gaps)
        longest = timing.period.typical / 10
        cut = (gaps < longest) & (np.asarray(periods) + self.resolution < 0.7 * timing.period.low)
        self._tally("cut", times[cut], gaps[cut], longest)

    def holds(self, times: ArrayLike, widths: ArrayLike, *, after_reset: ArrayLike = False) -> None:
        """Pulses too long to be bits."""
        times, widths = _arrays(times, widths)
        timeout = self.chip.held_timeout
        meant = (widths >= (timeout or math.inf)) & np.asarray(after_reset, dtype=bool)
        self._tally("held_off", times[meant], widths[meant], timeout)
        self._tally("held", times[~meant], widths[~meant], self.chip.reset_threshold)

    def periods(self, times: ArrayLike, periods: ArrayLike) -> None:
        """From one pulse's start to the next, where the sender did not pause."""
        timing = self.chip.timing
        times, periods = _arrays(times, periods)
        self._extremes("period", periods, timing.period.min, timing.period.max)
        self._under("period_impossible", times, periods, timing.absolute_min_period)
        self._under("period_short", times, periods, timing.period.min)
        self._over("period_long", times, periods, timing.period.max)

    def gaps_after_zeros(self, times: ArrayLike, gaps: ArrayLike) -> None:
        """From a zero's end to the next pulse, where the sender did not pause."""
        self._gaps_after("zero", *_arrays(times, gaps), self.chip.timing.gap_after_zero)

    def gaps_after_ones(self, times: ArrayLike, gaps: ArrayLike) -> None:
        self._gaps_after("one", *_arrays(times, gaps), self.chip.timing.gap_after_one)

    def gaps(self, times: ArrayLike, lengths: ArrayLike) -> None:
        """Pauses and resets, from one pulse's end to the next one's start."""
        chip = self.chip
        times, lengths = _arrays(times, lengths)
        # A pause begins where its bit ends, which is up to a period after the pulse does.
        longest_pause = chip.max_pause + (chip.timing.period.max or chip.timing.period.typical)
        resets = lengths >= chip.reset_threshold
        self._extremes("pause", lengths[~resets], None, longest_pause)
        self._extremes("reset", lengths[resets], chip.reset.min, chip.reset.max)
        unclear = lengths > longest_pause + self.allowance(longest_pause)
        unclear &= lengths < chip.reset.low - self.allowance(chip.reset.low)
        self._tally("unclear_gap", times[unclear], lengths[unclear], chip.reset.low)
        if chip.reset.max:
            far_over = lengths > _RESET_GRACE * chip.reset.max
            self._tally("reset_long", times[far_over], lengths[far_over], chip.reset.max)
        self.silences(times[resets], lengths[resets])

    def silences(self, times: ArrayLike, lengths: ArrayLike) -> None:
        """Idle times of which only a part was seen."""
        chip = self.chip
        times, lengths = _arrays(times, lengths)
        timeouts = {
            "standby": chip.standby_timeout,
            "changeover": chip.swap_timeout,
            "demo_or_backup" if chip.policy.prefers_din else "demo": chip.demo_timeout,
        }
        for kind, timeout in timeouts.items():
            self._over(kind, times, lengths, timeout)
        if first := min(filter(None, timeouts.values()), default=None):
            self._extremes("silence", lengths, None, first)

    def frame(self, frame: Frame, usual: int | None = None) -> None:
        """Judge a frame's length and content. `usual` is the number of bits that most have."""
        if frame.starts_inside:
            return
        if self.chip.header_bits and frame.bits >= 8 * self.chip.format.checked_bytes:
            self._header(frame)
            if frame.mode is None:
                return
        self._packets(frame)
        chip = self.chip
        payload = frame.bits - chip.header_bits
        if frame.latched and (payload <= 0 or payload % chip.word_bits):
            left = payload % chip.word_bits if payload > 0 else frame.bits
            words = f"one or more words of {chip.word_bits} bits"
            self.note(
                "leftover",
                frame.start,
                bits=frame.bits,
                whole=f"a header of {chip.header_bits} and {words}" if chip.header_bits else words,
                left="1 bit is" if left == 1 else f"{left} bits are",
                cause="" if "leftover" in self._tallies else leftover_cause(frame, usual),
            )

    def _header(self, frame: Frame) -> None:
        heading = self.chip.format.read_header(frame.header)
        if heading is None:
            checked = frame.header[: self.chip.format.checked_bytes]
            header = checked.hex(" ", -self.chip.channels).upper()
            cause = "" if "bad_header" in self._tallies else bad_header_cause(frame)
            self.note("bad_header", frame.start, header=header, cause=cause)
            return
        if frame.mode is Mode.FDIN_ONLY:
            self.note("fdin_only", frame.start)
        if frame.mode is Mode.TEST:
            self.note("test_header", frame.start)
        codes = bytes(heading.codes.values())
        if any(code > self.chip.current.last_code for code in codes):
            self.note(
                "current_range",
                frame.start,
                codes=codes.hex().upper(),
                bit=max(codes).bit_length() - 1,
                top=f"{self.chip.current.last_code:02X}",
            )

    def _packets(self, frame: Frame) -> None:
        packets = list(frame.current_packets.values())
        if tests := [packet for packet in packets if packet & 1]:
            colour = "white" if tests[0] == 0xFFFFFF else "a bright colour, such as white,"
            self.note("test_bit", frame.start, len(tests), packet=f"{tests[0]:06X}", colour=colour)
        elif packets and not frame.only_currents:
            self.note("mixed_packets", frame.start, len(packets), packet=f"{packets[0]:06X}")

    def note(self, kind: str, time: float, count: int = 1, **words: object) -> None:
        """Count a fault of `KINDS`. The first one's `words` fill in its texts."""
        self._tallies.setdefault(kind, _Tally(float(time), 0, None, None, words)).count += count

    def _widths(self, bit: str, times: Floats, widths: Floats, window: Window) -> None:
        self._extremes(bit, widths, window.min, window.max)
        for kind, limit, sign in ((f"{bit}_short", window.min, -1), (f"{bit}_long", window.max, 1)):
            if limit is None or not len(widths):
                continue
            excess = sign * (widths - limit)
            sure = excess > self.allowance(limit)
            doubtful = ~sure & (excess > CRYSTAL * limit)
            self._tally(kind, times[sure], widths[sure], limit)
            self._tally("doubtful", times[doubtful], widths[doubtful], limit, what=f"{bit}s")

    def _gaps_after(self, bit: str, times: Floats, gaps: Floats, limit: float | None) -> None:
        if limit:
            self._extremes(f"after {bit}", gaps, limit, None)
            self._under(f"gap_after_{bit}", times, gaps, limit)

    def _over(self, kind: str, times: Floats, values: Floats, limit: float | None) -> None:
        if limit is not None:
            out = values > limit + self.allowance(limit)
            self._tally(kind, times[out], values[out], limit)

    def _under(self, kind: str, times: Floats, values: Floats, limit: float | None) -> None:
        if limit is not None:
            out = values < limit - self.allowance(limit)
            self._tally(kind, times[out], values[out], limit)

    def _tally(
        self, kind: str, times: Floats, values: Floats, limit: float | None, **words: object
    ) -> None:
        if not len(values) or limit is None:
            return
        tally = self._tallies.setdefault(kind, _Tally(math.inf, 0, limit, limit, words))
        tally.time = min(tally.time, float(times.min()))
        tally.count += len(values)
        worst = float(values[np.abs(values - limit).argmax()])
        if abs(worst - limit) > abs((tally.worst or 0) - (tally.limit or 0)):
            tally.worst, tally.limit, tally.words = worst, limit, words

    def _extremes(self, name: str, values: Floats, low: float | None, high: float | None) -> None:
        if len(values):
            old = self._margins.get(name) or Margin(name, 0, math.inf, -math.inf, low, high)
            shortest, longest = min(old.shortest, values.min()), max(old.longest, values.max())
            count = old.count + len(values)
            self._margins[name] = Margin(name, count, float(shortest), float(longest), low, high)

    def margins(self) -> list[Margin]:
        order = ("zero", "one", "after zero", "after one", "period", "pause", "reset", "silence")
        return [self._margins[name] for name in order if name in self._margins]

    def findings(self) -> list[Finding]:
        """One for each kind of fault so far: errors first, then by time."""
        findings = [self._finding(kind, tally) for kind, tally in self._tallies.items()]
        return sorted(findings, key=lambda finding: (finding.severity, finding.time))

    def _finding(self, kind: str, tally: _Tally) -> Finding:
        chip, fault = self.chip, KINDS[kind]
        times = {
            "zero": chip.timing.zero.typical,
            "one": chip.timing.one.typical,
            "period": chip.timing.period.typical,
            "pause": chip.max_pause,
            "reset": chip.reset.typical,
            "resolution": self.resolution,
        }
        if tally.worst is not None and tally.limit is not None:
            times.update(
                worst=tally.worst, limit=tally.limit, excess=abs(tally.worst - tally.limit)
            )
        words = {name: format_time(time) for name, time in times.items()} | tally.words
        words.update(
            chip=chip.title, idle=_LEVELS[chip.idle_level], active=_LEVELS[1 - chip.idle_level]
        )
        return Finding(
            kind=kind,
            rule=fault.rule,
            severity=fault.severity,
            time=tally.time,
            count=tally.count,
            problem=fault.problem.format(**words),
            advice=fault.advice.format(**words),
            worst=tally.worst,
            limit=tally.limit,
        )


def _arrays(times: ArrayLike, values: ArrayLike) -> tuple[Floats, Floats]:
    return np.atleast_1d(np.asarray(times, float)), np.atleast_1d(np.asarray(values, float))
