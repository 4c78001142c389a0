"""`tmled check`."""

from pathlib import Path

import click

from tmled.capture import Report, check, identify
from tmled.capture.checker import compared
from tmled.capture.summary import fit_lines, report_lines
from tmled.cli.options import (
    FILE,
    SAMPLE_RATE,
    chip_options,
    json_option,
    order_option,
    print_json,
    raw_option,
)
from tmled.errors import TmledError
from tmled.files import check_outputs
from tmled.protocol.catalogue import ALL_CHIPS, CHIPS
from tmled.protocol.chip import Chip


def _has_header(report: Report) -> bool:
    return any(frame.mode for frame in report.frames[:2])


@click.command("check")
@click.argument("file", type=FILE)
@chip_options(required=False)
@click.option("--channel", help="The data line's name, if several channels carry frames.")
@click.option("--sample-rate", type=SAMPLE_RATE, help="The recording's, if its file does not say.")
@raw_option
@click.option("--colors", help="What the last picture must be, such as red,00ff00.")
@order_option
@click.option("--strict", is_flag=True, help="Exit with 1 for a warning too.")
@click.option("--html", type=FILE, help="Also write a page with colours, widths and waveforms.")
@json_option
def command(
    file: Path,
    chip: Chip | None,
    channel: str | None,
    sample_rate: float | None,
    raw: bool,
    colors: str | None,
    order: str | None,
    strict: bool,
    html: Path | None,
    as_json: bool,
) -> None:
    """Decode a recording of a data line, and judge it against the datasheet.

    FILE is a sigrok session, a VCD, a Saleae binary, or the CSV of a logic analyser or a scope;
    or with --raw, a driver's buffer. - is standard input. Without --chip, says which chips the
    signal fits. Exits with 1 if there is an error.
    """
    check_outputs([html], file)
    if colors is not None and chip is None:
        raise TmledError("colours depend on the chip; name it with --chip")
    if order is not None and colors is None:
        raise TmledError("--order is that of --colors; add those, or leave --order out")
    if chip is None:
        reports = identify(file, ALL_CHIPS, channel=channel, sample_rate=sample_rate, raw=raw)
    else:
        report = check(file, chip, channel=channel, sample_rate=sample_rate, raw=raw)
        reports = [report if colors is None else compared(report, colors, order)]
    fitting = [report for report in reports if report.fits]
    ours = [report for report in fitting if report.chip.name in CHIPS]
    # If none fits, only a header speaks for a sibling.
    likely = [r for r in reports if chip or r.chip.name in CHIPS or _has_header(r)]
    best = (ours or fitting or likely)[0]

    if html:
        from tmled.capture.report_page import write_report

        write_report(html, best, "standard input" if str(file) == "-" else file.name)
    if as_json:
        fits = [{"chip": r.chip.name, "high_speed": r.chip.high_speed} for r in ours]
        siblings = [report.chip.name for report in fitting if report.chip.name not in CHIPS]
        print_json(({} if chip else {"fits": fits, "siblings": siblings}) | best.to_json())
    else:
        if chip is None:
            heading = f"As read by {best.chip.title}; name your chip with --chip."
            click.echo("\n".join([*fit_lines(reports), "", heading]))
        click.echo("\n".join(report_lines(best)))
    if not best.ok or (strict and best.findings):
        raise click.exceptions.Exit(1)
