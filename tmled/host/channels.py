"""Pixels as a board's channels: three for each, or four on an RGBW lane."""

import dataclasses
import functools
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tmled.errors import TmledError
from tmled.protocol.catalogue import TM3905
from tmled.protocol.chip import Chip
from tmled.protocol.colors import Colors, to_pixels
from tmled.protocol.controller import Layout

Fractions = NDArray[np.float64]

_WITH_WHITE = re.compile(r"\b([0-9a-f]{4}|[0-9a-f]{8}|[0-9a-f]{16})\b", re.IGNORECASE)


@functools.lru_cache(maxsize=8)
def chip_like(layout: Layout) -> Chip:
    """With the facts that matter to a host, so a user's own chip needs no catalogue entry."""
    order = "RGBW"[: max(layout.pixel_sizes)]
    return dataclasses.replace(
        TM3905, name=layout.chip, order=order, level_bits=layout.level_bits, current=layout.current
    )


@functools.lru_cache(maxsize=8)
def pixel_offsets(layout: Layout) -> NDArray[np.intp]:
    """Each pixel's first channel, and then the number of channels, as if lanes had no gaps."""
    strips = layout.all_strips
    sizes = np.repeat([len(strip.order) for strip in strips], [strip.pixels for strip in strips])
    return np.append(0, np.cumsum(sizes))


@functools.lru_cache(maxsize=8)
def channel_places(layout: Layout) -> NDArray[np.intp]:
    """Where each of those channels really is."""
    lanes = zip(layout.first_channels, layout.all_strips, strict=True)
    return np.concatenate(
        [first + np.arange(each.pixels * len(each.order)) for first, each in lanes]
    )


def spread(layout: Layout, channels: NDArray[Any], skipped: int = 0) -> tuple[int, NDArray[Any]]:
    """`channels`, which follow `skipped` others, in their places, and the first of those.

    Gaps are black, and where lanes overlap the first one counts.
    """
    if not layout.starts or not len(channels):
        return skipped, channels
    places = channel_places(layout)[skipped:][: len(channels)]
    first = int(places.min())
    placed = np.zeros(places.max() + 1 - first, channels.dtype)
    placed[places[::-1] - first] = channels[::-1]
    return first, placed


def to_channels(layout: Layout, pixels: NDArray[Any], first: int = 0) -> NDArray[Any]:
    """The channels of `pixels`, which start at the pixel `first`. Excess is dropped.

    A white LED takes over what three colours have in common. Where there is none, a fourth level is
    added to the three.
    """
    offsets = pixel_offsets(layout)[first : first + len(pixels) + 1]
    pixels = pixels[: max(0, len(offsets) - 1)]
    if pixels.shape[1] == 3 and layout.pixel_sizes == {3}:
        return pixels.ravel()
    has_white = np.diff(offsets) == 4
    colors = pixels[:, :3]
    if pixels.shape[1] == 3:
        white = (colors.min(axis=1) * has_white)[:, np.newaxis]
        colors = colors - white
    else:
        white, top = pixels[:, 3:], 1 if pixels.dtype.kind == "f" else np.iinfo(pixels.dtype).max
        colors = colors + np.minimum(white * ~has_white[:, np.newaxis], top - colors)
    kept = np.column_stack([np.ones((len(pixels), 3), bool), has_white])
    return np.hstack([colors, white])[kept]


@functools.lru_cache(maxsize=4)
def gamma_table(top: int, gamma: float) -> Fractions:
    """For each level up to `top`. Powers would be most of a frame's cost."""
    return (np.arange(top + 1) / top) ** gamma


def to_fractions(layout: Layout, pixels: Colors, gamma: float = 1.0) -> Fractions:
    """`pixels` as rows of levels from 0 to 1, lane after lane, to the power `gamma`."""
    chip, total = chip_like(layout), len(pixel_offsets(layout)) - 1
    if isinstance(pixels, str) or (
        isinstance(pixels, Sequence) and all(isinstance(color, str) for color in pixels)
    ):
        text = pixels if isinstance(pixels, str) else ",".join(map(str, pixels))
        pixels = to_pixels(chip, pixels)
        if not _WITH_WHITE.search(text):
            pixels = pixels[:, :3]
    problem = TmledError(
        "pixels are hex colours, or an array of shape (n, 3) or (lanes, n, 3) that holds "
        f"floats from 0 to 1 or whole numbers from 0 to {layout.max_level}"
    )
    try:
        array = np.asarray(pixels)
    except ValueError:
        raise problem from None
    if (
        array.ndim not in (2, 3)
        or not 3 <= array.shape[-1] <= chip.channels
        or array.dtype.kind not in "iuf"
    ):
        raise problem
    top = 1 if array.dtype.kind == "f" else 255 if array.dtype == np.uint8 else layout.max_level
    if not array.size or not 0 <= array.min() <= array.max() <= top:
        raise problem

    given = array.shape[:-1]
    room = (total,) if array.ndim == 2 else (layout.lanes, layout.pixels)
    if any(size > most for size, most in zip(given, room, strict=True)):
        raise TmledError(
            f"{' × '.join(map(str, given))} pixels do not fit the board, which has {layout}; "
            "send fewer, or give it another layout"
        )
    if array.ndim == 3:
        if given[1] < layout.pixels:
            array = np.pad(array, ((0, 0), (0, layout.pixels - given[1]), (0, 0)))
        lanes = zip(array, layout.all_strips, strict=False)
        array = np.concatenate([lane[: strip.pixels] for lane, strip in lanes])
    if array.dtype.kind == "f":
        return np.power(array, gamma, dtype=np.float64) if gamma != 1 else array.astype(np.float64)
    return gamma_table(top, gamma).take(array.astype(np.intp))


def quantise(layout: Layout, fractions: Fractions, brightness: float = 1.0) -> NDArray[Any]:
    """At the board's resolution, and in the order of bytes that it takes."""
    scaled = brightness * fractions
    scaled *= layout.max_level
    return np.rint(scaled, out=scaled).astype(f">u{layout.level_bits // 8}")


def frame_bytes(layout: Layout, levels: NDArray[Any]) -> bytes:
    """What a board is sent for `levels`, which leave out the gaps."""
    first, placed = spread(layout, levels)
    return bytes(first * levels.itemsize) + placed.tobytes()
