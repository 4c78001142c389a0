# amaranth: UnusedElaboratable=no
"""What the two gateware engines share: all but the running of cycles, so they agree to the cycle.

A run is cut into slices of time. A chip needs only the same slice of its inputs, so it can follow
the chip before it on another core.
"""

import abc
import contextlib
import functools
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import AbstractContextManager

import numpy as np
from numpy.typing import NDArray

from tmled.protocol.chip import Chip
from tmled.protocol.model.line import Times
from tmled.protocol.waveform import Waveform
from tmled.sim.engines.engine import Engine, Oscillator, Outcome, Sent
from tmled.sim.engines.harness import Changes, CloneHarness, Observer, feed, to_waveform
from tmled.sim.sources import Show, frame_starts

Edges = NDArray[np.int64]
Advance = Callable[[Edges, Edges, int], tuple[Changes, Changes, Changes]]
"""Runs a clone on until that many clock edges have passed, flipping DIN and FDIN once each of the
given numbers has. Returns the changes of `dout`, `out` and `status`, at first with their start."""


class SlicedWire:
    """The times of a wire's edges, slice by slice, as they become known."""

    def __init__(self, initial: int, ends: Times) -> None:
        self.initial, self.ends = initial, ends
        self.slices: list[Future[Times]] = [Future() for _ in ends]

    @functools.cached_property
    def whole(self) -> Waveform:
        edges = np.concatenate([part.result() for part in self.slices])
        return Waveform(self.initial, edges, float(self.ends[-1]))


class ClockedEngine(Engine[SlicedWire]):
    has_outputs = True

    def __init__(self, chip: Chip, clock: float) -> None:
        super().__init__(chip, clock)
        self.harness = CloneHarness(chip, clock)
        clone = self.harness.clone
        self.measuring_time = (clone.pwm_period + clone.pwm_window) / clock

    @abc.abstractmethod
    def slices(self, end: float) -> int:
        """Into how many slices a run is cut."""

    @abc.abstractmethod
    def powered_clone(self) -> AbstractContextManager[Advance]: ...

    @abc.abstractmethod
    def run_transmitter(self, rows: NDArray[np.uint64], backup: bool) -> Changes:
        """Its `lines`, from power-up until it has sent all `rows` of a `feed`."""

    def start(self, job: Callable[[], Outcome]) -> Callable[[], Outcome]:
        """Begin `job`, and return a function that waits for it."""
        outcome = job()
        return lambda: outcome

    def transmit(self, show: Show) -> Sent[SlicedWire]:
        oscillator = Oscillator(self.clock)
        lines = self.run_transmitter(feed(show, oscillator), show.backup)
        end = float(oscillator.time_after(lines.edges[-1]))
        data, backup = (lines.values[:, 0].astype(np.int8) >> bit & 1 for bit in range(2))
        return self.play(
            to_waveform(lines.edges, data, oscillator, end),
            to_waveform(lines.edges, backup, oscillator, end),
        )

    def wire(self, waveform: Waveform) -> SlicedWire:
        ends = np.linspace(0, waveform.end, self.slices(waveform.end) + 1)[1:]
        wire = SlicedWire(waveform.initial, ends)
        parts = np.split(waveform.edges, waveform.edges.searchsorted(ends[:-1]))
        for future, part in zip(wire.slices, parts, strict=True):
            future.set_result(part)
        return wire

    def waveform(self, wire: SlicedWire, start: float, end: float) -> Waveform:
        return wire.whole.between(start, end)

    def frame_starts(self, wire: SlicedWire) -> Times:
        return frame_starts(self.chip, wire.whole)

    def run(
        self, din: SlicedWire, fdin: SlicedWire, oscillator: Oscillator, end: float, outputs: bool
    ) -> tuple[SlicedWire, Callable[[], Outcome]]:
        idle = self.chip.idle_level
        dout = SlicedWire(idle, din.ends)

        def flips(wire: SlicedWire, index: int) -> Edges:
            edges = oscillator.edges_until(wire.slices[index].result())
            return np.insert(edges, 0, 0) if index == 0 and wire.initial != idle else edges

        def job() -> Outcome:
            observer, level = Observer(self.harness, oscillator, end, outputs), idle
            with contextlib.ExitStack() as stack:
                # If this fails, the chips that wait for its slices must not wait for ever.
                stack.callback(lambda: [future.cancel() for future in dout.slices])
                advance = stack.enter_context(self.powered_clone())
                for index, stop in enumerate(oscillator.edges_until(din.ends).tolist()):
                    pin, out, status = advance(flips(din, index), flips(fdin, index), stop)
                    levels = np.insert(pin.values[:, 0], 0, level)
                    flipped, level = levels[1:] != levels[:-1], levels[-1]
                    dout.slices[index].set_result(oscillator.time_after(pin.edges[flipped]))
                    observer.add(out, status, stop)
            return observer.outcome()

        return dout, self.start(job)
