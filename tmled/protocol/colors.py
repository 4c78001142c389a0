"""Pixels: arrays with a row of a chip's own levels for each, as R, G, B and then any W."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tmled.errors import TmledError
from tmled.protocol.chip import Chip

Pixels = NDArray[np.uint16]
Colors = str | Sequence[str] | ArrayLike
"""Colours in hex or by name, as a list or joined by commas; or a row of levels for each pixel."""


def to_pixels(chip: Chip, colors: Colors) -> Pixels:
    """Check `colors` and make them an array. Where they leave W out, it is dark."""
    if isinstance(colors, str):
        colors = colors.split(",")
    if isinstance(colors, Sequence) and all(isinstance(color, str) for color in colors):
        colors = [parse_color(str(color), chip.level_bits, chip.channels) for color in colors]
    problem = TmledError(
        f"pixels for {chip.title} are one or more rows of {chip.channels} whole numbers from 0 to "
        f"{chip.max_level}, or hex colours such as 'ff8000'"
    )
    try:
        pixels = np.asarray(colors)
    except ValueError:
        raise problem from None
    if pixels.ndim != 2 or not pixels.size or pixels.dtype.kind not in "iu":
        raise problem
    if (
        not 3 <= pixels.shape[1] <= chip.channels
        or pixels.min() < 0
        or pixels.max() > chip.max_level
    ):
        raise problem
    levels = np.zeros((len(pixels), chip.channels), np.uint16)
    levels[:, : pixels.shape[1]] = pixels
    return levels


def parse_color(color: str, level_bits: int = 8, channels: int = 3) -> list[int]:
    """The levels of a colour in hex, such as `ff8000` or `f80`, or with a name from CSS."""
    digits = color.strip().lower().removeprefix("#")
    if not re.fullmatch("[0-9a-f]*", digits):
        digits = _named(digits)
    # By the number of digits, how many make a level. Fewer than the chip has are scaled up.
    sizes = {count * size: size for size in (1, 2, level_bits // 4) for count in (3, channels)}
    if len(digits) not in sizes:
        lengths = " or ".join(str(length) for length in sorted(sizes) if length >= 6)
        raise TmledError(
            f"bad colour {color!r}: give {lengths} hex digits or a name for each pixel, joined by "
            "commas, such as ff0000,00ff00 or red,green"
        )
    size = sizes[len(digits)]
    scale = ((1 << level_bits) - 1) // (16**size - 1)
    levels = [int(digits[at : at + size], 16) * scale for at in range(0, len(digits), size)]
    return levels + [0] * (channels - len(levels))


def _named(name: str) -> str:
    from PIL import ImageColor

    # On a strip, green means the green LED; CSS gives it half of that.
    name = {"green": "lime", "off": "black"}.get(name, name)
    return bytes(ImageColor.getrgb(name)).hex() if name in ImageColor.colormap else ""
