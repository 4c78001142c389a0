"""`tmled build`."""

import sys
from pathlib import Path
from typing import Any

import click

from tmled.cli.options import (
    BAUD_RATE,
    DELAY,
    FILE,
    FREQUENCY,
    TIME,
    address_option,
    chip_options,
    current_option,
    from_option,
    json_option,
    key_option,
    layout_option,
    mac_option,
    memory_option,
    order_option,
    print_json,
    was_given,
)
from tmled.cli.program import cable_option, flash_option, load
from tmled.errors import TmledError
from tmled.loading import is_python
from tmled.protocol.catalogue import CHIPS
from tmled.protocol.chip import Chip
from tmled.protocol.link import DEFAULT_BAUD
from tmled.protocol.tester import BAUD as TESTER_BAUD

_FIGURES = "{logic_cells:5} cells  Fmax {fmax_mhz:5.1f} MHz, for {clock_mhz:g}"

# The help's headings, each by the first option under it.
_HEADINGS = {
    "board": "What to build",
    "pin_file": "Pins and clock",
    "chip": "The chip",
    "chips": "For a clone",
    "pixels": "For the demo, the controllers and the converter",
    "layout": "For the controllers and the converter",
    "baud": "For designs with a serial link",
    "from_": "For the converter",
    "address": "For the Ethernet controller",
    "program": "Loading",
    "everything": "Other options",
}


