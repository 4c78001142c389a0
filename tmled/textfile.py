"""The small text files that users write, and how a fault in one is reported.

A reader works inside `reading`, and inside `at_line` or `at_key` for each part of the file. Its
errors then read like `board.pcf: line 3: the cause; the remedy`.
"""

import codecs
import contextlib
import difflib
import json
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from tmled.errors import TmledError
from tmled.files import StrPath

_MAX_BYTES = 1 << 20
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@contextlib.contextmanager
def reading(path: StrPath, kind: str, max_bytes: int = _MAX_BYTES) -> Iterator[str]:
    """Yield a file's text, in whatever encoding, with `\\n` for every line ending.

    `kind` is what it should be, such as `layout`. A `TmledError` in the block gets its path.
    """
    try:
        with Path(path).open("rb") as file:
            content = file.read(max_bytes + 1)
    except (OSError, ValueError) as error:
        raise unreadable(path, error) from None
    with within(str(path)):
        if len(content) > max_bytes:
            raise TmledError(f"it is over {max_bytes >> 10} kB, so it is no {kind}; check the path")
        # DOS programs end a file with Ctrl-Z.
        text = content.decode(encoding_of(content), errors="replace").rstrip("\x1a")
        if "\0" in text:
            raise TmledError(f"it is not text, so it is no {kind}; check the path")
        yield text.replace("\r\n", "\n").replace("\r", "\n")


def unreadable(path: StrPath, error: Exception) -> TmledError:
    """The error for a file that the system would not open."""
    reason = error.strerror if isinstance(error, OSError) else error
    return TmledError(f"cannot read {path}: {reason}; check the path")


def encoding_of(opening: bytes) -> str:
    """The encoding of a text that starts with these bytes."""
    for mark, encoding in _MARKS.items():
        if opening.startswith(mark):
            return encoding
    for encoding, high_bytes in (("utf-16-le", opening[1::2]), ("utf-16-be", opening[::2])):
        if high_bytes.count(0) > 0.8 * len(high_bytes):
            return encoding
    if not opening.startswith(codecs.BOM_UTF8):
        try:
            codecs.getincrementaldecoder("utf-8")().decode(opening)
        except UnicodeDecodeError:
            return "cp1252"  # Any code page has the same digits; only a name can come out wrong.
    return "utf-8-sig"


@contextlib.contextmanager
def within(place: str) -> Iterator[None]:
    """Put `place`, such as `lane 2`, before the message of a `TmledError` in the block."""
    try:
        yield
    except TmledError as error:
        raise TmledError(f"{place}: {error}") from None


def at_line(number: int) -> contextlib.AbstractContextManager[None]:
    return within(f"line {number}")


def at_key(key: str) -> contextlib.AbstractContextManager[None]:
    return within(f"`{key}`")


def unknown_key(key: str, choices: Iterable[str], prefix: str = "") -> TmledError:
    """The error for a key that is not among `choices`. `prefix` is the path to its table."""
    choices = list(choices)
    close = difflib.get_close_matches(key.lower(), choices, n=1, cutoff=0.7)
    remedy = f"did you mean `{close[0]}`?" if close else f"choose from: {', '.join(choices)}"
    return TmledError(f"unknown key {prefix + key!r}; {remedy}")


def check_format(version: object, known: int, key: str = "format") -> None:
    """Refuse another version of a format. Do so first: a later one may have other keys."""
    if type(version) not in (int, float) or version != known:
        raise TmledError(
            f"its {key} is {version!r}, and this tmled reads format {known}; correct `{key}`, or "
            "update tmled"
        )


def parse_json(text: str, kind: str, remedy: str) -> Any:
    """`text` as JSON, in which no key may stand twice. `remedy` says how to write a `kind`."""
    return _parse("JSON", text, kind, remedy)


def parse_toml(text: str, kind: str, remedy: str) -> dict[str, Any]:
    return _parse("TOML", text, kind, remedy)


def other_format(text: str) -> str | None:
    """`JSON`, `TOML` or `XML`, if that is what a text is which could not be read."""
    for name, parse in _PARSERS.items():
        with contextlib.suppress(ValueError, RecursionError, TmledError):
            if isinstance(document := parse(text), dict | list) and document:
                return name
    return "XML" if text.lstrip().startswith("<") else None


def _parse(format: str, text: str, kind: str, remedy: str) -> Any:
    try:
        return _PARSERS[format](text)
    except (ValueError, RecursionError) as error:
        if other := other_format(text):
            problem = f"it is {other}, and a {kind} is {format}"
        elif isinstance(error, json.JSONDecodeError):
            problem = f"line {error.lineno} is not JSON ({error.msg}), so it is no {kind}"
        elif isinstance(error, RecursionError):
            problem = f"it is nested too deeply, so it is no {kind}"
        else:
            problem = f"it is not {format}: {error}"
        raise TmledError(f"{problem}; {remedy}") from None


def _json(text: str) -> Any:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        seen: dict[str, Any] = {}
        for key, value in pairs:
            if key in seen:
                raise TmledError(f"the key {key!r} stands twice; keep one")
            seen[key] = value
        return seen

    return json.loads(text, object_pairs_hook=without_repeats)


def _toml(text: str) -> dict[str, Any]:
    import tomllib

    return tomllib.loads(text)


_PARSERS: dict[str, Callable[[str], Any]] = {"JSON": _json, "TOML": _toml}
