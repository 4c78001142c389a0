"""The engines' speed, the datasheets' claims, and how deep a chain of clones holds.

Exits 1 if a target is missed.
"""

import itertools
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from typing import Any

import click
import numpy as np
import peers

from tmled import TmledError
from tmled.protocol import TM1906, TM1926, TM2908, TM3906B, Chip, level_frame, to_waveform
from tmled.sim import Run, animation, simulate

CLOCK = 48e6
FAST = TM1906.configure(high_speed=True)
KINDS = {"tm3906b": TM3906B, "tm2908": TM2908, "tm1906": TM1906, "fast": FAST, "tm1926": TM1926}
CLAIMS = {
    TM3906B: (1000, 33),
    TM2908: (400, 61.9),
    TM1906: (1024, 30),
    FAST: (2048, 30),
    TM1926: (1024, 30),
}
# A child's peak memory starts at its parent's, so the parent must be a small process.
PEAK = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def noise(chip: Chip, *shape: int, seed: int = 0) -> np.ndarray:
    return np.random.default_rng(seed).integers(0, chip.max_level, (*shape, 3), np.uint16)


def timed(*arguments: Any, **options: Any) -> tuple[Run, float, float]:
    """A run, with the seconds that it took by the wall clock and on all cores together."""
    wall, cpu = time.perf_counter(), time.process_time()
    run = simulate(*arguments, **options)
    return run, time.perf_counter() - wall, time.process_time() - cpu


def engines(kinds: Sequence[Chip]) -> Iterator[bool]:
    """Million chip-cycles a second of a whole `simulate` call, once compiled, with a frame of
    random pixels played straight into 4 clones on `amaranth`, and into 1000 on `compiled`.

    CXXRTL and Verilator run 8 of the same clones in one chain, on one core and with no output.
    """
    print("| chip | amaranth | CXXRTL | Verilator | compiled | the same, per core |")
    print("|---|---|---|---|---|---|")
    for chip in kinds:
        speeds = []
        for engine, chips in (("compiled", 1000), ("amaranth", 4), ("compiled", 1000)):
            line = to_waveform(chip, [level_frame(chip, noise(chip, chips * chip.groups))])
            _, wall, cpu = timed(chip, line, chips=chips, duration=line.end, engine=engine)
            speeds.append(chips * line.end * CLOCK / 1e6 / np.array([wall, cpu]))
        _, (slow, _), (fast, per_core) = speeds
        cxxrtl, verilator = peers.speeds(chip, CLOCK)
        print(
            f"| {chip.title} | {slow:.3f} | {cxxrtl:.0f} | {verilator:.0f} | {fast:.0f} "
            f"| {per_core:.0f} |"
        )
        yield fast >= 10 * max(cxxrtl, verilator)


def memory(kinds: Sequence[Chip]) -> Iterator[bool]:
    """Peak memory in MB of a process that sends one frame down a strip, on the compiled engine."""
    print("| chip | 1000 chips | 10,000 chips |\n|---|---|---|")
    for chip in (each for each in kinds if each is TM3906B):
        peaks = []
        for chips in (1000, 1000, 10_000):
            options = f"--chip {chip.name} --engine compiled --fill --colors a5c3f0 --chips {chips}"
            command = [sys.executable, "-m", "tmled", "sim", *options.split()]
            peaks.append(
                int(subprocess.check_output([sys.executable, "-c", PEAK, *command])) / 1024
            )
        print(f"| {chip.title} | {peaks[1]:.0f} | {peaks[2]:.0f} |")
        yield peaks[2] <= 10 * peaks[1]


