"""What a frame's length says, beside its content and the frames around it."""

import collections
from collections.abc import Sequence

import numpy as np

from tmled.capture.frame import Frame
from tmled.wording import counted

_LONGEST_REPEAT = 512  # Bytes, for a frame with no other to compare it with.


def whole_frames(frames: Sequence[Frame]) -> list[Frame]:
    return [frame for frame in frames if frame.latched and not frame.starts_inside]


def usual_bits(frames: Sequence[Frame]) -> int | None:
    """The length that most frames have, if it is one that the chip takes."""
    counts = collections.Counter(frame.bits for frame in whole_frames(frames))
    for bits, count in counts.most_common(1):
        chip = frames[0].chip
        if 2 * count > counts.total() and (bits - chip.header_bits) % chip.word_bits == 0:
            return bits
    return None


def leftover_cause(frame: Frame, usual: int | None) -> str:
    """Why a frame may be no whole number of words. Where that is open, it lists the causes."""
    chip = frame.chip
    payload = frame.bits - chip.header_bits
    if payload <= 0:
        return "The frame holds no pixel: it was cut short, or these are stray pulses."
    if payload % 8:
        return (
            "Pulses were lost or added: look for noise, a stray edge around each transfer, or a "
            "stall."
        )
    if repeat := repeat_in(frame, usual):
        return repeat
    if usual is not None:
        size = counted(abs(frame.bits - usual) // 8, "byte")
        return (
            f"It is {size} {'short of' if frame.bits < usual else 'longer than'} the other frames. "
            "The sender may have been interrupted, or have refilled its buffer too late."
        )

    causes = []
    if payload % chip.pixel_bits == 0:
        return f"One chip takes {chip.groups} pixels; add black ones up to a multiple of that."
    if -payload % chip.pixel_bits == 8:
        pixels = counted(payload // chip.pixel_bits + 1, "pixel")
        causes.append(f"it is one byte short of {pixels}, as when a transfer is ended too soon")
    checked = 8 * chip.format.checked_bytes
    if 0 < checked < chip.header_bits and (frame.bits - checked) % chip.word_bits == 0:
        causes.append("the header lacks its currents")
    if payload % 24 == 0:
        causes.append(
            f"the driver sends 8 bits for each colour, and should send {chip.level_bits}"
            if chip.level_bits > 8
            else "the driver sends RGB, and should be set to RGBW"
        )
    elif payload % 32 == 0 and chip.channels == 3:
        causes.append("the driver sends RGBW, four bytes for each pixel, and should be set to RGB")
    if not causes:
        return "Check the buffer's length, and whether the driver adds another chip's header."
    return f"{'Either' if len(causes) > 1 else 'Probably'} {'; or '.join(causes)}."


def repeat_in(frame: Frame, usual: int | None) -> str | None:
    """Says so if the frame is too long by just a stretch that it holds twice in a row."""
    chip, data = frame.chip, np.frombuffer(frame.data, np.uint8)
    word = chip.word_bits // 8
    over = (len(data) - chip.header_bits // 8) % word
    sizes = [len(data) - usual // 8] if usual else range(over, _LONGEST_REPEAT, word)
    for size in sizes:
        if not (2 if usual else 4) <= size <= len(data) // 2:
            continue
        same = np.append(0, np.cumsum(data[size:] == data[:-size]))
        for at in np.flatnonzero(same[size:] - same[:-size] == size)[:64]:
            stretch = data[at : at + size]
            # A run of one colour repeats by itself.
            if not any((stretch[n:] == stretch[:-n]).all() for n in (1, 3, 4) if n < size):
                return (
                    f"{counted(size, 'byte')} from byte {at + 1} on were sent twice. The sender "
                    "probably refilled its buffer too late, so that old data went out again; give "
                    "it a larger buffer or DMA, or fewer interrupts."
                )
    return None
