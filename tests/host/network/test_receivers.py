import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sacn.messages.data_packet import DataPacket
from sacn.messages.sync_packet import SyncPacket

from tests.host.rig import ddp
from tmled.host.network.receivers import (
    ArtNetReceiver,
    Canvas,
    DdpReceiver,
    Ignored,
    Malformed,
    SacnReceiver,
)


class Rig:
    """A receiver for three pixels, with a universe for each."""

    def __init__(self, kind):
        self.frames = []
        options = {} if kind is DdpReceiver else {"size": 3}
        self.receiver = kind(Canvas(3, self.frames.append), **options)

    def feed(self, *datagrams, now=0.0):
        """The frames that these give, as 8-bit levels."""
        self.frames.clear()
        if self.receiver.due <= now:
            self.receiver.flush()
        for datagram in datagrams:
            self.receiver.feed(datagram, now)
        return [
            bytes((frame.ravel() // 257).tolist()).replace(b"\0", b".") for frame in self.frames
        ]


def sacn(index, data, source=0, **fields):
    packet = DataPacket((source,) * 16, "test", 1 + index, dmxData=tuple(data), **fields)
    return bytes(packet.getBytes())


def artnet(index, data):
    return (
        b"Art-Net\0\x00\x50\0\x0e\0\0" + index.to_bytes(2, "little") + len(data).to_bytes(2) + data
    )


ART_SYNC = b"Art-Net\0\x00\x52\0\x0e\0\0"
SACN_SYNC = bytes(SyncPacket((0,) * 16, 7).getBytes())
universes = pytest.mark.parametrize(
    ("kind", "make"), [(SacnReceiver, sacn), (ArtNetReceiver, artnet)]
)


@pytest.mark.parametrize("kind", [0x0B, 0x00, 0x01, 0x8B, 0x0D])
def test_ddp_types_that_senders_use_for_rgb(kind):
    assert Rig(DdpReceiver).feed(ddp(b"abc", 3, kind=kind)) == [b"...abc..."]


def test_ddp_shows_each_packet_until_it_has_seen_a_push_and_again_when_pushes_stop():
    rig = Rig(DdpReceiver)
    assert rig.feed(ddp(b"abc", flags=0x40), ddp(b"def", 3)) == [b"abc......", b"abcdef..."]
    assert rig.feed(ddp(b"ABC", flags=0x40), ddp(b"DEF", 3, flags=0x40)) == []
    assert rig.feed(ddp(b"", kind=0x80, target=255)) == [b"ABCDEF..."]
    assert rig.feed(ddp(b"xyz", flags=0x40), now=5) == [b"xyzDEF..."]


def test_ddp_timecode_and_excess():
    header = ddp(b"abcdef", 6, flags=0x51)[:10]
    assert Rig(DdpReceiver).feed(header + b"TIME" + b"abcdef") == [b"......abc"]
    assert Rig(DdpReceiver).feed(ddp(b"abc", 0xFFFFFFFF)) == [b"........."]


def test_ddp_16_bit_levels():
    rig = Rig(DdpReceiver)
    rig.feed(ddp(bytes.fromhex("0001fffe8000"), 6, kind=0x0C))
    assert rig.frames[0].tolist() == [[0, 0, 0], [1, 0xFFFE, 0x8000], [0, 0, 0]]


@universes
def test_a_frame_ends_with_its_last_universe(kind, make):
    rig = Rig(kind)
    assert rig.feed(make(0, b"abcX"), make(1, b"def")) == []
    assert rig.feed(make(2, b"ghi")) == [b"abcdefghi"]


@universes
@pytest.mark.parametrize("pause", [0, 1])
def test_a_sender_with_fewer_universes_is_learnt(kind, make, pause):
    rig = Rig(kind)
    assert rig.feed(make(0, b"abc"), make(1, b"def")) == []
    assert rig.feed(make(0, b"ABC"), now=pause) == [b"abcdef..."]
    assert rig.feed(make(1, b"DEF"), now=pause) == [b"ABCDEF..."]


@pytest.mark.parametrize(
    ("kind", "make", "sync"),
    [
        (SacnReceiver, lambda *arguments: sacn(*arguments, sync_universe=7), SACN_SYNC),
        (ArtNetReceiver, artnet, ART_SYNC),
    ],
    ids=["sACN", "Art-Net"],
)
def test_sync_packets_are_waited_for_only_while_they_come(kind, make, sync):
    rig = Rig(kind)
    assert rig.feed(make(2, b"abc"), sync) == [b"......abc"]
    assert rig.feed(make(2, b"def"), now=1) == []
    assert rig.feed(sync, now=2) == [b"......def"]
    assert rig.feed(make(2, b"ghi"), now=7) == [b"......ghi"]


def test_sacn_priority_holds_until_its_source_ends_or_falls_silent():
    rig = Rig(SacnReceiver)
    low, high = sacn(2, b"low", 1, priority=50), sacn(2, b"top", 2)
    assert rig.feed(low, high) == [b"......low", b"......top"]
    with pytest.raises(Ignored, match="priority"):
        rig.feed(low, now=2)
    assert rig.feed(low, high, now=3) == [b"......low", b"......top"]
    assert rig.feed(sacn(2, b"bye", 2, streamTerminated=True), low, now=3) == [b"......low"]


def test_sacn_that_was_overtaken_is_dropped():
    rig = Rig(SacnReceiver)
    assert len(rig.feed(sacn(2, b"a", sequence=255), sacn(2, b"b", sequence=1))) == 2
    with pytest.raises(Ignored, match="order"):
        rig.feed(sacn(2, b"c", sequence=0))


@pytest.mark.parametrize(
    ("kind", "datagram", "error"),
    [
        (DdpReceiver, ddp(b"abc", flags=0x81), Malformed),
        (DdpReceiver, ddp(b"abc", kind=0x0C), Malformed),
        (DdpReceiver, ddp(b"", flags=0x42), Ignored),
        (DdpReceiver, ddp(b"{ }", target=250), Ignored),
        (DdpReceiver, ddp(b"rgbw", kind=0x1B), Ignored),
        (DdpReceiver, ddp(b"abc", 9, flags=0x40), Ignored),
        (SacnReceiver, sacn(2, b"abc").replace(b"E1.17", b"E1.18"), Malformed),
        (SacnReceiver, sacn(2, b"abc", previewData=True), Ignored),
        (SacnReceiver, sacn(2, b"abc", dmxStartCode=0xDD), Ignored),
        (SacnReceiver, sacn(3, b"abc"), Ignored),
        (SacnReceiver, SACN_SYNC, Ignored),
        (ArtNetReceiver, artnet(2, bytes(514)), Malformed),
        (ArtNetReceiver, artnet(256, b"abc"), Ignored),
        (ArtNetReceiver, b"Art-Net\0\x00\x20\0\x0e\0\0", Ignored),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_what_is_not_for_our_pixels_changes_nothing(kind, datagram, error):
    rig = Rig(kind)
    with pytest.raises(error):
        rig.feed(datagram)
    rig.receiver.flush()
    assert not any(frame.any() for frame in rig.frames)


SOUND = [
    (DdpReceiver, ddp(b"abc")),
    (SacnReceiver, sacn(2, b"abc")),
    (ArtNetReceiver, artnet(2, b"ab")),
]


@pytest.mark.parametrize(("kind", "datagram"), SOUND, ids=["DDP", "sACN", "Art-Net"])
def test_a_datagram_that_is_cut_short_is_malformed(kind, datagram):
    for length in range(len(datagram)):
        with pytest.raises(Malformed):
            Rig(kind).feed(datagram[:length])


@settings(max_examples=200)
@given(st.sampled_from(SOUND), st.dictionaries(st.integers(0, 125), st.integers(0, 255)))
def test_no_damage_crashes_a_receiver_or_resizes_a_frame(sound, changes):
    kind, datagram = sound[0], bytearray(sound[1])
    for at, byte in changes.items():
        datagram[at % len(datagram)] = byte
    with contextlib.suppress(Malformed, Ignored):
        assert all(len(frame) == 9 for frame in Rig(kind).feed(bytes(datagram)))
