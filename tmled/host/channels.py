"""Pixels as a board's channels: three for each, or four on an RGBW lane."""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tmled.protocol.controller import Layout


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
    has_white = np.diff(pixel_offsets(layout)[first : first + len(pixels) + 1]) == 4
    pixels = pixels[: len(has_white)]
    if pixels.shape[1] == 3 and not has_white.any():
        return pixels.ravel()
    colors = pixels[:, :3]
    if pixels.shape[1] == 3:
        white = (colors.min(axis=1) * has_white)[:, np.newaxis]
        colors = colors - white
    else:
        white, top = pixels[:, 3:], 1 if pixels.dtype.kind == "f" else np.iinfo(pixels.dtype).max
        colors = colors + np.minimum(white * ~has_white[:, np.newaxis], top - colors)
    kept = np.column_stack([np.ones((len(pixels), 3), bool), has_white])
    return np.hstack([colors, white])[kept]
