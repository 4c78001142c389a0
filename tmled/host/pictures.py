"""Picture files as frames for `Controller.show`."""

import functools
import itertools
import warnings
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageOps, ImageSequence

from tmled.errors import TmledError
from tmled.files import StrPath
from tmled.host.grid import Grid

MAX_PIXELS = 80_000_000
"""In a picture, or in all the frames that are made from one."""


def picture_frames(path: StrPath, grid: Grid) -> list[NDArray[np.float32]]:
    """A picture, or each of an animation's, laid over the lanes as `Grid.painted` does it."""
    frames = []
    for picture in _pictures(path):
        frames.append(grid.painted(functools.cache(functools.partial(_scaled, picture))))
        _check_size(path, len(frames) * grid.lanes * grid.pixels)
    return frames


def row_frames(path: StrPath, grid: Grid) -> list[NDArray[np.float32]]:
    """Each row of a picture, or of an animation's pictures in turn, as a frame that fills lane 0
    first. Only too wide a one is scaled."""
    frames, pixels = [], 0
    for picture in _pictures(path):
        width = min(picture.width, sum(grid.all_lengths))
        pixels += width * picture.height
        _check_size(path, pixels)
        frames.extend(_scaled(picture, width, picture.height))
    return frames


def picture_kind(path: StrPath) -> tuple[int, bool]:
    """A picture's width, and whether it is an animation."""
    widths = [picture.width for picture in itertools.islice(_pictures(path), 2)]
    return widths[0], len(widths) > 1


def _scaled(picture: Image.Image, width: int, height: int) -> NDArray[np.float32]:
    # Pillow would cut 16-bit grey off at 255 in converting it.
    if picture.mode.startswith("I"):
        grey = picture.convert("F").resize((width, height), Image.Resampling.BOX)
        return np.repeat(np.asarray(grey)[..., None] / 65535, 3, axis=2).clip(0, 1)
    # With its colours multiplied by alpha, a picture is as if laid over black.
    colors = picture.convert("RGBA").convert("RGBa").resize((width, height), Image.Resampling.BOX)
    return np.divide(np.asarray(colors)[..., :3], 255, dtype=np.float32)


def _pictures(path: StrPath) -> Iterator[Image.Image]:
    try:
        with warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning):
            file = Image.open(path)
        with file:
            # What follows a camera's photograph in its file is a preview or a depth map.
            for picture in [file] if file.format == "MPO" else ImageSequence.Iterator(file):
                _check_size(path, picture.width * picture.height)
                upright = ImageOps.exif_transpose(picture)
                upright.load()
                yield upright
    except TmledError:
        raise
    except Image.DecompressionBombError:
        _check_size(path, MAX_PIXELS + 1)
    except Exception as error:  # Pillow's decoders raise all kinds.
        cause = getattr(error, "strerror", None) or "it is no picture, or is damaged"
        raise TmledError(f"cannot read {path}: {cause}; give a PNG, GIF or JPEG file") from None


def _check_size(path: StrPath, pixels: int) -> None:
    if pixels > MAX_PIXELS:
        raise TmledError(f"{path} has more than {MAX_PIXELS:,} pixels; give a smaller picture")
