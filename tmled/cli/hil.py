"""`tmled hil`."""

import contextlib
import sys
import textwrap
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import click

from tmled.capture.finding_text import finding_lines
from tmled.capture.summary import first_pixels, margin_lines, settings
from tmled.cli.options import (
    BAUD_RATE,
    FILE,
    SHORT_TIME,
    TIME,
    Command,
    chip_options,
    json_option,
    print_json,
)
from tmled.cli.serial_options import on_interrupt
from tmled.errors import TmledError
from tmled.files import replacing, writing_text
from tmled.host.hil import (
    Conformance,
    Measurement,
    Tester,
    Verdict,
    Watch,
    check_chip,
    measure_chip,
)
from tmled.progress import progress
from tmled.protocol.chip import Chip
from tmled.protocol.files.chip_file import chip_text
from tmled.protocol.tester import BAUD
from tmled.units import format_quantity, format_time
from tmled.wording import counted

_VERDICT_COLORS = {Verdict.PASS: "green", Verdict.DIFFERS: "yellow", Verdict.FAIL: "red"}
_REFRESH = 0.1
_SWATCHES = 64

_WAIT = click.option(
    "--wait", type=TIME, default="5s", show_default=True, help="How long to wait for a signal."
)


def _port_options(command: Command) -> Command:
    port = click.option("--port", required=True, help="The tester's serial port.")
    baud = click.option("--baud", type=BAUD_RATE, default=BAUD, show_default=True, help="As built.")
    return port(baud(command))


def _wiring_options(command: Command) -> Command:
    for option in (
        click.option("--backup/--no-backup", default=True, help="Whether FDIN is wired."),
        click.option("--outputs/--no-outputs", default=True, help="Whether the outputs are wired."),
        click.option("--chips", default=1, help="Of a strip, whose last DO is wired."),
    ):
        command = option(command)
    return command


@click.group("hil")
def command() -> None:
    """Test a controller or a chip that is wired to a tester board.

    `tmled build --design tester` makes the bitstream, and `tmled virtual --design tester`
    simulates the board.
    """


@command.command()
@_port_options
@chip_options()
@click.option("--duration", type=TIME, help="From the first pulse.  [default: until Ctrl-C]")
@_WAIT
@json_option
def watch(
    port: str, baud: int, chip: Chip, duration: float | None, wait: float, as_json: bool
) -> None:
    """Show a controller's frames live, and judge them against the datasheet.

    Exits with 1 if there is an error, and otherwise with 2 if any of the stream was lost.
    """
    stop = threading.Event()
    with Tester(port, baud=baud) as tester:
        seen = Watch(tester, chip)
        with _live(quiet=as_json) as show, on_interrupt(stop.set):
            seen.run(duration, wait=wait, until=lambda so_far: show(so_far) or stop.is_set())
    if not seen.bits:
        raise TmledError("stopped before any signal came; check the wire to the tester's DO pin")
    if as_json:
        print_json(seen.to_json())
    else:
        click.echo("\n".join(_watch_lines(seen)))
    if any(finding.severity == "error" for finding in seen.findings):
        raise click.exceptions.Exit(1)
    if seen.losses:
        raise TmledError(
            f"{seen.losses[0]}; check the line for noise, and give the tester its full {BAUD} baud"
        )


@contextlib.contextmanager
def _live(*, quiet: bool) -> Iterator[Callable[[Watch], None]]:
    """Yield a function that shows news: a panel on a terminal, or else a line each second."""
    if quiet:
        yield lambda seen: None
        return
    if not sys.stdout.isatty():
        yield _every(1.0, lambda seen: click.echo(_status_line(seen)))
        return

    from rich.live import Live
    from rich.text import Text

    with Live(auto_refresh=False, transient=True) as live:

        def draw(seen: Watch) -> None:
            live.update(Text.from_ansi("\n".join(_watch_lines(seen, live=True))), refresh=True)

        yield _every(_REFRESH, draw)


