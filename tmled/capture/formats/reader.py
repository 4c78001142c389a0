"""Reading a recording of any format, which is told by its content."""

import contextlib
import dataclasses
import io
import math
import re
import stat
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

from tmled.capture import limits
from tmled.errors import TmledError
from tmled.files import StrPath
from tmled.progress import progress
from tmled.protocol.waveform import Waveform
from tmled.textfile import unreadable

_WORTH_A_PROGRESS_BAR = 1 << 20
_FST = bytes(7) + b"\x01\x49"
_PACKED_FST = b"\xfe\0\0\0"
_VCD = re.compile(r"^[ \t]*\$(date|version|comment|timescale|scope|var)\b", re.MULTILINE)


class _CountedFile(io.BufferedReader):
    advance: Callable[[float], None] | None = None

    def read(self, size: int | None = -1, /) -> bytes:
        data = super().read(size)
        if self.advance:
            self.advance(len(data))
        return data


def read_capture(
    path: StrPath, channel: str | None = None, *, sample_rate: float | None = None
) -> Waveform:
    """One channel of a sigrok session, a VCD, a Saleae binary, or an analyser's or scope's CSV.

    `channel` may be left out if only one carries frames. `sample_rate`, in hertz, is for a file
    that does not state its own; it replaces what would be inferred from the times.
    """
    _check_rate(sample_rate)
    try:
        status = Path(path).stat()
        if not stat.S_ISREG(status.st_mode):
            raise TmledError("it is a folder, pipe or device; name a recording's file")
        if not status.st_size:
            raise TmledError("it is empty; export the recording again")
        if status.st_size > limits.MAX_BYTES:
            raise TmledError(f"it is over {limits.MAX_BYTES // 10**9} GB; {limits.SHORTEN}")
        with contextlib.ExitStack() as stack:
            file = stack.enter_context(_CountedFile(io.FileIO(path)))
            if status.st_size >= _WORTH_A_PROGRESS_BAR:
                label = f"Reading {Path(path).name}"
                file.advance = stack.enter_context(progress(label, status.st_size))
            waveform = _read(file, channel, sample_rate)
    except OSError as error:
        raise unreadable(path, error) from None
    except MemoryError:
        raise TmledError(f"cannot read {path}: out of memory; {limits.SHORTEN}") from None
    except TmledError as error:
        raise TmledError(f"cannot read {path}: {error}") from None
    return with_sample_rate(waveform, sample_rate)


def with_sample_rate(waveform: Waveform, sample_rate: float | None) -> Waveform:
    _check_rate(sample_rate)
    return dataclasses.replace(waveform, resolution=1 / sample_rate) if sample_rate else waveform


def _check_rate(sample_rate: float | None) -> None:
    if sample_rate is not None and not 1e3 <= sample_rate < math.inf:
        raise TmledError("a sample rate must be at least 1 kHz; give its unit, as in 24MHz")


def _read(file: BinaryIO, channel: str | None, sample_rate: float | None) -> Waveform:
    # Each reader is imported on demand, to keep the start of `tmled check` quick.
    magic = file.read(9)
    file.seek(0)
    if magic.startswith(b"PK\x03\x04"):
        from tmled.capture.formats.sigrok import read_session

        return read_session(file, channel, sample_rate)
    if magic == _FST or magic.startswith(_PACKED_FST):
        raise TmledError(
            "it is in the FST format; convert it with GTKWave's `fst2vcd FILE -o FILE.vcd`"
        )
    if magic.startswith(b"<SALEAE>"):
        from tmled.capture.formats.saleae import read_binary

        return read_binary(file)

    from tmled.capture.formats.text import Text

    text = Text(file)
    if _VCD.search(text.opening):
        from tmled.capture.formats.vcd_reader import read_vcd

        return read_vcd(text.blocks(), channel, sample_rate)

    from tmled.capture.formats.csv_reader import read_csv

    return read_csv(text, channel, sample_rate)
