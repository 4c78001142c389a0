"""Frames as bytes, and the ideal waveform that carries them."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from tmled.errors import TmledError
from tmled.protocol.chip import Chip
from tmled.protocol.colors import Colors, to_pixels
from tmled.protocol.framing import Mode
from tmled.protocol.waveform import Waveform

CURRENT_INTERVAL = 0.5
"""How often the transmitter repeats current packets (E3)."""

Codes = tuple[int, ...]
Currents = float | Sequence[float] | None
"""Amperes for all colours, or for each. `None` is the chip's lowest, which is safe."""


def per_color(chip: Chip, currents: Currents, one: str) -> list[float]:
    """A value for each of the chip's colours. `one` says what a single value means."""
    values = np.ravel(np.asarray(currents)).tolist()
    if len(values) not in (1, chip.channels):
        each = (
            "four: red, green, blue and white"
            if chip.channels > 3
            else "three: red, green and blue"
        )
        raise TmledError(f"give {one}, or {each}")
    return values * (chip.channels // len(values))


def current_codes(chip: Chip, current: Currents = None) -> Codes:
    """The codes that give `current`. Zero amperes is taken where the chip can turn outputs off."""
    current = chip.current.min if current is None else current
    return tuple(
        0 if value == 0 and chip.current.first_code else chip.current.code(value)
        for value in per_color(chip, current, "one current for all colours")
    )


def header(chip: Chip, mode: Mode, codes: Sequence[int]) -> bytes:
    """The chip's header, if it has one, with the current codes in wire order."""
    return chip.format.write_header(mode, dict(zip(chip.order, codes, strict=True)))


def level_frame(
    chip: Chip,
    colors: Colors,
    *,
    order: str | None = None,
    current: Currents = None,
    mode: Mode = Mode.NORMAL,
) -> bytes:
    """The frame that shows `colors`: header, pixels, and black up to a whole word.

    `order` is that of the colours on the wire, where it is not the chip's own.
    """
    pixels = to_pixels(chip, colors)[:, chip.wire_order(order)]
    pixels = np.vstack(
        [pixels, np.zeros((-len(pixels) % chip.groups, chip.channels), pixels.dtype)]
    )
    if mark := chip.format.current_mark:
        pixels[:, 0] = np.minimum(pixels[:, 0], mark - 1)
    levels = pixels.astype(f">u{chip.level_bits // 8}").tobytes()
    return header(chip, mode, _wire_codes(chip, current, order)) + levels


def current_frame(
    chip: Chip, pixels: int, *, order: str | None = None, current: Currents = None
) -> bytes:
    """The frame that sets the currents of that many pixels, on a chip with current packets."""
    packet = chip.format.current_packet(_wire_codes(chip, current, order))
    return packet * chip.chips_for(pixels) * chip.groups


def _wire_codes(chip: Chip, current: Currents, order: str | None) -> list[int]:
    codes = current_codes(chip, current)
    return [codes[index] for index in chip.wire_order(order)]


def backup_frame(chip: Chip, frame: bytes) -> bytes:
    """What the backup line carries for `frame` (B1, C3, E6)."""
    dummy = bytes(chip.word_bits // 8 if chip.dummy_word else 0)
    return frame[: chip.header_bits // 8] + dummy + frame[chip.header_bits // 8 :]


def to_bits(data: bytes) -> NDArray[np.uint8]:
    """In the order of the wire (A1)."""
    return np.unpackbits(np.frombuffer(data, dtype=np.uint8))


def to_waveform(
    chip: Chip,
    frames: Sequence[bytes],
    *,
    zero: float | None = None,
    one: float | None = None,
    period: float | None = None,
    reset: float | None = None,
) -> Waveform:
    """`frames` with a reset before, between and after them. Times default to the typical."""
    timing = chip.timing
    zero = timing.zero.typical if zero is None else zero
    one = timing.one.typical if one is None else one
    period = timing.period.typical if period is None else period
    reset = chip.reset.typical if reset is None else reset

    bits = to_bits(b"".join(frames))
    resets_before = np.repeat(np.arange(1, len(frames) + 1), [8 * len(frame) for frame in frames])
    starts = np.arange(len(bits)) * period + resets_before * reset
    end = len(bits) * period + (len(frames) + 1) * reset
    return Waveform.from_pulses(chip.idle_level, starts, np.where(bits, one, zero), end)
