"""The Ethernet controller at its RGMII lines and its lanes."""

import json
import random
import subprocess

import numpy as np
import pytest
from scapy.layers.inet import ICMP, IP, UDP, IPOption_NOP, fragment
from scapy.layers.l2 import ARP, Dot1Q, Ether
from scapy.utils import wrpcap

from tests.gateware.ethernet.rig import (
    CARD,
    CARD_MAC,
    EVERY_MAC,
    HOST,
    HOST_MAC,
    SIZE,
    arp,
    ask,
    ddp,
    new_card,
    picture,
    ping,
    query,
    send,
    shown,
    status,
    udp,
    wire,
)
from tests.support import need_tool
from tmled.protocol import Installation, Lane
from tmled.sim.rgmii import to_symbols

noise = random.Random(1).randbytes
each_speed = pytest.mark.parametrize("speed", [1000, 100])


def replies(card):
    frames = ask(card, arp()) + ask(card, query(251), query(250))
    for length in (0, 1, 17, 56, 1471, 1472):
        frames += ask(card, ping(bytes([255, 254, 7] * 500)[:length], length))
    return frames


@each_speed
def test_arp_ping_and_the_two_questions_of_xlights(speed):
    frames = replies(new_card(speed=speed))
    assert all(frame == wire(frame[:-4]) for frame in frames)
    found, state, config, *echoes = packets = [Ether(frame[:-4]) for frame in frames]
    assert {(each.src, each.dst) for each in packets} == {(CARD_MAC, HOST_MAC)}
    assert (found[ARP].op, found.hwsrc, found.psrc, found.pdst) == (2, CARD_MAC, CARD, HOST)
    for reply, target in ((state, 251), (config, 250)):
        assert (reply[IP].src, reply[IP].dst, reply.sport, reply.dport) == (CARD, HOST, 4048, 50000)
        assert (reply.load[0], reply.load[3]) == (0x45, target)
    about = json.loads(state.load[10:])["status"]
    assert (about["man"], about["mod"], about["tmled"]["link"]) == ("tmled", "ethernet", speed)
    (port,) = json.loads(config.load[10:])["config"]["ports"]
    assert (port["ts"], port["l"]) == ("0", "800")
    assert [each[ICMP].seq for each in echoes] == [0, 1, 17, 56, 1471, 1472]
    for echo, frame in zip(echoes, frames[3:], strict=True):
        data = bytes([255, 254, 7] * 500)[: echo.seq]
        assert frame[34:-4].rstrip(b"\0") == bytes(ICMP(type=0, id=7, seq=echo.seq) / data).rstrip(
            b"\0"
        )


def test_tshark_finds_no_fault(tmp_path):
    frames = replies(new_card())
    spoilt = wire(frames[1][:70] + b"?" + frames[1][71:-4])
    wrpcap(str(tmp_path / "card.pcap"), [*frames, spoilt], linktype=1)
    checks = ["eth.fcs:Always", "eth.check_fcs:TRUE", "ip.check_checksum:TRUE"]
    fields = ["eth.fcs.status", *(f"{p}.checksum.status" for p in ("ip", "udp", "icmp"))]
    command = [need_tool("tshark"), "-n", "-r", tmp_path / "card.pcap", "-Tfields"]
    command += [f"-o{each}" for each in (*checks, "udp.check_checksum:TRUE")]
    command += [f"-e{each}" for each in (*fields, "_ws.expert")]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    assert lines[:-1] == ["1\t\t\t\t", *["1\t1\t1\t\t"] * 2, *["1\t1\t\t1\t"] * 6]
    assert "Bad checksum" in lines[-1]


