"""The card as a host on a network, at its RGMII lines."""

import json
import random
import subprocess

import pytest
from scapy.layers.inet import ICMP, IP, UDP, IPOption_NOP, IPOption_Router_Alert, fragment
from scapy.layers.l2 import ARP, Dot1Q, Ether
from scapy.utils import wrpcap

from tests.gateware.card import rig
from tests.gateware.card.rig import (
    ART_POLL,
    CARD,
    CARD_MAC,
    EVERYONE,
    HOST,
    HOST_MAC,
    SIZE,
    arp,
    art_dmx,
    ask,
    datagram,
    ddp,
    layout,
    new_card,
    picture,
    ping,
    query,
    sacn_data,
    send,
    shown,
    status,
    udp,
    wire,
)
from tests.gateware.card.test_dhcp import lease
from tests.support import need_tool
from tmled.protocol.settings import packets
from tmled.protocol.settings.commands import Command

noise = random.Random(1).randbytes
each_speed = pytest.mark.parametrize("speed", [1000, 100])
ECHOED, LENGTHS = bytes([255, 254, 7] * 500), [0, 1, 17, 56, 1471, 1472]


def replies(card):
    frames = ask(card, arp()) + ask(card, query(251), query(250))
    for length in LENGTHS:
        frames += ask(card, ping(ECHOED[:length], length))
    return frames


def setup(command, **options):
    return datagram(packets.request(command, serial=0, tag=1), port=4049, **options)


def group(number):
    return {
        "to": f"239.255.{number >> 8}.{number & 255}",
        "mac": f"01:00:5e:7f:{number.to_bytes(2).hex(':')}",
    }


def igmp(kind, to="224.0.0.1", mac="01:00:5e:00:00:01", alerts=True):
    header = IP(src=HOST, dst=to, ttl=1, proto=2, options=[IPOption_Router_Alert()] * alerts)
    return Ether(src=HOST_MAC, dst=mac) / header / bytes([kind, 0, 255 - kind, 255, 0, 0, 0, 0])


@each_speed
def test_arp_ping_and_the_two_questions_of_xlights(speed):
    frames = replies(new_card(speed=speed))
    assert all(frame == wire(frame[:-4]) for frame in frames)
    found, state, config, *echoes = parsed = [Ether(frame[:-4]) for frame in frames]
    assert {(each.src, each.dst) for each in parsed} == {(CARD_MAC, HOST_MAC)}
    assert (found[ARP].op, found.hwsrc, found.psrc, found.pdst) == (2, CARD_MAC, CARD, HOST)
    for reply, target in ((state, 251), (config, 250)):
        assert (reply[IP].src, reply[IP].dst, reply.sport, reply.dport) == (CARD, HOST, 4048, 50000)
        assert (reply.load[0], reply.load[3]) == (0x45, target)
        assert int.from_bytes(reply.load[8:10]) == len(reply.load) - 10
    about = json.loads(state.load[10:])["status"]
    assert (about["man"], about["mac"], about["tmled"]["link"]) == ("tmled", CARD_MAC, speed)
    config = json.loads(config.load[10:])["config"]
    assert [(config["ip"], port["ts"], port["l"]) for port in config["ports"]] == [
        (CARD, "0", "800")
    ]
    assert [each[ICMP].seq for each in echoes] == LENGTHS
    for length, frame in zip(LENGTHS, frames[3:], strict=True):
        assert frame[34 : 42 + length] == bytes(ICMP(type=0, id=7, seq=length) / ECHOED[:length])


def test_a_dozen_queries_at_once_are_all_answered_and_an_unknown_one_with_nothing():
    targets = [251, 250, 246] * 4
    frames = ask(new_card(), *map(query, targets), time=600e-6)
    assert [frame[45] for frame in frames] == targets
    assert Ether(frames[2][:-4]).load == bytes.fromhex("45 00 00 f6 00000000 0000")


