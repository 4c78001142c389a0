"""Reading a recording of any format, which is told by its content."""

import contextlib
import dataclasses
import io
import math
import os
import re
import stat
import sys
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

from tmled.capture import limits
from tmled.capture.formats.raw import from_samples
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
    path: StrPath,
    channel: str | None = None,
    *,
    sample_rate: float | None = None,
    raw: bool = False,
) -> Waveform:
    """One channel of a sigrok session, a VCD, a Saleae binary, or an analyser's or scope's CSV.

    `channel` may be left out if only one carries frames. `sample_rate`, in hertz, is for a file
    that does not state its own; it replaces what would be inferred from the times. With `raw`,
    each bit of the file is one sample of the line. The path `-` is standard input.
    """
    check_rate(sample_rate)
    if raw and channel is not None:
        raise TmledError("raw bytes have no channels; leave the channel out")
    is_piped = os.fspath(path) == "-"
    name = "standard input" if is_piped else path
    try:
        with contextlib.ExitStack() as stack:
            source = _spooled(stack, raw) if is_piped else Path(path)
            waveform = _read_file(source, channel, sample_rate, raw)
    except OSError as error:
        raise unreadable(name, error) from None
    except MemoryError:
        raise TmledError(f"cannot read {name}: out of memory; {limits.SHORTEN}") from None
    except TmledError as error:
        raise TmledError(f"cannot read {name}: {error}") from None
    return waveform if raw else with_sample_rate(waveform, sample_rate)


def _spooled(stack: contextlib.ExitStack, raw: bool) -> Path:
    """Standard input as a file, since the readers go back in it."""
    import tempfile

    if sys.stdin is None or sys.stdin.isatty():
        raise TmledError("nothing is piped in; pipe a recording in, or name its file")
    path = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="tmled-")), "input")
    most = limits.MAX_RAW_BYTES if raw else limits.MAX_BYTES
    with path.open("wb") as file:
        while file.tell() <= most and (block := sys.stdin.buffer.read(1 << 20)):
            file.write(block)
    return path


def _read_file(path: Path, channel: str | None, sample_rate: float | None, raw: bool) -> Waveform:
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise TmledError("it is a folder, pipe or device; name a recording's file, or - for a pipe")
    if not status.st_size:
        raise TmledError("it is empty; export the recording again")
    if status.st_size > limits.MAX_BYTES:
        raise TmledError(f"it is over {limits.MAX_BYTES // 10**9} GB; {limits.SHORTEN}")
    with contextlib.ExitStack() as stack:
        file = stack.enter_context(_CountedFile(io.FileIO(path)))
        if raw:
            return from_samples(file.read(limits.MAX_RAW_BYTES + 1), sample_rate)
        if status.st_size >= _WORTH_A_PROGRESS_BAR:
            file.advance = stack.enter_context(progress(f"Reading {path.name}", status.st_size))
        return _read(file, channel, sample_rate)


def with_sample_rate(waveform: Waveform, sample_rate: float | None) -> Waveform:
    check_rate(sample_rate)
    return dataclasses.replace(waveform, resolution=1 / sample_rate) if sample_rate else waveform


def check_rate(sample_rate: float | None) -> None:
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
