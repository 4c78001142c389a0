"""Writing files whole or not at all, and reading those that ship with the package."""

import contextlib
import os
from collections.abc import Iterator
from importlib import resources
from pathlib import Path
from typing import TextIO

from tmled.errors import TmledError

StrPath = str | os.PathLike[str]


def asset(path: str) -> str:
    """The text of a file in the package, such as `pages/page.js`."""
    *folders, name = path.split("/")
    return resources.files(".".join(["tmled", *folders])).joinpath(name).read_text("utf-8")


@contextlib.contextmanager
def replacing(path: StrPath) -> Iterator[Path]:
    """Yield a scratch path, whose content replaces `path` if the block ends without an error."""
    target, scratch = Path(path), None
    try:
        if target.is_dir():
            raise TmledError(f"cannot write {path}: it is a folder; give a file's name")
        if target.is_file() or not target.exists():
            target = target.resolve()
            scratch = target.with_name(f".tmled-{os.urandom(6).hex()}.part")
            scratch.touch()
            yield scratch
            scratch.replace(target)
            return
    except OSError as error:
        raise TmledError(
            f"cannot write {path}: {error.strerror}; choose a folder that exists and is writable"
        ) from None
    finally:
        if scratch:
            with contextlib.suppress(OSError):
                scratch.unlink()
    yield target  # A pipe or a device cannot be swapped for another.


@contextlib.contextmanager
def writing_text(path: StrPath) -> Iterator[TextIO]:
    """Open `path` for UTF-8 text that appears only once it is complete."""
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="\n") as file:
        yield file


def check_outputs(paths: list[StrPath | None], source: StrPath | None) -> None:
    """Find out now, not after a long run, that a file cannot be written."""
    taken = set() if source is None else {_identity(source)}
    for path in paths:
        if path is None:
            continue
        if _identity(path) in taken:
            raise TmledError(f"{path} is named twice, and would be overwritten; give another name")
        taken.add(_identity(path))
        with contextlib.suppress(_OnlyTrying), replacing(path):
            raise _OnlyTrying


def _identity(path: StrPath) -> object:
    """The same for all names of a file, also where the file system ignores case."""
    with contextlib.suppress(OSError):
        status = Path(path).stat()
        if status.st_ino:  # Some network drives have none.
            return status.st_dev, status.st_ino
    return os.path.realpath(path)


class _OnlyTrying(Exception):
    pass
