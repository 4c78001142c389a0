"""Each kind of trouble in each protocol, on a strip of three pixels with a packet for each."""

import contextlib
import itertools
import json
import random
import struct

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sacn.messages.data_packet import DataPacket
from sacn.messages.sync_packet import SyncPacket

from tmled.host.network.artnet import ArtNetReceiver
from tmled.host.network.ddp import DdpReceiver
from tmled.host.network.mixer import MAX_SOURCES, Ignored, Mixer
from tmled.host.network.receiver import Malformed
from tmled.host.network.sacn import SacnReceiver
from tmled.protocol import Installation, Lane
from tmled.protocol.controller import Layout

THREE = [Lane("tm3906b", 3)]


def sacn(index, data, number=0, source=1, **fields):
    identifier = tuple(source.to_bytes(16))
    packet = DataPacket(identifier, "test", 1 + index, tuple(data), sequence=number % 256, **fields)
    return bytes(packet.getBytes())


def artnet(index, data, number=0, source=1):
    fields = struct.pack("<BBH", number % 256, 0, index) + len(data).to_bytes(2)
    return b"Art-Net\0\x00\x50\0\x0e" + fields + data


def ddp(index, data, number=0, source=1, *, flags=0x40, kind=0x0B, target=1):
    sequence = number and (number - 1) % 15 + 1
    return struct.pack(">BBBBIH", flags, sequence, kind, target, 3 * index, len(data)) + data


PACKETS = {SacnReceiver: sacn, ArtNetReceiver: artnet, DdpReceiver: ddp}
SYNCS = {
    SacnReceiver: lambda source=1, at=7: bytes(
        SyncPacket(tuple(source.to_bytes(16)), at).getBytes()
    ),
    ArtNetReceiver: lambda source=1: b"Art-Net\0\x00\x52\0\x0e\0\0",
    DdpReceiver: lambda source=1: ddp(0, b"", flags=0x41, kind=0x80),
}
each_protocol = pytest.mark.parametrize("kind", PACKETS, ids=lambda kind: kind.name)
with_universes = pytest.mark.parametrize("kind", [SacnReceiver, ArtNetReceiver])


