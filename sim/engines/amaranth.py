"""The gateware in Amaranth's own simulator."""

from collections.abc import Callable
from typing import Any

import numpy as np
from amaranth.hdl import Signal
from numpy.typing import NDArray

from tmled.protocol.waveform import Trace, Waveform
from tmled.sim.bench import run_bench
from tmled.sim.engines.clocked import ClockedEngine
from tmled.sim.engines.engine import Oscillator, Outcome
from tmled.sim.engines.harness import Changes, Observer, TransmitterHarness, pin_waveform

# The bench only counts cycles, so any period will do. Its clock rises in the middle of each.
_PERIOD = 1e-6


class AmaranthEngine(ClockedEngine[Waveform]):
    def wire(self, waveform: Waveform) -> Waveform:
        return waveform

    def whole(self, wire: Waveform) -> Waveform:
        return wire

    def run(
        self, din: Waveform, fdin: Waveform, oscillator: Oscillator, end: float, outputs: bool
    ) -> tuple[Waveform, Callable[[], Outcome]]:
        harness, stop = self.harness, int(oscillator.edges_until(end))
        ports = {"dout": harness.dout, "out": harness.out, "status": harness.status}
        duration = (stop + 0.25) * _PERIOD
        drive = [
            (
                pin,
                Waveform(
                    wire.initial,
                    np.asarray(oscillator.edges_until(wire.edges) * _PERIOD, float),
                    duration,
                ),
            )
            for pin, wire in ((harness.din, din), (harness.fdin, fdin))
        ]
        traces = run_bench(harness, clock=1 / _PERIOD, duration=duration, drive=drive, watch=ports)
        dout, out, status = (_changes(traces[name], port) for name, port in ports.items())
        observer = Observer(harness, oscillator, end, outputs)
        observer.add(out, status, stop)
        levels = dout.values[:, 0].astype(np.int64)
        return pin_waveform(dout.edges, levels, oscillator, end), observer.outcome

    def run_transmitter(self, rows: NDArray[np.uint64], backup: bool) -> Changes:
        harness = TransmitterHarness(self.chip, self.clock, backup)

        async def offer(ctx: Any) -> None:
            edges = 0
            for due, pixel, codes, last in rows.tolist():
                ctx.set(harness.codes, codes)
                ctx.set(harness.last, last)
                ctx.set(harness.pixel, pixel)
                if due > edges:
                    await ctx.tick().repeat(due - edges)
                    edges = due
                ctx.set(harness.valid, 1)
                async for _, _, ready in ctx.tick().sample(harness.ready):
                    edges += 1
                    if ready:
                        break
                ctx.set(harness.valid, 0)
            await ctx.tick().until(~harness.busy)

        traces = run_bench(
            harness, clock=1 / _PERIOD, benches=[offer], watch={"lines": harness.lines}
        )
        return _changes(traces["lines"], harness.lines)


def _changes(trace: Trace, port: Signal) -> Changes:
    words = [[value >> at & 0xFFFFFFFF for at in range(0, len(port), 32)] for value in trace.values]
    return Changes((trace.times / _PERIOD + 0.75).astype(np.int64), np.array(words, np.uint32))
