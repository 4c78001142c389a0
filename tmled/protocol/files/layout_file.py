"""An installation as a TOML file (docs/layouts.md)."""

import dataclasses
import functools
import json
from collections.abc import Callable, Iterator, Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any

from tmled.errors import TmledError, unknown
from tmled.files import StrPath
from tmled.protocol.catalogue import ALL_CHIPS, get_chip
from tmled.protocol.chip import Chip
from tmled.protocol.files.chip_file import chip_text, load_chip, parse_chip
from tmled.protocol.installation import Installation
from tmled.protocol.lane import Lane
from tmled.protocol.network import Network
from tmled.textfile import (
    at_key,
    check_format,
    parse_json,
    parse_toml,
    reading,
    unknown_key,
    within,
)
from tmled.units import LED_CURRENT, PIXEL_DRAW, Measure

FORMAT = 1

_MAX_BYTES = 1 << 18
_REMEDY = 'write text and quantities in quotes, as in current = "20mA"'
_SUPPLY = Measure("current", "A", 0, 1e4, ("mA", "A"), bare=(0, 200), example="4A")
_TIME = Measure("time", "s", 0, 1e9, ("ms", "s"))
_SHARE = Measure("share", "", 0, 1, ("%",))
_DIRECTIONS = {"forward": False, "reverse": True, "reversed": True, "backward": True}
_CHIP_OPTIONS = ("high_speed", "dummy_word")
_UNITS = {"max_current": "A", "current": "mA", "draw": "mA", "blank_after": "s"}
_UNITS |= {"brightness": "%", "white_balance": "%"}
_POWERS = {"mA": 3, "%": 2}

Conversion = Callable[[Any], Any]


def load_layout(path: StrPath) -> Installation:
    """Read a layout file. A fault is named with its line or key."""
    with reading(path, "layout", _MAX_BYTES) as text:
        return parse_layout(text, Path(path).parent)


def parse_layout(text: str, folder: Path | None = None) -> Installation:
    """With no `folder`, the text names no file and runs no code, so it may come from a board."""
    document = parse_toml(text, "layout", _REMEDY)
    for key in [key for key in document if key.lower() in ("format", "version")]:
        check_format(document.pop(key), FORMAT, key)
    settings = _read_table(document, _BOARD_KEYS)
    chips: dict[str, Chip] = {}
    for name, description in settings.pop("chips", {}).items():
        with at_key(f"chips.{name}"):
            chips[name] = _described_chip(_text(description))

    def chip(name: Any) -> Chip:
        if _text(name) not in chips:
            chips[name] = load_chip(folder / name) if folder and "." in name else get_chip(name)
        return chips[name]

    lanes = []
    for number, table in enumerate(settings.pop("lane", ())):
        with within(f"in lane {number}, counted from 0"):
            lanes.append(_lane(table, chip))
    return Installation(lanes, **settings)


def _described_chip(text: str) -> Chip:
    """A chip's file, which may leave out what is the same as in the chip that it is `like`."""
    fields = parse_json(text, "chip file", "start from `tmled chips NAME --json`")
    if isinstance(fields, dict) and "like" in fields:
        with at_key("like"):
            text = json.dumps(_chip_fields(get_chip(_text(fields.pop("like")))) | fields)
    return parse_chip(text)


def _lane(table: Any, chip: Conversion) -> Lane:
    keys = {"chip": chip, **_LANE_KEYS}
    lane = _read_table(_of_kind("a table that is headed [[lane]]", dict)(table), keys)
    options = {key: lane.pop(key, None) for key in _CHIP_OPTIONS}
    if lane.pop("unused", False):
        return Lane.unused(get_chip(lane.get("chip", "tm3906b")).configure(**options))
    for key, example in (("chip", '"tm3906b"'), ("pixels", 150)):
        if key not in lane:
            raise TmledError(
                f"`{key}` is missing; add a line such as {key} = {example}, or unused = true"
            )
    if not lane["pixels"]:
        raise TmledError("a lane cannot have 0 pixels; choose 1 or more, or write unused = true")
    return Lane(lane.pop("chip").configure(**options), reverse=lane.pop("direction", False), **lane)


def _read_table(table: Mapping[str, Any], keys: Mapping[str, Conversion]) -> dict[str, Any]:
    values = {}
    for key, value in table.items():
        name = key.lower().replace("-", "_")
        if name == "lane" and name in values:
            raise TmledError("[[lane]] is spelt in two ways, which loses their order; use one")
        if name in values:
            raise TmledError(f"`{key}` stands twice; keep one")
        if name not in keys:
            for others, place in _PLACES:
                if name in others:
                    raise TmledError(f"the key {key!r} does not belong here; move it {place}")
            raise unknown_key(key, keys)
        with at_key(key):
            values[name] = keys[name](value)
    return values


def _of_kind(wanted: str, *kinds: type) -> Conversion:
    def read(value: Any) -> Any:
        if type(value) not in kinds:
            raise TmledError(f"{str(value)[:40]!r} will not do; give {wanted}")
        return value

    return read


def _quantity(measure: Measure) -> Conversion:
    return lambda value: measure.read(str(value))


def _quantities(measure: Measure) -> Conversion:
    return lambda value: [
        _quantity(measure)(part)
        for part in (value if isinstance(value, list) else str(value).split(","))
    ]


