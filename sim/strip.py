"""Simulating a strip: one call for all three engines."""

import contextlib
import dataclasses
import math
import numbers
from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np

from tmled.errors import TmledError, unknown
from tmled.files import StrPath, check_outputs
from tmled.progress import progress
from tmled.protocol.catalogue import get_chip
from tmled.protocol.chip import Chip
from tmled.protocol.colors import Colors, to_pixels
from tmled.protocol.frames import Currents, current_codes
from tmled.protocol.history import FLAGS
from tmled.protocol.waveform import Waveform
from tmled.sim.chain import Chain
from tmled.sim.engines.engine import Engine, ModelEngine, Oscillator
from tmled.sim.faults import Dead, Fault
from tmled.sim.page import Excerpts, write_page
from tmled.sim.recording import Recording
from tmled.sim.result import Run
from tmled.sim.sources import Frame, Playback, Show
from tmled.units import format_quantity

MAX_PIXELS = 16_384
MAX_BITS = 64_000_000
MAX_FRAMES = 100_000
MAX_DURATION = 600.0
MAX_CLOCK_ERROR = 0.2
MAX_PROBES = 64

# In chip-cycles: the most that each engine is picked for, and the most that it accepts.
_SUITS = {"amaranth": 2e5, "compiled": 5e9}
_SUITS_WITHOUT_COMPILER = 2e6
_ACCEPTS = {"amaranth": 2e8, "compiled": 1e13, "model": math.inf}
ENGINES = tuple(_ACCEPTS)

_FEWEST_AT_ONCE = 64  # The compiled engine takes about as long for fewer chips.
_MOST_KEPT_BITS = 16_000_000
_PROBED_UNASKED = 16
_SHORT_CHANGEOVER = 6e-3


