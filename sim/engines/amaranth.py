"""The gateware in Amaranth's own simulator."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from amaranth.hdl import Signal
from numpy.typing import NDArray

from tmled.protocol.waveform import Trace, Waveform
from tmled.sim.bench import run_bench
from tmled.sim.engines.clocked import Advance, ClockedEngine, Edges
from tmled.sim.engines.harness import Changes, TransmitterHarness

# The bench only counts cycles, so any period will do. Its clock rises in the middle of each.
_PERIOD = 1e-6


class AmaranthEngine(ClockedEngine):
    def slices(self, end: float) -> int:
        return 1

    @contextlib.contextmanager
    def powered_clone(self) -> Iterator[Advance]:
        yield self._run_clone

    def _run_clone(self, din: Edges, fdin: Edges, stop: int) -> tuple[Changes, Changes, Changes]:
        harness = self.harness
        ports = {"dout": harness.dout, "out": harness.out, "status": harness.status}
        end = (stop + 0.25) * _PERIOD
        traces = run_bench(
            harness,
            clock=1 / _PERIOD,
            duration=end,
            drive=[
                (pin, Waveform(self.chip.idle_level, edges.astype(float) * _PERIOD, end))
                for pin, edges in ((harness.din, din), (harness.fdin, fdin))
            ],
            watch=ports,
        )
        dout, out, status = (_changes(traces[name], port) for name, port in ports.items())
        return dout, out, status

    def run_transmitter(self, rows: NDArray[np.uint64], backup: bool) -> Changes:
        harness = TransmitterHarness(self.chip, self.clock, backup)

        async def offer(ctx: Any) -> None:
            edges = 0
            for due, pixel, codes in rows.tolist():
                ctx.set(harness.codes, codes)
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