def model(kinds: Sequence[Chip]) -> Iterator[bool]:
    """Random frames on the model, best of three: 1000 pixels at 30 Hz, or what the wire allows,
    for 100 frames; then the time for ten times the frames, and for ten times the pixels."""
    print("| chip | times real time | 10 x frames | 10 x pixels |\n|---|---|---|---|")
    for chip in kinds:
        took = []
        for frames, pixels in ((100, 1000), (1000, 1000), (100, 10_000)):
            sent = noise(chip, frames, pixels)
            source = animation(sent, 30 * 1000 / pixels)
            runs = [timed(chip, source, engine="model") for _ in range(3)]
            took.append(min(wall for _, wall, _ in runs))
            if len(took) == 1:
                speed = runs[0][0].end / took[0]
                yield bool((runs[0][0].levels() == sent[-1]).all())
        longer, wider = took[1] / took[0], took[2] / took[0]
        print(f"| {chip.title} | {speed:.0f} | {longer:.1f} x | {wider:.1f} x |")
        yield speed >= 60 and longer <= 15 and wider <= 15


def claims(kinds: Sequence[Chip]) -> Iterator[bool]:
    """Random frames from the transmitter, with no backup line, through clones on crystals.

    The rate is between the last two frames, at the last chip. Widths are in cycles.
    """
    print("| chip | pixels | claimed, Hz | shown, Hz | pixels right | first DO | last DIN |")
    print("|---|---|---|---|---|---|---|")
    for chip in kinds:
        pixels, rate = CLAIMS[chip]
        # A current frame follows TM1906's first, and makes the next ones late.
        sent, last = noise(chip, 3 if chip.name == "tm1906" else 2, pixels), chip.chips_for(pixels)
        run = simulate(
            chip,
            animation(sent, rate),
            backup=False,
            engine="compiled",
            clock_error=50e-6,
            probes=[1, last],
        )
        latches = run.chips[-1].latches
        shown = 1 / (latches[-1] - latches[-2])
        held = np.hstack([history.levels.changes().values[1:] for history in run.chips])
        right = (held.reshape(sent.shape) == sent).all(axis=(0, 2))
        right &= (abs(run.duty() * (chip.max_level + 1) - sent[-1]) < 0.5).all(axis=1)
        widths = [
            np.unique(np.rint(pin.pulses(chip.idle_level)[1] * CLOCK)).astype(int).tolist()
            for pin in (run.pins[1]["dout"], run.pins[last]["din"])
        ]
        print(
            f"| {chip.title} | {pixels} | {rate} | {shown:.2f} | {right.sum()} | {widths[0]} "
            f"| {widths[1]} |"
        )
        yield round(shown, 2) >= rate and right.all() and widths[0] == widths[1]


def depth(kinds: Sequence[Chip]) -> Iterator[bool]:
    """How many of 2048 chips show the right word, of one random frame at typical timing.

    Each chip's clock error is drawn evenly within the limit. Clones for ±10 % are built for it.
    """
    print("| chip | clocks | right, for three seeds |\n|---|---|---|")
    for chip, error in itertools.product(kinds, (0.02, 0.1)):
        # So long a frame would outlast the timeouts, which are not what is measured here.
        slow = {name: 1.0 for name in ("changeover_timeout", "demo_timeout") if getattr(chip, name)}
        patient, counts = chip.configure(**slow), []
        for seed in range(3):
            sent = noise(chip, 2048 * chip.groups, seed=seed)
            line = to_waveform(chip, [level_frame(chip, sent)])
            options: dict[str, Any] = {"clock_error": error, "tolerance": error * (error > 0.02)}
            options |= {"seed": seed, "duration": line.end + 2e-3, "engine": "compiled"}
            try:
                run = simulate(patient, line, chips=2048, **options)
            except TmledError:
                break
            counts.append(int((run.levels() == sent).reshape(2048, -1).all(axis=1).sum()))
        print(f"| {chip.title} | ±{error:.0%} | {counts or 'refused'} |")
        yield counts == [2048] * 3 or (not counts and error > 0.02)


PARTS = {part.__name__: part for part in (engines, memory, model, claims, depth)}


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
@click.option("--chip", "names", multiple=True, type=click.Choice(list(KINDS)))
def main(parts: tuple[str, ...], names: tuple[str, ...]) -> None:
    met = []
    for name in parts or PARTS:
        print(f"\n{PARTS[name].__doc__}")
        for verdict in PARTS[name]([KINDS[each] for each in names or KINDS]):
            met.append(verdict)
            sys.stdout.flush()
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
