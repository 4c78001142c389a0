"""The software model's choice between DIN and FDIN (B2, C4, E5, E7)."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tmled.protocol.backup import Backup
from tmled.protocol.chip import Chip
from tmled.protocol.framing import Mode
from tmled.protocol.history import OFF, Steps
from tmled.protocol.model.line import Burst, Line

_BEFORE_POWER = -1.0


class Heard(NamedTuple):
    frames: Line
    """The bursts on the input in use."""
    dropped: NDArray[np.intp] | int
    """The bits of each that belong to a dummy word."""
    backup: Steps


def listen(chip: Chip, din: Line, fdin: Line, end: float, pace: float) -> Heard:
    """What a chip hears until `end`, if its timers take `pace` times as long as they should."""
    if chip.backup is None or stays_on_din(chip, din, fdin, end, pace):
        return Heard(din, 0, OFF)
    listener = _Listener(chip, din, fdin, end, pace)
    {
        Backup.BY_FRAMES: listener.by_frames,
        Backup.BY_SILENCE: listener.by_silence,
        Backup.DIN_FIRST: listener.din_first,
        Backup.ONE_WAY: listener.by_frames,
    }[chip.backup]()
    on_fdin = np.array([burst.line is not din for burst in listener.taken], np.intp)
    times = np.array([0.0, *(time for time in listener.changes if time <= end)])
    return Heard(
        Line.gather(din, listener.taken),
        on_fdin * chip.word_bits * chip.dummy_word,
        Steps(times, np.arange(len(times)) % 2 == 1),
    )


def stays_on_din(chip: Chip, din: Line, fdin: Line, end: float, pace: float) -> bool:
    """A quick test, which most chips of a strip pass, that nothing could start a change."""
    if chip.swap_timeout:
        return din.longest_silence(end) < chip.swap_timeout * pace and din.all_normal()
    ends = fdin.last[fdin.count > chip.word_bits]
    if din.recorded is not None:  # Only there can a burst have no pulses, and so open no frame.
        din = din.only(din.count > 0)
    if not len(ends) or not len(din.start):
        return not len(ends)
    # No frame on FDIN is heard to its end if one on DIN is open by then.
    latest = din.start.searchsorted(ends + chip.reset_threshold)
    return bool(latest[0]) and (ends - din.last[latest - 1]).max() < chip.reset_threshold


class _Listener:
    """Follows both inputs burst by burst."""

    def __init__(self, chip: Chip, din: Line, fdin: Line, end: float, pace: float) -> None:
        self.chip, self.din, self.fdin, self.end = chip, din, fdin, end
        self.timeout = (chip.changeover_timeout or math.inf) * pace
        self.holds = din.holds(chip.held_timeout * pace) if chip.held_timeout else []
        self.now = _BEFORE_POWER
        self.spare_from = _BEFORE_POWER  # Lags `now` past an edge that opens no frame.
        self.taken: list[Burst] = []
        self.changes: list[float] = []

    @property
    def on_fdin(self) -> bool:
        return len(self.changes) % 2 == 1

    def next_in_use(self) -> Burst:
        return (self.fdin if self.on_fdin else self.din).after(self.now)

    def next_spare(self) -> Burst:
        return (self.din if self.on_fdin else self.fdin).after(self.spare_from)

    def take(self, burst: Burst) -> None:
        self.now = burst.close
        if burst.size:
            self.spare_from = self.now
            self.taken.append(burst)

    def change(self, time: float) -> None:
        self.now = self.spare_from = time
        self.changes.append(time)

    def overhear(self, spare: Burst) -> bool:
        """Wait out a burst on the spare input. True if it has a word for this chip."""
        self.now = self.spare_from = spare.close
        return spare.latches and spare.size >= self.chip.word_bits + (not self.on_fdin)

    def by_frames(self) -> None:
        policy, overheard = self.chip.policy, 0
        while self.now < self.end:
            own, spare = self.next_in_use(), self.next_spare()
            if own.start <= spare.close:
                self.take(own)
                overheard = 0 if own.size else overheard
            elif (overheard := overheard + self.overhear(spare)) == policy.frames:
                if policy.returns or not self.on_fdin:
                    self.change(self.now)
                overheard = 0

    def by_silence(self) -> None:
        chip, silent_since, fixed = self.chip, 0.0, False
        while self.now < self.end:
            own = self.next_in_use()
            if not fixed and own.start > silent_since + self.timeout:
                silent_since += self.timeout
                self.change(silent_since)
                continue
            self.take(own)
            silent_since = own.last
            whole = chip.header_bits + chip.word_bits * (1 + (self.on_fdin and chip.dummy_word))
            complete = own.latches and own.size >= whole
            heading = chip.format.read_header(own.header.tobytes()) if complete else None
            mode = heading.mode if heading and chip.format.modes else None
            if mode not in (None, Mode.TEST):
                fixed = mode is not Mode.NORMAL
                if fixed and self.on_fdin != (mode is Mode.FDIN_ONLY):
                    self.change(self.now)

    def din_first(self) -> None:
        din_edge, carried = 0.0, False
        while self.now < self.end:
            own, spare = self.next_in_use(), self.next_spare()
            due = max(self.now, din_edge + self.timeout) if carried else math.inf
            held, release = self.next_hold()
            if held < math.inf and held <= min(due, own.start, spare.close):
                while (spare := self.next_spare()).close < release:
                    self.overhear(spare)
                self.now = din_edge = release
                carried = False
            elif due < min(own.start, spare.start):
                self.change(due)
                din_edge, carried = self.until_din_returns(), False
            elif own.start <= spare.close:
                self.take(own)
                din_edge, carried = own.last, False
            else:
                carried |= self.overhear(spare)

    def next_hold(self) -> tuple[float, float]:
        return next((hold for hold in self.holds if hold[1] > self.now), (math.inf, math.inf))

    def until_din_returns(self) -> float:
        """Take FDIN's frames up to the change back. Returns DIN's last edge before that."""
        threshold, burst = self.chip.reset_threshold, self.din.after(self.now)
        while not burst.latches and burst.start < math.inf:
            following = self.din.after(burst.close)
            if not burst.size and following.start > burst.last + threshold:
                break
            burst = following
        back = min(burst.last + threshold, self.next_hold()[0])
        while (frame := self.next_in_use()).start < back:
            if frame.close > back + self.chip.timing.period.typical:
                # DIN's reset latches the frame that it cuts short; a hold drops it.
                size, by_reset = frame.pulses_until(back), back == burst.last + threshold
                frame = frame._replace(size=size, last=back - threshold, latches=by_reset)
            self.take(frame)
        self.change(back)
        return burst.last