def test_a_poll_gets_a_reply_for_each_universe_with_what_xlights_reads():
    card = new_card(layout(network={"artnet_universe": 0x12E, "name": "porch"}))
    frames = ask(card, udp(ART_POLL, port=6454, sport=6454, **EVERYONE))
    found = [frame[42:-4] for frame in frames]
    assert [(r[18], r[19], r[190], r[211]) for r in found] == [
        (1, 2 + (n > 1), (14 + n) % 16, 1 + n) for n in range(5)
    ]
    assert {(len(r), r[8:14], r[26:32], r[174], r[201:207].hex(":")) for r in found} == {
        (239, b"\0\x21\x0a\7\0\x32", b"porch\0", 0x80, CARD_MAC)
    }
    targeted = ART_POLL[:12] + bytes.fromhex("2000 0130 012f")
    frames = [Ether(frame) for frame in ask(card, udp(targeted, port=6454))]
    assert [(f.dport, f.load[211]) for f in frames] == [
        (6454, 2),
        (6454, 3),
        (50000, 2),
        (50000, 3),
    ]


@pytest.mark.parametrize("seconds", [1, pytest.param(31, marks=pytest.mark.wide)])
def test_groups_are_reported_at_once_after_a_query_and_twice_a_minute(seconds):
    card = new_card(layout(network={"sacn_universe": 254}))

    def reported(seconds, *frames):
        send(card, *frames)
        reports = card.skip(seconds)
        assert all((f[22:24], f[38], f[42:46]) == (b"\1\2", 0x16, f[30:34]) for f in reports)
        return [{"to": Ether(f)[IP].dst, "mac": Ether(f).dst} for f in reports]

    ours = [group(number) for number in range(254, 259)]
    assert reported(0.1) == reported(2.1) == ours
    assert reported(0.1, igmp(0x11)) == reported(0.1, igmp(0x11, alerts=False)) == ours
    assert reported(0.1, igmp(0x11, **ours[2])) == ours
    assert not reported(0.1, igmp(0x16, **ours[2]), igmp(0x11, **group(259)))
    syncing = udp(sacn_data(254, b"abc", sync_universe=7), port=5568, **ours[0])
    assert reported(0.1, syncing) == [*ours, group(7)]
    assert shown(card, 0.2)[:3] == b"abc"
    before = status(card)
    send(card, *(udp(rig.sacn_sync(7), port=5568, **group(n)) for n in (7, 8, 253, 259)))
    after = status(card)
    assert [after[name] - before[name] for name in ("pushes", "foreign")] == [1, 3]
    assert len(reported(2.1)) == 6
    assert len(reported(seconds)) == seconds // 30 * 6


def test_without_their_keys_it_is_deaf_to_universes():
    card = new_card(layout(network={"sacn_universe": None, "artnet_universe": None}))
    send(card, *picture(b"abc", "sacn"), *picture(b"abc", "artnet"), udp(ART_POLL, port=6454))
    assert not card.skip(0.2)
    assert (status(card)["foreign"], shown(card)) == (3, bytes(SIZE))


def test_tshark_finds_no_fault(tmp_path):
    card, leasing = new_card(), new_card(layout(network={"address": "dhcp"}))
    frames = replies(card) + card.skip(0.02) + lease(leasing, 2) + leasing.skip(2.5)
    for asked in (
        udp(ART_POLL, port=6454),
        query(3),
        setup(Command.READ),
        setup(Command.STATE, **EVERYONE),
    ):
        frames += ask(card, asked, time=300e-6)
    spoilt = wire(frames[1][:70] + b"?" + frames[1][71:-4])
    wrpcap(str(tmp_path / "card.pcap"), [*frames, spoilt], linktype=1)
    command = [
        need_tool("tshark"),
        "-n",
        "-r",
        tmp_path / "card.pcap",
        "-Tfields",
        "-oeth.fcs:Always",
    ]
    command += [
        f"-o{each}:TRUE" for each in ("eth.check_fcs", "ip.check_checksum", "udp.check_checksum")
    ]
    sums = [f"{each}.checksum.status" for each in ("ip", "udp", "icmp", "igmp")]
    command += [f"-e{each}" for each in ("frame.protocols", "_ws.expert", "eth.fcs.status", *sums)]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    assert "Bad checksum" in lines.pop()
    assert {(line.split()[0].split(":", 2)[2], *line.split()[1:]) for line in lines} == {
        ("arp", "1"),
        *(
            (f"ip:{top}", *"111")
            for top in ("icmp", "icmp:data", "igmp:igmp", "udp:data", "udp:dhcp", "udp:artnet")
        ),
    }


