"""Value change dumps, from analysers and simulators.

The changes are parsed a block at a time with NumPy, since a long recording has millions.
`x` and `z` leave a wire at its last known level.
"""

import dataclasses
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from tmled.capture.formats.channels import Channels
from tmled.capture.formats.sampling import grid_period, looks_sampled, stated_rate
from tmled.errors import TmledError
from tmled.protocol.waveform import Waveform

_MAX_HEADER = 64 << 20
_MAX_CODE = 24
_MAX_DIGITS = 24
_UNITS = {"s": 1, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9, "ps": 1e-12, "fs": 1e-15}
_AGAIN = "it is cut short or damaged, so export it again"

Bytes = NDArray[np.uint8]
Indices = NDArray[np.intp]


def _among(characters: bytes) -> NDArray[np.bool_]:
    return np.isin(np.arange(256), list(characters))


# Besides Verilog's four values, VHDL's nine.
_SCALAR, _LOW, _HIGH = _among(b"01xXzZuUwWlLhH-"), _among(b"0lL"), _among(b"1hH")
_VECTOR = _among(b"bBrRsS")


@dataclass
class _Header:
    tick: float = 0.0
    rate: float | None = None
    codes: set[str] = field(default_factory=set)
    wires: dict[tuple[str, int], list[str]] = field(default_factory=dict)
    """The names of each code's bit, counted from the right."""

    def declare(self, words: list[str], scopes: list[str], wanted: str | None) -> None:
        if len(words) < 4 or not re.fullmatch("[0-9]{1,9}", words[1]) or len(words[2]) > _MAX_CODE:
            raise TmledError(f"the declaration {' '.join(words)[:60]!r} is not valid; {_AGAIN}")
        kind, size, code, name = words[0], int(words[1]), words[2], " ".join(words[3:])
        self.codes.add(code)
        if kind in ("real", "realtime", "string", "event"):
            return
        name = ".".join([*scopes, name.replace(" [", "[")])
        bounds = re.search(r"\[(\d{1,9}):(\d{1,9})\]$", name)
        name = name[: bounds.start()] if bounds else name
        if size == 1:
            self.wires.setdefault((code, 0), []).append(name)
        # A vector's bit is a channel only when it is asked for, or every counter would be live.
        elif asked := re.search(r"\[(\d{1,9})\]$", wanted or ""):
            left, right = (int(bounds[1]), int(bounds[2])) if bounds else (size - 1, 0)
            if min(left, right) <= int(asked[1]) <= max(left, right):
                bit = abs(int(asked[1]) - right)
                self.wires.setdefault((code, bit), []).append(name + asked[0])


def read_vcd(blocks: Iterator[str], channel: str | None, sample_rate: float | None) -> Waveform:
    header, rest = _read_header(blocks, channel)
    if _counts_samples(rest, header.tick):
        if not sample_rate:
            raise TmledError(
                "its times seem to count samples, as those of an FPGA's logic analyser do; give "
                "that analyser's clock with --sample-rate"
            )
        header.tick, header.rate = 1 / sample_rate, sample_rate
    if not header.wires:
        raise TmledError("it has no 1-bit signal; pick a vector's bit, as in --channel 'data[0]'")
    channels = Channels(list(header.wires.values()), channel)
    changes = _Changes(header, channels)
    for block in _without_comments(itertools.chain([rest], blocks)):
        changes.parse(block)
    end = changes.finish()

    if header.rate:
        return channels.capture(end, max(1 / header.rate, header.tick))
    found = channels.capture(end, header.tick)
    period = grid_period(found.edges, header.tick)
    if looks_sampled(found.edges, period):
        return dataclasses.replace(found, resolution=period)
    return dataclasses.replace(found, grid=period)


def _counts_samples(changes: str, tick: float) -> bool:
    """Nothing on a data line, nor any clock beside it, changes every few picoseconds."""
    stamps = re.findall(r"^#([0-9]{1,24})\b", changes[: 1 << 16], re.MULTILINE)
    steps = np.diff([float(stamp) for stamp in stamps])
    return len(steps) >= 8 and bool(0 < np.percentile(steps, 75) * tick < 200e-12)


def _read_header(blocks: Iterator[str], wanted: str | None) -> tuple[_Header, str]:
    """The declarations, and what is left of the block in which they end."""
    text = ""
    for block in blocks:
        text += block
        if "$enddefinitions" in block or len(text) > _MAX_HEADER:
            break
    declarations, found, rest = text.partition("$enddefinitions")
    if not found:
        raise TmledError(f"its VCD header has no end; {_AGAIN}")

    header, scopes = _Header(), []
    words = iter(declarations.split())
    for keyword in words:
        if not keyword.startswith("$"):
            continue
        content = list(itertools.takewhile("$end".__ne__, words))
        if keyword == "$scope":
            scopes.append(content[-1][:200] if content else "")
            if len(scopes) > 200:
                raise TmledError(f"its scopes never close; {_AGAIN}")
        elif keyword == "$upscope":
            del scopes[-1:]
        elif keyword == "$var":
            header.declare(content, scopes, wanted)
        elif keyword == "$comment":
            header.rate = header.rate or stated_rate(" ".join(content))
        elif keyword == "$timescale":
            scale = re.fullmatch(r"(\d{1,9}(?:\.\d{1,9})?)(\D+)", "".join(content).lower())
            header.tick = float(scale[1]) * _UNITS.get(scale[2], 0) if scale else 0
    if not header.tick:
        raise TmledError("it has no valid time scale; add a line like `$timescale 1 ns $end`")
    return header, rest


