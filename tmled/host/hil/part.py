"""A chip or a strip on the tester's pins, and how to put questions to it.

The part keeps its state and its timers from one run to the next, and the host cannot tell how
long it was left alone. So each `Script` first brings it to a known state, and all that follows
is timed by the tester.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from tmled.errors import TmledError
from tmled.host.hil.board import Recording, Tester, cycles_at_least
from tmled.host.hil.program import Played, Program
from tmled.protocol.chip import Chip
from tmled.protocol.frames import backup_frame, current_frame, level_frame, to_bits
from tmled.protocol.framing import Mode
from tmled.protocol.tester import OUTPUTS
from tmled.protocol.waveform import Waveform
from tmled.units import format_quantity

MAX_CHIPS = 1024

COLORS = ("black", "red", "green", "yellow", "blue", "magenta", "cyan", "white")
"""In the order of the demo pattern: R is bit 0, G bit 1 and B bit 2."""

TAIL = bytes.fromhex("a5c3")
"""Bits for the chip after the last, which must come out of DO."""

Span = tuple[int, int]
Result = TypeVar("Result")

_LIT = 0.02  # The least duty that counts as showing a colour.


def color_name(state: int) -> str:
    return COLORS[state & 7] + "+W" * (state >> 3)


class PartUnderTest:
    """`chips` of `chip` in a row. DO is the last one's; FDIN and the outputs the first one's."""

    def __init__(
        self, tester: Tester, chip: Chip, *, chips: int, outputs: bool, backup: bool
    ) -> None:
        if not 1 <= chips <= MAX_CHIPS:
            raise TmledError(f"cannot test {chips} chips in a row; give 1 to {MAX_CHIPS}")
        if outputs and chip.outputs > OUTPUTS:
            raise TmledError(f"the tester has pins for {OUTPUTS} outputs; give --no-outputs")
        self.tester = tester
        self.clock = tester.clock
        self.chip = chip
        self.chips = chips
        self.has_outputs = outputs
        self.has_backup = backup and chip.backup is not None
        self.demo_states = 4
        """How far to follow the demo pattern. State 4 is the first with blue."""
        self._known: dict[Callable[..., Any], Any] = {}

    def once(self, experiment: Callable[["PartUnderTest"], Result]) -> Result:
        """The result of an experiment that several rules draw on."""
        if experiment not in self._known:
            self._known[experiment] = experiment(self)
        return self._known[experiment]

    def cycles(self, seconds: float) -> int:
        return round(seconds * self.clock)

    def at_least(self, seconds: float) -> int:
        return cycles_at_least(seconds, self.clock)

    def at_most(self, seconds: float) -> int:
        return math.floor(seconds * self.clock + 1e-6)

    def time(self, cycles: float) -> str:
        return format_quantity(cycles / self.clock, "s")

    def word(self, color: str) -> bytes:
        """One chip's levels: 7/8 for each colour that is on, which takes few steps to play."""
        level = 7 << self.chip.level_bits - 3
        pixel = [level * (COLORS.index(color) >> bit & 1) for bit in range(self.chip.channels)]
        return self.levels(pixel * self.chip.groups)

    def levels(self, levels: Sequence[int]) -> bytes:
        """The word with these levels for R1, G1, B1 and so on. The other outputs are dark."""
        chip = self.chip
        pixels = np.pad(levels, (0, chip.outputs - len(levels))).reshape(-1, chip.channels)
        return pixels[:, chip.wire_order()].astype(f">u{chip.level_bits // 8}").tobytes()

    def header(self, mode: Mode = Mode.NORMAL) -> bytes:
        return level_frame(self.chip, [[0, 0, 0]], mode=mode)[: self.chip.header_bits // 8]

    def frame(self, word: str | bytes, tail: bytes = TAIL, header: bytes | None = None) -> bytes:
        """A word or a colour for the first chip, black for the others, and `tail`."""
        word = self.word(word) if isinstance(word, str) else word
        others = bytes(self.chip.word_bits // 8 * (self.chips - 1))
        return (self.header() if header is None else header) + word + others + tail

    def answers(self) -> bool:
        """Whether the part reacts to a frame at all. It is given time to come back to DIN."""
        for patience in (0.0, 2.4 * (self.chip.changeover_timeout or 20e-3)):
            script = Script(self)
            for _ in range(12 if patience else 0):
                script.recall()
                script.wait(script.now + self.cycles(patience / 12))
            sent = script.send(self.frame("red"))
            shown = script.look()
            seen = script.run()
            if len(seen.pulses(sent)[0]) or (self.has_outputs and seen.color(shown) == "red"):
                return True
        return False

    def release(self) -> None:
        """Leave the part dark, and in the mode that it has at power-up."""
        script = Script(self)
        script.send(self.frame("black"))
        script.run(park=False)


class Script(Program):
    """A program that starts with the part dark and listening to DIN."""

    def __init__(self, part: PartUnderTest) -> None:
        super().__init__()
        self.part = part
        chip = part.chip
        self.period = part.at_least(chip.timing.period.typical)
        self.zero = part.cycles(chip.timing.zero.typical)
        self.one = part.cycles(chip.timing.one.typical)
        self.reset = part.cycles(chip.reset.typical) + _travel(part)
        self.pwm_period = part.cycles(1 / chip.pwm_frequency.typical)
        self.wait(self.reset)
        self.recall()

    def recall(self) -> None:
        """Bring the part to DIN, from whatever input it is on, and make it dark."""
        part, chip = self.part, self.part.chip
        if chip.swap_timeout and Mode.DIN_ONLY in chip.format.modes:
            self._park()  # The first may be cut by a change of input.
            self._park()
            return
        for _ in range(3 if chip.backup else 1):
            self.send(part.frame("black"))
        if chip.format.current_mark:
            self.send(part.frame(current_frame(chip, chip.groups)))

    def _park(self) -> None:
        """Stop a chip that changes input in every silence."""
        frame = self.part.frame("black", header=self.part.header(Mode.DIN_ONLY))
        self.send(frame, backup_frame(self.part.chip, frame))

    def widths(self, data: bytes) -> NDArray[np.int64]:
        return np.where(to_bits(data), self.one, self.zero)

    def send(self, din: bytes = b"", fdin: bytes = b"") -> Played:
        """A frame on either input or on both, and a reset."""
        return self.finish(self.pulses(self.widths(din), self.widths(fdin), period=self.period))

    def finish(self, burst: Played) -> Played:
        self.wait(burst.end + self.reset)
        return burst

    def look(self, periods: int = 4) -> Span:
        """Leave time to see what the outputs show. A chip may first finish its PWM period."""
        if not self.part.has_outputs:
            return self.now, self.now
        start = self.now + self.pwm_period * 5 // 4
        self.wait(start + periods * self.pwm_period)
        return start, self.now

    def show(self, frame: bytes, periods: int = 4) -> Span:
        self.send(frame)
        return self.look(periods)

    def run(
        self,
        until: Callable[["Seen"], bool] | None = None,
        *,
        park: bool = True,
        dout: bool = True,
        may_flood: bool = False,
    ) -> "Seen":
        """Play it, to its end or until what has been seen is enough.

        A recording that loses edges is an error, unless the part `may_flood` the tester.
        """
        part, chip = self.part, self.part.chip
        if park and chip.swap_timeout and Mode.DIN_ONLY in chip.format.modes:
            self._park()
        recording = part.tester.play(
            self,
            chip,
            outputs=chip.outputs * part.has_outputs,
            dout=dout,
            until=until and (lambda so_far: until(Seen(part, so_far))),
        )
        if recording.loss and not may_flood:
            raise TmledError(
                f"{recording.loss} {format_quantity(recording.duration, 's')} into a test; check "
                "the cable, and that no input of the tester floats: each output needs a pull-up"
            )
        return Seen(part, recording)


def _travel(part: PartUnderTest) -> int:
    """More than a pulse needs to pass through the whole part."""
    return part.cycles(2e-6 + 4 * part.chips * part.chip.timing.delay.typical)


@dataclass(frozen=True)
class Seen:
    """What a part did during a script. Times are in the script's cycles."""

    part: PartUnderTest
    recording: Recording

    @property
    def end(self) -> int:
        return self.part.cycles(self.recording.dout.end)

    def pulses(self, sent: Played) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """The starts and widths of the pulses on DO while `sent` passed."""
        starts, widths = map(self._cycles, self.recording.dout.pulses(self.part.chip.idle_level))
        during = (starts >= sent.start) & (starts <= sent.end + _travel(self.part))
        return starts[during], widths[during]

    def bits(self, sent: Played) -> NDArray[np.bool_]:
        timing = self.part.chip.timing
        return self.pulses(sent)[1] > (timing.zero_out + timing.one_out) / 2 * self.part.clock

    def forwarded(self, sent: Played, data: bytes) -> bool:
        return np.array_equal(self.bits(sent), to_bits(data))

    def flashes(self, output: int, span: Span) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """When an output turned on, and when off."""
        waveform = self.recording.outputs[output]
        edges = self._cycles(waveform.edges)
        on, off = edges[1 - waveform.initial :: 2], edges[waveform.initial :: 2]
        return on[(on >= span[0]) & (on <= span[1])], off[(off >= span[0]) & (off <= span[1])]

    def duties(self, span: Span) -> NDArray[np.float64]:
        """Each output's duty, over the whole PWM periods in `span`."""

        def duty(output: int, waveform: Waveform) -> float:
            on, _ = self.flashes(output, span)
            start, end = np.array(on[[0, -1]] if len(on) > 1 else span) / self.part.clock
            return waveform.time_at(0, start, end) / (end - start)

        return np.array([duty(*each) for each in enumerate(self.recording.outputs)])

    def color(self, span: Span) -> str:
        """Which of `COLORS` all groups show, or else each group's."""
        channels = self.part.chip.channels
        states = (self.duties(span) > _LIT).reshape(-1, channels) @ (1 << np.arange(channels))
        return "/".join(map(color_name, states[:1] if np.ptp(states) == 0 else states))

    def shows(self, span: Span, color: str) -> bool:
        """Whether nothing says otherwise: true where the outputs are not wired."""
        return not self.part.has_outputs or self.color(span) == color

    def _cycles(self, times: NDArray[np.float64]) -> NDArray[np.int64]:
        return np.rint(times * self.part.clock).astype(np.int64)
