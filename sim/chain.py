"""A strip's wiring, with its faults, on any engine.

DIN of a chip carries the DO before it, and FDIN the DO before that. Nothing feeds back, so the
chips run one after another, and a wire is forgotten once two chips have read it.
"""

import collections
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
    outcome: Callable[[], Outcome]


@dataclass(eq=False, kw_only=True)
class Chain(Generic[Wire]):
    engine: Engine[Wire]
    oscillators: Sequence[Oscillator]
    faults: Sequence[Fault]
    probes: Collection[int]
    """The chips whose `out` pins are wanted."""
    seed: int
    end: float

    def run(self, din: Wire, fdin: Wire) -> Iterator[Stage[Wire]]:
        """Each chip in turn, given the controller's two lines."""
        engine = self.engine
        faulty = {fault.chip for fault in self.faults}
        running: collections.deque[Stage[Wire]] = collections.deque()
        for number, oscillator in enumerate(self.oscillators, start=1):
            if number in faulty:
                stage = self._run_faulty(number, oscillator, din, fdin)
            else:
                dout, outcome = engine.run(din, fdin, oscillator, self.end, number in self.probes)
                stage = Stage(number, {"din": din, "fdin": fdin, "dout": dout}, outcome)
            running.append(stage)
            fdin, din = din if engine.chip.backup else fdin, stage.pins["dout"]
            if not engine.chip.backup:
                del stage.pins["fdin"]
            if len(running) > engine.ahead:
                yield running.popleft()
        yield from running

    def _run_faulty(
        self, number: int, oscillator: Oscillator, din: Wire, fdin: Wire
    ) -> Stage[Wire]:
        din, fdin = self._spoil(number, "din", din), self._spoil(number, "fdin", fdin)
        if any(isinstance(fault, Dead) and fault.chip == number for fault in self.faults):
            dout, outcome = self._run_between_outages(number, oscillator, din, fdin)
        else:
            dout, outcome = self.engine.run(din, fdin, oscillator, self.end, number in self.probes)
        pins = {"din": din, "fdin": fdin, "dout": self._spoil(number, "dout", dout)}
        return Stage(number, pins, outcome)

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
