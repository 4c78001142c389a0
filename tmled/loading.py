"""Taking one object from a user's Python file, named as `FILE.py:NAME`."""

import contextlib
import runpy
import sys
import traceback
from collections.abc import Iterator
from pathlib import Path

from tmled.errors import TmledError, unknown


def is_python(reference: str) -> bool:
    """Whether `reference` means a Python file, with or without a name."""
    return reference.lower().endswith(".py") or ".py:" in reference.lower()


def load_object(reference: str) -> object:
    """Run the file, which may import its neighbours, and return the object."""
    file, _, name = reference.rpartition(":")
    if not file.lower().endswith(".py") or not name:
        raise TmledError(f"{reference!r} does not say what to take; write it like FILE.py:NAME")
    path = Path(file)
    if not path.is_file():
        raise TmledError(f"cannot read {file}: there is no such file; check the path")
    folder = str(path.resolve().parent)
    if folder not in sys.path:
        sys.path.append(folder)
    with blaming(path):
        names = runpy.run_path(file, run_name=f"_tmled_{path.stem}")
    if name not in names:
        raise unknown(f"name in {file}:", name, (each for each in names if each[0] != "_"))
    return names[name]


@contextlib.contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Turn what the user's code raises into one message, with its line in `path`."""
    try:
        yield
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [each.lineno for each in frames if Path(each.filename).resolve() == path.resolve()]
        where = f"{path}, line {lines[-1]}" if lines else str(path)
        if isinstance(error, TmledError):
            raise TmledError(f"{where}: {error}") from None
        raise TmledError(f"{where}: {type(error).__name__}: {error}; correct the file") from None
