"""The habits of real senders, played into a card and into the bridge's receivers."""

import contextlib
import itertools
import random

import pytest

from tests.gateware.card import rig
from tests.gateware.card.rig import PORTS, art_dmx, datagram, ddp_data, sacn_data
from tmled.host.network.artnet import ArtNetReceiver
from tmled.host.network.ddp import DdpReceiver
from tmled.host.network.mixer import Ignored, Mixer
from tmled.host.network.sacn import SacnReceiver
from tmled.protocol import Lane

wide = pytest.mark.wide
each_protocol = pytest.mark.parametrize("protocol", PORTS)
with_universes = pytest.mark.parametrize("protocol", ["sacn", "artnet"])


class Both:
    """Three pixels, with a packet for each. A frame has one level, unless it is torn."""

    def __init__(self, protocol):
        lane = Lane("sk6812", 3, order="RGB")
        self.card = rig.new_card(rig.layout([lane], network={"universe_size": 3}))
        self.protocol, self._now, self._bridged = protocol, 0.0, []
        self._mixer = Mixer(9, self._bridged.append, lambda text: None)
        kinds = zip(PORTS, (DdpReceiver, SacnReceiver, ArtNetReceiver), strict=True)
        self._receivers = {
            name: kind(self._mixer, self.card.layout, size=3) for name, kind in kinds
        }

    def wait(self, seconds):
        self.card.run(self.card.backlog + 3e-6)
        self.card.skip(seconds)
        self._now += seconds
        self._mixer.expire(self._now)
        if seconds >= 0.02:
            self.card.run(120e-6)

    def feed(self, payload, source=1, port=1000):
        sender = f"10.7.0.{source}"
        self.card.write(datagram(payload, port=PORTS[self.protocol], source=sender, sport=port))
        self._now += 1e-5
        with contextlib.suppress(Ignored):
            self._receivers[self.protocol].feed(payload, (sender, port), self._now)

    def packet(self, index, level, number=0, source=1, **fields):
        data = bytes([level] * 3)
        if self.protocol == "ddp":
            return ddp_data(data, 3 * index, number=number and (number - 1) % 15 + 1, **fields)
        if self.protocol == "sacn":
            return sacn_data(1 + index, data, number, source, **fields)
        return art_dmx(index, data, number)

    def send(self, level, number=0, *, order=(0, 1, 2), source=1, port=1000, gap=0, **fields):
        for index in order:
            self.feed(self.packet(index, level, number, source, **fields), source, port)
            if gap:
                self.wait(gap)
        self.wait(0.02)

    def sync(self, source=1, address=7):
        syncs = {"ddp": ddp_data(flags=0x41, kind=0x80), "artnet": rig.ART_SYNC}
        self.feed(syncs.get(self.protocol) or rig.sacn_sync(address, source), source)
        self.wait(0.02)

    @property
    def syncing(self):
        return {"sync_universe": 7} if self.protocol == "sacn" else {}

    def levels(self, last=0):
        """What both have shown, or their last few frames. A torn frame is its three levels."""
        self.card.settle()
        bridged = (bytes((levels // 257).tolist()) for levels in self._bridged)
        ours, theirs = (
            [f[0] if len(set(f)) == 1 else tuple(f[::3]) for f, _ in itertools.groupby(frames)]
            for frames in (rig.news(self.card), bridged)
        )
        assert ours[-last:] == theirs[-last:]
        return ours[-last:]


@each_protocol
@pytest.mark.parametrize(
    ("order", "numbered"),
    [
        pytest.param(order, numbered, marks=[wide] * (order != (2, 1, 0) or not numbered))
        for order in itertools.permutations(range(3))
        for numbered in (True, False)
    ],
)
def test_any_order_of_packets(protocol, order, numbered):
    """A card needs DDP that never pushes to come in rising order."""
    both = Both(protocol)
    for level in range(1, 7):
        both.send(level, level * numbered, order=order)
        if protocol == "ddp" and order != (0, 1, 2):
            both.sync()
    assert both.levels() == list(range(1, 7))


@each_protocol
@pytest.mark.parametrize("lost", [0, 1, 2])
def test_a_lost_packet_or_a_start_in_mid_frame_tears_no_later_frame(protocol, lost):
    both = Both(protocol)
    both.send(1, 1, order=[1, 2])
    for level in range(2, 12):
        both.send(level, level, order=[n for n in range(3) if (level, n) != (6, lost)])
    assert both.levels(4) == [8, 9, 10, 11]
    assert {bytes([level] * 9) for level in (3, 4, 5, 7)} <= set(rig.news(both.card))


@with_universes
def test_doubled_and_late_packets_are_dropped(protocol):
    both = Both(protocol)
    for level in range(1, 9):
        both.send(
            level, level + 251 + (level > 4), order=(0, 0, 1, 2, 2) if level % 3 else (0, 1, 2)
        )
        both.send(level - 1, level + 250 + (level > 5), order=[1] * (level > 1))
    assert both.levels() == list(range(1, 9))


def test_a_late_ddp_packet_does_not_spoil_the_next_frame():
    both = Both("ddp")
    for level, number, index in [
        (1, 1, 0),
        (1, 2, 1),
        (1, 3, 2),
        (2, 5, 1),
        (2, 6, 2),
        (3, 7, 0),
        (2, 4, 0),
        (3, 8, 1),
        (3, 9, 2),
    ]:
        both.feed(both.packet(index, level, number, flags=0x40 + (index == 2)))
        both.wait(0.05 * (index == 2))
    assert both.levels(1) == [3]


@wide
@pytest.mark.parametrize("by_packet", [False, True])
@pytest.mark.parametrize("step", range(1, 16, 2))
def test_ddp_numbers_that_come_in_steps_lose_no_frame(step, by_packet):
    """One counter serves all of a sender's receivers."""
    both = Both("ddp")
    for level, index in itertools.product(range(1, 6), range(3)):
        number = level * step + index * by_packet
        both.feed(both.packet(index, level, number, flags=0x40 + (index == 2)))
        both.wait(0.02 * (index == 2))
    assert both.levels() == list(range(1, 6))


@wide
@with_universes
@pytest.mark.parametrize("step", [0, 100, 255])
def test_universe_numbers_that_stand_still_leap_or_fall(protocol, step):
    both = Both(protocol)
    for level in range(1, 9):
        both.send(level, 9 + level * step)
    assert both.levels(3) == [6, 7, 8]


@each_protocol
def test_a_sender_with_fewer_pixels_is_learnt(protocol):
    both = Both(protocol)
    both.send(9, order=(0, 1))
    both.wait(0.2)
    assert both.levels() == [(9, 9, 0)]
    for level in range(1, 7):
        both.send(level, level, order=(0, 1))
    assert both.levels(2) == [(5, 5, 0), (6, 6, 0)]


@each_protocol
@pytest.mark.parametrize("gap", [0.007, pytest.param(0.06, marks=wide)])
def test_a_sender_that_paces_its_packets(protocol, gap):
    both = Both(protocol)
    for level in range(1, 5):
        both.send(level, level, gap=gap)
    assert both.levels() == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("protocol", "other"),
    [
        ("sacn", {"source": 2}),
        ("artnet", {"port": 2000}),
        pytest.param("artnet", {"source": 2}, marks=wide),
    ],
)
def test_the_later_of_two_senders_is_shown_until_it_falls_silent(protocol, other):
    both = Both(protocol)
    for number in range(1, 7):
        both.send(number, number)
        both.send(100 + number, number + 5, **other)
    assert both.levels(4) == [103, 104, 105, 106]
    for number, pause in enumerate([2.2, 0.6] if protocol == "sacn" else [1.9, 1.9, 0.5], 7):
        assert both.levels(1) == [106]
        both.wait(pause)
        both.send(number, number)
    assert both.levels(2) == [106, number]


@with_universes
def test_senders_with_universes_of_their_own_share_the_strip(protocol):
    both = Both(protocol)
    for number in range(1, 8):
        both.send(number, number, order=[0])
        both.send(100 + number, number, order=[2], source=2)
    both.wait(0.2)
    assert both.levels(1) == [(7, 0, 107)]


def test_sacn_priority_holds_until_its_source_ends():
    both = Both("sacn")
    both.send(1, 1, priority=150)
    both.send(2, 1, source=2)
    both.send(3, 1, source=2, priority=200, streamTerminated=True)
    both.send(4, 2, priority=150)
    both.send(5, 3, priority=150, streamTerminated=True)
    both.send(6, 2, source=2)
    assert both.levels() == [1, 4, 6]


def test_a_universe_whose_stream_ends_in_mid_frame_does_not_end_the_frame():
    both = Both("sacn")
    both.send(1, 1)
    both.feed(both.packet(0, 2, 2))
    both.feed(both.packet(0, 2, 3, streamTerminated=True))
    both.send(2, 2, order=(1, 2), gap=0.001)
    both.send(3, 4)
    assert both.levels(last=2) == [2, 3]  # The bridge also shows what it had at that end.
    assert len(rig.news(both.card)) == 3


@each_protocol
def test_a_sync_acts_only_on_its_own_senders_data_and_only_while_syncs_come(protocol):
    both = Both(protocol)
    both.send(1, 1, **both.syncing)
    both.sync(source=2)
    for level in (2, 3):
        both.send(level, level, **both.syncing)
        both.sync()
    both.send(4, 4, **both.syncing)
    both.sync(source=2)
    if protocol == "sacn":
        both.sync(address=8)
    assert both.levels() == [1, 2, 3]
    for level in (5, 6, 7):
        both.wait(1.4)
        both.send(level, level, **both.syncing)
    assert both.levels(1) == [7]


def test_art_net_with_an_odd_length_rounded_up():
    both = Both("artnet")
    for index in range(3):
        both.feed(art_dmx(index, b"\7\7\7?")[:-1])
    assert both.levels() == [7]


def test_of_ddp_and_universes_the_later_is_shown_until_it_falls_silent():
    both = Both("sacn")
    for number in range(1, 5):
        for both.protocol, level in (("sacn", number), ("ddp", 100 + number)):
            both.send(level, number)
    assert both.levels() == [1, 101, 102, 103, 104]
    both.protocol = "sacn"
    for number in (5, 6):
        both.wait(1.4)
        both.send(number, number)
    assert both.levels(2) == [104, 6]


@with_universes
@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in range(1, 30))]
)
def test_two_senders_whose_packets_mingle_and_come_twice_tear_no_frame(protocol, seed):
    both, chance = Both(protocol), random.Random(seed)
    fields = both.syncing if (syncs := chance.random() < 0.5) else {}
    both.send(1, 1)
    both.send(101, 1, source=2)
    for number in range(2, 10):
        orders = {source: chance.sample(range(3), 3) for source in (1, 2)}
        for source in chance.sample([1, 2] * 3, 6):
            level = 100 * (source - 1) + number
            packet = both.packet(orders[source].pop(), level, number, source, **fields)
            for _ in range(chance.choice([1, 1, 2])):
                both.feed(packet, source)
        for source in chance.sample([1, 2], 2) * syncs:
            both.sync(source)
        both.wait(0.02)
    assert both.levels() == [1, *range(101, 110)]
