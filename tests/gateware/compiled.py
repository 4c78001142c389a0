"""A clone as C++, which runs the rules' tests some ten times as fast as Amaranth's simulator."""

import ctypes

import numpy as np

from tmled.protocol.waveform import Trace, Waveform
from tmled.sim.native.library import build_library

_PHASE = 0.5
_DRIVER = """
typedef void Seen(int64_t cycle, int output, u64 low, u64 high);
#define WATCH(index, port) \\
    if (u128 now = design.port(); cycle < 0 || now != last[index]) \\
        last[index] = now, seen(cycle, index, u64(now), u64(now >> 64));
EXPORT void run(const int64_t *event, Seen seen) {{
    Design design;
    u128 last[{count}];
    for (int64_t cycle = -1;; event += 3) {{
        for (; cycle < event[0]; cycle++) {{
            cycle < 0 ? design.settle() : design.tick();
            {watches}
        }}
        switch (event[1]) {{ {cases} default: return; }}
    }}
}}
"""
_Seen = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_int, ctypes.c_uint64, ctypes.c_uint64)


def input_events(clone, inputs, drive, clock, duration):
    """Each is (cycle, input, level). Cycle -1 is power-up, and input -1 is the end."""
    waveforms = {signal.name: waveform for signal, waveform in drive}
    last, events = int(duration * clock), []
    for index, name in enumerate(inputs):
        resting = getattr(clone, name).init if hasattr(clone, name) else 0
        waveform = waveforms.get(name) or Waveform.constant(resting, duration)
        cycles = np.minimum(last, np.ceil(waveform.edges * clock - _PHASE)).astype(int)
        events += [(at, index, (waveform.initial + n) % 2) for n, at in enumerate([-1, *cycles])]
    return [*sorted(events, key=lambda event: event[0]), (last, -1, 0)]


def to_traces(changes, outputs, clock, duration):
    """`changes` are (cycle, output, value)."""
    found = {name: ([], []) for name in outputs}
    for cycle, index, value in changes:
        times, values = found[outputs[index]]
        times.append(max(0.0, (cycle + _PHASE) / clock))
        values.append(value)
    return {name: Trace(np.array(at), values, duration) for name, (at, values) in found.items()}


def run_compiled(clone, *, clock, duration, drive, watch):
    """Like `run_bench`."""
    inputs = [name for name in ("din", "fdin", "high_speed") if hasattr(clone, name)]
    driver = _DRIVER.format(
        count=len(watch),
        watches=" ".join(f"WATCH({n}, {name})" for n, name in enumerate(watch)),
        cases=" ".join(
            f"case {n}: design.set_{at}(event[2]); break;" for n, at in enumerate(inputs)
        ),
    )
    library = build_library(clone, driver, recipe=(clone.chip, clone.clock, clone._tolerance))
    events, changes = np.array(input_events(clone, inputs, drive, clock, duration), np.int64), []
    seen = _Seen(lambda cycle, index, low, high: changes.append((cycle, index, high << 64 | low)))
    library.run(ctypes.c_void_p(events.ctypes.data), seen)
    return to_traces(changes, list(watch), clock, duration)
