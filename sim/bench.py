"""Amaranth's simulator as a function from input waveforms to output traces.

This is the only place that hands Amaranth a time.
"""

from collections.abc import Callable, Coroutine, Iterable, Mapping
from typing import Any

import numpy as np
from amaranth.hdl import Elaboratable, Module, Signal, Value
from amaranth.sim import Simulator

from tmled.protocol.waveform import Trace, Waveform

Bench = Callable[[Any], Coroutine[Any, Any, None]]

_FEMTOSECOND = 1e-15  # The simulator's own step.


async def wait(ctx: Any, seconds: float) -> None:
    """Let `seconds` pass in a testbench."""
    await ctx.delay(seconds)


def run_bench(
    design: Elaboratable,
    *,
    clock: float,
    duration: float | None = None,
    drive: Iterable[tuple[Any, Waveform]] = (),
    watch: Mapping[str, Any] | None = None,
    benches: Iterable[Bench] = (),
    phase: float = 0.5,
) -> dict[str, Trace]:
    """Play each waveform of `drive` into its signal, and record those in `watch`.

    The run lasts `duration`, or without one until all `benches` have returned. The first clock
    edge comes `phase` periods after time 0. A change is timed at the last clock edge, or edge of
    `drive`, before it.
    """
    period = round(1 / clock / _FEMTOSECOND / 2) * 2
    first_edge = int(phase * period)
    # Amaranth 0.5 does not tell the time, so clock edges are counted, and the players keep theirs.
    top: Any = Module()
    top.submodules.design = design
    edges = Signal(64, reset_less=True)
    top.d.sync += edges.eq(edges + 1)
    probes = {name: Signal(Value.cast(value).shape()) for name, value in (watch or {}).items()}
    top.d.comb += [probes[name].eq(value) for name, value in (watch or {}).items()]
    simulator: Any = Simulator(top)
    simulator.add_clock(_seconds(period), phase=_seconds(first_edge))
    changes: dict[str, dict[float, int]] = {name: {} for name in probes}
    played = finished = 0

    def now(ctx: Any) -> int:
        return max(played, first_edge + (ctx.get(edges) - 1) * period)

    def player(signal: Any, waveform: Waveform) -> Bench:
        async def play(ctx: Any) -> None:
            nonlocal played
            level, time = waveform.initial, 0
            ctx.set(signal, level)
            for edge in waveform.edges.tolist():
                delay = max(0, round(edge / _FEMTOSECOND) - time)
                await ctx.delay(_seconds(delay))
                played = time = time + delay
                level ^= 1
                ctx.set(signal, level)

        return play

    def recorder(probe: Signal, seen: dict[float, int]) -> Bench:
        async def record(ctx: Any) -> None:
            while True:
                seen[now(ctx) * _FEMTOSECOND] = ctx.get(probe)
                await ctx.changed(probe)

        return record

    unfinished = list(benches)

    def tracked(bench: Bench) -> Bench:
        async def run(ctx: Any) -> None:
            nonlocal finished
            await bench(ctx)
            finished = now(ctx)
            unfinished.remove(bench)

        return run

    for signal, waveform in drive:
        simulator.add_testbench(player(signal, waveform), background=True)
    for name, probe in probes.items():
        simulator.add_testbench(recorder(probe, changes[name]), background=True)
    for bench in list(unfinished):
        simulator.add_testbench(tracked(bench))

    if duration is None:
        simulator.run()
    else:
        simulator.run_until(duration)
    # Amaranth says nothing of a testbench that is cut off before its checks.
    if unfinished:
        raise RuntimeError(f"{len(unfinished)} testbenches had not finished after {duration} s")
    end = finished * _FEMTOSECOND if duration is None else duration
    return {name: _to_trace(seen, end) for name, seen in changes.items()}


def _seconds(femtoseconds: int) -> float:
    return (femtoseconds + 0.5) * _FEMTOSECOND  # The simulator rounds down.


def _to_trace(seen: dict[float, int], end: float) -> Trace:
    times: list[float] = []
    values: list[int] = []
    for time, value in seen.items():
        if not values or value != values[-1]:
            times.append(time)
            values.append(value)
    return Trace(np.array(times), values, end)
