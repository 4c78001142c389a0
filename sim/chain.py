"""A strip's wiring, with its faults, on any engine.

DIN of a chip carries the DO before it, and FDIN the DO before that. Nothing feeds back, so the
chips run row after row, and a wire is forgotten once two chips have read it.
"""

import collections
import itertools
import math
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Generic

import numpy as np

from tmled.protocol.history import History
from tmled.protocol.waveform import Waveform
from tmled.sim.engines.engine import Engine, Oscillator, Outcome, Wire
from tmled.sim.faults import Dead, Fault, WireFault


@dataclass(eq=False, slots=True)
class Stage(Generic[Wire]):
    """One chip of the strip, once it has run."""

    number: int
    pins: dict[str, Wire]
    """Empty unless they were asked for."""
    outcome: Outcome


@dataclass(eq=False, kw_only=True)
class Chain(Generic[Wire]):
    engine: Engine[Wire]
    oscillators: Sequence[Oscillator]
    faults: Sequence[Fault]
    probes: Collection[int]
    """The chips whose `out` pins are wanted."""
    all_pins: bool
    """Every chip's data pins are wanted, not only those of `probes`."""
    row_size: int
    seed: int
    end: float

    def run(self, din: Wire, fdin: Wire) -> Iterator[Stage[Wire]]:
        """Each chip in turn, given the controller's two lines."""
        faulty = {fault.chip for fault in self.faults}
        running: collections.deque[Iterator[Stage[Wire]]] = collections.deque()
        numbers = range(1, len(self.oscillators) + 1)
        # A faulty chip is a row of its own, since its wires are changed from here.
        for is_faulty, group in itertools.groupby(numbers, key=faulty.__contains__):
            size = 1 if is_faulty else self.row_size
            while row := list(itertools.islice(group, size)):
                start = self._start_faulty if is_faulty else self._start_row
                wires, stages = start(row, din, fdin)
                din, fdin = wires[len(row) - 1], wires[len(row) - 2] if self._has_fdin else fdin
                running.append(stages)
                if len(running) > self.engine.ahead:
                    yield from running.popleft()
        while running:
            yield from running.popleft()

    @property
    def _has_fdin(self) -> bool:
        return self.engine.chip.backup is not None

    def _start_row(
        self, numbers: list[int], din: Wire, fdin: Wire
    ) -> tuple[dict[int, Wire], Iterator[Stage[Wire]]]:
        """The DO of each chip by its place in the row, as far as needed, and the chips to come."""
        probed = [at for at, number in enumerate(numbers) if number in self.probes]
        shown = range(len(numbers)) if self.all_pins else probed
        kept = {len(numbers) - 1, len(numbers) - 2, *(at - n for at in shown for n in range(3))}
        oscillators = [self.oscillators[number - 1] for number in numbers]
        douts, outcomes = self.engine.run_row(
            din, fdin, oscillators, self.end, kept - {-1, -2}, probed
        )
        wires = {-2: fdin, -1: din, **douts}
        pins = {at: self._pins(wires[at - 1], wires[at - 2], wires[at]) for at in shown}

        def stages() -> Iterator[Stage[Wire]]:
            for at, outcome in enumerate(outcomes()):
                yield Stage(numbers[at], pins.get(at, {}), outcome)

        return wires, stages()

    def _start_faulty(
        self, numbers: list[int], din: Wire, fdin: Wire
    ) -> tuple[dict[int, Wire], Iterator[Stage[Wire]]]:
        (number,) = numbers
        inputs = self._spoil(number, "din", din), self._spoil(number, "fdin", fdin)
        oscillator = self.oscillators[number - 1]
        if any(isinstance(fault, Dead) and fault.chip == number for fault in self.faults):
            dout, outcome = self._run_between_outages(number, oscillator, *inputs)
        else:
            dout, outcome = self.engine.run(*inputs, oscillator, self.end, number in self.probes)
        dout = self._spoil(number, "dout", dout)
        stages = (Stage(each, self._pins(*inputs, dout), outcome()) for each in numbers)
        return {-1: din, 0: dout}, stages

    def _pins(self, din: Wire, fdin: Wire, dout: Wire) -> dict[str, Wire]:
        return {"din": din, **({"fdin": fdin} if self._has_fdin else {}), "dout": dout}

    def _spoil(self, number: int, pin: str, wire: Wire) -> Wire:
        engine = self.engine
        for index, fault in enumerate(self.faults):
            if isinstance(fault, WireFault) and (fault.chip, fault.pin) == (number, pin):
                random = np.random.default_rng([self.seed, index])
                waveform = engine.waveform(wire, 0.0, self.end)
                wire = engine.wire(fault.apply(waveform, engine.chip.idle_level, random))
        return wire

    def _powered_spans(self, number: int) -> Iterator[tuple[float, float]]:
        outages = [f for f in self.faults if isinstance(f, Dead) and f.chip == number]
        start = 0.0
        for at, until in [*sorted((f.at, f.until) for f in outages), (self.end, math.inf)]:
            if start < min(at, self.end):
                yield start, min(at, self.end)
            start = max(start, until)

    def _run_between_outages(
        self, number: int, oscillator: Oscillator, din: Wire, fdin: Wire
    ) -> tuple[Wire, Callable[[], Outcome]]:
        engine, chip, probed = self.engine, self.engine.chip, number in self.probes
        histories = {0.0: History.unpowered(chip)}
        # DO and then the outputs, each with the level that it has with no power.
        rests = [chip.idle_level, *[1] * chip.outputs]
        edges: list[list[np.ndarray]] = [[np.empty(0)] for _ in rests]
        for start, stop in self._powered_spans(number):
            length = stop - start
            inputs = [engine.waveform(wire, start, stop) for wire in (din, fdin)]
            data, backup = (
                engine.wire(Waveform(w.initial, w.edges - start, length)) for w in inputs
            )
            dout, wait = engine.run(data, backup, oscillator, length, probed)
            histories[start], outputs = wait()
            if stop < self.end:
                histories[stop] = History.unpowered(chip)
            pins = [engine.waveform(dout, 0.0, length), *outputs]
            for pin, parts in zip(pins, edges, strict=False):
                cut_off = len(pin.edges) % 2 and stop < self.end
                parts.append(start + np.append(pin.edges, [length] if cut_off else []))
        dout, *outputs = (
            Waveform(rest, np.concatenate(parts), self.end)
            for rest, parts in zip(rests, edges, strict=True)
        )
        history = History.joined(list(histories.items()))
        outcome = Outcome(history, outputs if probed and engine.has_outputs else [])
        return engine.wire(dout), lambda: outcome
