"""Saleae Logic 2's binary export of one digital channel, versions 0 and 1."""

import math
import os
import struct
from typing import Any, BinaryIO

import numpy as np

from tmled.capture.formats.channels import Channels
from tmled.capture.formats.sampling import grid_period
from tmled.errors import TmledError
from tmled.protocol.waveform import Waveform

_BLOCK = 1 << 18
_CUT = "it is cut short; export it again"
_DAMAGED = "its times or levels make no sense; it is damaged, so export it again"


def read_binary(file: BinaryIO) -> Waveform:
    size = file.seek(0, os.SEEK_END)
    file.seek(0)
    _, version, kind = _fields(file, "<8sii")
    if version not in (0, 1):
        raise TmledError(f"it is a Saleae binary of unknown version {version}; export CSV instead")
    if kind != 0:
        raise TmledError("it is an analog Saleae binary; export a digital channel, or CSV")

    channels = Channels([["digital"]], None)
    reached, resolution = -math.inf, 0.0
    for _ in range(_fields(file, "<Q")[0] if version else 1):
        (level,) = _fields(file, "<I")
        rate = _fields(file, "<d")[0] if version else 0.0
        begin, end, count = _fields(file, "<ddQ")
        if 8 * count > size - file.tell():
            raise TmledError(_CUT)
        if level > 1 or not reached <= begin <= end < math.inf:
            raise TmledError(_DAMAGED)
        if 1 <= rate < math.inf:
            resolution = 1 / rate
        channels.feed(0, np.array([begin]), np.array([level]))
        reached = begin
        for done in range(0, count, _BLOCK):
            times = np.frombuffer(file.read(8 * min(_BLOCK, count - done)), "<f8")
            if not (reached <= times[0] and (times[:-1] <= times[1:]).all() and times[-1] <= end):
                raise TmledError(_DAMAGED)
            channels.feed(0, times, (np.arange(len(times)) + level + done + 1) & 1)
            reached = times[-1]
        reached = end
    edges = channels.capture(reached, resolution).edges
    return channels.capture(reached, resolution or grid_period(edges, 1e-12))


def _fields(file: BinaryIO, layout: str) -> tuple[Any, ...]:
    try:
        return struct.unpack(layout, file.read(struct.calcsize(layout)))
    except struct.error:
        raise TmledError(_CUT) from None
