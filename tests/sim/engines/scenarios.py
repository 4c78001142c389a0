"""Seeded random scenarios, and a summary of a run that every engine must agree on."""

import dataclasses
import math

import numpy as np

from tmled.protocol import (
    SIBLINGS,
    TM1906,
    TM1926,
    TM2908,
    TM3906B,
    Header,
    Mode,
    Waveform,
    backup_frame,
)
from tmled.protocol.frames import header
from tmled.protocol.history import FLAGS
from tmled.sim import Cut, Dead, Jitter, Spikes, Stuck, simulate

_TM1906 = TM1906.configure(
    changeover_timeout=1.1e-3, held_timeout=1.1e-3, demo_timeout=1.1e-3, demo_step=0.7e-3
)
HURRIED = {
    "tm3906b": TM3906B.configure(standby_timeout=2.3e-3),
    "tm2908": TM2908.configure(changeover_timeout=1.3e-3),
    "tm1906": _TM1906,
    "tm1906-fast": _TM1906.configure(high_speed=True, dummy_word=True, demo_keeps_picture=False),
    "tm1926": TM1926.configure(demo_timeout=1.7e-3, demo_step=0.7e-3),
}
"""Each kind of chip, with timeouts that a short scenario reaches."""

_DOUBTED_HEADER = Header("FF FF mode 00 00 ~mode R G B", modes=tuple(Mode), standby=True)
OTHERS = {
    "ws2813": SIBLINGS["ws2813"],
    "sk6812-rgbw": SIBLINGS["sk6812-rgbw"],
    "tm1814": SIBLINGS["tm1814"].configure(demo_timeout=1.7e-3, demo_step=0.9e-3),
    "tm1914": SIBLINGS["tm1914"].configure(changeover_timeout=1.3e-3),
    "tm1908": SIBLINGS["tm1908"].configure(changeover_timeout=1.3e-3),
    "tm2908-dark": dataclasses.replace(
        HURRIED["tm2908"], framing=_DOUBTED_HEADER, standby_timeout=1.9e-3
    ),
    "tm1906-brg": dataclasses.replace(_TM1906, order="BRG", standby_timeout=2.9e-3),
}
"""Chips that need the parts which our five lack."""


