"""A chip's description as a JSON file. Its keys are the fields of `Chip` and of its parts."""

import dataclasses
import enum
import json
import math
import os
import types
import typing
from decimal import Decimal
from typing import Any

from tmled.errors import TmledError
from tmled.files import StrPath
from tmled.protocol.catalogue import ALL_CHIPS, get_chip
from tmled.protocol.chip import Chip, Consumption, Current, Supply, Timing, Window
from tmled.protocol.files.chip_limits import check_description
from tmled.protocol.framing import Mode
from tmled.textfile import at_key, check_format, parse_json, reading, unknown_key, within
from tmled.units import parse_quantity

FORMAT = 1

_REMEDY = "start from `tmled chips NAME --json`"
_PREFIXES = {"n": 9, "u": 6, "m": 3, "": 0}
_UNITS = {Chip: "us", Timing: "ns", Current: "mA", Consumption: "mA", Supply: "V"}
_OTHER_UNITS = {"pwm_frequency": "Hz", "regulator_current": "mA", "demo_step": "ms"}


def load_chip(chip: Chip | StrPath) -> Chip:
    """The chip that a name, `FILE.json` or `FILE.py:NAME` stands for."""
    from tmled.loading import is_python, load_object

    if isinstance(chip, Chip):
        return chip
    reference = os.fspath(chip)
    if is_python(reference):
        found = load_object(reference)
        with within(reference):
            return _checked(found)
    if reference.lower().endswith(".json"):
        with reading(reference, "chip file") as text:
            return parse_chip(text)
    return get_chip(reference)


def parse_chip(text: str) -> Chip:
    """From the content of a chip's file."""
    return _checked(_from_document(parse_json(text, "chip file", _REMEDY)))


def _checked(chip: object) -> Chip:
    if not isinstance(chip, Chip):
        raise TmledError(f"it is a {type(chip).__name__}; name a tmled.protocol.Chip")
    check_description(chip)
    return chip


def chip_text(chip: Chip) -> str:
    """The content of a chip's file, with a line for each value or window."""
    return _lines({"format": FORMAT, **_encode(chip, "")}, "") + "\n"


def _lines(value: Any, indent: str) -> str:
    inner = indent + "  "
    if isinstance(value, dict) and "typical" not in value:
        items = (f'{inner}"{key}": {_lines(each, inner)}' for key, each in value.items())
        return "{\n" + ",\n".join(items) + f"\n{indent}}}"
    if isinstance(value, list) and any(isinstance(each, dict) for each in value):
        return "[" + ", ".join(_lines(each, indent) for each in value) + "]"
    return json.dumps(value)


def _unit(owner: type, key: str, inherited: str) -> str:
    if key.endswith("timeout"):
        return "ms"
    return _OTHER_UNITS.get(key) or _UNITS.get(owner, inherited)


def _split(unit: str) -> tuple[int, str]:
    """A unit's power of ten, and the unit without its prefix."""
    return (_PREFIXES[unit[0]], unit[1:]) if unit[:1] in "num" else (0, unit)


def _is_enum(kind: Any) -> bool:
    return isinstance(kind, enum.EnumMeta)


def _label(member: enum.Enum) -> str:
    return member.label if isinstance(member, Mode) else member.value


def _encode(value: Any, unit: str, kind: Any = None) -> Any:
    if dataclasses.is_dataclass(value):
        hints = typing.get_type_hints(type(value))
        return {
            key: _encode(getattr(value, key), _unit(type(value), key, unit), hints[key])
            for key in (field.name for field in dataclasses.fields(value))
        }
    if isinstance(value, tuple):
        return [_encode(each, unit) for each in value]
    if isinstance(value, enum.Enum):
        return _label(value)
    if value is not None and float in (kind, *typing.get_args(kind)):
        # In decimal, so that the number is read back to the last bit.
        return f"{Decimal(repr(float(value))).scaleb(_split(unit)[0]).normalize():f}{unit}"
    return value


def _from_document(document: object) -> Chip:
    if not isinstance(document, dict) or not {"name", "speeds"} & document.keys():
        is_curve = isinstance(document, dict) and "curve" in document
        remedy = "give it as --curve" if is_curve else _REMEDY
        raise TmledError(f"it describes no chip; {remedy}")
    check_format(document.pop("format", FORMAT), FORMAT)
    chip = _decode(document, Chip, "", "")
    return chip if "consumption" in document else _with_known_consumption(chip)


def _with_known_consumption(chip: Chip) -> Chip:
    """A file may leave that key out. Its currents and supply still tell which part it is."""

    def marks(each: Chip) -> object:
        return each.current, each.channels, each.supply.direct, each.supply.regulator

    alike = (each.consumption for each in ALL_CHIPS.values() if marks(each) == marks(chip))
    return dataclasses.replace(chip, consumption=next(alike, chip.consumption))


def _decode(value: Any, kind: Any, unit: str, where: str) -> Any:
    """`value` as a `kind`. `where` is its path in the file, such as `speeds[0].zero`."""
    kinds = typing.get_args(kind) if isinstance(kind, types.UnionType) else (kind,)
    for each in kinds:
        if dataclasses.is_dataclass(each) and isinstance(value, dict):
            return _decode_fields(value, each, unit, where)
        if typing.get_origin(each) is tuple and isinstance(value, list):
            item = typing.get_args(each)[0]
            return tuple(_decode(v, item, unit, f"{where}[{at}]") for at, v in enumerate(value))
        if _is_enum(each) and isinstance(value, str):
            members = {_label(member).lower(): member for member in typing.cast(Any, each)}
            if value.lower() in members:
                return members[value.lower()]
        if each is float and type(value) in (str, int, float):
            with at_key(where):
                return parse_quantity(str(value), _split(unit)[1], f'"10{unit}"')
        if type(value) is each:
            return value
        if each is int and type(value) is float and math.isfinite(value) and value.is_integer():
            return int(value)
    wanted = " or ".join(_describe(each, unit) for each in kinds)
    raise TmledError(f"`{where}` cannot be {json.dumps(value)[:40]}; give {wanted}")


def _decode_fields(value: dict[str, Any], kind: Any, unit: str, where: str) -> Any:
    fields = {field.name: field for field in dataclasses.fields(kind)}
    hints, prefix = typing.get_type_hints(kind), where + "." * bool(where)
    if kind is Window:
        value = {"min": None, "max": None, **value}
    for key in value:
        if key not in fields:
            raise unknown_key(key, fields, prefix)
    for key, field in fields.items():
        if key not in value and field.default is dataclasses.MISSING:
            raise TmledError(f"`{prefix}{key}` is missing; give {_describe(hints[key], unit)}")
    return kind(
        **{
            key: _decode(each, hints[key], _unit(kind, key, unit), prefix + key)
            for key, each in value.items()
        }
    )


def _describe(kind: Any, unit: str) -> str:
    if dataclasses.is_dataclass(kind):
        return "an object with the keys " + ", ".join(f.name for f in dataclasses.fields(kind))
    if _is_enum(kind):
        return " or ".join(json.dumps(_label(member)) for member in kind)
    if typing.get_origin(kind) is tuple:
        return "a list"
    simple = {bool: "true or false", int: "a whole number", str: "text", type(None): "null"}
    return simple.get(kind, "a quantity with its unit")
