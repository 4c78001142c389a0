"""An installation as a TOML file (docs/controller.md)."""

import codecs
import difflib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from tmled.errors import TmledError, unknown
from tmled.files import StrPath
from tmled.protocol.chip import Chip
from tmled.protocol.files.chip_file import load_chip
from tmled.protocol.installation import Installation, Lane
from tmled.units import Measure

FORMAT = 1

_MAX_BYTES = 1 << 18
_SUPPLY = Measure("current", "A", 1e-3, 1e4, ("mA", "A"), bare=(0, 200), example="4A")
_CURRENT = Measure("current", "A", 1e-4, 2, ("mA",), bare=(0, 0.5))
_TIME = Measure("time", "s", 0, 1e9, ("ms", "s"))
_SHARE = Measure("brightness", "", 0, 1, ("%",))
_DIRECTIONS = {"forward": False, "reverse": True, "reversed": True, "backward": True}

Reader = Callable[[Any], Any]


def load_layout(path: StrPath) -> Installation:
    """Read a layout file. A fault is named with its line or key."""
    try:
        with Path(path).open("rb") as file:
            content = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise TmledError(f"cannot read {path}: {error.strerror}; check the path") from None
    try:
        return _installation(_parse(content), Path(path).parent)
    except TmledError as error:
        raise TmledError(f"{path}: {error}") from None


def _parse(content: bytes) -> dict[str, Any]:
    import tomllib

    if len(content) > _MAX_BYTES:
        raise TmledError("it is over 256 kB, so it is no layout; check the path")
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    # A code page can only spoil a comment.
    text = content.decode("utf-16" if wide else "utf-8-sig", errors="replace")
    try:
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except (ValueError, RecursionError) as error:
        raise TmledError(
            f'{error}; write it as TOML, with text and quantities in quotes, as in current = "20mA"'
        ) from None


def _installation(document: dict[str, Any], folder: Path) -> Installation:
    # The version comes first: a later format may have keys that are unknown here.
    for key, version in document.items():
        if key.lower() in ("format", "version") and (type(version) is not int or version != FORMAT):
            raise TmledError(
                f"its {key} is {version!r}, and this tmled reads format {FORMAT}; correct "
                f"`{key}`, or update tmled"
            )
    settings = _read_table(
        {key: value for key, value in document.items() if key.lower() not in ("format", "version")},
        {
            "lane": _of_kind(list, "tables that are each headed [[lane]]"),
            "max_current": _quantity(_SUPPLY),
            "brightness": _quantity(_SHARE),
            "start": lambda value: _TEXT(value).strip().lower(),
            "blank_after": _quantity(_TIME),
            "start_again": _FLAG,
        },
    )
    chips: dict[str, Chip] = {}

    def chip(name: Any) -> Chip:
        if _TEXT(name) not in chips:
            chips[name] = load_chip(folder / name if "." in name else name)
        return chips[name]

    lanes = []
    for number, table in enumerate(settings.pop("lane", ())):
        try:
            lanes.append(_lane(table, chip))
        except TmledError as error:
            raise TmledError(f"in lane {number}, counted from 0: {error}") from None
    return Installation(lanes, **settings)


def _lane(table: Any, chip: Reader) -> Lane:
    def currents(value: Any) -> list[float]:
        parts = value if isinstance(value, list) else str(value).split(",")
        return [_quantity(_CURRENT)(part) for part in parts]

    def is_reverse(value: Any) -> bool:
        if _TEXT(value).lower() not in _DIRECTIONS:
            raise unknown("direction", value, ("forward", "reverse"))
        return _DIRECTIONS[value.lower()]

    lane = _read_table(
        _of_kind(dict, "a table that is headed [[lane]]")(table),
        {
            "chip": chip,
            "pixels": _of_kind(int, "a whole number, with no quotes"),
            "order": _TEXT,
            "direction": is_reverse,
            "current": currents,
            "backup": _FLAG,
            "high_speed": _FLAG,
            "dummy_word": _FLAG,
        },
    )
    for key, example in (("chip", '"tm3906b"'), ("pixels", 150)):
        if key not in lane:
            raise TmledError(f"`{key}` is missing; add a line such as {key} = {example}")
    options = {key: lane.pop(key, None) for key in ("high_speed", "dummy_word")}
    return Lane(lane.pop("chip").configure(**options), reverse=lane.pop("direction", False), **lane)


def _read_table(table: Mapping[str, Any], readers: Mapping[str, Reader]) -> dict[str, Any]:
    values = {}
    for key, value in table.items():
        name = key.lower().replace("-", "_")
        if name in values and name != "lane":
            raise TmledError(f"`{key}` stands twice; keep one")
        if name not in readers:
            close = difflib.get_close_matches(name, readers, n=1, cutoff=0.7)
            remedy = (
                f"did you mean `{close[0]}`?" if close else f"choose from: {', '.join(readers)}"
            )
            if name in ("max_current", "brightness", "start", "blank_after", "start_again"):
                remedy = "it holds for all lanes, so move it above the first [[lane]]"
            raise TmledError(f"unknown key {key!r}; {remedy}")
        if name in values:
            raise TmledError("[[lane]] is spelt in two ways, which loses their order; use one")
        try:
            values[name] = readers[name](value)
        except TmledError as error:
            raise TmledError(f"`{key}`: {error}") from None
    return values


def _of_kind(kind: type, wanted: str) -> Reader:
    def read(value: Any) -> Any:
        if type(value) is not kind:
            raise TmledError(f"{str(value)[:40]!r} will not do; give {wanted}")
        return value

    return read


def _quantity(measure: Measure) -> Reader:
    return lambda value: measure.read(str(value))


_TEXT = _of_kind(str, "text in quotes")
_FLAG = _of_kind(bool, "true or false")