def _frame(chip, random, chips):
    words = chips + 1 if random.random() < 0.7 else random.integers(0, chips + 1)
    packets = random.integers(0, 256, (words * chip.groups, chip.pixel_bits // 8), np.uint8)
    packets[random.random(len(packets)) < 0.15] = 0
    packets[random.random(len(packets)) < 0.15, 0] = 0xFF
    if not chip.header_bits:
        return packets.tobytes()
    mode = random.choice(list(Mode), p=[0.7, 0.1, 0.1, 0.1])
    size = chip.channels
    codes = random.integers(0, 256, size) * (random.random(size) < 0.8) * (random.random() < 0.9)
    start = bytearray(header(chip, mode, codes.tolist()))
    if random.random() < 0.1:
        start[random.integers(6)] ^= 1 << random.integers(8)
    return bytes(start) + packets.tobytes()


def _windows(chip):
    timing = chip.timing
    return timing.near_zero or timing.zero, timing.near_one or timing.one


def _lines(chip, random, chips, frames):
    """A data line and a backup line with random widths, periods, pauses and resets."""
    timing, time = chip.timing, 20e-6
    zeros, ones = _windows(chip)
    pulses = {"data": [], "backup": []}
    for _ in range(frames):
        frame = _frame(chip, random, chips)
        sent = {"data": frame, "backup": backup_frame(chip, frame)}
        size = 8 * len(sent["backup"]) + 1
        gaps = np.full(size, random.uniform(timing.period.low, 1.2 * timing.period.low))
        gaps[random.integers(size)] += random.random() * (chip.max_pause - timing.period.high)
        starts = time + np.cumsum(gaps)
        missing = random.integers(1, 40) if random.random() < 0.2 else 0
        for name, content in sent.items():
            bits = np.unpackbits(np.frombuffer(content, np.uint8))
            widths = np.where(
                bits,
                random.uniform(ones.low, ones.typical, len(bits)),
                random.uniform(zeros.typical, zeros.high, len(bits)),
            )
            both = np.column_stack([starts[size - len(bits) :], widths])
            pulses[name].append(both[: max(0, len(bits) - missing)])
        time = starts[-1] + chip.reset.low + random.exponential(random.choice([1e-4, 1e-4, 2e-3]))
    return [
        Waveform.from_pulses(chip.idle_level, *np.concatenate(parts).T, time)
        for parts in pulses.values()
    ]


def _fault(chip, random, chips, end):
    number = int(random.integers(1, chips + 1))
    at = random.uniform(0, 0.7 * end) * (random.random() < 0.8)
    when = {"at": at, "until": random.choice([math.inf, at + random.uniform(0, 0.5 * end)])}
    pin = random.choice(["din", "din", "fdin"]) if chip.backup else "din"
    # The controller's own widths reach the ends of the windows, so leave no room for jitter.
    jitter = Jitter(max(number, 2), 0.04 * chip.timing.zero_out, **when)
    return random.choice(
        [
            Dead(number, **when),
            Dead(number, **when),
            Stuck(number, 0, **when),
            Stuck(number, 1, **when),
            Cut(number, pin=pin, **when),
            Spikes(number, 15e-9, 50e3, pin=pin, **when),
            jitter,
        ]
    )


def draw(chip, seed, chips=4, frames=10):
    """Arguments for `simulate`, in which nothing happens within a few clocks of a threshold."""
    random = np.random.default_rng(seed)
    for _ in range(100):
        data, backup = _lines(chip, random, chips, frames)
        scenario = {
            "chip": chip,
            "source": data,
            "backup": backup if chip.backup else False,
            "chips": chips,
            "faults": [_fault(chip, random, chips, data.end) for _ in range(random.integers(4))],
            "duration": data.end,
            "clock_error": random.uniform(-50e-6, 50e-6, chips),
            "seed": seed,
            "probes": range(1, chips + 1),
        }
        if chip.demo_words:  # Else all chips start to send their pattern within a few cycles.
            scenario["clock_error"] += np.linspace(2e-3, -2e-3, chips)
        if _is_clear(scenario):
            return scenario
    raise AssertionError("no scenario is clear of the thresholds")


def _is_clear(scenario):
    """The model gives the same with all times a little off, and no fault mangles a pulse."""
    chip, run = scenario["chip"], simulate(**scenario, engine="model")
    zeros, ones = _windows(chip)
    for number, pins in run.pins.items():
        returns = [f.until for f in scenario["faults"] if isinstance(f, Dead) and f.chip == number]
        for name in pins.keys() - {"dout"}:
            starts, widths = pins[name].pulses(chip.idle_level)
            ends = starts + widths
            for time in returns:  # The chip sees a pulse that is under way begin only then.
                starts = np.where((starts < time) & (time < ends), time, starts)
            widths = ends - starts
            starts, widths = starts[widths > 16e-9], widths[widths > 16e-9]
            between = (zeros.high < widths) & (widths < ones.low)
            hasty = np.diff(starts) < 0.88 * chip.timing.period.low
            if between.any() or (widths < 50e-9).any() or hasty.any():
                return False
    for shift in (-1, 1):
        faults = [
            dataclasses.replace(f, at=f.at and f.at + shift * 1e-7, until=f.until + shift * 1e-7)
            for f in scenario["faults"]
        ]
        errors = scenario["clock_error"] + shift * 2e-4
        changes = [{"faults": faults}, {"clock_error": errors}]
        if chip.demo_words:  # One chip's demo races with its neighbour's.
            apart = shift * 1e-4 * (-1) ** np.arange(len(errors))
            changes.append({"clock_error": scenario["clock_error"] + apart})
        for change in changes:
            if summary(simulate(**scenario | change, engine="model")) != summary(run):
                return False
    return True


def summary(run):
    """For each chip: the bits that it forwarded, and every value that it took, without times."""
    chip, result = run.chip, {}
    for number, history in enumerate(run.chips, start=1):
        _, widths = run.pins[number]["dout"].pulses(chip.idle_level)
        result[number, "forwarded"] = "".join("01"[w] for w in (widths > chip.timing.threshold) * 1)
        result[number, "latches"] = len(history.latches)
        for name in ("levels", "current", *FLAGS):
            result[number, name] = getattr(history, name).changes().values.tolist()
    return result
