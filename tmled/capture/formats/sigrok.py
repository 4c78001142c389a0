"""sigrok sessions (.sr), of versions 1 and 2: a zip of `metadata` and raw samples."""

import copy
import re
import zipfile
import zlib
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from tmled.capture import limits
from tmled.capture.formats.channels import Channels
from tmled.capture.formats.sampling import stated_rate
from tmled.capture.formats.scope import Scope, check_size
from tmled.errors import TmledError
from tmled.protocol.waveform import Waveform

_BLOCK = 1 << 20
_MAX_UNIT = 64
_AGAIN = "save the session again"


def read_session(file: BinaryIO, channel: str | None, sample_rate: float | None) -> Waveform:
    try:
        with zipfile.ZipFile(file) as archive:
            return _read(archive, channel, sample_rate)
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError):
        raise TmledError(
            f"the archive is cut short or damaged, or holds more than it claims; {_AGAIN}"
        ) from None


def _read(archive: zipfile.ZipFile, channel: str | None, sample_rate: float | None) -> Waveform:
    if sum(member.file_size for member in archive.infolist()) > limits.MAX_BYTES:
        raise TmledError(f"it unpacks to over {limits.MAX_BYTES // 10**9} GB; {limits.SHORTEN}")
    settings = _settings(archive)
    rate = stated_rate(f"samplerate {settings.get('samplerate')}") or sample_rate
    if rate is None:
        raise TmledError("it states no sample rate; give one with --sample-rate")
    probes, analog = (
        {
            int(match[1]) - 1: name
            for key, name in settings.items()
            if (match := re.fullmatch(kind + r"([1-9]\d{0,3})", key))
        }
        for kind in ("probe", "analog")
    )
    if analog and (not probes or channel is not None):
        # Beside logic channels, an analogue one is read only when it is asked for.
        channels = Channels([[name] for name in (*probes.values(), *analog.values())], channel)
        if channels.watched[0] >= len(probes):
            numbers = dict(enumerate(analog, len(probes)))
            return _read_analog(archive, channels, numbers, rate)
    channels = Channels([[name] for name in probes.values()], channel)
    unit = int(settings.get("unitsize", 0))
    if not 1 <= unit <= _MAX_UNIT:
        raise TmledError(f"its metadata gives no usable unitsize; {_AGAIN}")

    # For each byte of a sample, the channel of each bit that is watched.
    watched: dict[int, dict[int, int]] = {}
    for index in channels.watched:
        byte, bit = divmod(list(probes)[index], 8)
        if byte < unit:
            watched.setdefault(byte, {})[bit] = index

    count = 0
    for block in _samples(archive, settings.get("capturefile", "logic-1"), unit):
        for byte, bits in watched.items():
            samples = np.frombuffer(block, np.uint8)[byte::unit] & sum(1 << bit for bit in bits)
            changes = np.append(0, np.flatnonzero(samples[1:] != samples[:-1]) + 1)
            times, values = (changes + count) / rate, samples[changes]
            moving = int(np.bitwise_or.reduce(values ^ values[0]))
            for bit, index in bits.items():
                rows = slice(None if moving >> bit & 1 else 1)
                channels.feed(index, times[rows], values[rows] >> bit & 1)
        count += len(block) // unit
    return channels.capture(count / rate, 1 / rate)


def _read_analog(
    archive: zipfile.ZipFile, channels: Channels, numbers: dict[int, int], rate: float
) -> Waveform:
    stems = {index: f"analog-1-{numbers[index] + 1}" for index in channels.watched}
    prefixes = tuple(f"{stem}-" for stem in stems.values())
    check_size(sum(m.file_size for m in archive.infolist() if m.filename.startswith(prefixes)) / 4)
    scope = Scope(channels)
    for index, stem in stems.items():
        for block in _samples(archive, stem, 4):
            scope.add(index, np.frombuffer(block, "<f4"))
    lengths = {len(volts) for volts in scope.volts.values()}
    if len(lengths) != 1:
        raise TmledError(f"some of its voltages are missing; {_AGAIN}")
    return scope.capture(np.arange(lengths.pop()) / rate, 1 / rate)


def _settings(archive: zipfile.ZipFile) -> dict[str, str]:
    """The first device's keys and values."""
    names = archive.namelist()
    if "meta.json" in names:
        raise TmledError(
            "it is a Saleae .sal session, whose format is not public; in Logic 2, choose "
            "File > Export Data, and then CSV or binary"
        )
    if "metadata" not in names:
        raise TmledError(
            "it is an archive, but no sigrok session; unpack it, or export the recording as "
            "VCD or CSV from the program that made it"
        )
    member = archive.getinfo("metadata")
    if member.file_size > _BLOCK:
        raise TmledError(f"its metadata is too long to be sigrok's; {_AGAIN}")
    settings: dict[str, str] = {}
    for line in b"".join(_unpack(archive, member)).decode(errors="replace").splitlines():
        key, _, value = line.partition("=")
        settings.setdefault(key.strip(), value.strip())
    return settings


def _samples(archive: zipfile.ZipFile, stem: str, unit: int) -> Iterator[bytes]:
    """Blocks of whole samples."""
    pattern = re.compile(re.escape(stem) + r"(?:-(\d{1,9}))?")
    chunks = {
        int(match[1] or 1): member
        for member in archive.infolist()
        if (match := pattern.fullmatch(member.filename))
    }
    rest = b""
    for number in range(1, len(chunks) + 1):
        if number not in chunks:
            raise TmledError(f"part {number} of its samples is missing; {_AGAIN}")
        for block in _unpack(archive, chunks[number]):
            block = rest + block
            whole = len(block) - len(block) % unit
            rest = block[whole:]
            if whole:
                yield block[:whole]
    if rest:
        raise TmledError(f"it ends inside a sample; {_AGAIN}")


def _unpack(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Iterator[bytes]:
    # zipfile unpacks other methods without a bound on memory, and sigrok writes none of them.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise TmledError(f"it is packed in a way that sigrok does not use; {_AGAIN}")
    # zipfile stops silently at the claimed size; asking for one more byte exposes a false claim.
    longer = copy.copy(member)
    longer.file_size += 1
    size = 0
    with archive.open(longer) as file:
        while block := file.read(_BLOCK):
            size += len(block)
            yield block
    if size != member.file_size:
        raise zipfile.BadZipFile