def _number(value: Any) -> float:
    """In quotes too, as the quantities beside it are."""
    try:
        return float(str(value))
    except ValueError:
        raise TmledError(f"{str(value)[:40]!r} will not do; give a number such as 2.2") from None


def _is_reverse(value: Any) -> bool:
    if _text(value).lower() not in _DIRECTIONS:
        raise unknown("direction", value, ("forward", "reverse"))
    return _DIRECTIONS[value.lower()]


_text = _of_kind("text in quotes", str)
_flag = _of_kind("true or false", bool)
_whole = _of_kind("a whole number, with no quotes", int)
_table = _of_kind("a table, with its name in brackets above it", dict)

_SHARED_KEYS = {
    "gamma": _number,
    "white_balance": _quantities(_SHARE),
    "brightness": _quantity(_SHARE),
    "dither": _flag,
    "max_current": _quantity(_SUPPLY),
}
_LANE_KEYS = {
    **dict.fromkeys(("pixels", "null_pixels", "zigzag", "group", "start_channel"), _whole),
    **dict.fromkeys(("backup", "unused", *_CHIP_OPTIONS), _flag),
    "order": _text,
    "direction": _is_reverse,
    "current": _quantities(LED_CURRENT),
    "draw": _quantities(PIXEL_DRAW),
    **_SHARED_KEYS,
}
_NETWORK_KEYS = {
    **dict.fromkeys(("address", "name"), _text),
    **dict.fromkeys(("sacn_universe", "artnet_universe", "universe_size"), _whole),
}
_BOARD_KEYS = {
    "lane": _of_kind("tables that are each headed [[lane]]", list),
    "network": lambda table: Network(**_read_table(_table(table), _NETWORK_KEYS)),
    "chips": _table,
    "start": _text,
    "blank_after": _quantity(_TIME),
    "start_again": _flag,
    **_SHARED_KEYS,
}
_PLACES = (
    (_BOARD_KEYS, "above the first [[lane]], since it holds for all lanes"),
    (("chip", *_LANE_KEYS), "under a line [[lane]]"),
    (_NETWORK_KEYS, "under a line [network]"),
)


@functools.lru_cache(4)
def layout_text(installation: Installation) -> str:
    """A layout that reads back the same. It holds any chips that are not in the catalogue."""
    own: dict[Chip, str] = {}
    tables = [list(_entries(_changed(installation, "lanes", "network")))]
    if network := installation.network:
        tables.append(["[network]", *_entries(_changed(network))])
    for lane in installation.lanes:
        tables.append(["[[lane]]", *_entries(_lane_values(lane, own))])
    if own:
        texts = (f"{name} = '''\n{_description(chip)}\n'''" for chip, name in own.items())
        tables.append(["[chips]", *texts])
    return "\n".join("".join(line + "\n" for line in lines) for lines in tables if lines)


def _description(chip: Chip) -> str:
    """As short as can be, since a board has little room for it."""
    fields = _chip_fields(chip)

    def differences(name: str) -> str:
        known = _chip_fields(ALL_CHIPS[name])
        own = {"like": name} | {key: value for key, value in fields.items() if value != known[key]}
        return ",\n ".join(f'"{key}": {json.dumps(value)}' for key, value in own.items())

    # An apostrophe could end the text around it.
    return "{" + min(map(differences, ALL_CHIPS), key=len).replace("'", "\\u0027") + "}"


@functools.lru_cache(32)
def _chip_fields(chip: Chip) -> dict[str, Any]:
    return json.loads(chip_text(chip))


def _changed(thing: Any, *left_out: str) -> dict[str, Any]:
    fields = (field for field in dataclasses.fields(thing) if field.name not in left_out)
    return {f.name: value for f in fields if (value := getattr(thing, f.name)) != f.default}


def _lane_values(lane: Lane, own: dict[Chip, str]) -> dict[str, Any]:
    chip = lane.chip
    known = ALL_CHIPS.get(chip.name, chip)
    options = {key: getattr(chip, key) for key in _CHIP_OPTIONS}
    options = {key: value for key, value in options.items() if value != getattr(known, key)}
    may_differ = {"high_speed": len(known.speeds) > 1, "dummy_word": known.policy.prefers_din}
    if chip.name in ALL_CHIPS and all(map(may_differ.get, options)):
        is_known = known.configure(**options) == chip
    else:
        is_known = False
    name = chip.name if is_known else own.setdefault(chip, f"{chip.name}-{len(own) + 1}")
    values: dict[str, Any] = {"chip": name, **(options if is_known else {})}
    if not lane.pixels:
        return values | {"unused": True}
    usual = vars(Lane(chip, 1)) | {"pixels": 0}
    for key, value in vars(lane).items():
        if value == usual[key]:
            continue
        if key == "reverse":
            values["direction"] = "reverse"
        elif key == "codes":
            amperes = [round(each, 9) for each in lane.amperes]
            values["current"] = amperes[:1] if len(set(amperes)) == 1 else amperes
        else:
            values[key] = value
    return values


def _entries(values: Mapping[str, Any]) -> Iterator[str]:
    for key, value in values.items():
        if unit := _UNITS.get(key):
            # In decimal, so that each number is read back to the last bit.
            parts = value if isinstance(value, list | tuple) else [value]
            numbers = (Decimal(repr(float(part))).scaleb(_POWERS.get(unit, 0)) for part in parts)
            value = ",".join(f"{number.normalize():f}{unit}" for number in numbers)
        yield f"{key} = {json.dumps(value, ensure_ascii=False)}"
