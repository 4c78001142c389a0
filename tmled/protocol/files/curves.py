"""A level-to-PWM curve as a file: JSON, `{"curve": [256 whole numbers]}` (B4)."""

from tmled.errors import TmledError
from tmled.files import StrPath
from tmled.textfile import parse_json, reading

_REMEDY = 'write it like {"curve": [0, 1, 3, ...]}, with whole numbers'


def load_curve(path: StrPath) -> list[int]:
    """Read a curve, for `Chip.configure`, which checks its values. A bare list will do too."""
    with reading(path, "curve") as text:
        content = parse_json(text, "curve", _REMEDY)
        curve = content.get("curve") if isinstance(content, dict) else content
        if not isinstance(curve, list) or not all(map(_is_whole, curve)):
            raise TmledError(f"it is no curve; {_REMEDY}")
        return list(map(int, curve))


def _is_whole(value: object) -> bool:
    return type(value) is int or (type(value) is float and value.is_integer())
