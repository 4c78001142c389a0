"""Taking one object from a user's Python file, named as `FILE.py:NAME`."""

import contextlib
import importlib
import inspect
import os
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
    """Run the file, which may import its neighbours, and return the object.

    In place of the file, `package.module` names one that is installed.
    """
    source, _, name = reference.rpartition(":")
    if not source or not name.isidentifier():
        raise TmledError(f"{reference!r} does not say what to take; write it like FILE.py:NAME")
    path = Path(source)
    if os.path.isfile(source):  # noqa: PTH113 - Path's own raises for a name that is too long.
        if (folder := str(path.resolve().parent)) not in sys.path:
            sys.path.append(folder)
        with blaming(path):
            names = runpy.run_path(source, run_name=f"_tmled_{path.stem}")
    elif is_python(source):
        raise TmledError(f"cannot load {source}: there is no such file; check the path")
    else:
        with blaming(path):
            names = vars(importlib.import_module(source))
    if name not in names:
        public = [each for each in names if each[0] != "_" and not inspect.ismodule(names[each])]
        imported = {each for each in public if _is_imported(names[each], names["__name__"])}
        own = [each for each in public if each not in imported]
        raise unknown(f"name in {source}:", name, own or public or ["nothing, as it is empty"])
    return names[name]


def _is_imported(value: object, module: str) -> bool:
    return callable(value) and getattr(value, "__module__", module) != module


@contextlib.contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Turn what the user's code raises into one message, with its line in `path`."""
    try:
        yield
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        own = os.path.realpath(path)
        lines = [each.lineno for each in frames if os.path.realpath(each.filename) == own]
        where = f"{path}, line {lines[-1]}" if lines else str(path)
        if isinstance(error, TmledError):
            raise TmledError(f"{where}: {error}") from None
        cause = ": ".join(filter(None, (type(error).__name__, str(error))))
        raise TmledError(f"{where}: {cause}; correct the file") from None
