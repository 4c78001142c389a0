"""Following a controller's data line, and judging it as `tmled check` does."""

import collections
import contextlib
import copy
import math
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, Self

from tmled.capture import Finding, Frame, Margin, assert_valid
from tmled.capture.finding_text import finding_lines
from tmled.capture.judge import SignalJudge
from tmled.errors import TmledError
from tmled.host.hil.board import Batch, Tester, cycles_at_least, no_signal
from tmled.host.hil.program import Program
from tmled.host.hil.segments import Segment, SegmentParser
from tmled.protocol.catalogue import get_chip
from tmled.protocol.chip import Chip
from tmled.protocol.colors import Colors
from tmled.protocol.frames import to_waveform
from tmled.protocol.tester import Tag
from tmled.units import format_time

_MAX_FRAME_BITS = 1 << 22
_KEPT_FRAMES = 1000
_KEPT_BITS = 2 * _MAX_FRAME_BITS
_MAX_PENDING = 4096  # Measurements go to the judge in batches, which it is much faster at.
_STEADY = 4  # Pulses that show a bit period to be slow, and not a pause.


@dataclass(frozen=True)
class Loss:
    """A time of which nothing is known."""

    start: float
    end: float
    cause: str

    def __str__(self) -> str:
        return f"{self.cause}: nothing is known from {self._at(self.start)} to {self._at(self.end)}"

    @staticmethod
    def _at(seconds: float) -> str:
        return format_time(seconds, 7)