@each_speed
@pytest.mark.parametrize(
    "size", [1440, *(pytest.param(n, marks=pytest.mark.wide) for n in (1462, 333, 8))]
)
def test_bursts_at_line_rate_lose_nothing_and_ping_is_answered(speed, size):
    card, pictures = new_card(speed=speed), [noise(SIZE) for _ in range(3)]
    card.settle()
    for number, data in enumerate(pictures * (4 if size > 8 else 1)):
        send(card, *picture(data, size), *[ping(number=number)] * (number % 4 == 0))
    echoes = card.settle()
    assert len(echoes) == (3 if size > 8 else 1)
    seen = {frame.data.tobytes() for frame in card.frames}
    assert seen <= {bytes(SIZE), *pictures}
    assert shown(card) == pictures[-1]
    counts = status(card)
    assert counts["shown"] + counts["skipped"] == counts["pushes"] == (12 if size > 8 else 3)
    assert (counts["overflowed"], counts["busy"]) == (0, 0)


def test_what_a_sender_leaves_out_stays_and_nothing_shows_before_the_push():
    card, data = new_card(), bytearray(noise(SIZE))
    send(card, *picture(bytes(data)))
    for at in (5, 2047, 1000):
        before = shown(card)
        data[at : at + 3] = b"new"
        send(card, ddp(b"new", at, flags=0x50))
        push = {"flags": 0x41, "kind": 0x80, "mac": EVERY_MAC, "to": "10.7.0.255"}
        send(card, ddp(**push, source="10.7.0.9"))
        assert shown(card) == before
        send(card, ddp(**push))
        assert shown(card) == data


def test_data_past_the_end_is_cut_off_and_counted():
    card = new_card()
    send(card, *(ddp(b"x" * 1440, at) for at in (SIZE, 4096, 8190, 1 << 16, (1 << 32) - 3)))
    send(card, ddp(b"abcdef", SIZE - 3), ddp(b"ab", SIZE - 5, flags=0x41))
    assert shown(card) == bytes(SIZE - 5) + b"ababc"
    assert status(card)["past_end"] == 6


def changed(packet, layer, **fields):
    packet = packet.copy()
    for name, value in fields.items():
        setattr(packet[layer], name, value)
    return packet


def refusals():
    """Frames that must show nothing and get no answer, each with its counter."""
    push = {"data": b"\xee" * 90, "flags": 0x41}
    good = ddp(**push)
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
    yield "tagged", Ether(src=HOST_MAC, dst=CARD_MAC) / Dot1Q(vlan=3) / good[IP]
    yield "ip_options", ddp(**push, options=[IPOption_NOP()] * 4)
    yield from (("fragments", piece) for piece in fragment(good, 64))
    yield "malformed", changed(good, IP, chksum=1)
    yield "malformed", changed(good, IP, version=5)
    yield "malformed", changed(good, IP, len=129)
    yield "malformed", changed(good, UDP, chksum=1)
    yield "malformed", changed(good, UDP, len=107, chksum=0)
    yield "malformed", wire(bytes(changed(good, UDP, chksum=0))[:-1])
    yield "malformed", ddp(**push, length=91)
    yield "malformed", udp(b"\x41\0\0\1")
    yield "malformed", changed(ping(b"abc"), ICMP, chksum=1)
    yield "rejected", ddp(b"abc", flags=0x81)
    yield "rejected", ddp(b"abc", flags=0x45)
    yield "rejected", ddp(b"abc", flags=0x49)
    yield "rejected", ddp(**push, kind=0x0C)
    yield "rejected", ddp(**push, kind=0x1B)
    yield "rejected", ddp(b'{"config":{"ip":"10.7.0.9"}}', flags=0x41, target=250)


@each_speed
def test_each_refused_frame_is_counted_for_its_reason(speed):
    card = new_card(speed=speed)
    counts = status(card)
    for reason, frame in refusals():
        assert not ask(card, frame)
        counts |= {reason: counts[reason] + 1, "received": counts["received"] + 2, "busy": 0}
        assert status(card) | {"busy": 0} == counts, frame
    send(card, changed(ddp(b"abc", 200, flags=0x41, kind=0x0B), UDP, chksum=0))
    assert shown(card) == bytes(200) + b"abc" + bytes(SIZE - 203)


