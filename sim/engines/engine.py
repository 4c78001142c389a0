"""What a strip needs of an engine, and the engine that is the software model."""

import abc
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tmled.protocol.chip import Chip
from tmled.protocol.history import History
from tmled.protocol.model.line import Line
from tmled.protocol.model.model import Model
from tmled.protocol.waveform import Waveform
from tmled.sim.sources import Playback, Show

Wire = TypeVar("Wire")


@dataclass(frozen=True, slots=True)
class Oscillator:
    """A chip's own clock. Its edge n, from 0, comes at `n + phase` periods."""

    nominal: float
    error: float = 0.0
    phase: float = 0.5

    @property
    def rate(self) -> float:
        return self.nominal * (1 + self.error)

    def edges_until(self, time: ArrayLike) -> NDArray[np.int64]:
        """How many clock edges have passed at `time`. One that coincides has, despite floats."""
        periods = np.asarray(time) * self.rate - self.phase
        return np.floor(periods + 1e-4).astype(np.int64) + 1

    def time_after(self, edges: ArrayLike) -> NDArray[np.float64]:
        """When that many clock edges have just passed."""
        periods = (np.asarray(edges) + (self.phase - 1)).clip(min=0)
        return periods / self.rate


class Outcome(NamedTuple):
    history: History
    outputs: list[Waveform]
    """The `out` pins, if they were asked for and the engine has any."""


class Sent(NamedTuple, Generic[Wire]):
    """What the controller sends."""

    last_edge: float
    lines: Callable[[float], tuple[Wire, Wire]]
    """Its data line and its backup line, for a run that ends at the given time."""


class Engine(abc.ABC, Generic[Wire]):
    """Runs chips from power-up. Each engine has its own form of a wire."""

    measuring_time: float
    """How long the outputs must stay as they are for their duty to be known."""
    has_outputs = False
    """It makes the waveforms of the `out` pins."""
    ahead = 0
    """How many rows may be left running while the next one starts."""
    row_size = 1
    """The most chips that it runs together."""

    def __init__(self, chip: Chip, clock: float) -> None:
        self.chip, self.clock = chip, clock

    @abc.abstractmethod
    def transmit(self, show: Show) -> Sent[Wire]: ...

    def play(self, data: Waveform, backup: Waveform) -> Sent[Wire]:
        return Sent(
            Playback(self.chip, data, backup).last_edge,
            lambda end: (self.wire(data.between(0.0, end)), self.wire(backup.between(0.0, end))),
        )

    @abc.abstractmethod
    def wire(self, waveform: Waveform) -> Wire:
        """`waveform`, which lasts from 0 to the end of the run, as a wire."""

    @abc.abstractmethod
    def waveform(self, wire: Wire, start: float, end: float) -> Waveform: ...

    @abc.abstractmethod
    def frame_starts(self, wire: Wire) -> NDArray[np.float64]: ...

    @abc.abstractmethod
    def run(
        self, din: Wire, fdin: Wire, oscillator: Oscillator, end: float, outputs: bool
    ) -> tuple[Wire, Callable[[], Outcome]]:
        """Start a chip from power-up. Returns DO, and a function that waits for the rest."""

    def run_row(
        self,
        din: Wire,
        fdin: Wire,
        oscillators: Sequence[Oscillator],
        end: float,
        kept: Collection[int],
        probed: Collection[int],
    ) -> tuple[dict[int, Wire], Callable[[], list[Outcome]]]:
        """Like `run`, for up to `row_size` chips in a row, which count from 0.

        It gives DO of those in `kept`, and the outputs of those in `probed`.
        """
        (oscillator,) = oscillators
        dout, outcome = self.run(din, fdin, oscillator, end, bool(probed))
        return {0: dout}, lambda: [outcome()]

    def close(self) -> None:
        """Stop whatever still runs."""


class ModelEngine(Engine[Line]):
    row_size = 2048

    def __init__(self, chip: Chip, clock: float) -> None:
        super().__init__(chip, clock)
        self._model = Model(chip)
        self.measuring_time = 2 / chip.pwm_frequency.typical

    def transmit(self, show: Show) -> Sent[Line]:
        period = show.period_at(self.clock)
        backup = Line.of_frames(self.chip, list(show.ideal(self.clock)), period)
        data = backup.repeated(show.dummy_bits, 0.0, backup.widths)
        if not show.backup:
            backup = backup.only(np.zeros(len(backup.start), bool))
        return Sent(float(data.last[-1]), lambda end: (data, backup))

    def wire(self, waveform: Waveform) -> Line:
        return Line.decode(self.chip, waveform)

    def waveform(self, wire: Line, start: float, end: float) -> Waveform:
        return wire.waveform(start, end)

    def frame_starts(self, wire: Line) -> NDArray[np.float64]:
        return wire.start

    def run(
        self, din: Line, fdin: Line, oscillator: Oscillator, end: float, outputs: bool
    ) -> tuple[Line, Callable[[], Outcome]]:
        dout, history = self._model.run(din, fdin, end, pace=1 / (1 + oscillator.error))
        return dout, lambda: Outcome(history, [])

    def run_row(
        self,
        din: Line,
        fdin: Line,
        oscillators: Sequence[Oscillator],
        end: float,
        kept: Collection[int],
        probed: Collection[int],
    ) -> tuple[dict[int, Line], Callable[[], list[Outcome]]]:
        paces = 1 / (1 + np.array([oscillator.error for oscillator in oscillators]))
        douts, outcomes = {}, []
        for at, (dout, history) in enumerate(self._model.run_row(din, fdin, end, paces)):
            outcomes.append(Outcome(history, []))
            if at in kept:
                douts[at] = dout()
        return douts, lambda: outcomes
