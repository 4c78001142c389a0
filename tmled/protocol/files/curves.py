"""A level-to-PWM curve as a file: JSON, `{"curve": [256 whole numbers]}` (B4)."""

import json
from pathlib import Path

from tmled.errors import TmledError

_MAX_BYTES = 1 << 20


def load_curve(path: str | Path) -> list[int]:
    """Read a curve, for `Chip.configure`, which checks its values. A bare list will do too."""
    try:
        with Path(path).open("rb") as file:
            content = json.loads(file.read(_MAX_BYTES))
    except OSError as error:
        raise TmledError(f"cannot read {path}: {error.strerror}; check the path") from None
    except (ValueError, RecursionError):
        content = None
    curve = content.get("curve") if isinstance(content, dict) else content
    if not isinstance(curve, list) or not all(map(_is_whole, curve)):
        raise TmledError(
            f'{path} is no curve; it must be JSON of at most 1 MB, like {{"curve": [0, 1, 3, ...]}}'
            ", with whole numbers"
        )
    return list(map(int, curve))


def _is_whole(value: object) -> bool:
    return type(value) is int or (type(value) is float and value.is_integer())