class Rig:
    def __init__(self, kind, lanes=THREE, size=3, **options):
        layout = Layout.of(Installation(lanes), 1e-3)
        self.kind, self.frames, self.told, self.now = kind, [], [], 0.0
        self.mixer = Mixer(layout.total_channels, self._show, self.told.append)
        self.receiver = kind(self.mixer, layout, size=size, **options)

    def _show(self, levels):
        self.frames.append(bytes((levels // 257).tolist()))

    def wait(self, seconds):
        self.now += seconds
        self.mixer.expire(self.now)

    def feed(self, datagram, source=1, port=1000):
        self.wait(1e-4)
        try:
            self.receiver.feed(datagram, (f"10.0.0.{source}", port), self.now)
        except Ignored as reason:
            self.told += reason.args

    def send(self, level, number=0, *, order=(0, 1, 2), source=1, port=1000, gap=0, **fields):
        """One frame of a single level, and a pause."""
        for index in order:
            self.feed(
                PACKETS[self.kind](index, bytes([level] * 3), number, source, **fields),
                source,
                port,
            )
            self.wait(gap)
        self.wait(0.02)

    def levels(self, first=0):
        """The level of each frame, or `None` for a torn one."""
        return [frame[0] if len(set(frame)) == 1 else None for frame in self.frames[first:]]


@each_protocol
@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
@pytest.mark.parametrize("numbered", [True, False])
def test_any_order_of_packets(kind, order, numbered):
    rig = Rig(kind)
    for level in range(1, 40):
        rig.send(level, level * numbered, order=order)
    assert rig.levels() == list(range(1, 40))


@each_protocol
@pytest.mark.parametrize("numbered", [True, False])
def test_a_sender_that_is_joined_in_mid_frame_or_sends_twice(kind, numbered):
    rig = Rig(kind)
    rig.send(1, numbered, order=[2])
    for level in range(2, 20):
        rig.send(level, level * numbered, order=(0, 0, 1, 2, 2) if level % 3 else (0, 1, 2))
    assert None not in rig.levels(1)
    assert rig.levels()[-10:] == list(range(10, 20))


@each_protocol
@pytest.mark.parametrize("gap", [0.06, 0.7])
@pytest.mark.parametrize("numbered", [True, False])
def test_a_slow_sender(kind, gap, numbered):
    rig = Rig(kind)
    rig.send(1, numbered, gap=gap)
    rig.frames.clear()
    for level in range(2, 6):
        rig.send(level, level * numbered, gap=gap)
    assert rig.levels() == [2, 3, 4, 5]


@each_protocol
def test_a_sender_with_fewer_pixels_is_learnt(kind):
    rig = Rig(kind)
    for level in range(1, 9):
        rig.send(level, level, order=(0, 1))
    assert rig.frames[-4:] == [bytes([level] * 6 + [0] * 3) for level in range(5, 9)]
    rig = Rig(kind)
    rig.send(7, order=[0])
    rig.wait(0.2)
    assert rig.frames == [bytes([7] * 3 + [0] * 6)]


@each_protocol
@pytest.mark.parametrize("stride", [1, 3])
def test_numbers_that_count_packets_or_start_anew(kind, stride):
    rig, counter = Rig(kind), itertools.count(1)
    for level in range(1, 60):
        if level == 6:
            counter = itertools.count(1)
        numbers = [next(counter) for _ in range(stride)] * 3
        for index in range(3):
            rig.feed(PACKETS[kind](index, bytes([level] * 3), numbers[index]))
        rig.wait(0.02)
    assert None not in rig.levels()
    assert rig.levels()[-45:] == list(range(15, 60))


@pytest.mark.wide
@each_protocol
@pytest.mark.parametrize("synced", [False, True])
@settings(max_examples=60)
@given(st.integers(0, 1 << 32))
def test_no_torn_frame_from_two_senders_on_a_bad_network(kind, synced, seed):
    """Packets come twice, and up to a frame and a half late."""
    chance, arrivals = random.Random(seed), []
    fields = {"sync_universe": 7} if synced and kind is SacnReceiver else {}
    for source, frame in itertools.product((1, 2), range(1, 25)):
        level, sent = 100 * source + frame, 0.025 * frame + 0.007 * source
        packets = [PACKETS[kind](n, bytes([level] * 3), frame, source, **fields) for n in range(3)]
        if synced:
            sync = SYNCS[kind](source)
            packets.append(ddp(0, b"", frame, flags=0x41) if kind is DdpReceiver else sync)
        for packet in packets:
            for _ in range(chance.choice([1, 1, 1, 2])):
                # How much DDP's sender fills is known only from its first frame.
                may_lag = frame > 1 or kind is not DdpReceiver
                sent += 1e-5
                delay = chance.choice([0, 0, 1e-3, 0.04]) * chance.random() * may_lag
                arrivals.append((sent + delay, source, packet))
    rig = Rig(kind)
    for time, source, packet in sorted(arrivals):
        rig.wait(max(0, time - rig.now))
        rig.feed(packet, source)
    rig.wait(5)
    levels = rig.levels()
    assert None not in levels
    winners = [level for level in levels if level // 100 == levels[-1] // 100]
    assert levels[-len(winners) :] == winners == sorted(winners)
    assert len(winners) >= 8
    assert levels[-1] % 100 == 24


@each_protocol
@pytest.mark.parametrize("same_computer", [False, True])
def test_the_later_of_two_senders_is_shown_until_it_falls_silent(kind, same_computer):
    rig = Rig(kind)
    other = {"port": 2000} if same_computer and kind is not SacnReceiver else {"source": 2}
    for number in range(1, 30):
        rig.send(1, number)
        rig.send(2, number + 5, **other)
    assert set(rig.levels()[-25:]) == {2}
    assert len(set(rig.told)) == 1
    assert "Two senders" in rig.told[0]
    for number in range(30, 260):
        rig.send(1, number)
    assert rig.levels()[-3:] == [1, 1, 1]


@each_protocol
def test_senders_with_pixels_of_their_own_share_the_strip(kind):
    rig = Rig(kind)
    for number in range(1, 10):
        rig.send(1, number, order=[0])
        rig.send(2, number, order=[2], source=2)
    assert (rig.frames[-1], rig.told) == (bytes([1, 1, 1, 0, 0, 0, 2, 2, 2]), [])


def test_sacn_priority_holds_until_its_source_ends():
    rig = Rig(SacnReceiver)
    rig.send(1, 1, priority=150)
    rig.send(2, 1, source=2)
    rig.send(3, 2, priority=150, streamTerminated=True)
    rig.send(4, 2, source=2)
    assert rig.levels() == [1, 4]


@each_protocol
def test_a_sync_acts_only_on_its_own_senders_data_and_only_while_syncs_come(kind):
    rig, fields = Rig(kind), {"sync_universe": 7} if kind is SacnReceiver else {}
    rig.send(1, 1, **fields)
    rig.feed(SYNCS[kind](2), source=2)
    rig.send(2, 2, **fields)
    rig.feed(SYNCS[kind]())
    rig.send(3, 3, **fields)
    rig.feed(SYNCS[kind]())
    rig.send(4, 4, **fields)
    rig.feed(SYNCS[kind](2), source=2)
    if kind is SacnReceiver:
        rig.feed(SYNCS[kind](at=8))
    assert rig.levels() == [1, 2, 3]
    for number in range(5, 230):
        rig.send(number, number, **fields)
    assert rig.levels()[-2:] == [228, 229]


@each_protocol
def test_memory_is_bounded(kind):
    rig = Rig(kind, [Lane("tm3906b", 8000)], size=510)
    for number in range(6000):
        rig.feed(PACKETS[kind](number % 47, b"abc", number, number), source=number)
        rig.feed(PACKETS[kind](number, b"abc", number), port=number)
    assert len(rig.mixer.sources) <= MAX_SOURCES
    for source in rig.mixer.sources.values():
        tables = [v for each in (source, source.assembler) for v in vars(each).values()]
        assert max(len(table) for table in tables if isinstance(table, dict | set)) < 4200


@with_universes
def test_mistakes_with_universes_name_the_option(kind):
    def told(order, data=b"abc", **options):
        rig = Rig(kind, **options)
        for number, index in itertools.product(range(9), order):
            rig.feed(PACKETS[kind](index, data, number))
        return set(rig.told)

    first = kind.first_universe
    (line,) = told([0, 1], universe=first + 1)
    assert f"--universe {first}." in line
    (line,) = told([1, 2])
    assert f"--universe {first + 1}." in line
    (line,) = told([0, 1, 2, 7, 8])
    assert "outside the strips" in line
    (line,) = told([0, 1], b"x" * 512, lanes=[Lane("tm3906b", 200)], size=510)
    assert "--universe-size 512" in line
    assert not told([0, 1, 2])


@pytest.mark.parametrize("flags", [0x40, 0x41])
def test_ddp_past_the_end_is_told(flags):
    rig = Rig(DdpReceiver)
    rig.feed(ddp(1000, b"abc", flags=flags))
    assert "Keep Channel Numbers" in rig.told[0]


@pytest.mark.parametrize("kind", [0x0B, 0x00, 0x01, 0x8B, 0x0D, 0x03])
@pytest.mark.parametrize("target", [0, 1, 2, 255])
def test_ddp_types_and_targets_that_wled_takes(kind, target):
    rig = Rig(DdpReceiver)
    rig.feed(ddp(0, b"abc", flags=0x41, kind=kind, target=target))
    assert rig.frames == [b"abc" + bytes(6)]


@pytest.mark.parametrize(
    ("kind", "data", "shown"),
    [
        (0x00, [1, 2, 3, 4, 5, 6, 7], [1, 2, 3, 4, 5, 6, 7]),
        (0x0B, [1, 2, 3, 4, 5, 6], [1, 2, 3, 0, 1, 2, 4]),
        (0x1B, [1, 2, 250, 10, 5, 6, 7, 8], [11, 12, 255, 5, 6, 7, 8]),
        (0x0C, [1, 1, 2, 2, 3, 3], [1, 2, 3, 0, 0, 0, 0]),
    ],
)
def test_ddp_on_an_rgb_and_an_rgbw_lane(kind, data, shown):
    rig = Rig(DdpReceiver, [Lane("tm3906b", 1), Lane("sk6812-rgbw", 1)])
    timed = ddp(0, bytes(data), flags=0x51, kind=kind)
    rig.feed(timed[:10] + b"TIME" + timed[10:])
    assert rig.frames == [bytes(shown)]


def test_art_net_with_an_odd_length_rounded_up():
    rig = Rig(ArtNetReceiver, size=510)
    rig.feed(artnet(0, b"abcdefghi?")[:-1])
    assert rig.frames == [b"abcdefghi"]


def test_replies_have_what_xlights_reads():
    receiver, poll = Rig(ArtNetReceiver, universe=0x12F).receiver, b"Art-Net\0\0\x20\0\x0e\0\0"
    assert receiver.feed(poll, ("10.0.0.1", 6454), 0)
    replies = receiver.answer(poll, ("10.0.0.9", 6454))
    assert [(r[18], r[19], r[190], r[211]) for r in replies] == [
        (1, 2, 15, 1),
        (1, 3, 0, 2),
        (1, 3, 1, 3),
    ]
    assert {(len(r), r[8:14], r[26:32], r[173], r[174]) for r in replies} == {
        (239, b"\0\x21\x0a\0\0\x09", b"tmled\0", 1, 0x80)
    }
    receiver, answers = Rig(DdpReceiver).receiver, {}
    for target in (250, 251):
        query = ddp(0, b"", flags=0x42, target=target)
        assert receiver.feed(query, ("10.0.0.1", 4048), 0)
        (reply,) = receiver.answer(query, ("10.0.0.9", 4048))
        assert (reply[0], reply[3]) == (0x45, target)
        answers |= json.loads(reply[10:])
    assert (answers["status"]["man"], answers["config"]["ports"][0]["l"]) == ("tmled", "3")


@pytest.mark.parametrize(
    ("kind", "datagram", "error"),
    [
        (DdpReceiver, ddp(0, b"abc", flags=0x81), Malformed),
        (DdpReceiver, ddp(0, b"abc", kind=0x0C), Malformed),
        (DdpReceiver, ddp(0, b"", flags=0x42), Ignored),
        (DdpReceiver, ddp(0, b"{ }", target=250), Ignored),
        (SacnReceiver, sacn(2, b"abc").replace(b"E1.17", b"E1.18"), Malformed),
        (SacnReceiver, sacn(2, b"abc", previewData=True), Ignored),
        (SacnReceiver, sacn(2, b"abc", dmxStartCode=0xDD), Ignored),
        (SacnReceiver, SYNCS[SacnReceiver](), Ignored),
        (ArtNetReceiver, artnet(2, bytes(514)), Malformed),
        (ArtNetReceiver, artnet(256, b"abc"), Ignored),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_what_is_not_for_our_pixels_changes_nothing(kind, datagram, error):
    rig = Rig(kind)
    with pytest.raises(error):
        rig.receiver.feed(datagram, ("10.0.0.1", 1), 0)
    rig.wait(5)
    assert not rig.frames


@each_protocol
def test_a_datagram_that_is_cut_short_is_malformed(kind):
    datagram = PACKETS[kind](2, b"abc")
    for length in range(len(datagram)):
        with pytest.raises(Malformed):
            Rig(kind).feed(datagram[:length])


@each_protocol
@settings(max_examples=100)
@given(st.lists(st.dictionaries(st.integers(0, 125), st.integers(0, 255), max_size=3), max_size=12))
def test_no_damage_crashes_a_receiver_or_resizes_a_frame(kind, damages):
    rig = Rig(kind)
    for number, changes in enumerate(damages):
        datagram = bytearray(PACKETS[kind](number % 3, b"abc"))
        for at, byte in changes.items():
            datagram[at % len(datagram)] = byte
        with contextlib.suppress(Malformed):
            rig.feed(bytes(datagram))
    rig.wait(5)
    assert all(len(frame) == 9 for frame in rig.frames)


@pytest.mark.parametrize("modulus", [15, 16])
@pytest.mark.parametrize("packets", [1, 3])
@pytest.mark.parametrize("by_packet", [False, True])
def test_ddp_numbers_that_come_in_steps_lose_no_frame(modulus, packets, by_packet):
    """One counter serves all of a sender's receivers."""
    for first, step in itertools.product((0, 5), range(1, 17)):
        rig, size = Rig(DdpReceiver), 9 // packets
        for level, index in itertools.product(range(1, 30), range(packets)):
            sequence = (first + level * step + index * by_packet) % modulus + (modulus == 15)
            fields = (0x40 + (index == packets - 1), sequence, 0x0B, 1, size * index, size)
            rig.feed(struct.pack(">BBBBIH", *fields) + bytes([level] * size))
            rig.wait(0.03 * (index == packets - 1))
        assert rig.levels() == list(range(1, 30)), (first, step)


@given(st.integers(0, 1 << 32))
def test_ddp_numbers_with_uneven_steps(seed):
    rig, chance, number = Rig(DdpReceiver), random.Random(seed), 0
    for level in range(1, 60):
        number += chance.randrange(1, 15)
        rig.feed(ddp(0, bytes([level] * 9), number, flags=0x41))
        rig.wait(0.03)
    assert rig.levels()[-50:] == list(range(10, 60))


@with_universes
@pytest.mark.parametrize("step", [7, 100, 240, 255])
def test_universe_numbers_that_come_in_steps(kind, step):
    rig = Rig(kind)
    for level in range(1, 30):
        rig.send(level, level * step)
    assert rig.levels()[1:] in (list(range(2, 30)), list(range(3, 30)))


@each_protocol
@pytest.mark.parametrize("lanes", [THREE, [Lane("sk6812-rgbw", 2)]])
def test_data_that_starts_inside_and_ends_outside_gets_one_hint(kind, lanes):
    rig = Rig(kind, lanes, size=510)
    for number in range(1, 5):
        rig.feed(PACKETS[kind](0, b"x" * 12, number))
        rig.feed(PACKETS[kind](4, b"x" * 12, number))
    (line,) = set(rig.told)
    assert "runs past" in line


@with_universes
def test_a_universe_that_is_filled_up_with_zeros_gets_no_hint(kind):
    rig = Rig(kind, size=510)
    rig.feed(PACKETS[kind](0, b"abcdefghi".ljust(512, b"\0")))
    assert (rig.frames, rig.told) == ([b"abcdefghi"], [])
