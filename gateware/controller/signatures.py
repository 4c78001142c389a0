"""Where the parts of the pipeline meet."""

from collections.abc import Mapping
from typing import Any

from amaranth.hdl import Signal
from amaranth.lib import data, enum, stream, wiring
from amaranth.lib.wiring import In, Out

from tmled.gateware.common.ports import Ports, Stream
from tmled.protocol.settings import memory_map
from tmled.protocol.settings.capacity import Capacity


class ByteFrames(Ports):
    """A frame that arrives in order, in strobes at least two cycles apart.

    They are `start`, `valid` for each byte of `data`, and `commit` if all was well. `trim`, with
    `commit`, says that the last three bytes were no pixel.
    """

    start: Out(1)
    valid: Out(1)
    data: Out(8)
    commit: Out(1)
    trim: Out(1)


ENCODING = data.StructLayout({"format": 2, "wide": 1})
"""A frame's `FrameFormat`, and whether its levels have two bytes, the high one first."""


def fields(widths: Mapping[str, int]) -> data.StructLayout:
    return data.StructLayout(dict(widths))


def registers(capacity: Capacity) -> data.StructLayout:
    return data.StructLayout(
        {
            name: bits if count is None else data.ArrayLayout(bits, count)
            for name, (bits, count) in memory_map.registers(capacity).items()
        }
    )


class TablePort(Ports):
    """`data` is the entry at the `address` of the last cycle with `enable`."""

    address: Signal
    enable: Signal
    data: Signal


def table_port(capacity: Capacity, name: str) -> wiring.Signature:
    entries, words = memory_map.tables(capacity).get(name, memory_map.TableShape(1))
    address = range(entries + capacity.nameplate // 2 * (name == "text"))
    members = {"address": Out(address), "enable": Out(1, init=1), "data": In(16 * words)}
    return wiring.Signature(members)


def frame_writes(capacity: Capacity) -> stream.Signature:
    """What every source makes: words of a frame, and then an `end` once it is whole.

    `offset` counts bytes, and `mask` has a bit for each byte of its word that is written. An end's
    offset is the frame's length, past which it is black.
    """
    word = {"data": 8 * capacity.word, "mask": capacity.word}
    payload = {"offset": capacity.offset_bits + 1, **word, "end": 1, "encoding": ENCODING}
    return stream.Signature(data.StructLayout(payload))


class ReadPort(Ports):
    """Each of `requests` gets one of `responses`, in order, with its tag. The latency may vary."""

    requests: Stream
    responses: Stream


def read_port(request: Mapping[str, Any], bits: int, tag: int) -> wiring.Signature:
    return wiring.Signature(
        {
            "requests": Out(stream.Signature(data.StructLayout({**request, "tag": tag}))),
            "responses": In(
                stream.Signature(data.StructLayout({"data": bits, "tag": tag}), always_ready=True)
            ),
        }
    )


def frame_reads(capacity: Capacity, tag: int) -> wiring.Signature:
    """Of the word with the byte at `offset`, in the front frame or the `newest`."""
    return read_port({"offset": capacity.offset_bits, "newest": 1}, 8 * capacity.word, tag)


class StorePort(Ports):
    """A memory, as its user sees it. A read gets what was written before it was last `idle`."""

    writes: Stream
    reads: ReadPort
    idle: Signal


def store_port(size: int, word: int, tag: int) -> wiring.Signature:
    """For `size` bytes in words of `word`."""
    address = range(size // word)
    write = data.StructLayout({"address": address, "data": 8 * word, "mask": word})
    reads = read_port({"address": address}, 8 * word, tag)
    return wiring.Signature(
        {"writes": Out(stream.Signature(write)), "reads": Out(reads), "idle": In(1)}
    )


class Use(enum.Enum, shape=3):
    """What becomes of a level."""

    ROUNDED = 0
    DITHERED = 1
    HIGH = 2
    """Its high byte goes out, so it is rounded down."""
    LOW = 3
    PREFIX = 4
    """A byte of the wire's prefix goes out in its place."""
    MARK = 5
    """It is no level, and its colour is a `Mark`."""
    ADDED = 6
    """The limiter counts it."""
    LARGEST = 7
    """The limiter counts it in place of the one before, if it is larger."""


class Mark(enum.IntEnum):
    """What has ended. Each of the first three includes those before it."""

    JOB = 0
    """The reader's stay with one wire."""
    ROUND = 1
    """A job for each wire of a chip."""
    FRAME = 2
    MEASURING = 3
    """Of a lane."""


class Recipe(enum.Enum, shape=3):
    """How a level is made from what was read."""

    PLAIN = 0
    BLACK = 1
    START = 2
    WHITE = 3
    """The least of those that were noted."""
    LESS_WHITE = 4
    PLUS_WHITE = 5
    NOTE_FIRST = 6
    """These two make no level."""
    NOTE = 7


def label(capacity: Capacity) -> data.StructLayout:
    """What goes down the output stages beside each level."""
    return data.StructLayout(
        {"wire": range(capacity.wires), "chip": range(capacity.chips), "color": 2, "use": Use}
    )


def read_tag(capacity: Capacity) -> data.StructLayout:
    """What goes through the store beside each of the reader's requests."""
    place = {"byte": range(capacity.word), "wide": 1}
    curve = range(capacity.curves + 1)
    return data.StructLayout({"label": label(capacity), "curve": curve, "recipe": Recipe, **place})


def levels(capacity: Capacity) -> stream.Signature:
    """Levels up to 65535. `curve` counts from 1, and is 0 for none."""
    payload = {"level": 16, "label": label(capacity), "curve": range(capacity.curves + 1)}
    return stream.Signature(data.StructLayout(payload), always_ready=True)


def wire_bytes(capacity: Capacity) -> stream.Signature:
    payload = {"data": 8, "place": range(capacity.ring), "wire": range(capacity.wires)}
    return stream.Signature(data.StructLayout(payload), always_ready=True)


def ring_places(capacity: Capacity) -> data.ArrayLayout:
    """One for each chip. The top bit tells a full ring from an empty one."""
    return data.ArrayLayout(capacity.ring.bit_length(), capacity.chips)


PICTURE = data.StructLayout({"encoding": ENCODING, "black": 1, "start": 1})
"""What the reader is to read: a frame, or else black or the start picture."""


class Display(Ports):
    """The frame buffer, as the scheduler sees it. `FrameBuffer` explains the members."""

    reading: Out(1)
    keep_front: Out(1)
    taken: Out(1)
    blank: Out(1)
    measuring: Out(1)
    measured: Out(1)
    remeasure: Out(1)
    staged: In(1)
    fresh: In(1)
    empty: In(1, init=1)
    crowded: In(1)
    front: In(ENCODING)
    front_ready: In(1)
    front_bank: In(1)
    newest: In(ENCODING)
    newest_ready: In(1)
    measured_bank: In(1)


class Change(Ports):
    """Settings may change only while that is `allowed`, which follows `wanted`."""

    wanted: Out(1, init=1)
    keeps_picture: Out(1)
    allowed: In(1, init=1)


class Orders(Ports):
    """What the scheduler tells the reader.

    `begin` starts a frame of the picture `front` on all wires; with `currents`, chips with current
    packets get those instead. `cut` ends it early. The limiter measures the picture `newest`.
    """

    begin: Out(1)
    currents: Out(1)
    cut: Out(1)
    front: Out(PICTURE)
    newest: Out(PICTURE)


class Spi(Ports):
    select: Out(1)
    clock: Out(1)
    copi: Out(1)
    cipo: In(1)