def changed(packet, layer, **fields):
    packet = packet.copy()
    for name, value in fields.items():
        setattr(packet[layer], name, value)
    return packet


def refusals():
    """Frames that must show nothing and get no answer, each with its counter."""
    push = {"data": b"\xee" * 90, "flags": 0x41}
    good, sacn = ddp(**push), sacn_data(1, push["data"])
    yield "damaged", wire(good)[:-1] + b"?"
    yield "damaged", wire(good)[:40]
    yield "damaged", wire(ddp(b"\xee" * 1500, flags=0x41))
    yield "damaged", wire(ddp(b"\xee" * 9000, flags=0x41))
    yield "foreign", ddp(**push, mac="02:74:0a:07:00:33")
    yield "foreign", ddp(**push, to="10.7.0.51")
    yield "foreign", ddp(**push, to="10.7.0.255")
    yield "foreign", ddp(**push, port=4049)
    yield "foreign", changed(good, IP, proto=6)
    yield "foreign", changed(good, Ether, type=0x86DD)
    yield "foreign", arp("10.7.0.51")
    yield "foreign", changed(arp(), ARP, op=2)
    yield "foreign", changed(ping(), ICMP, type=0)
    yield "foreign", changed(ping(), Ether, src=EVERYONE["mac"])
    yield "foreign", ping(**EVERYONE)
    yield "foreign", udp(sacn, port=5568, **group(6))
    yield "foreign", udp(ART_POLL.replace(b"\x20", b"\x21"), port=6454)
    yield "tagged", Ether(src=HOST_MAC, dst=CARD_MAC) / Dot1Q(vlan=3) / good[IP]
    yield "ip_options", ddp(**push, options=[IPOption_NOP()] * 4)
    yield from (("fragments", piece) for piece in fragment(good, 64))
    yield "malformed", changed(good, IP, chksum=1)
    yield "malformed", changed(good, IP, version=5)
    yield "malformed", changed(good, IP, len=129)
    yield "malformed", changed(good, UDP, chksum=1)
    yield "malformed", changed(good, UDP, len=107, chksum=0)
    yield "malformed", wire(bytes(changed(good, UDP, chksum=0))[:-1])
    yield "malformed", changed(ping(b"abc"), ICMP, chksum=1)
    yield "rejected", ddp(**push, length=91)
    yield "rejected", udp(b"\x41\0\0\1")
    yield from (("rejected", ddp(b"abc", flags=flags)) for flags in (0x81, 0x45, 0x49))
    # 16 bits and RGBW, which these strips lack; HSL; grey; 1 and 4 bits.
    yield from (("rejected", ddp(**push, kind=k)) for k in (0x0C, 0x1B, 0x13, 0x23, 0x09, 0x0A))
    yield "rejected", ddp(b'{"config":{"ip":"10.7.0.9"}}', flags=0x41, target=250)
    yield "rejected", udp(sacn[:-1], port=5568)
    yield "rejected", udp(sacn.replace(b"E1.17", b"E1.18"), port=5568)
    yield "rejected", udp(art_dmx(0, b"\xee" * 514), port=6454)
    yield "rejected", udp(art_dmx(0, push["data"])[:-2], port=6454)
    yield "ignored", udp(sacn_data(1, push["data"], previewData=True), port=5568)
    yield "ignored", udp(sacn_data(1, push["data"], dmxStartCode=0xDD), port=5568)
    yield "ignored", udp(sacn_data(1, push["data"], streamTerminated=True), port=5568)
    yield "ignored", ddp(flags=0x41, source="10.7.0.9")
    yield "past_end", udp(sacn_data(6, push["data"]), port=5568)
    yield "past_end", udp(art_dmx(0x800, push["data"]), port=6454)