class Watch:
    """What has been on the tester's DO pin during `run`, as read by `chip`.

    The tester reports the extremes of each stretch of up to 1.4 ms, so no bad pulse is missed, but
    a finding's time is its stretch's start, and its count is of those extremes.
    """

    def __init__(self, tester: Tester, chip: Chip | str) -> None:
        self.chip = get_chip(chip)
        self.resolution = 1 / tester.clock
        self.elapsed = 0.0
        """By the tester's clock, like all times here."""
        self.bits = 0
        self.frame_count = 0
        self.frames: collections.deque[Frame] = collections.deque()
        """The latest frames: up to 1000, and fewer if they are long."""
        self.picture: Frame | None = None
        """The latest frame that was heard whole, was latched, and holds levels."""
        self.losses: list[Loss] = []

        self._tester = tester
        self._judge = SignalJudge(self.chip, self.resolution)
        self._pending: dict[str, list[tuple[float, float]]] = collections.defaultdict(list)
        self._parser = SegmentParser()
        self._reset = cycles_at_least(self.chip.reset_threshold, tester.clock) * self.resolution
        self._first_pulse: float | None = None
        self._lost: str | None = None
        self._kept_bits = self._latched = self._held = self._intervals = 0
        self._between_pictures = 0.0
        self._forget()

    def run(
        self,
        duration: float | None = None,
        *,
        wait: float = 5.0,
        until: Callable[[Self], bool] | None = None,
    ) -> Self:
        """Watch, once, for `duration` from the first pulse, which must come within `wait`.

        `until` is called whenever there is news, and ends the watch by returning true.
        """
        if self.elapsed:
            raise TmledError("this watch has run; make a new one")
        if duration is not None and not duration > 0:
            raise TmledError(f"cannot watch for {duration:g} s; give a time such as 1s")
        deadline = time.monotonic() + wait
        with contextlib.closing(self._tester.run(Program(), self.chip, decode=True)) as batches:
            try:
                for batch in batches:
                    self._take(batch)
                    if self._first_pulse is None:
                        if time.monotonic() > deadline:
                            raise no_signal(wait)
                    elif duration and self.elapsed >= self._first_pulse + duration:
                        break
                    if until and until(self):
                        break
            finally:
                self._close_frame(self._last_end, latched=False, cut=True)
                self._close_loss()
        return self

    def run_for_picture(
        self, duration: float, *, action: Callable[[], object] | None = None, wait: float = 5.0
    ) -> Self:
        """Watch for `duration`, and then until there is a picture or `wait` has passed.

        `action` is called in a thread as soon as the tester is listening, so that a frame which it
        sends only once is seen. The times count from its return.
        """
        with ThreadPoolExecutor(1) as pool:
            acting = None
            end = deadline = math.inf

            def enough(_: Self) -> bool:
                nonlocal acting, end, deadline
                # Until the first mark, a reset before the frame could not have been seen.
                if acting is None and self.elapsed:
                    acting = pool.submit(action or (lambda: None))
                if acting and acting.done() and end == math.inf:
                    acting.result()
                    end, deadline = self.elapsed + duration, time.monotonic() + wait
                late = time.monotonic() > deadline
                if late and not self.bits:
                    raise no_signal(wait)
                return self.elapsed >= end and (late or self.picture is not None)

            return self.run(wait=math.inf, until=enough)

    @property
    def frame_rate(self) -> float | None:
        """Pictures a second, on average."""
        return self._intervals / self._between_pictures if self._intervals else None

    @property
    def margins(self) -> list[Margin]:
        return self._judge_now().margins()

    @property
    def findings(self) -> list[Finding]:
        judge = self._judge_now()
        if self.bits and self._held and not self._latched:
            # The line rests at the wrong level, and all else follows from that.
            wrong = any(found.kind.startswith(("zero", "one")) for found in judge.findings())
            judge = SignalJudge(self.chip, self.resolution)
            judge.note("inverted" if wrong else "idle_level", self._first_pulse or 0, self._held)
        return judge.findings()

    @property
    def ok(self) -> bool:
        """There were bits, none was lost, and there is no error. There may be warnings."""
        errors = any(finding.severity == "error" for finding in self.findings)
        return self.bits > 0 and not errors and not self.losses

    def assert_shows(
        self, colors: Colors, *, order: str | None = None, strict: bool = False
    ) -> None:
        """For a test suite: raise `AssertionError` unless it is `ok` and `picture` is `colors`.

        `order` is that of the colours on the wire. With `strict`, a warning fails too.
        """
        __tracebackhide__ = True
        if self.losses:
            raise AssertionError(str(self.losses[0]))
        if self.bits and (not self.ok or (strict and self.findings)):
            lines = finding_lines(self.findings, colored=False)
            raise AssertionError(
                "\n".join([f"the line is not right for {self.chip.title}:", *lines])
            )
        if self.picture is None:
            raise AssertionError("no whole picture came, with a reset before and after it")
        ideal = to_waveform(self.chip, [self.picture.data])
        assert_valid(ideal, self.chip, colors=colors, order=order)

    def to_json(self) -> dict[str, Any]:
        return {
            "chip": self.chip.name,
            "ok": self.ok,
            "elapsed_s": self.elapsed,
            "bits": self.bits,
            "frame_count": self.frame_count,
            "frame_rate_hz": self.frame_rate,
            "findings": [finding.to_json() for finding in self.findings],
            "margins": [margin.to_json() for margin in self.margins],
            "losses": [
                {"start_s": loss.start, "end_s": loss.end, "cause": loss.cause}
                for loss in self.losses
            ],
            "frames": [frame.to_json() for frame in self.frames],
        }

    def _forget(self) -> None:
        """Know nothing of what the line was doing."""
        self._open: list[str] = []
        self._open_bits = 0
        self._starts_inside = True
        self._frame_start = self._last_start = self._last_end = 0.0
        self._idle_since: float | None = None
        self._held_since: float | None = None
        self._after_frame = self._held_after_reset = False
        self._last_picture: float | None = None

    def _take(self, batch: Batch) -> None:
        if batch.loss:
            self._close_frame(self._last_end, latched=False, cut=True)
            self._forget()
            self._parser.lose()
            self._lost = batch.loss
        for segment in self._parser.feed(batch.records.tolist()):
            before, self.elapsed = self.elapsed, segment.time * self.resolution
            self._close_loss(before)
            if segment.bits:
                self._pulses(segment)
            if segment.mark != Tag.OPEN:
                self._rest(self.elapsed - self._reset, held=segment.mark == Tag.HELD)
        if sum(map(len, self._pending.values())) > _MAX_PENDING:
            self._flush()

    def _close_loss(self, start: float | None = None) -> None:
        if self._lost:
            self.losses.append(
                Loss(self.elapsed if start is None else start, self.elapsed, self._lost)
            )
            self._lost = None

    def _pulses(self, segment: Segment) -> None:
        tick, pending = self.resolution, self._pending
        first = segment.first * tick
        widest = 0.0
        for name, tag in (("zeros", Tag.ZEROS), ("ones", Tag.ONES)):
            for width in set(segment.extremes.get(tag, ())):
                pending[name].append((first, width * tick))
                widest = max(widest, width * tick)

        if self._open:
            self._period(first - self._last_start, self._last_start, widest, steady=False)
        else:
            self._release(first)
            if self._idle_since is not None:
                name = "gaps" if self._after_frame else "silences"
                pending[name].append((self._idle_since, first - self._idle_since))
            self._frame_start, self._idle_since = first, None
            self._first_pulse = first if self._first_pulse is None else self._first_pulse
        if periods := segment.extremes.get(Tag.PERIODS):
            least, most = periods
            self._period(least * tick, first, widest, steady=len(segment.bits) >= _STEADY)
            if most > least:
                self._period(most * tick, first, widest, steady=False)
            # Only extremes are known, so this is the most that any such gap can have lasted.
            for name, tag, bit in (("zeros", Tag.ZEROS, "0"), ("ones", Tag.ONES, "1")):
                if bit in segment.bits[:-1] and tag in segment.extremes:
                    gap = (most - segment.extremes[tag][0]) * tick
                    pending[f"gaps_after_{name}"].append((first, gap))

        self._open.append(segment.bits)
        self._open_bits += len(segment.bits)
        self.bits += len(segment.bits)
        self._last_start = segment.last * tick
        self._last_end = self._last_start + widest
        if self._open_bits > _MAX_FRAME_BITS:
            self._close_frame(self._last_end, latched=False, cut=True)

    def _period(self, period: float, start: float, width: float, *, steady: bool) -> None:
        longest = self.chip.timing.period.high
        slow = period > longest + self._judge.allowance(longest)
        if slow:
            # Which pulse came before is not known. It was no reset, or the frame would be over.
            idle = min(period - width, self._reset - self.resolution)
            self._pending["gaps"].append((start, max(idle, 0.0)))
        if steady or not slow:
            self._pending["periods"].append((start, period))

    def _rest(self, since: float, *, held: bool) -> None:
        """The line has kept its level for a reset's time or more."""
        if held and self._held_since is None:
            self._held += 1
            self._held_since, self._held_after_reset = since, self._idle_since is not None
            self._close_frame(self._last_end, latched=False)
            self._idle_since, self._after_frame = None, False
        elif not held and self._idle_since is None:
            self._release(since)
            self._idle_since, self._after_frame = since, bool(self._open)
            self._close_frame(since, latched=True)
        self._starts_inside = False

    def _release(self, time: float) -> None:
        if self._held_since is not None:
            self._judge_hold(self._judge, time)
            self._held_since = None

    def _judge_hold(self, judge: SignalJudge, until: float) -> None:
        # A pull-up holds the pin until the controller has started.
        if self._held_since is not None and self.bits:
            length = until - self._held_since
            judge.holds(self._held_since, length, after_reset=self._held_after_reset)

    def _close_frame(self, end: float, *, latched: bool, cut: bool = False) -> None:
        if not self._open:
            return
        bits = "".join(self._open)
        data = (int(bits, 2) << -len(bits) % 8).to_bytes(-(-len(bits) // 8))
        frame = Frame(
            self.chip, self._frame_start, end, len(bits), data, latched, self._starts_inside, cut
        )
        self._open, self._open_bits, self._starts_inside = [], 0, True
        self._judge.frame(frame)
        self.frames.append(frame)
        self._kept_bits += frame.bits
        while len(self.frames) > _KEPT_FRAMES or self._kept_bits > _KEPT_BITS:
            self._kept_bits -= self.frames.popleft().bits
        self.frame_count += 1
        self._latched += latched
        if latched and not frame.starts_inside and not frame.only_currents:
            if self._last_picture is not None:
                self._intervals += 1
                self._between_pictures += frame.start - self._last_picture
            self.picture, self._last_picture = frame, frame.start

    def _flush(self) -> None:
        for name, measurements in self._pending.items():
            getattr(self._judge, name)(*zip(*measurements, strict=True))
        self._pending.clear()

    def _judge_now(self) -> SignalJudge:
        """The judge, told also of a silence or a hold that is not over."""
        self._flush()
        judge = copy.deepcopy(self._judge, {id(self.chip): self.chip})
        if self._idle_since is not None and self.bits:
            judge.silences(self._idle_since, self.elapsed - self._idle_since)
        self._judge_hold(judge, self.elapsed)
        return judge
