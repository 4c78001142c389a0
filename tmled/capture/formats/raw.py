"""A driver's buffer for SPI, I²S or DMA, in which each bit is one sample of the line."""

from dataclasses import dataclass

import numpy as np

from tmled.capture.limits import MAX_RAW_BYTES
from tmled.errors import TmledError
from tmled.protocol.waveform import Waveform

_REST = 1.5e-3
"""Longer than any chip's reset, and shorter than any of their timeouts."""


@dataclass(frozen=True, eq=False)
class Buffer(Waveform):
    rest: float = 0.0
    """The silence at its two ends together, which parts it from the next if that comes at once."""


def from_samples(buffer: bytes, rate: float | None) -> Buffer:
    """The line, with the highest bit of a byte first. Its times are exact, as the sender's own.

    Outside the buffer it is at the last bit's level, for long enough to make a reset.
    """
    if rate is None:
        raise TmledError("raw bytes do not say how fast they are sent; give --sample-rate 4MHz")
    if not 0 < len(buffer) <= MAX_RAW_BYTES:
        raise TmledError(f"a raw buffer has 1 byte to {MAX_RAW_BYTES >> 20} MB; give a few frames")
    bits = np.unpackbits(np.frombuffer(buffer, np.uint8))
    edges = np.flatnonzero(np.diff(bits, prepend=bits[-1])) / rate
    first, last = edges[[0, -1]].tolist() if len(edges) else (0.0, 0.0)
    end = max(len(bits) / rate, last + _REST)
    rest = first + len(bits) / rate - last
    return Buffer(int(bits[-1]), edges, end, min(0.0, first - _REST), rest=rest)