@pytest.mark.parametrize(
    ("speed", "count"),
    [
        (1000, 300),
        *(pytest.param(*each, marks=pytest.mark.slow) for each in [(1000, 10_000), (100, 1000)]),
    ],
)
def test_seeded_faults_show_no_wrong_pixel_and_it_answers_after_each(speed, count):
    card, chance, gigabit = new_card(speed=speed), random.Random(count), speed == 1000
    refused = [frame if isinstance(frame, bytes) else wire(frame) for _, frame in refusals()]
    poison = [wire(ddp(b"\xee" * size, 7 * size // 5, flags=0x41)) for size in (3, 200, 1440)]
    canvas, pushed, who_has = bytearray(SIZE), [bytes(SIZE)], wire(arp())
    for _ in range(count):
        frame = bytearray(chance.choice(poison))
        match chance.randrange(7):
            case 0:
                card.write(frame[: chance.randrange(len(frame))], gap=chance.randint(1, 12))
            case 1:
                frame[chance.randrange(len(frame))] ^= 1 << chance.randrange(8)
                card.write(frame)
            case 2:  # A switch has spoilt it, and has given it a new check sequence.
                frame[chance.randrange(14, 55)] ^= 1 << chance.randrange(8)
                card.write(wire(frame[:-4]))
            case 3:  # The PHY reports an error.
                symbols = to_symbols(frame, gigabit=gigabit)
                symbols[chance.randrange(16, len(symbols))] ^= 0x200
                card.play(symbols)
            case 4:
                card.play(np.array([chance.randrange(1024) for _ in range(chance.randrange(200))]))
            case 5:
                card.write(chance.choice(refused), gap=8)
            case 6:  # Good packets in any order.
                for last in (0, 0, 1):
                    at, data = chance.randrange(SIZE), chance.randbytes(chance.randint(1, 99))
                    canvas[at : at + len(data)] = data[: SIZE - at]
                    card.write(wire(ddp(data, at, flags=0x40 | last)), gap=8)
                pushed.append(bytes(canvas))
        card.play(np.zeros(4))
        card.write(who_has)
        assert len(card.run(card.backlog + (7e-6 if gigabit else 14e-6))) == 1
    assert shown(card) == canvas
    order = [pushed.index(frame.data.tobytes()) for frame in card.frames]
    assert order == sorted(order)
    assert len(set(order)) > 4


def test_the_speed_may_change_and_the_led_tells_of_link_and_pixels():
    card = new_card()
    for speed in (100, 10, 1000):
        card.speed = speed
        card.run(100e-6)
        assert status(card)["link"] == speed
    assert card.led
    ask(card, ddp(b"abc"))
    assert not card.led


@pytest.mark.slow
def test_a_layout_with_a_limit_and_a_start_picture():
    lanes = [
        Lane("tm3906b", 2, order="GRB"),
        Lane("tm2908", 1),
        Lane("sk6812-rgbw", 2, reverse=True),
    ]
    card = new_card(Installation(lanes, max_current=0.06, start="010203"))
    card.settle()
    assert card.picture[:, 0].tolist() == [[2, 1, 3, 0], [257, 514, 771, 0], [2, 1, 3, 0]]
    send(card, *picture(bytes(range(1, 18))))
    card.settle()
    assert card.picture.tolist() == [
        [[2, 1, 3, 0], [5, 4, 6, 0]],
        [[7 * 257, 8 * 257, 9 * 257, 0], [0] * 4],
        [[15, 14, 16, 17], [11, 10, 12, 13]],
    ]
    send(card, *picture(b"\xff" * 17))
    card.settle()
    drawn = sum(
        (levels[:, : lane.chip.channels] / lane.chip.max_level * lane.amperes).sum()
        for lane, levels in zip(lanes, card.picture, strict=True)
    )
    assert 0.8 * 0.06 <= drawn <= 0.06