def simulate(
    chip: Chip | str,
    source: Colors | Sequence[Frame] | Recording | Waveform,
    *,
    chips: int | None = None,
    current: Currents = None,
    backup: Waveform | bool = True,
    dead: Collection[int] = (),
    faults: Iterable[Fault] = (),
    duration: float | None = None,
    engine: str | None = None,
    clock: float = 48e6,
    clock_error: float | Sequence[float] = 0.0,
    tolerance: float = 0.0,
    phases: Sequence[float] | None = None,
    seed: int = 0,
    probes: Collection[int] | None = None,
    vcd: StrPath | None = None,
    html: StrPath | None = None,
) -> Run:
    """Run a chain of clones, with the backup wiring, from power-up.

    `source` is one frame's colours, or several `Frame`s, which the transmitter sends at `current`,
    with a backup line unless `backup` is false. Or it goes straight to the first DIN: a
    `Recording`, or a `Waveform` that is played exactly, with another as `backup` for the first
    FDIN. A `Waveform` needs `chips`.

    Chips count from 1. Those in `dead` have no power from the start, and the last frame is
    repeated until the backup inputs have taken over. `faults` add nothing to what is sent. Without
    a `duration`, the run ends once the result of the last frame or fault has been measured.

    `engine` is one of `ENGINES`, or `None` for one that suits the size of the job. `clock_error`
    is each chip's, such as 50e-6, or the limit within which `seed` draws them. The clones are
    built for a clock that may be off by `tolerance`. `phases` go from 0 to 1, and are drawn too by
    default.

    The pins of the chips in `probes` are kept, for `Run.pins` and for `vcd`. With `vcd`, the
    default is all of a short strip, or else the first, the last and those around a fault.
    """
    chip = get_chip(chip)
    if engine is not None and engine not in ENGINES:
        raise unknown("engine", engine, ENGINES)
    job, notes = _prepare(chip, source, current, backup)
    chips, pixels = _size(job, chips)
    faults = [*faults, *map(Dead, dead)]
    for fault in faults:
        fault.check(chip, chips)
    oscillators = _oscillators(chips, clock, clock_error, phases, seed)
    probes = _probes(probes, chips, faults, wanted=vcd is not None)
    check_outputs([vcd, html], source.path if isinstance(source, Recording) else None)

    # A dead last chip leaves nothing to take over.
    to_heal = len(set(dead) - {chips}) if chip.backup else 0
    if to_heal and engine == "amaranth" and chip.swap_timeout:
        job = _with_short_changeover(job, notes)
        chip = job.chip
    if to_heal:
        job = job.healed(to_heal)
    if job.bits > MAX_BITS:
        raise TmledError(f"that is over {MAX_BITS:,} bits of data; send fewer frames or pixels")

    slowest = 1 + min(oscillator.error for oscillator in oscillators)
    latency = (chips * (chip.timing.delay.typical + 3 / clock) + chip.reset_threshold) / slowest
    last_fault = max([0.0, *(t for f in faults for t in (f.at, f.until) if t < math.inf)])
    length = max(job.last_edge + latency, last_fault) if duration is None else duration
    if not 0 < length <= MAX_DURATION:
        raise TmledError(
            f"a run of {length:g} s is out of range; it may last up to {MAX_DURATION:g} s"
        )
    measuring = 2 ** (chip.level_bits // 2 - 3) / 2 / chip.pwm_frequency.typical  # Roughly.
    engine = _choose(
        engine, chips, len({fault.chip for fault in faults}), (length + measuring) * clock
    )

    with contextlib.closing(_start(engine, chip, clock, tolerance, chips)) as runner:
        sent = runner.transmit(job) if isinstance(job, Show) else runner.play(job.data, job.backup)
        if duration is None:
            measuring = runner.measuring_time / slowest
            _check_time_to_measure(chip, latency + measuring)
            duration = max(sent.last_edge + latency, last_fault) + measuring
        chain = Chain(
            engine=runner,
            oscillators=oscillators,
            faults=faults,
            probes=probes,
            all_pins=html is not None,
            row_size=min(
                runner.row_size, max(1, _MOST_KEPT_BITS // (job.bits or 1)) if html else chips
            ),
            seed=seed,
            end=duration,
        )
        run = Run(
            chip=chip, engine=engine, end=duration, pixels=pixels, chips=[], pins={}, notes=notes
        )
        excerpts = Excerpts(runner, chips, duration)
        with progress(f"Simulating on the {engine} engine", chips) as advance:
            for stage in chain.run(*sent.lines(duration)):
                history, outputs = stage.outcome
                run.chips.append(history)
                if stage.number in probes:
                    pins = {n: runner.waveform(w, 0.0, duration) for n, w in stage.pins.items()}
                    pins.update(zip(chip.output_names, outputs, strict=False))
                    run.pins[stage.number] = pins
                if html is not None:
                    excerpts.add(stage.pins)
                advance(1)
    if vcd is not None:
        _write_vcd(vcd, run)
    if html is not None:
        write_page(html, run, excerpts)
    return run


def _prepare(
    chip: Chip, source: Any, current: Currents, backup: Waveform | bool
) -> tuple[Show | Playback, list[str]]:
    if isinstance(source, Recording | Waveform):
        if current is not None:
            raise TmledError("a recording sets its own currents; leave the current out")
        if isinstance(backup, Waveform) and (chip.backup is None or isinstance(source, Recording)):
            raise TmledError("a backup line needs a chip with FDIN, and a Waveform as the source")
        if isinstance(source, Recording):
            return source.load(chip)
        if not isinstance(backup, Waveform):
            backup = Waveform.constant(chip.idle_level, source.end)
        for line in (source, backup):
            if not (np.diff(line.edges, prepend=0.0) >= 0).all():
                raise TmledError("a waveform's edges must ascend from 0 s, which is power-up")
        return Playback(chip, source, backup), []

    if isinstance(backup, Waveform):
        raise TmledError("the transmitter makes its own backup line; leave `backup` out")
    current_codes(chip, current)
    several = isinstance(source, Sequence) and source and all(isinstance(f, Frame) for f in source)
    frames: Sequence[Frame] = source if several else [Frame(source)]
    if len(frames) > MAX_FRAMES:
        raise TmledError(f"that is over {MAX_FRAMES:,} frames; send fewer")
    times = [frame.at for frame in frames]
    if not (np.diff([0.0, *times, MAX_DURATION]) >= 0).all():
        raise TmledError(f"the frames' times must ascend, from 0 to at most {MAX_DURATION:g} s")
    pixels = [to_pixels(chip, frame.colors) for frame in frames]
    show = Show(chip, pixels, times, current, backup=backup and chip.backup is not None)
    late = show.lateness
    note = (
        f"The wire is too slow for these frames: the last is {format_quantity(late, 's', 2)} late."
    )
    return show, [note] if late else []


def _size(job: Show | Playback, chips: int | None) -> tuple[int, int]:
    """The numbers of chips and pixels."""
    chip = job.chip
    sent = max(map(len, job.frames)) if isinstance(job, Show) else 0
    needed = sent if isinstance(job, Show) else job.pixels
    if chips is None and not needed:
        raise TmledError("this signal does not say how long the strip is; give it with --chips")
    if chips is not None and not (isinstance(chips, numbers.Integral) and chips >= 1):
        raise TmledError(f"a strip cannot have {chips} chips; choose 1 or more")
    pixels = needed if chips is None else chips * chip.groups
    if max(pixels, sent) > MAX_PIXELS:
        raise TmledError(f"{max(pixels, sent):,} pixels are too many; the most is {MAX_PIXELS:,}")
    return chip.chips_for(pixels), pixels


def _oscillators(
    chips: int,
    clock: float,
    error: float | Sequence[float],
    phases: Sequence[float] | None,
    seed: int,
) -> list[Oscillator]:
    if not 0 < clock < math.inf:
        raise TmledError("the clock must be more than 0 Hz, such as 48MHz")
    if seed < 0:
        raise TmledError("the seed must be 0 or more")
    drawn = np.random.default_rng(seed).random((chips, 2))
    errors = np.asarray(error) * (1 if np.ndim(error) else 2 * drawn[:, 0] - 1)
    starts = drawn[:, 1] if phases is None else np.asarray(phases)
    if errors.shape != (chips,) or not (np.abs(error) <= MAX_CLOCK_ERROR).all():
        raise TmledError(
            f"give one clock error, or one for each chip, of at most {MAX_CLOCK_ERROR:.0%}"
        )
    if starts.shape != (chips,) or not ((starts >= 0) & (starts < 1)).all():
        raise TmledError(f"give a phase from 0 to under 1 for each of the {chips} chips")
    return [Oscillator(clock, *each) for each in zip(errors.tolist(), starts.tolist(), strict=True)]


def _probes(
    probes: Collection[int] | None, chips: int, faults: list[Fault], wanted: bool
) -> set[int]:
    everyone = range(1, chips + 1)
    if probes is None:
        near = {1, chips, *(fault.chip + after for fault in faults for after in range(3))}
        chosen = [n for n in everyone if wanted and (chips <= _PROBED_UNASKED or n in near)]
        return set(chosen[:MAX_PROBES])
    if len(probes) > MAX_PROBES or not all(number in everyone for number in probes):
        raise TmledError(f"choose up to {MAX_PROBES} chips to probe, from 1 to {chips}")
    return set(probes)


def _with_short_changeover(job: Show | Playback, notes: list[str]) -> Show | Playback:
    """Amaranth's simulator would take many minutes for each chip to wait out the real one."""
    real, short = job.chip.changeover_timeout or 0.0, max(_SHORT_CHANGEOVER, 2 * job.last_edge)
    if short >= real:
        return job
    notes.append(
        f"To suit this engine, chips change inputs after {format_quantity(short, 's', 2)} of "
        f"silence, not {format_quantity(real, 's')}."
    )
    return dataclasses.replace(job, chip=job.chip.configure(changeover_timeout=short))


def _check_time_to_measure(chip: Chip, needed: float) -> None:
    timeout = min(chip.standby_timeout or math.inf, chip.demo_start or math.inf)
    if timeout < needed:
        raise TmledError(
            f"a timeout of {format_quantity(timeout, 's')} would end the last picture before its "
            f"duty is measured; choose {format_quantity(1.1 * needed, 's', 2)} or more, or give a "
            "duration"
        )


def _choose(engine: str | None, chips: int, faulty: int, length: float) -> str:
    """For a run of `length` cycles, in which `faulty` chips have a fault."""
    cycles = (chips + 1) * length
    if engine is None:
        if max(chips, (1 + 2 * faulty) * _FEWEST_AT_ONCE) * length > _SUITS["compiled"]:
            return "model"
        from tmled.sim.compiler import find_compiler

        if find_compiler():
            return "amaranth" if cycles <= _SUITS["amaranth"] else "compiled"
        return "amaranth" if cycles <= _SUITS_WITHOUT_COMPILER else "model"
    if cycles > _ACCEPTS[engine]:
        raise TmledError(
            f"{cycles:.2g} chip-cycles would take the {engine} engine hours, and it accepts "
            f"{_ACCEPTS[engine]:.0g}; choose the {ENGINES[ENGINES.index(engine) + 1]} engine"
        )
    return engine


def _start(engine: str, chip: Chip, clock: float, tolerance: float, chips: int) -> Engine[Any]:
    # Importing Amaranth takes longer than most runs of the model.
    if engine == "amaranth":
        from tmled.sim.engines.amaranth import AmaranthEngine

        return AmaranthEngine(chip, clock, tolerance)
    if engine == "compiled":
        from tmled.sim.engines.compiled import CompiledEngine

        return CompiledEngine(chip, clock, tolerance, chips)
    return ModelEngine(chip, clock)


def _write_vcd(path: StrPath, run: Run) -> None:
    signals = {}
    for number, pins in run.pins.items():
        flags = {flag: getattr(run.chips[number - 1], flag).changes() for flag in FLAGS}
        status = {n: Waveform(int(s.values[0]), s.times[1:], run.end) for n, s in flags.items()}
        signals |= {f"chip{number}.{name}": wire for name, wire in (pins | status).items()}
    from tmled.capture.vcd_writer import write_vcd

    write_vcd(path, signals, f"{run.chip.title} on the {run.engine} engine")
