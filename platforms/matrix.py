"""Every design that each board can take."""

import io
import multiprocessing
import sys
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tmled.errors import TmledError
from tmled.platforms.assembly import lay_out
from tmled.platforms.board import Board
from tmled.platforms.builder import build
from tmled.platforms.catalogue import get_board
from tmled.platforms.designs import DESIGNS, Design, make_design, options_of
from tmled.protocol.catalogue import CHIPS
from tmled.protocol.chip import Chip
from tmled.protocol.cycles import USUAL_CLOCK


@dataclass(frozen=True)
class Job:
    """One build with default options. The tester has no chip."""

    board: str
    design: Design
    chip: str | None


@dataclass(frozen=True)
class Attempt:
    """`figures` are `Build.summary`, or empty if there is an `error`."""

    job: Job
    figures: dict[str, Any]
    error: str | None = None


def assumed_clock(board: Board) -> float | None:
    """The input clock to go by, for a board that has none."""
    return USUAL_CLOCK if board.is_bare else None


def fitting_designs(
    board: Board, names: Iterable[str] = DESIGNS, chips: Sequence[Chip] = tuple(CHIPS.values())
) -> Iterator[tuple[Design, str | None]]:
    """Each of those designs and chips for which the board has the pins, memory and logic."""
    for name in names:
        for chip in chips:
            design = make_design(name, chip, board)
            has_chip = "chip" in options_of(type(design))
            try:
                lay_out(design, board, input_clock=assumed_clock(board))
            except TmledError:
                continue
            yield design, chip.name if has_chip else None
            if not has_chip:
                break


def list_jobs(boards: Iterable[str], names: Sequence[str], chips: Sequence[Chip]) -> list[Job]:
    """`boards` are what `get_board` takes as text, so that a job can go to another process."""
    return [
        Job(board, design, chip)
        for board in boards
        for design, chip in fitting_designs(get_board(board), names, chips)
    ]


def build_all(jobs: Sequence[Job], output: Path, *, processes: int = 1) -> Iterator[Attempt]:
    """Build each job into `output`/board/design-chip. One that fails does not stop the rest."""
    if processes == 1:
        yield from (_run(job, output) for job in jobs)
        return
    pool = ProcessPoolExecutor(processes, multiprocessing.get_context("spawn"), _silence_progress)
    try:
        yield from pool.map(_run, jobs, [output] * len(jobs))
    finally:
        pool.shutdown(cancel_futures=True)


def _silence_progress() -> None:
    """Several processes would draw their bars over each other's."""
    sys.stderr = io.StringIO()


def _run(job: Job, output: Path) -> Attempt:
    board = get_board(job.board)
    folder = output / board.name / "-".join(filter(None, (job.design.name, job.chip)))
    try:
        return Attempt(
            job, build(job.design, board, output=folder, input_clock=assumed_clock(board)).summary()
        )
    except TmledError as error:
        return Attempt(job, {}, str(error))
