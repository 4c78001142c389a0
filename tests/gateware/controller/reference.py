"""Mapping and colour once more, from docs/layouts.md. It shares no code with the settings."""

import numpy as np


def first_channels(lanes):
    """Of each lane, counted from 0, and then the size of a frame."""
    firsts, ends = [], [0]
    for lane in lanes:
        firsts.append(lane.start_channel - 1 if lane.start_channel else ends[-1])
        ends.append(firsts[-1] + -(-lane.pixels // lane.group) * len(lane.order))
    return firsts, max(ends)


def along_the_wire(lane, sent):
    """The sender's pixels in the order of the wire, with the null ones."""
    lit = np.repeat(sent, lane.group, axis=0)[: lane.pixels]
    if lane.zigzag:
        rows = np.split(lit, range(lane.zigzag, lane.pixels, lane.zigzag))
        lit = np.concatenate([row[::-1] if n % 2 else row for n, row in enumerate(rows)])
    null = np.zeros((lane.null_pixels, sent.shape[1]))
    return np.concatenate([null, lit[::-1] if lane.reverse else lit])


def formula(layout, lane, inputs):
    """The levels, not rounded, for rows of R, G, B and any W from 0 to 1."""

    def setting(key):
        return getattr(layout if getattr(lane, key) is None else lane, key)

    balance = np.array([*setting("white_balance"), 1.0][: len(lane.order)])
    full = 2**lane.chip.level_bits - 1
    return full * setting("brightness") * balance * inputs ** setting("gamma")


def wanted(layout, channels):
    """Each lane's levels, by pixel and place on the wire, for a frame of channels from 0 to 1."""
    firsts, size = first_channels(layout.lanes)
    channels = np.pad(channels, (0, max(0, size - len(channels))))
    lanes = []
    for lane, first in zip(layout.lanes, firsts, strict=True):
        count = -(-lane.pixels // lane.group)
        sent = channels[first:][: count * len(lane.order)].reshape(count, len(lane.order))
        levels = formula(layout, lane, along_the_wire(lane, sent))
        lanes.append(levels[:, ["RGBW".index(color) for color in lane.order]])
    return lanes
