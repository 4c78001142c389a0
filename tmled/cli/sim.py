"""`tmled sim`."""

import itertools
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
import numpy as np

from tmled.cli.options import (
    FILE,
    FRAME_RATE,
    FREQUENCY,
    SAMPLE_RATE,
    TIME,
    chip_options,
    current_option,
    json_option,
    print_json,
)
from tmled.errors import TmledError, unknown
from tmled.files import check_outputs
from tmled.protocol.chip import Chip
from tmled.protocol.history import FLAGS
from tmled.sim import (
    ENGINES,
    Cut,
    Dead,
    Fault,
    Frame,
    Jitter,
    Recording,
    Run,
    Spikes,
    Stuck,
    animation,
    simulate,
)
from tmled.sim.result import screen_colors
from tmled.units import format_quantity, parse_quantity

_DEFAULT_RATE = 30.0
_STATES = {"backup": "on FDIN", "test_mode": "test mode"}

# Each kind's class, its fixed arguments, and whether it takes a time after `=`.
_FAULTS: dict[str, tuple[type[Fault], dict[str, Any], bool]] = {
    "dead": (Dead, {}, False),
    "stuck-low": (Stuck, {"level": 0}, False),
    "stuck-high": (Stuck, {"level": 1}, False),
    "cut": (Cut, {}, False),
    "cut-fdin": (Cut, {"pin": "fdin"}, False),
    "jitter": (Jitter, {}, True),
    "spikes": (Spikes, {}, True),
}

_EPILOG = """\b
A fault is KIND:CHIP[=TIME][@FROM[..UNTIL]], with chips counted from 1:
  dead:3@10ms          no power from 10 ms on
  dead:3@10ms..50ms    loses power, and starts afresh
  stuck-low:3          its DO stays low; also stuck-high
  cut:3                the wire to its DIN is cut; also cut-fdin
  jitter:3=40ns        edges on its DIN move by up to 40 ns
  spikes:3=15ns        spikes of 15 ns on its DIN, 10,000 a second
"""


@click.command("sim", epilog=_EPILOG)
@chip_options(clone=True)
@click.option("--colors", multiple=True, help="A frame, such as ff0000,00ff00. Repeat for more.")
@click.option("--image", type=FILE, help="A picture whose rows are the frames.")
@click.option("--rate", type=FRAME_RATE, help="Of several frames.  [default: 30Hz]")
@current_option
@click.option("--backup/--no-backup", default=True, help="Whether the transmitter has that line.")
@click.option("--capture", type=FILE, help="Play a recording, in any format that `check` reads.")
@click.option("--channel", help="The recording's data line, if several channels change.")
@click.option("--sample-rate", type=SAMPLE_RATE, help="The recording's, if its file does not say.")
@click.option("--chips", type=int, help="The strip's length.  [default: enough for the colours]")
@click.option(
    "--dead",
    type=int,
    multiple=True,
    metavar="CHIP",
    help="Dead from the start; the last frame repeats until the backup inputs have taken over.",
)
@click.option("--fault", "faults", multiple=True, metavar="FAULT", help="See below.")
@click.option("--duration", type=TIME, help="[default: until the last frame has been measured]")
@click.option("--engine", help=f"One of {', '.join(ENGINES)}.  [default: by the job's size]")
@click.option("--clock", type=FREQUENCY, default="48MHz", show_default=True, help="Of each chip.")
@click.option("--clock-error", default="0", help="The most a clock is off, such as 50ppm or 2%.")
@click.option("--seed", default=0, help="For clock errors, phases, jitter and spikes.")
@click.option("--vcd", type=FILE, help="Keep the waveforms.")
@click.option("--probe", "probes", type=int, multiple=True, metavar="CHIP", help="For --vcd.")
@click.option("--html", type=FILE, help="Write a page that plays the strip through time.")
@json_option
def command(
    chip: Chip,
    colors: tuple[str, ...],
    image: Path | None,
    rate: float | None,
    capture: Path | None,
    channel: str | None,
    sample_rate: float | None,
    faults: tuple[str, ...],
    clock_error: str,
    probes: tuple[int, ...],
    as_json: bool,
    **options: Any,
) -> None:
    """Simulate a strip, and show each pixel's duty and current at the end.

    The transmitter sends --colors or --image, or --capture is played, into a chain of clones
    with the backup wiring.
    """
    if [bool(colors), image is not None, capture is not None].count(True) != 1:
        raise TmledError("give one of --colors, --image and --capture, such as --colors ff0000")
    for option, given, needs, present in (
        ("--channel", channel, "--capture", capture),
        ("--sample-rate", sample_rate, "--capture", capture),
        ("--rate", rate, "--image, or --colors more than once", image or len(colors) > 1),
        ("--probe", probes or None, "--vcd", options["vcd"]),
    ):
        if given is not None and not present:
            raise TmledError(f"{option} needs {needs}; add that, or leave {option} out")

    source: Recording | list[Frame]
    if capture:
        source = Recording(capture, channel=channel, sample_rate=sample_rate)
    else:
        check_outputs([options["vcd"], options["html"]], image)
        rows = _image_rows(chip, image) if image else colors
        source = animation(rows, _DEFAULT_RATE if rate is None else rate)
    run = simulate(
        chip,
        source,
        faults=[_parse_fault(text) for text in faults],
        clock_error=_parse_share(clock_error),
        probes=probes or None,
        **options,
    )
    if as_json:
        print_json(run.to_json())
    else:
        click.echo("\n".join(_lines(run)))