@pytest.mark.parametrize("speed", [1000, pytest.param(100, marks=pytest.mark.wide)])
def test_each_refused_frame_is_counted_for_its_reason(speed):
    card = new_card(speed=speed)
    card.settle()
    counts = status(card)
    for reason, frame in refusals():
        assert not ask(card, frame, time=5e-6)
        counts |= {reason: counts[reason] + 1, "received": counts["received"] + 2}
        assert status(card) == counts, frame
    send(card, changed(ddp(b"abc", 200, flags=0x41, kind=0x0B), UDP, chksum=0))
    assert shown(card, 0.2) == bytes(200) + b"abc" + bytes(SIZE - 203)


@pytest.mark.parametrize(
    "frame",
    [
        query(250),
        query(251),
        query(3),
        wire(udp(ART_POLL, port=6454)),
        setup(Command.READ),
        wire(igmp(0x11)),
        wire(arp()),
    ],
    ids=["config", "status", "other", "poll", "page", "igmp", "arp"],
)
@pytest.mark.parametrize("gap", [12, pytest.param(12_500, marks=pytest.mark.wide)])
def test_a_flood_gets_no_larger_one_back(frame, gap):
    """At line rate, and at 10,000 requests a second. It may answer the first few in full."""
    card = new_card()
    card.skip(0.02)
    for _ in range(20):
        ask(card, frame, time=60e-6)
    count = 300 if gap == 12 else 80
    for _ in range(count):
        card.write(frame, gap=gap)
    assert sum(map(len, card.run(card.backlog + 500e-6))) <= count * len(frame)
    assert ask(card, ping())[-1][23] == 1


@each_speed
@pytest.mark.parametrize("protocol", rig.PORTS)
def test_it_answers_and_loses_no_pixel_while_the_line_is_full(speed, protocol):
    card, pictures = new_card(speed=speed), [noise(SIZE) for _ in range(3)]
    card.skip(0.02)
    requests = [wire(ping(noise(56))), wire(arp()), setup(Command.STATE), query(251)]
    foreign = [datagram(noise(size), to="10.7.0.51", mac="02:00:00:00:00:02") for size in (1, 1400)]
    for number, data in enumerate(pictures * 4):
        for frame in picture(data, protocol, number):
            send(card, frame, *foreign)
        send(card, requests[number % 4])
    assert len([frame for frame in card.settle() if not frame[0] & 1]) == 12
    assert set(rig.news(card)) <= set(pictures)
    assert shown(card) == pictures[-1]
    counts = status(card)
    assert (counts["shown"] + counts["skipped"], counts["overflowed"], counts["busy"]) == (12, 0, 0)


@pytest.mark.parametrize("speed", [1000, pytest.param(100, marks=pytest.mark.wide)])
def test_a_reset_in_traffic_is_followed_by_silence_and_then_by_normal_service(speed):
    card, chance = new_card(speed=speed), random.Random(speed)
    traffic = [wire(ping(noise(900))), *picture(noise(SIZE)), query(251), wire(arp())]
    for _ in range(12):
        send(card, *chance.sample(traffic, chance.randint(1, 5)))
        card.run(card.backlog + chance.random() * 60e-6)
        card.reset(chance.choice([1, 3, 50]) / card.clock)
        assert not ask(card, time=300e-6)
        assert [len(frame) for frame in ask(card, ping(bytes(100)))] == [146]
    send(card, *picture(data := noise(SIZE)))
    assert shown(card) == data


def test_the_speed_may_change_and_the_led_tells_of_link_and_pixels():
    card = new_card()
    for speed in (100, 10, 1000):
        card.speed = speed
        card.run(100e-6)
        assert status(card)["link"] == speed
    assert card.led
    send(card, ddp(b"abc", flags=0x41))
    card.settle()
    assert not card.led
