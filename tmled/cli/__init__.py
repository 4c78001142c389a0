"""The `tmled` command. Each subcommand is a thin layer over the Python API."""

import ast
import codecs
import importlib.util
import pkgutil
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from tmled.errors import TmledError, unknown

__all__ = ["main"]

# A command that is in none of these is listed last.
_TASKS = {
    "Build hardware": ("build", "program", "boards", "verilog", "asic"),
    "Drive strips": ("send", "bridge", "config", "discover"),
    "Plan and simulate": ("chips", "plan", "sim", "virtual"),
    "Test hardware and firmware": ("check", "encode", "hil"),
}


class _BadInput(click.ClickException):
    exit_code = 2


def _summary(module: pkgutil.ModuleInfo) -> str | None:
    """The first paragraph of its `command`'s docstring, or `None` if it has no command.

    It is read from the source, since importing every command is slow.
    """
    spec: Any = importlib.util.find_spec(f"{__name__}.{module.name}")
    for node in ast.parse(Path(spec.origin).read_bytes()).body:
        if isinstance(node, ast.FunctionDef) and node.name == "command":
            return " ".join((ast.get_docstring(node) or "").partition("\n\n")[0].split())
    return None


class _Commands(click.Group):
    """Each module here that defines `command` is one, and is loaded only when it is asked for."""

    def _summaries(self) -> dict[str, str]:
        summaries = {module.name: _summary(module) for module in pkgutil.iter_modules(__path__)}
        return {name: text for name, text in summaries.items() if text is not None}

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(self._summaries())

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        for module in pkgutil.iter_modules(__path__):
            if module.name == cmd_name and _summary(module) is not None:
                return importlib.import_module(f"{__name__}.{cmd_name}").command
        if ctx.resilient_parsing:
            return None
        raise unknown("command", cmd_name, self.list_commands(ctx))

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        left = self._summaries()
        width = max(map(len, left))
        for task, names in (*_TASKS.items(), ("Other commands", sorted(left))):
            if rows := [(name.ljust(width), left.pop(name)) for name in names if name in left]:
                with formatter.section(task):
                    formatter.write_dl(rows)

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


def _format_warning(message: object, category: type, file: str, line: int, *_: object) -> str:
    """Ours say where the trouble is, if that matters."""
    ours = file.startswith(str(Path(__file__).parent.parent))
    return f"Warning: {message}\n" if ours else f"Warning: {file}, line {line}: {message}\n"


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line and exit."""
    codecs.register_error("tmled", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="tmled")
    # Amaranth warns of each core that was refused, after the message that says why.
    warnings.filterwarnings("ignore", message=".* created but never used")
    warnings.formatwarning = _format_warning
    cli.main(arguments, prog_name="tmled")