def _image_rows(chip: Chip, path: Path) -> np.ndarray:
    from tmled.host.pictures import picture_rows

    return np.rint(picture_rows(path) * chip.max_level).astype(np.uint16)


def _parse_fault(text: str) -> Fault:
    form = r"([\w-]+):(\d{1,9})(?:=([^@]+))?(?:@(.+?)(?:\.\.(.+))?)?"
    if not (match := re.fullmatch(form, text.strip(), re.ASCII)):
        raise TmledError(
            f"cannot read the fault {text!r}; write it like dead:3, cut:3@10ms..50ms or "
            "jitter:3=40ns"
        )
    name, number, size, at, until = match.groups()
    if name.lower() not in _FAULTS:
        raise unknown("fault", name, _FAULTS)
    kind, fixed, sized = _FAULTS[name.lower()]
    if sized != bool(size):
        raise TmledError(f"write the fault {text!r} like {name}:{number}{'=30ns' * sized}@10ms")
    return kind(
        int(number),
        *([parse_quantity(size, "s")] if sized else []),
        at=parse_quantity(at or "0", "s"),
        until=parse_quantity(until, "s") if until else math.inf,
        **fixed,
    )


def _parse_share(text: str) -> float:
    if not (match := re.fullmatch(r"0|±?(\d+\.?\d*|\.\d+) ?(ppm|%)", text.strip())):
        raise TmledError(f"cannot read {text!r} as a clock error; write it like 50ppm or 2%")
    return float(match[1] or 0) * (1e-6 if match[2] == "ppm" else 1e-2)


def _lines(run: Run) -> Iterator[str]:
    chip = run.chip
    yield (
        f"{len(run.chips)} x {chip.title}, after {format_quantity(run.end, 's')} on the "
        f"{run.engine} engine"
    )
    yield from run.notes
    yield f"{'pixel':>11}     colour  {'duty of R, G, B':<23}  current, mA"

    def describe(pixel: int) -> str:
        history = run.chips[pixel // chip.groups]
        states = [_STATES.get(flag, flag) for flag in FLAGS if getattr(history, flag).values[-1]]
        states += [] if len(history.latches) or "dead" in states else ["got no frame"]
        red, green, blue = colors[pixel]
        return "  ".join(
            [
                f"{click.style('  ', bg=(red, green, blue))} {red:02x}{green:02x}{blue:02x}",
                " ".join(f"{value:.5f}" for value in duty[pixel]),
                " ".join(f"{value * 1e3:4.1f}" for value in current[pixel]),
                ", ".join(states),
            ]
        ).rstrip()

    duty, current = run.duty(), run.current()
    colors = screen_colors(chip, duty).tolist()
    for text, group in itertools.groupby(range(run.pixels), describe):
        first, *others = (pixel + 1 for pixel in group)
        # A long run of equal pixels takes one line.
        for label in [f"{first}-{others[-1]}"] if len(others) > 3 else [first, *others]:
            yield f"{label:>11}  {text}"
