"""One chip in software, written from the rules. It shares only the catalogue with the gateware.

It has no clock: edges keep their times, and thresholds, widths and delays are exact.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tmled.protocol.chip import Chip
from tmled.protocol.framing import Mode
from tmled.protocol.history import OFF, History, Steps
from tmled.protocol.model.demo import DARK, pattern, with_pattern_sent
from tmled.protocol.model.inputs import Heard, listen
from tmled.protocol.model.line import Line, Times, silences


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

    def _show(
        self, heard: Heard, din: Line, fdin: Line, end: float, pace: float
    ) -> tuple[History, Steps | None]:
        """What the outputs do, and the demo pattern's colours if it ever shows."""
        chip, frames = self.chip, heard.frames
        before = heard.dropped + chip.header_bits
        closes = frames.last + chip.reset_threshold * pace
        latched = frames.latches & (frames.count >= before + chip.word_bits) & (closes <= end)
        words = frames.pulses.windows[(frames.first + before)[latched], : chip.word_bits]
        # A first row for power-up (A7).
        times = np.zeros(len(words) + 1)
        values = np.zeros((len(times), chip.outputs), np.uint16)
        times[1:] = closes[latched]
        values[1:] = np.packbits(words).view(self._level_type).reshape(-1, chip.outputs)

        levels, current, standby, test_mode = Steps(times, values), self._first_current, OFF, OFF
        enabled: Any = True
        rests = (
            silences(din, fdin, end, chip.standby_timeout * pace) if chip.standby_timeout else []
        )
        if chip.format.current_mark:
            # A current packet leaves the levels as they are, also after they were cleared.
            levels, current, test = self._split_packets(_cleared(levels, rests))
            test_mode, enabled = Steps(levels.times, test.max(axis=1)), ~test
        if chip.order != chip.colors:
            levels = Steps(levels.times, levels.values[:, self._places])
        if chip.header_bits:
            headers = frames.only(latched)
            if not headers.all_normal():
                test = np.array([False, *(mode is Mode.TEST for mode in headers.modes())])
                levels, test_mode = Steps(times[~test], levels.values[~test]), Steps(times, test)
                headers = headers.only(~test[1:])
            if chip.current.bits:
                codes = self._header_codes(headers)
                current = Steps(levels.times, self._amperes.take(codes))
                standby = _standby(levels.times, codes) if chip.format.standby else OFF
                enabled = codes >= chip.current.first_code
        if chip.standby_timeout:
            enabled_at = levels.times
            levels = _cleared(levels, rests)
            if enabled is not True:
                enabled = Steps(enabled_at, enabled).at(levels.times)
            dark = _standby(levels.times, levels.values)
            standby = Steps(dark.times, dark.values | standby.at(dark.times))
        duty = self._duty.take(levels.values)
        duty = Steps(levels.times, duty if enabled is True else duty * enabled)

        holds = din.holds(chip.held_timeout * pace) if chip.held_timeout else []
        demo = OFF
        colors = pattern(din, fdin, times[1:], holds, end, pace) if chip.demo_timeout else None
        if colors is not None:
            lit = colors.values[:, np.newaxis] >> np.arange(chip.outputs) % chip.channels & 1
            demo = Steps(colors.times, colors.values != DARK)
            duty = _overlay(duty, demo, Steps(colors.times, lit))
        if holds:
            flips = np.array([0.0, *(time for hold in holds for time in hold if time <= end)])
            held = Steps(flips, np.arange(len(flips)) % 2 == 1)
            duty = _overlay(duty, held, Steps.constant(np.zeros(chip.outputs)))
        history = History(
            latches=times[1:],
            levels=levels,
            current=current,
            duty=duty,
            backup=heard.backup,
            standby=standby,
            demo=demo,
            test_mode=test_mode,
        )
        return history, colors

    def _header_codes(self, frames: Line) -> NDArray[np.uint8]:
        """Each output's current code, at power-up and then in each frame (C5)."""
        codes = np.zeros((len(frames.header) + 1, self.chip.outputs), np.uint8)
        for at, (field, mask) in enumerate(self.chip.format.header):
            if field and field in self.chip.colors:
                outputs = slice(self.chip.colors.index(field), None, self.chip.channels)
                codes[1:, outputs] = frames.header[:, at : at + 1] ^ mask
        return codes & np.uint8(self.chip.current.last_code)

    def _split_packets(self, words: Steps) -> tuple[Steps, Steps, NDArray[np.bool_]]:
        """Levels, currents and each output's test bit, from packets of both kinds (E1, E2)."""
        packets = words.values.reshape(len(words.times), -1, 3)
        sets_current = packets[..., 0] == self.chip.format.current_mark
        rows, groups = np.arange(len(packets))[:, np.newaxis], np.arange(self.chip.groups)
        levels = packets[np.maximum.accumulate(rows * ~sets_current), groups]
        settings = packets[np.maximum.accumulate(rows * sets_current), groups]
        codes, test = self.chip.format.read_packet(settings[..., 1] << 8 | settings[..., 2])
        amperes = self._amperes.take(np.stack([codes[at] for at in self.chip.wire_places], axis=2))
        return (
            Steps(words.times, levels.reshape(words.values.shape)),
            Steps(words.times, amperes.reshape(words.values.shape)),
            (test == 1).repeat(3, axis=1),
        )


def _standby(times: Times, values: NDArray[Any]) -> Steps:
    """After all zeros, other than those of power-up (B3, C6)."""
    standby = values @ np.ones(values.shape[1]) == 0  # Much quicker than `any` on short rows.
    standby[0] = False
    return Steps(times, standby)


def _cleared(levels: Steps, rests: list[tuple[float, float]]) -> Steps:
    if not rests:
        return levels
    times = [expired for expired, _ in rests]
    at = levels.times.searchsorted(times)
    return Steps(np.insert(levels.times, at, times), np.insert(levels.values, at, 0, axis=0))


def _overlay(below: Steps, when: Steps, above: Steps) -> Steps:
    times = np.union1d(below.times, when.times)
    return Steps(times, np.where(when.at(times)[:, np.newaxis], above.at(times), below.at(times)))
