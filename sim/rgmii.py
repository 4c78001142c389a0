"""Ethernet frames as the symbols of RGMII: for each clock cycle, data with ctl above it."""

import zlib

import numpy as np
from numpy.typing import NDArray

Symbols = NDArray[np.uint16]

_PREAMBLE = b"\x55" * 7 + b"\xd5"
_CARRIER = 0x300


def seal(frame: bytes) -> bytes:
    """`frame` with the padding and the check sequence that a network adapter adds."""
    frame = frame.ljust(60, b"\0")
    return frame + zlib.crc32(frame).to_bytes(4, "little")


def to_symbols(frame: bytes, *, gigabit: bool) -> Symbols:
    octets = np.frombuffer(_PREAMBLE + frame, np.uint8).astype(np.uint16)
    if not gigabit:
        octets = np.column_stack([octets & 15, octets >> 4]).ravel() * np.uint16(0x11)
    return (octets | _CARRIER).astype(np.uint16)


def from_symbols(symbols: Symbols, *, gigabit: bool) -> bytes:
    """The frame with its check sequence. Raises `ValueError` for what no PHY would pass on."""
    octets = symbols if gigabit else symbols[:-1:2] & 15 | (symbols[1::2] & 15) << 4
    frame = octets.astype(np.uint8).tobytes().removeprefix(_PREAMBLE)
    if not np.array_equal(symbols, to_symbols(frame, gigabit=gigabit)):
        raise ValueError(f"no frame on the RGMII lines: {symbols[:32].tolist()}")
    return frame