def _every(seconds: float, show: Callable[[Watch], None]) -> Callable[[Watch], None]:
    due = time.monotonic() + seconds

    def now_and_then(seen: Watch) -> None:
        nonlocal due
        if time.monotonic() >= due:
            show(seen)
            due = time.monotonic() + seconds

    return now_and_then


def _status_line(seen: Watch) -> str:
    pixels = " ".join(seen.picture.pixels[:3]) if seen.picture else ""
    return f"{format_time(seen.elapsed):<11}{_frames(seen)}  {pixels}  {_verdict(seen)}"


def _frames(seen: Watch) -> str:
    rate = f", {seen.frame_rate:.1f} a second" if seen.frame_rate else ""
    return counted(seen.frame_count, "frame") + rate


def _verdict(seen: Watch) -> str:
    severities = [finding.severity for finding in seen.findings]
    parts = [counted(severities.count(kind), kind) for kind in dict.fromkeys(severities)]
    parts += [counted(len(seen.losses), "gap")] if seen.losses else []
    color = "red" if not seen.ok else "yellow" if parts else "green"
    text = ", ".join(parts) or ("nothing wrong" if seen.bits else "no signal yet")
    return click.style(f"{seen.chip.title}: {text}", fg=color, bold=True)


def _watch_lines(seen: Watch, *, live: bool = False) -> list[str]:
    rows = [("watched", f"{format_time(seen.elapsed)}, {counted(seen.bits, 'bit')}")]
    rows.append(("frames", _frames(seen)))
    if seen.picture:
        pixels = seen.picture.pixels
        rows.append(("latest", f"{counted(len(pixels), 'pixel')}: {first_pixels(pixels)}"))
        rows += [("", "".join(map(_swatch, pixels[:_SWATCHES])))] if live else []
        rows += [("settings", text) for text in [settings(seen.picture)] if text]
    elif seen.bits:
        rows.append(("latest", "no whole picture with a reset before and after it"))
    rows += [("lost", str(loss)) for loss in seen.losses[:3]]
    rows += [("lost", f"{len(seen.losses) - 3:,} more")] if len(seen.losses) > 3 else []
    lines = [f"{label:<11}{text}" for label, text in rows]
    lines += ["", *margin_lines(seen.margins, seen.resolution), *finding_lines(seen.findings)]
    return [*lines, "", _verdict(seen)]


