"""One chip in software, written from the rules. It shares only the catalogue with the gateware.

It has no clock: edges keep their times, and thresholds, widths and delays are exact.
"""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tmled.protocol.chip import Chip
from tmled.protocol.framing import Mode
from tmled.protocol.history import OFF, History, Steps
from tmled.protocol.model.demo import DARK, pattern, with_pattern_sent
from tmled.protocol.model.inputs import Heard, listen
from tmled.protocol.model.line import Bits, Indices, Line, Pulses, Times, silences
from tmled.protocol.model.passage import Passage

_FEWEST_AT_ONCE = 8
_MOST_AT_ONCE = 250_000  # Chips times frames.


class Model:
    """Runs chips of one kind, each from power-up."""

    def __init__(self, chip: Chip) -> None:
        self.chip = chip
        self._duty = chip.duties
        self._amperes = np.array([chip.current.amperes(n) for n in range(2**chip.current.bits)])
        self._first_current = Steps.constant(self._amperes[:1].repeat(chip.outputs))
        self._widths = np.array([chip.timing.zero_out, chip.timing.one_out])
        groups = np.arange(chip.groups)[:, np.newaxis]
        self._places = (groups * chip.channels + chip.wire_places).ravel()
        self._level_type = np.dtype(f">u{chip.level_bits // 8}")

    def run(self, din: Line, fdin: Line, end: float, pace: float = 1.0) -> tuple[Line, History]:
        """DO, and all else that the chip does until `end`. `pace` stretches its timeouts."""
        heard = listen(self.chip, din, fdin, end, pace)
        valid = heard
        if self.chip.header_bits and not heard.frames.all_normal():
            keep = np.array([mode is not None for mode in heard.frames.modes()])
            dropped = np.broadcast_to(heard.dropped, keep.shape)[keep]
            valid = Heard(heard.frames.only(keep), dropped, heard.backup)
        dout = self._forward(heard if self.chip.format.passes_bad else valid, end)
        history, colors = self._show(valid, din, fdin, end, pace)
        if colors is not None and self.chip.demo_words:
            dout = with_pattern_sent(dout, heard.frames, colors, end, pace)
        return dout, history

    def run_row(
        self, din: Line, fdin: Line, end: float, paces: Times
    ) -> Iterator[tuple[Callable[[], Line], History]]:
        """Like `run`, for chips in a row. Each comes with a function that gives its DO."""
        done, size = 0, len(paces)
        while done < len(paces):
            most = _MOST_AT_ONCE // (len(din.start) + 1)
            tried = paces[done : done + min(size, most)]
            row = Passage.of(din, fdin, tried, end) if len(tried) >= _FEWEST_AT_ONCE else None
            if row:
                count = len(row.backup)
                for at, history in enumerate(self._show_row(row, tried, end)):
                    yield functools.partial(row.dout, at), history
                din, fdin = row.dout(count - 1), row.dout(count - 2) if count > 1 else din
                done, size = done + count, max(_FEWEST_AT_ONCE, 16 * count)
            else:
                size = _FEWEST_AT_ONCE  # It grows again while that pays, so a try costs little.
                for pace in paces[done : done + size].tolist():
                    dout, history = self.run(din, fdin, end, pace)
                    yield (lambda line=dout: line), history
                    din, fdin, done = dout, din, done + 1

    def _show_row(self, row: Passage, paces: Times, end: float) -> Iterator[History]:
        chips, frames, first, last = row.heard()
        closes = last + self.chip.reset_threshold * paces[chips]
        latched = closes <= end
        starts = chips[latched].searchsorted(np.arange(len(row.backup)))
        times = np.insert(closes[latched], starts, 0)
        first = np.insert(first[latched] + self.chip.header_bits, starts, 0)
        frames = np.insert(frames[latched], starts, 0)
        whole = self._latch(times, row.frames.pulses, first, row.frames.header.take(frames, axis=0))
        varying = {
            name: steps.values
            for name in ("levels", "current", "duty", "standby", "test_mode")
            if (steps := getattr(whole, name)).times is times
        }
        bounds = [*(starts + np.arange(len(starts))).tolist(), len(times)]
        for (start, stop), backup in zip(itertools.pairwise(bounds), row.backup, strict=True):
            own = times[start:stop]
            parts = {name: Steps(own, values[start:stop]) for name, values in varying.items()}
            parts.setdefault("current", whole.current)
            yield History(latches=own[1:], backup=backup, **parts)

    def _forward(self, heard: Heard, end: float) -> Line:
        """A2, A3. With a header, this too: it leaves one word late, and D2 follows it (C1)."""
        chip, kept = self.chip, heard.dropped + self.chip.word_bits
        dout = heard.frames.repeated(kept, chip.timing.delay.typical, self._widths)
        # Frames from two inputs may come so close that the next chip takes them for one.
        if (
            heard.backup is not OFF
            and (dout.start[1:] - dout.last[:-1] < chip.reset_threshold).any()
        ):
            return Line.decode(chip, dout.waveform(0.0, end))
        return dout

    def _latch(
        self,
        times: Times,
        pulses: Pulses,
        first: Indices,
        header: Bits,
        rests: Sequence[tuple[float, float]] = (),
    ) -> History:
        """What words do to the registers. A row whose time is 0 stands for a power-up (A7), so
        several chips can follow each other. Each other row has a word's first pulse and header."""
        chip, powered = self.chip, times > 0
        words = np.packbits(pulses.windows[first, : chip.word_bits]).view(self._level_type)
        values = words.reshape(-1, chip.outputs).astype(np.uint16) * powered[:, np.newaxis]
        levels, current, standby, test_mode = Steps(times, values), self._first_current, OFF, OFF
        enabled: Any = True
        if chip.format.current_mark:
            # A current packet leaves the levels as they are, also after they were cleared.
            levels, current, test = self._split_packets(_cleared(levels, rests))
            test_mode, enabled = Steps(levels.times, test.max(axis=1)), ~test
        if chip.order != chip.colors:
            levels = Steps(levels.times, levels.values[:, self._places])
        if Mode.TEST in chip.format.modes:
            test = (self._fields(header, ["mode"])[:, 0] == Mode.TEST.byte) & powered
            if test.any():
                levels, test_mode = Steps(times[~test], levels.values[~test]), Steps(times, test)
                header, powered = header[~test], powered[~test]
        if chip.format.header_colors:
            codes = self._fields(header, chip.colors * chip.groups) * powered[:, np.newaxis]
            codes &= chip.current.last_code
            current = Steps(levels.times, self._amperes.take(codes))
            standby = _standby(levels.times, codes) if chip.format.standby else OFF
            enabled = codes >= chip.current.first_code
        if chip.standby_timeout:
            if rests:
                before, levels = levels.times, _cleared(levels, rests)
                enabled = enabled is True or Steps(before, enabled).at(levels.times)
                standby = Steps(levels.times, standby.at(levels.times))
            dark = _standby(levels.times, levels.values)
            standby = Steps(dark.times, dark.values | standby.values)
        duty = self._duty.take(levels.values)
        return History(
            latches=times[times > 0],
            levels=levels,
            current=current,
            duty=Steps(levels.times, duty if enabled is True else duty * enabled),
            standby=standby,
            test_mode=test_mode,
        )

    def _show(
        self, heard: Heard, din: Line, fdin: Line, end: float, pace: float
    ) -> tuple[History, Steps | None]:
        """What the outputs do, and the demo pattern's colours if it ever shows."""
        chip, frames = self.chip, heard.frames
        before = heard.dropped + chip.header_bits
        closes = frames.last + chip.reset_threshold * pace
        latched = frames.latches & (frames.count >= before + chip.word_bits) & (closes <= end)
        times, first = (
            np.append(0.0, closes[latched]),
            np.append(0, (frames.first + before)[latched]),
        )
        header = np.vstack([np.zeros(chip.header_bits // 8, np.uint8), frames.header[latched]])
        rests = (
            silences(din, fdin, end, chip.standby_timeout * pace) if chip.standby_timeout else []
        )
        history = self._latch(times, frames.pulses, first, header, rests)
        duty = history.duty

        holds = din.holds(chip.held_timeout * pace) if chip.held_timeout else []
        demo = OFF
        colors = (
            pattern(din, fdin, history.latches, holds, end, pace) if chip.demo_timeout else None
        )
        if colors is not None:
            lit = colors.values[:, np.newaxis] >> np.arange(chip.outputs) % chip.channels & 1
            demo = Steps(colors.times, colors.values != DARK)
            duty = _overlay(duty, demo, Steps(colors.times, lit))
        if holds:
            flips = np.array([0.0, *(time for hold in holds for time in hold if time <= end)])
            held = Steps(flips, np.arange(len(flips)) % 2 == 1)
            duty = _overlay(duty, held, Steps.constant(np.zeros(chip.outputs)))
        return dataclasses.replace(history, duty=duty, backup=heard.backup, demo=demo), colors

    def _fields(self, headers: Bits, names: Iterable[str]) -> Bits:
        """A column for each of these fields of the headers (C4, C5)."""
        layout = self.chip.format.header
        places = [[byte.field for byte in layout].index(name) for name in names]
        return headers[:, places] ^ np.array([layout[at].mask for at in places], np.uint8)

    def _split_packets(self, words: Steps) -> tuple[Steps, Steps, NDArray[np.bool_]]:
        """Levels, currents and each output's test bit, from packets of both kinds (E1, E2)."""
        packets = words.values.reshape(len(words.times), -1, 3)
        sets_current = packets[..., 0] == self.chip.format.current_mark
        rows, groups = np.arange(len(packets))[:, np.newaxis], np.arange(self.chip.groups)
        levels = packets[np.maximum.accumulate(rows * ~sets_current), groups]
        settings = packets[
            np.maximum.accumulate(rows * (sets_current | (words.times == 0)[:, np.newaxis])), groups
        ]
        codes, test = self.chip.format.read_packet(settings[..., 1] << 8 | settings[..., 2])
        amperes = self._amperes.take(np.stack([codes[at] for at in self.chip.wire_places], axis=2))
        return (
            Steps(words.times, levels.reshape(words.values.shape)),
            Steps(words.times, amperes.reshape(words.values.shape)),
            (test == 1).repeat(3, axis=1),
        )


def _standby(times: Times, values: NDArray[Any]) -> Steps:
    """After all zeros, other than those of power-up (B3, C6)."""
    standby = functools.reduce(np.bitwise_or, values.T) == 0  # Quicker than `any` on short rows.
    return Steps(times, standby & (times > 0))


def _cleared(levels: Steps, rests: Sequence[tuple[float, float]]) -> Steps:
    if not rests:
        return levels
    times = [expired for expired, _ in rests]
    at = levels.times.searchsorted(times)
    return Steps(np.insert(levels.times, at, times), np.insert(levels.values, at, 0, axis=0))


def _overlay(below: Steps, when: Steps, above: Steps) -> Steps:
    times = np.union1d(below.times, when.times)
    return Steps(times, np.where(when.at(times)[:, np.newaxis], above.at(times), below.at(times)))
