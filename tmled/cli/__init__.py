"""The `tmled` command. Each subcommand is a thin layer over the Python API."""

import codecs
import importlib
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import click

from tmled.errors import TmledError, unknown

__all__ = ["main"]

# Each is the `command` of the module of that name, loaded only when asked for.
_COMMANDS = (
    "boards",
    "bridge",
    "build",
    "check",
    "chips",
    "encode",
    "hil",
    "plan",
    "send",
    "sim",
    "verilog",
    "virtual",
)


class _BadInput(click.ClickException):
    exit_code = 2


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            if ctx.resilient_parsing:
                return None
            raise unknown("command", cmd_name, _COMMANDS)
        return importlib.import_module(f"tmled.cli.{cmd_name}").command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except TmledError as error:
            raise _BadInput(str(error)) from None


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(package_name="tmled")
def cli() -> None:
    """Clones, a controller and test tools for Titan Micro's single-wire LED drivers.

    Exit status: 0 fine, 1 the thing checked is at fault, 2 bad input or usage.
    """


def _spell_out(error: Any) -> tuple[str, int]:
    """A pipe on Windows has a legacy code page, which may lack our symbols."""
    spellings = {"Ω": "ohm", "µ": "u", "×": "x", "±": "+-", "−": "-", "–": "-", "●": "o", "·": "."}
    symbols = error.object[error.start : error.end]
    return "".join(spellings.get(symbol, "?") for symbol in symbols), error.end


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line and exit."""
    codecs.register_error("tmled", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="tmled")
    # Amaranth warns of each core that was refused, after the message that says why.
    warnings.filterwarnings("ignore", message=".* created but never used")
    cli.main(arguments, prog_name="tmled")
