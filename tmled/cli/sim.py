"""`tmled sim`."""

import dataclasses
import itertools
import math
import re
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
    Quantity,
    chip_options,
    current_option,
    json_option,
    layout_option,
    no_chip,
    print_json,
    raw_option,
    refuse_beside_layout,
    was_given,
)
from tmled.errors import TmledError, unknown
from tmled.files import check_outputs
from tmled.host.content import Content
from tmled.host.grid import Grid
from tmled.host.patterns import PATTERN_HELP, PATTERNS
from tmled.protocol.chip import Chip
from tmled.protocol.controller import Layout
from tmled.protocol.files.layout_file import load_layout
from tmled.sim import (
    ENGINES,
    Cut,
    Dead,
    Fault,
    Frame,
    Jitter,
    Recording,
    Spikes,
    Stuck,
    animation,
    simulate,
)
from tmled.sim.strip import MAX_BITS, MAX_FRAMES, MAX_PIXELS
from tmled.sim.table import table_lines
from tmled.units import Measure, format_quantity, parse_quantity

_CLOCK_ERROR = Quantity(Measure("clock error", "", 0, 1, (), (0, 0), "50ppm or 2%"))
_DEFAULT_RATE = 30.0
_DEFAULT_PIXELS = 30
_DEFAULT_PLAY = 1.0  # Seconds, of what has no end.
_MOST_LINES = 100
_IN_A_LAYOUT = ("current", "backup", "pixels", "chips")
_FOR_CLONES = ("capture", "channel", "sample_rate", "raw", "dead", "faults", "engine", "probes")
_FOR_CLONES += ("clock", "clock_error", "seed")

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

_EPILOG = f"""\b
Patterns; one that moves plays for 1 s, or for --duration:
{PATTERN_HELP}

\b
A fault is KIND:CHIP[=TIME][@FROM[..UNTIL]], with chips counted from 1:
  dead:3@10ms          no power from 10 ms on
  dead:3@10ms..50ms    loses power, and starts afresh
  stuck-low:3          its DO stays low; also stuck-high
  cut:3                the wire to its DIN is cut; also cut-fdin
  jitter:3=40ns        edges on its DIN move by up to 40 ns
  spikes:3=15ns        spikes of 15 ns on its DIN, 10,000 a second
"""


@click.command("sim", epilog=_EPILOG)
@chip_options(clone=True, required=False)
@layout_option
@click.option("--colors", multiple=True, help="One frame, such as red,00ff00. Repeat it for more.")
@click.option("--fill", is_flag=True, help="Repeat the colours along the whole strip.")
@click.option("--pattern", type=click.Choice(list(PATTERNS)), help="A test pattern; see below.")
@click.option(
    "--image", type=FILE, help="An animation or a picture. On one strip, its rows are the frames."
)
@click.option("--rows", is_flag=True, help="Play the rows of an animation's pictures as frames.")
@click.option("--loop", is_flag=True, help="Play the picture again and again.")
@click.option("--rate", "--fps", type=FRAME_RATE, help="Frames a second.  [default: 30Hz]")
@current_option
@click.option("--backup/--no-backup", default=True, help="Whether a backup line is sent too.")
@click.option("--capture", type=FILE, help="Play a recording, in any format that `check` reads.")
@click.option("--channel", help="The recording's data line, if several channels change.")
@click.option("--sample-rate", type=SAMPLE_RATE, help="For a recording that does not state it.")
@raw_option
@click.option(
    "--pixels",
    type=click.IntRange(1, MAX_PIXELS),
    help=f"The strip's length.  [default: as the source, or {_DEFAULT_PIXELS}]",
)
@click.option("--chips", type=int, help="The strip's length in chips instead.")
@click.option(
    "--dead",
    type=int,
    multiple=True,
    metavar="CHIP",
    help="This chip has no power. The last frame is repeated until the strip has recovered.",
)
@click.option(
    "--fault", "faults", multiple=True, metavar="FAULT", help="Break something; see below."
)
@click.option("--duration", type=TIME, help="The time to simulate.  [default: to the last frame]")
@click.option("--engine", help=f"One of {', '.join(ENGINES)}.  [default: by the job's size]")
@click.option("--clock", type=FREQUENCY, default="48MHz", show_default=True, help="Each clone's.")
@click.option(
    "--clock-error",
    type=_CLOCK_ERROR,
    default="0",
    help="The most a clock is off, such as 50ppm or 2%.",
)
@click.option("--seed", default=0, help="Changes all that is random, such as jitter.")
@click.option("--vcd", type=FILE, help="Write the waveforms to this file.")
@click.option(
    "--probe", "probes", type=int, multiple=True, metavar="CHIP", help="A chip for --vcd."
)
@click.option("--html", type=FILE, help="Write a page that plays the strip through time.")
@click.option("--all", "everything", is_flag=True, help="List every pixel of a long strip.")
@json_option
def command(
    chip: Chip | None,
    layout: Path | None,
    rate: float | None,
    capture: Path | None,
    channel: str | None,
    sample_rate: float | None,
    raw: bool,
    pixels: int | None,
    chips: int | None,
    faults: tuple[str, ...],
    probes: tuple[int, ...],
    everything: bool,
    as_json: bool,
    **options: Any,
) -> None:
    """Simulate a strip or a whole layout, and show what each pixel does at the end.

    Our transmitter sends --colors, a --pattern or an --image into a chain of clones, or a
    recording is played into it. A pixel's duty is the share of the time that each LED is lit.

    With --layout, a controller gets them as from `tmled send`, and its lanes are drawn.

    \b
    Example:
      tmled sim --chip tm3906b --pattern rainbow --pixels 300 --dead 140 --html strip.html
      tmled sim --layout sign.toml --image sunset.png --html sign.html
    """
    content = Content(**{each.name: options.pop(each.name) for each in dataclasses.fields(Content)})
    if layout:
        _simulate_layout(layout, content, rate, everything, as_json, options)
        return
    if chip is None:
        raise no_chip(", or give a --layout")
    if bool(content) == bool(capture):
        raise TmledError(
            "give one of --colors, --pattern, --image and --capture, such as --colors ff0000"
        )
    if pixels and chips is not None:
        raise TmledError("--pixels and --chips each give the strip's length; leave one out")
    moves = content.image or content.pattern or len(content.colors) > 1
    for option, given, needs, present in (
        ("--channel", channel, "--capture", capture),
        ("--sample-rate", sample_rate, "--capture", capture),
        ("--raw", raw or None, "--capture", capture),
        ("--rate", rate, "--image, --pattern, or --colors more than once", moves),
        ("--probe", probes or None, "--vcd", options["vcd"]),
    ):
        if given is not None and not present:
            raise TmledError(f"{option} needs {needs}; add that, or leave {option} out")

    source: Recording | list[Frame]
    notes: list[str] = []
    if capture:
        source = Recording(capture, channel=channel, sample_rate=sample_rate, raw=raw)
    else:
        check_outputs([options["vcd"], options["html"]], content.image)
        length = pixels
        if chips and not content.image:  # `simulate` refuses a wrong number of chips.
            length = min(max(chips * chip.groups, 1), MAX_PIXELS)
        rate = _DEFAULT_RATE if rate is None else rate
        rows, notes = _rows(chip, content, length, rate, options["duration"])
        source = animation(rows, rate)
        if (content.fill or not content.colors) and pixels == max(map(len, rows)):
            pixels = None  # The frames say it, also where the last chip has pixels to spare.
    broken = [_parse_fault(text) for text in faults]
    run = simulate(
        chip,
        source,
        chips=chip.chips_for(pixels) if pixels else chips,
        faults=broken,
        probes=probes or None,
        **options,
    )
    run.notes.extend(notes)
    if as_json:
        print_json(run.to_json())
    else:
        faulty = [*options["dead"], *(fault.chip for fault in broken)]
        click.echo("\n".join(table_lines(run, faulty, everything=everything)))


