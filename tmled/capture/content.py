"""What the bytes of frames say of the chip that their sender has in mind."""

from collections.abc import Sequence

import numpy as np

from tmled.capture.frame import Frame
from tmled.capture.lengths import whole_frames
from tmled.protocol.catalogue import ALL_CHIPS
from tmled.protocol.chip import Chip
from tmled.protocol.frames import level_frame
from tmled.protocol.framing import Mode
from tmled.wording import counted

_MOST_FRAMES = 64
_MOST_BYTES = 4096
_LONGEST_PATTERN = 256
_FEWEST_PIXELS = 6
_DAMAGED_BITS = 4

# By the bytes in a chip's own pixel: another size that drivers send, its name, and the remedy.
# Twice the size is not among them, as that is just two colours in turn.
_OTHER_PIXELS = {
    3: (4, "RGBW", "set it to RGB"),
    4: (3, "RGB", "set it to RGBW"),
    6: (3, "RGB with 8 bits for each colour", "have it send 16"),
}


def header_owners(chip: Chip, frames: Sequence[Frame]) -> str:
    """For a chip with no header, the names of those whose header starts every frame."""
    whole = [frame for frame in frames if not frame.starts_inside][:_MOST_FRAMES]
    if chip.header_bits or not whole:
        return ""
    lengths = [frame.bits for frame in whole_frames(whole)]
    return " or ".join(
        other.title
        for other in ALL_CHIPS.values()
        if other.header_bits
        and all(_starts_with_header(other, frame.data) for frame in whole)
        and all(bits > other.header_bits for bits in lengths)
        and not any((bits - other.header_bits) % other.word_bits for bits in lengths)
    )


def _starts_with_header(chip: Chip, data: bytes) -> bool:
    """White and black in turn start like one too, but a pattern goes on as it began."""
    heading = chip.format.read_header(data)
    if heading is None or any(code > chip.current.last_code for code in heading.codes.values()):
        return False
    opening = data[:_MOST_BYTES]
    periods = range(1, min(len(opening) // 2, _LONGEST_PATTERN) + 1)
    return not any(opening[period:] == opening[:-period] for period in periods)


def bad_header_cause(frame: Frame) -> str:
    """Whether a header that is not valid is damaged, another chip's, or not there at all."""
    chip, format = frame.chip, frame.chip.format
    heard = frame.header[: format.checked_bytes]
    codes = dict.fromkeys("RGBW", 0)
    for (field, mask), byte in reversed(list(zip(format.header, heard, strict=False))):
        if field in codes:
            codes[field] = byte ^ mask
    nearest = (format.write_header(mode, codes) for mode in format.modes or [Mode.NORMAL])
    wrong = min(
        (int.from_bytes(each[: len(heard)]) ^ int.from_bytes(heard)).bit_count() for each in nearest
    )
    others = [
        other.title
        for other in ALL_CHIPS.values()
        if other.header_bits and _starts_with_header(other, frame.data)
    ]
    if wrong <= _DAMAGED_BITS:
        cause = f"It is {counted(wrong, 'bit')} away from a valid one."
    elif others:
        cause = f"It is a header of {' or '.join(others)}."
    else:
        cause = "The header is probably missing, so that these are the first pixels."
    example = level_frame(chip, "000000")[: chip.header_bits // 8].hex(" ", -chip.channels)
    return f"{cause} Start each frame with a header such as {example.upper()}."


def pixel_size_note(chip: Chip, frames: Sequence[Frame]) -> str | None:
    """Says so if all pictures are far smoother as pixels of another size.

    It is no finding: red, green, blue and black in turn have the very bytes of one RGBW colour.
    """
    own = chip.pixel_bits // 8
    if own not in _OTHER_PIXELS:
        return None
    size, name, remedy = _OTHER_PIXELS[own]
    votes = []
    for frame in whole_frames(frames[:_MOST_FRAMES]):
        data = np.frombuffer(frame.pixel_bytes[:_MOST_BYTES], np.uint8).astype(int)
        if len(data) >= _FEWEST_PIXELS * size and np.ptp(data) and not frame.only_currents:
            steps = {lag: np.abs(data[lag:] - data[:-lag]).mean() for lag in range(1, 7)}
            others = min(step for lag, step in steps.items() if lag % size and lag <= max(own, 3))
            votes.append(steps[size] < others / 5)
    if not votes or not all(votes):
        return None
    return (
        f"The levels repeat every {size} bytes, and a pixel of {chip.title} has {own}. Unless this "
        f"picture is meant, the driver sends {name}; {remedy}."
    )
