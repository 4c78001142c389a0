"""The command line of a benchmark that has several parts."""

import sys
import warnings
from collections.abc import Callable, Iterator

import click


def run_parts(summary: str | None, *parts: Callable[[], Iterator[bool]]) -> None:
    """Each part prints a table, and yields whether its targets are met."""
    named = {part.__name__: part for part in parts}

    @click.command(help=f"{summary} Exits 1 if a target is missed.")
    @click.argument("names", nargs=-1, type=click.Choice(list(named)))
    def main(names: tuple[str, ...]) -> None:
        warnings.filterwarnings("ignore", message=".* created but never used")
        met = []
        for name in names or named:
            print(f"\n{named[name].__doc__}")
            for verdict in named[name]():
                met.append(verdict)
                sys.stdout.flush()
        sys.exit(not all(met))

    main()