def _without_comments(blocks: Iterator[str]) -> Iterator[str]:
    inside = False
    for block in blocks:
        kept = []
        for index, part in enumerate(block.split("$comment")):
            if index or inside:
                _, closed, part = part.partition("$end")
                inside = not closed
            kept.append(part)
        yield " ".join(kept)
    if inside:
        raise TmledError(f"it ends inside a comment; {_AGAIN}")


class _Changes:
    """Feeds the changes that follow the header to `channels`."""

    def __init__(self, header: _Header, channels: Channels) -> None:
        self._tick = header.tick
        self._channels = channels
        self._now = 0.0
        self._unfinished = b""

        codes = sorted(header.codes)
        keys = _keys(*_words(" ".join(codes).encode()))
        if len(keys) != len(codes):
            raise TmledError(f"its identifiers are not valid; {_AGAIN}")
        self._keys = np.sort(keys)
        place = dict(zip(codes, np.searchsorted(self._keys, keys).tolist(), strict=True))
        # For each key, the channel that it feeds, if any, and which of its bits does.
        self._channel = np.full(len(keys), -1)
        self._bit = np.zeros(len(keys), dtype=np.intp)
        wires = list(header.wires)
        for index in channels.watched:
            code, bit = wires[index]
            self._channel[place[code]], self._bit[place[code]] = index, bit

    def parse(self, block: str) -> None:
        data, starts, ends = _words(self._unfinished + block.encode())
        first = data[starts]
        # A vector's value is followed by its code, which may look like anything, a value too.
        position = np.arange(len(first))
        like_vector = _VECTOR[first]
        run_start = np.maximum.accumulate(np.where(like_vector, 0, position + 1))
        vector = like_vector & ((position - run_start) % 2 == 0)
        self._unfinished = b""
        if len(vector) and vector[-1]:
            self._unfinished = data[starts[-1] :].tobytes() + b" "
            starts, ends, first, vector = starts[:-1], ends[:-1], first[:-1], vector[:-1]
        code = np.roll(vector, 1)
        scalar, stamp = _SCALAR[first] & ~code, (first == ord("#")) & ~code
        _expect(scalar | stamp | vector | code | (first == ord("$")), data, starts, ends)

        ticks = self._ticks(data, starts[stamp], ends[stamp])
        at = np.flatnonzero(scalar | vector)
        times = ticks[np.cumsum(stamp)[at]] * self._tick
        is_vector = vector[at]
        keys = _keys(data, starts[at + is_vector] + ~is_vector, ends[at + is_vector])
        places = np.searchsorted(self._keys, keys).clip(max=len(self._keys) - 1)
        _expect(self._keys[places] == keys, data, starts[at], ends[at + is_vector])

        digit = np.where(is_vector, ends[at] - 1 - self._bit[places], starts[at])
        values = data[np.maximum(digit, starts[at] + is_vector)]
        # A short vector is filled up on the left with zeros, or with its x or z.
        values[is_vector & (digit <= starts[at]) & _HIGH[values]] = ord("0")
        channel = np.where(_LOW[values] | _HIGH[values], self._channel[places], -1)
        order = np.argsort(channel, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(channel[order])) + 1):
            if len(rows) and channel[rows[0]] >= 0:
                self._channels.feed(int(channel[rows[0]]), times[rows], _HIGH[values[rows]])

    def _ticks(self, data: Bytes, starts: Indices, ends: Indices) -> NDArray[np.float64]:
        """The time before these stamps, then that of each."""
        lengths = ends - starts - 1
        valid = (lengths > 0) & (lengths <= _MAX_DIGITS)
        ticks = np.zeros(len(starts))
        for place in reversed(range(min(lengths.max(initial=0), _MAX_DIGITS))):
            digits = np.where(place < lengths, data[(ends - 1 - place).clip(0)] - ord("0"), 0)
            valid &= digits <= 9
            ticks = ticks * 10 + digits
        _expect(valid, data, starts, ends)
        ticks = np.append(self._now, ticks)
        _expect(ticks[:-1] <= ticks[1:], data, starts, ends, "goes back in time")
        self._now = float(ticks[-1])
        return ticks

    def finish(self) -> float:
        """The time at which the recording ends."""
        if self._unfinished:
            raise TmledError(f"it ends inside a change; {_AGAIN}")
        return self._now * self._tick


def _words(text: bytes) -> tuple[Bytes, Indices, Indices]:
    """The text as an array, and where each of its words starts and ends."""
    data = np.frombuffer(text + b" ", dtype=np.uint8)
    # NUL counts as a letter, so that a stretch of them in a damaged file is noticed.
    borders = np.flatnonzero(np.diff((data > ord(" ")) | (data == 0), prepend=False))
    return data, borders[::2], borders[1::2]


def _keys(data: Bytes, starts: Indices, ends: Indices) -> NDArray[np.uint64]:
    """A number for each code, which is unique for codes of up to seven characters."""
    lengths = ends - starts
    keys = lengths.astype(np.uint64)
    for place in range(min(lengths.max(initial=0), _MAX_CODE)):
        letters = data[np.minimum(starts + place, ends)]
        keys = np.where(place < lengths, keys * np.uint64(257) + letters, keys)
    return keys


def _expect(
    valid: NDArray[np.bool_],
    data: Bytes,
    starts: Indices,
    ends: Indices,
    fault: str = "is neither a time nor a change of a declared signal",
) -> None:
    if not valid.all():
        index = int(valid.argmin())
        word = data[starts[index] : ends[index]][:40].tobytes().decode(errors="replace")
        raise TmledError(f"{word!r} {fault}; {_AGAIN}")