class _CommandWithHeadings(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        heading, rows = "", {}
        for option in self.get_params(ctx):
            heading = _HEADINGS.get(option.name or "", heading)
            rows.setdefault(heading, []).append(option.get_help_record(ctx))
        for heading, records in rows.items():
            with formatter.section(heading):
                formatter.write_dl(records)


# An option that `command` does not name is handed to the design, as the field of its name.
@click.command("build", cls=_CommandWithHeadings)
@click.option(
    "--board",
    default="icebreaker",
    show_default=True,
    help="One that `tmled boards` lists, a bare FPGA such as ice40lp384-qn32, or your own as "
    "FILE.py:NAME.",
)
@click.option(
    "--design",
    default="clone",
    show_default=True,
    help="clone, demo, controller, ethernet, converter, tester, or your own as FILE.py:NAME.",
)
@click.option(
    "-o", "--output", type=FILE, default="out", show_default=True, help="The folder for the files."
)
@click.option(
    "--pins", "pin_file", type=FILE, help="A PCF or an LPF, with the pin table's signals and clk."
)
@click.option(
    "--pin",
    "pins",
    multiple=True,
    metavar="SIGNAL=PIN",
    help="Move a signal of the pin table, as din=pmod_1:3 or din=34; fdin=none leaves it out.",
)
@click.option("--input-clock", type=FREQUENCY, help="The frequency on the pin clk.")
@click.option(
    "--clock",
    type=FREQUENCY,
    help="Run at this frequency, or the next that can be made.  [default: 48MHz; on a bare FPGA "
    "the input clock, if that will do]",
)
@click.option(
    "--oscillator",
    metavar="crystal|internal",
    help="internal runs on an UltraPlus's own oscillator, which may be 10 % off.  "
    "[default: crystal]",
)
@chip_options(default="tm3906b", clone=True)
@click.option("--chips", type=int, help="Chain this many chips.  [default: 1]")
@click.option(
    "--drive",
    metavar="open-drain|high|low|current",
    help="high or low lights an LED directly, dimmed by the current code. current uses the three "
    "constant-current sinks of an UltraPlus.  [default: open-drain]",
)
@click.option(
    "--dither/--no-dither",
    default=None,
    help="TM2908: without dithering, every PWM period has all 65,536 levels. That needs an ECP5.",
)
@click.option(
    "--pixels", type=int, help="The pixels of each strip.  [default: controller 256, demo 30]"
)
@current_option
@layout_option
@click.option(
    "--lanes",
    type=int,
    help="The number of strips, 1 to 32, or to 96 by Ethernet. Beside a layout, it keeps pins for "
    "later.  [default: 1]",
)
@click.option("--backup", is_flag=True, default=None, help="Add a backup line to each strip.")
@order_option
@click.option("--blank-after", type=TIME, help="Go dark after this long with no frame.")
@click.option(
    "--baud",
    type=BAUD_RATE,
    help=f"Of the serial link.  [default: controller {DEFAULT_BAUD}, tester {TESTER_BAUD}, or the "
    "most that the board can do]",
)
@from_option
@click.option("--from-high-speed", is_flag=True, default=None, help="That is TM1906 with SET high.")
@address_option
@mac_option
@key_option
@memory_option
@click.option("--sdram-phase", type=float, help="Degrees that its clock lags.  [default: 180]")
@click.option("--phy", type=int, help="Which of the card's sockets.  [default: 0]")
@click.option("--rx-delay", type=DELAY, help="Delay received data by this, such as 2ns.")
@click.option("--tx-delay", type=DELAY, help="Delay the transmit clock by this.")
@click.option("--program", is_flag=True, help="Load the bitstream, as `tmled program` does.")
@flash_option
@cable_option
@click.option(
    "--all",
    "everything",
    is_flag=True,
    help="Build every design that each board can take, for every chip. --board and --design, "
    "which may then be lists with commas, and --chip narrow it down.",
)
@click.option("--jobs", type=click.IntRange(1, 64), default=1, help="With --all: builds at once.")
@json_option
def command(
    board: str,
    design: str,
    chip: Chip,
    output: Path,
    pin_file: Path | None,
    pins: tuple[str, ...],
    input_clock: float | None,
    clock: float | None,
    oscillator: str | None,
    program: bool,
    flash: bool,
    cable: str | None,
    everything: bool,
    jobs: int,
    as_json: bool,
    **options: Any,
) -> None:
    """Build a bitstream, after a short check of its core in simulation.

    It prints the pin table, the cells used and Fmax. If the check fails or timing is missed, the
    exit status is 1 and an earlier bitstream stays as it is.
    """
    from tmled import platforms
    from tmled.platforms.designs import make_design
    from tmled.platforms.openfpgaloader import programmer_arguments

    if everything:
        others = (cable, pin_file, input_clock, clock, oscillator, *options.values())
        if pins or program or flash or any(value is not None for value in others):
            raise TmledError("--all builds with default options; give only board, design and chip")
        sys.exit(0 if _build_all(board, design, chip, output, jobs, as_json) else 1)

    if was_given("layout") and not was_given("design"):
        design = "controller"
    for option in filter(was_given, ("chip", "high_speed") if is_python(design) else ()):
        raise TmledError(f"your own design names its chip; leave --{option.replace('_', '-')} out")
    target = platforms.get_board(board)
    chosen = make_design(design, chip, target, **options)
    if program or flash:
        programmer_arguments(target, cable)
    elif cable is not None:
        raise TmledError("--cable is for loading the board; add --program or --flash")
    try:
        built = platforms.build(
            chosen,
            target,
            output=output,
            clock=clock,
            pins=_parse_pins(pins),
            pin_file=pin_file,
            input_clock=input_clock,
            oscillator=oscillator or "crystal",
        )
    except platforms.BuildFailure as failure:
        if as_json:
            print_json({"bitstream": None, "error": str(failure)})
        raise click.ClickException(str(failure)) from None

    if not as_json:
        memory = f", {built.block_rams} RAM blocks" if built.block_rams else ""
        phy = f"; Ethernet 125 MHz, Fmax {built.phy_fmax / 1e6:.1f} MHz" if built.phy_fmax else ""
        click.echo(
            f"{built.description}\n\n"
            f"Cells      {built.logic_cells} of {built.device_cells}{memory}\n"
            f"Clock      {built.clock / 1e6:g} MHz, Fmax {built.fmax / 1e6:.1f} MHz{phy}\n"
            f"Bitstream  {output / built.bitstream.name}"
        )
    loaded = load(built.bitstream, target, flash, cable, as_json) if program or flash else {}
    if as_json:
        print_json(built.summary() | loaded)


def _parse_pins(choices: tuple[str, ...]) -> dict[str, str]:
    pins = {}
    for choice in (part for option in choices for part in option.split(",")):
        signal, _, pin = (word.strip() for word in choice.partition("="))
        if not signal or not pin or signal.lower() in pins:
            raise TmledError(f"cannot use --pin {choice!r}; name each signal once, as din=pmod_0:1")
        pins[signal.lower()] = pin
    return pins


def _build_all(
    board: str, design: str, chip: Chip, output: Path, processes: int, as_json: bool
) -> bool:
    from tmled.platforms import BOARDS
    from tmled.platforms.designs import DESIGNS
    from tmled.platforms.matrix import build_all, list_jobs

    jobs = list_jobs(
        board.split(",") if was_given("board") else BOARDS,
        design.split(",") if was_given("design") else list(DESIGNS),
        [chip] if was_given("chip") else list(CHIPS.values()),
    )
    if not jobs:
        raise TmledError("those boards take none of those designs; see `tmled boards`")
    results = []
    for number, outcome in enumerate(build_all(jobs, output, processes=processes), 1):
        job, figures = outcome.job, outcome.figures
        result = {"board": job.board, "design": job.design.name, "chip": job.chip}
        results.append(result | figures | {"error": outcome.error})
        verdict = f"FAILED: {outcome.error}" if outcome.error else _FIGURES.format(**figures)
        label = f"{number:3}/{len(jobs)}  {job.board:20}  {job.design.name:10}  {job.chip or '':7}"
        click.echo(f"{label}  {verdict}", err=as_json)
    failed = sum(result["error"] is not None for result in results)
    if as_json:
        print_json({"builds": results, "failed": failed})
    else:
        click.echo(f"{len(jobs) - failed} of {len(jobs)} built and met timing, in {output}")
    return not failed
