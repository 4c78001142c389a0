"""The end of a run as a table for the terminal."""

import itertools
from collections.abc import Collection, Iterator

import click

from tmled.protocol.history import FLAGS, History
from tmled.sim.result import Run, screen_colors
from tmled.units import format_quantity
from tmled.wording import counted

_MOST_ROWS = 24
_STATES = {"backup": "on FDIN", "test_mode": "test mode"}


def table_lines(run: Run, faulty: Collection[int], *, everything: bool) -> Iterator[str]:
    """A long table keeps only the strip's ends, and the pixels around a chip that is `faulty` or
    in another state than the one before it, unless `everything` is wanted."""
    chip = run.chip
    duty, current = run.duty(), run.current()
    colors = screen_colors(chip, duty).tolist()
    states = [_state(history) for history in run.chips]
    changes = [n for n in range(1, len(states)) if states[n] != states[n - 1]]
    firsts = {index * chip.groups for index in (*changes, *(number - 1 for number in faulty))}
    matter = {0, 1, 2, run.pixels - 1}
    matter |= {first + step for first in firsts for step in range(-1, chip.groups + 1)}

    def describe(pixel: int) -> str:
        index = pixel // chip.groups
        shown = [min(255, level + sum(colors[pixel][3:])) for level in colors[pixel][:3]]
        # Faults are given by chip, whose number is not that of its pixels if it has several.
        named = states[index] and chip.groups > 1 and index * chip.groups in firsts
        swatch = click.style("  ", bg=(shown[0], shown[1], shown[2]))
        return "  ".join(
            [
                f"{swatch} {bytes(colors[pixel]).hex()}",
                " ".join(f"{value:.5f}" for value in duty[pixel]),
                " ".join(f"{value * 1e3:4.1f}" for value in current[pixel]),
                f"{states[index]} (chip {index + 1})" if named else states[index],
            ]
        ).rstrip()

    texts = [describe(pixel) for pixel in range(run.pixels)]
    rows = [
        row
        for _, same in itertools.groupby(range(run.pixels), texts.__getitem__)
        for row in _rows(list(same))
    ]
    shortened = len(rows) > _MOST_ROWS and not everything

    yield (
        f"{len(run.chips)} x {chip.title}, after {format_quantity(run.end, 's')} on the "
        f"{run.engine} engine"
    )
    yield from run.notes
    duties = f"duty of {', '.join(chip.colors)}"
    yield (
        f"{'pixel':>11}     {'colour':<{2 * chip.channels}}  {duties:<{8 * chip.channels - 1}}  "
        "current, mA"
    )
    left_out = False
    for plain, group in itertools.groupby(rows, lambda row: shortened and matter.isdisjoint(row)):
        part = list(group)
        if plain and len(part) > 1:
            left_out, pixels = True, range(part[0].start, part[-1].stop)
            state = states[pixels.start // chip.groups]
            summary = f"{counted(len(pixels), 'pixel')} of several colours"
            yield f"{_label(pixels)}     {summary}{f', {state}' if state else ''}"
        else:
            yield from (f"{_label(row)}  {texts[row.start]}" for row in part)
    if left_out:
        yield "Add --all to see every pixel."


def _state(history: History) -> str:
    states = [_STATES.get(flag, flag) for flag in FLAGS if getattr(history, flag).values[-1]]
    states += [] if len(history.latches) or "dead" in states else ["got no frame"]
    return ", ".join(states)


def _rows(equal: list[int]) -> list[range]:
    """Many equal pixels share a row."""
    return [range(equal[0], equal[-1] + 1)] if len(equal) > 4 else [range(n, n + 1) for n in equal]


def _label(pixels: range) -> str:
    return (f"{pixels.start + 1}-{pixels.stop}" if len(pixels) > 1 else str(pixels.stop)).rjust(11)