def _simulate_layout(
    path: Path,
    content: Content,
    rate: float | None,
    everything: bool,
    as_json: bool,
    options: dict[str, Any],
) -> None:
    from rich.console import Console

    from tmled.sim.installation import simulate_installation
    from tmled.sim.installation_views import draw_lanes, summary_lines

    refuse_beside_layout(*_IN_A_LAYOUT)
    for each in click.get_current_context().command.params:
        if each.name in _FOR_CLONES and was_given(each.name):
            raise TmledError(
                f"{each.opts[0]} is for one strip of clones; leave it out, or record the layout "
                "with --vcd FILE, and play a lane with --chip CHIP --capture FILE --channel lane0"
            )
    outputs = {name: options[name] for name in ("vcd", "html")}
    for source in (path, content.image):
        check_outputs([*outputs.values()], source)
    installation, notes = load_layout(path), []
    if not content and not installation.start:
        content = Content(pattern="ruler")
        notes.append("This is the pattern `ruler`; --colors, --pattern and --image show others.")
    grid = Grid.of(Layout.of(installation, installation.frame_time()), installation.lanes)
    rate, frames = _DEFAULT_RATE if rate is None else rate, content.frames(grid)
    if (content.pattern or content.loop) and options["duration"] is None:
        count = _DEFAULT_PLAY * min(rate, 1 / installation.frame_time())
        frames = itertools.islice(frames, math.ceil(count))
    run = simulate_installation(
        installation, frames, rate=rate, duration=options["duration"], **outputs
    )
    run.notes.extend(notes)
    if as_json:
        print_json(run.to_json())
        return
    console, title = Console(), f"{installation}, after {format_quantity(run.end, 's')}"
    height = installation.total_pixels + len(installation.lanes) if everything else _MOST_LINES
    console.print(
        draw_lanes(title, installation.lanes, run.snapshots[-1], console.width, height + 1),
        soft_wrap=True,
    )
    click.echo("\n".join(["", *summary_lines(run)]))


def _rows(
    chip: Chip, content: Content, pixels: int | None, rate: float, duration: float | None
) -> tuple[list[Any], list[str]]:
    """The colours of each frame, and what the user should know about them."""
    notes = []
    if content.image:
        from tmled.host.pictures import picture_kind

        width, animated = picture_kind(content.image)
        if not animated or content.rows:
            content = dataclasses.replace(content, rows=True)
        else:
            notes.append("Each picture of the animation is one frame; --rows plays their rows.")
        pixels = pixels or width
    grid = Grid(1, pixels or _DEFAULT_PIXELS)
    frames = content.frames(grid)
    if content.colors:
        return list(frames), notes
    if content.pattern or content.loop:
        wanted = math.ceil(rate * (duration or _DEFAULT_PLAY))
        # One frame too many is enough for `simulate` to refuse.
        most = min(MAX_FRAMES, MAX_BITS // (grid.pixels * chip.pixel_bits)) + 1
        frames = itertools.islice(frames, min(max(wanted, 1), most))
    levels = (np.rint(frame * chip.max_level).astype(np.uint16) for frame in frames)
    return [frame.reshape(-1, frame.shape[-1]) for frame in levels], notes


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