def _swatch(pixel: str) -> str:
    channels = 3 if len(pixel) % 3 == 0 else 4
    *colors, white = (*bytes.fromhex(pixel)[:: len(pixel) // channels // 2], 0)[:4]
    red, green, blue = (min(255, level + white) for level in colors)
    return click.style("█", fg=(red, green, blue))


@command.command()
@_port_options
@click.option("-o", "--output", type=FILE, required=True, help="The VCD file to write.")
@click.option(
    "--duration", type=SHORT_TIME, default="100ms", show_default=True, help="From the first edge."
)
@_WAIT
@json_option
def record(port: str, baud: int, output: Path, duration: float, wait: float, as_json: bool) -> None:
    """Save the edges of a controller's data line as VCD, for `tmled check` or a viewer.

    If the tester's buffer overflows, the recording ends there, and says so.
    """
    stop = threading.Event()
    with replacing(output) as scratch, Tester(port, baud=baud) as tester, on_interrupt(stop.set):
        with progress("Recording"):
            recording = tester.record(duration, wait=wait, until=stop.is_set)
        recording.write_vcd(scratch)
    edges, length = len(recording.dout.edges), recording.duration
    if as_json:
        lost = recording.loss and {"time_s": length, "cause": recording.loss}
        print_json({"file": str(output), "edges": edges, "duration_s": length, "loss": lost})
    else:
        click.echo(f"Wrote {counted(edges, 'edge')} over {format_time(length)} to {output}")
    if recording.loss:
        click.echo(
            f"Warning: {recording.loss} at {format_time(length)}, so the recording ends there. "
            "`tmled hil watch` can follow a whole stream.",
            err=True,
        )


@command.command()
@_port_options
@chip_options(clone=True)
@_wiring_options
@click.option("--rule", "rules", multiple=True, help="Run only this rule, such as A4. Repeatable.")
@click.option("--whole-demo", is_flag=True, help="Follow the demo pattern round its whole loop.")
@json_option
def test(port: str, baud: int, chip: Chip, as_json: bool, **options: Any) -> None:
    """Run the datasheet's rules against a chip or a strip.

    Exits with 1 if a rule fails. A part that differs only from our readings does not.
    """
    with Tester(port, baud=baud) as tester:
        result = check_chip(tester, chip, **options)
    if as_json:
        print_json({"chip": chip.name, **result.to_json()})
    else:
        click.echo("\n".join(_rule_lines(chip, result)))
    if not result.passed:
        raise click.exceptions.Exit(1)


def _rule_lines(chip: Chip, result: Conformance) -> Iterator[str]:
    for rule in result.rules:
        verdict = click.style(f"{rule.verdict.value:<8}", fg=_VERDICT_COLORS[rule.verdict])
        yield f"{rule.rule:<4}{verdict} {rule.title}"
        for check in rule.checks:
            wrapped = textwrap.fill(
                str(check), 100, initial_indent=" " * 15, subsequent_indent=" " * 17
            )
            is_fine = check.verdict is Verdict.PASS
            yield click.style(wrapped, fg=None if is_fine else _VERDICT_COLORS[check.verdict])
    for reason in dict.fromkeys(result.skipped.values()):
        names = " ".join(name for name, why in result.skipped.items() if why == reason)
        yield click.style(f"skipped {names}: {reason}", dim=True)

    def named(verdict: Verdict) -> str:
        return ", ".join(rule.rule for rule in result.rules if rule.verdict is verdict)

    summary = f"fails {named(Verdict.FAIL)}"
    summary = f"passes {counted(len(result.rules), 'rule')}" if result.passed else summary
    if differing := named(Verdict.DIFFERS):
        summary += f", and differs from our reading of {differing}"
    yield ""
    yield click.style(f"{chip.title} {summary}", fg="green" if result.passed else "red", bold=True)


@command.command()
@_port_options
@chip_options(backup=True)
@_wiring_options
@click.option(
    "-o", "--output", type=FILE, help="Save the part as a chip file, for --chip or --curve."
)
@json_option
def measure(
    port: str, baud: int, chip: Chip, output: Path | None, as_json: bool, **options: Any
) -> None:
    """Measure what the datasheet leaves open, and print it beside our reading."""
    with contextlib.ExitStack() as stack:
        file = output and stack.enter_context(writing_text(output))
        with Tester(port, baud=baud) as tester:
            result = measure_chip(tester, chip, **options)
        if file and result.duties and not any(result.duties):
            raise TmledError("no output ever lit; check the outputs' wiring, or give --no-outputs")
        if file:
            file.write(chip_text(result.chip or chip))
            for reason in result.left_out:
                click.echo(f"Warning: the file keeps our reading of the {reason}", err=True)
    if as_json:
        print_json({"chip": chip.name, **result.to_json()})
        return

    row = "{:<5}{:<22}{:<16}{:<16}".format
    click.secho(row("rule", "", "measured", "our reading").rstrip(), dim=True)
    for each in result.values.values():
        values = (_value(each, value) for value in (each.value, each.reading))
        remark = "" if each.agrees else click.style("differs", fg="yellow")
        click.echo((row(each.rule, each.name.replace("_", " "), *values) + remark).rstrip())
    if result.duties:
        bars = "".join("▁▂▃▄▅▆▇█"[min(int(8 * duty), 7)] for duty in result.duties[4::8])
        click.echo(f"\nduty by level  {bars}  {result.duties[128]:.1%} at half")
    if output:
        click.echo(f"Wrote {output}; `tmled build --chip {output}` makes a clone of this part")


def _value(measurement: Measurement, value: float | None) -> str:
    if value is None:
        return "never"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if measurement.unit:
        return format_quantity(value, measurement.unit, 5)
    return str(value) if isinstance(value, int) else f"{value:.2%}"
