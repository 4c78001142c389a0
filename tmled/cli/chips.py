"""`tmled chips`."""

import dataclasses
from collections.abc import Iterable, Iterator
from typing import Any

import click

from tmled.cli.options import json_option, print_json
from tmled.protocol.catalogue import CHIPS
from tmled.protocol.chip import Chip, Window
from tmled.protocol.files.chip_file import chip_text, load_chip
from tmled.protocol.pinout import Pinout
from tmled.protocol.siblings import SIBLINGS
from tmled.wording import align

_HEADINGS = ("idle", "word", "order", "zero, ns", "one, ns", "period, ns", "mA", "FDIN")
_PURPOSES = {
    "din": "data in",
    "fdin": "backup data in",
    "dout": "data out",
    "set": "high for high speed",
    "vdd": "supply",
    "gnd": "ground",
}


@click.command()
@click.argument("name", required=False)
@json_option
def command(name: str | None, as_json: bool) -> None:
    """List the chips, with their timing.

    With NAME, show only that chip, with its packages and pins. --json then prints its whole
    description, which you can save, change and give to other commands as --chip FILE.json.
    """
    if name and as_json:
        click.echo(chip_text(load_chip(name)), nl=False)
    elif as_json:
        lists = {"chips": CHIPS, "siblings": SIBLINGS}
        print_json({key: list(map(_facts, chips.values())) for key, chips in lists.items()})
    elif name:
        chip = load_chip(name)
        click.echo(align([("chip", *_HEADINGS), *_rows([chip])]))
        if chip.pinout:
            click.echo(_pinout(chip.pinout, chip.output_names))
    else:
        ours, siblings = _rows(CHIPS.values()), _rows(SIBLINGS.values())
        gap = ("",) * (1 + len(_HEADINGS))
        click.echo(align([("chip", *_HEADINGS), *ours, gap, ("sibling", *_HEADINGS), *siblings]))


def _rows(chips: Iterable[Chip]) -> Iterator[tuple[str, ...]]:
    for chip in chips:
        currents = sorted({chip.current.min, chip.current.max})
        for fast, timing in enumerate(chip.speeds):
            yield (
                chip.name + " --high-speed" * fast,
                "high" if chip.idle_level else "low",
                f"{chip.outputs} x {chip.level_bits}",
                chip.order,
                *(_limits(window) for window in (timing.zero, timing.one, timing.period)),
                "-".join(f"{amperes * 1e3:.3g}" for amperes in currents),
                "yes" if chip.backup else "no",
            )


def _pinout(pinout: Pinout, outputs: list[str]) -> str:
    purposes = _PURPOSES | dict.fromkeys(outputs, "low lights the LED")
    rows = [("pin", "name", "on a clone", "purpose")]
    for pin in pinout.pins:
        signal = "" if pin.signal in ("vdd", "gnd") else pin.signal
        rows.append((str(pin.number), pin.name, signal, purposes.get(pin.signal, "")))
    others = "; also sold as " + " or ".join(pinout.other_packages)
    packages = " or ".join(pinout.packages) + others * bool(pinout.other_packages)
    return f"\nPackage: {packages}\n{align(rows)}"


def _limits(window: Window) -> str:
    if window.min is None:
        return f"to {window.high * 1e9:.0f}"
    if window.max is None:
        return f"from {window.min * 1e9:.0f}"
    return f"{window.min * 1e9:.0f}-{window.max * 1e9:.0f}"


def _facts(chip: Chip) -> dict[str, Any]:
    return {
        "name": chip.name,
        "idle_level": chip.idle_level,
        "pixels": chip.groups,
        "order": chip.order,
        "level_bits": chip.level_bits,
        "backup_input": chip.backup is not None,
        "current_ma": [chip.current.min * 1e3, chip.current.max * 1e3],
        "reset_s": dataclasses.asdict(chip.reset),
        "speeds": [
            {
                "zero_s": dataclasses.asdict(timing.zero),
                "one_s": dataclasses.asdict(timing.one),
                "period_s": dataclasses.asdict(timing.period),
            }
            for timing in chip.speeds
        ],
    }
