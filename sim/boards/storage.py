"""A virtual board's flash."""

import mmap
import os
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from tmled.errors import TmledError
from tmled.files import StrPath, replacing

_AREA, _UNIQUE_ID = 1 << 16, 16

Storage = StrPath | NDArray[np.uint8] | None


def blank_flash() -> NDArray[np.uint8]:
    """Its bytes, and then the number that its maker gave it."""
    return np.frombuffer(bytearray(b"\xff" * _AREA + os.urandom(_UNIQUE_ID)), np.uint8)


def open_flash(storage: Storage) -> tuple[NDArray[np.uint8], bool]:
    """The flash, and whether it is locked, as a file is that may not be written."""
    if storage is None or isinstance(storage, np.ndarray):
        flash = blank_flash() if storage is None else storage
        return flash, not flash.flags.writeable
    path = Path(storage)
    try:
        if not path.exists() or (path.is_file() and not path.stat().st_size):
            with replacing(path) as scratch:
                scratch.write_bytes(blank_flash().tobytes())
        if not path.is_file() or path.stat().st_size != _AREA + _UNIQUE_ID:
            raise TmledError(f"{path} is no virtual board's flash; name a file that does not exist")
        is_locked = not (os.access(path, os.W_OK) and path.stat().st_mode & 0o222)
        with path.open("rb" if is_locked else "r+b") as file:
            access = mmap.ACCESS_READ if is_locked else mmap.ACCESS_WRITE
            return np.frombuffer(mmap.mmap(file.fileno(), 0, access=access), np.uint8), is_locked
    except OSError as error:
        raise TmledError(f"cannot use {path}: {error.strerror}; choose another file") from None
