"""A virtual card, and frames for it that scapy builds."""

import functools
import json
import struct
import zlib

from scapy.layers.inet import ICMP, IP, UDP
from scapy.layers.l2 import ARP, Ether

from tmled.protocol import Installation
from tmled.protocol.ethernet import Identity
from tmled.sim.boards.card import VirtualCard

CARD, CARD_MAC = "10.7.0.50", "02:74:0a:07:00:32"
HOST, HOST_MAC = "10.7.0.1", "02:00:00:00:00:01"
EVERY_MAC = "ff:ff:ff:ff:ff:ff"
LANES, PIXELS = 40, 20
SIZE = 3 * LANES * PIXELS


def new_card(installation=None, address=CARD, speed=1000):
    installation = installation or Installation.of("tm3906b", lanes=LANES, pixels=PIXELS)
    card = VirtualCard(installation, Identity.parse(address))
    card.speed, card.frames = speed, []
    card.listeners.append(card.frames.append)
    card.run(50e-6)
    return card


def wire(packet):
    frame = bytes(packet).ljust(60, b"\0")
    return frame + struct.pack("<I", zlib.crc32(frame))


def udp(payload, *, to=CARD, mac=CARD_MAC, port=4048, source=HOST, **fields):
    headers = Ether(src=HOST_MAC, dst=mac) / IP(src=source, dst=to, **fields)
    return headers / UDP(sport=50000, dport=port) / payload


def ddp(data=b"", offset=0, *, flags=0x40, kind=0, target=1, length=None, **options):
    header = struct.pack(">BBBBIH", flags, 1, kind, target, offset, length or len(data))
    return udp(header + b"TIME" * bool(flags & 0x10) + data, **options)


def picture(data, size=1440, push=True):
    """The packets of a whole frame, as xLights sends them."""
    return [
        ddp(data[at : at + size], at, flags=0x40 | (push and at + size >= len(data)))
        for at in range(0, len(data), size)
    ]


def arp(address=CARD):
    return Ether(src=HOST_MAC, dst=EVERY_MAC) / ARP(hwsrc=HOST_MAC, psrc=HOST, pdst=address)


def ping(data=b"", number=1):
    headers = Ether(src=HOST_MAC, dst=CARD_MAC) / IP(src=HOST, dst=CARD)
    return headers / ICMP(id=7, seq=number) / data


@functools.cache
def query(target):
    return wire(ddp(flags=0x42, target=target, to="255.255.255.255", mac=EVERY_MAC))


def send(card, *packets):
    for packet in packets:
        card.write(packet if isinstance(packet, bytes) else wire(packet))


def ask(card, *packets):
    send(card, *packets)
    return card.run(card.backlog + 150e-6 * max(1, 300 / card.speed))


def status(card):
    (reply,) = ask(card, query(251))
    return json.loads(reply[52:-4])["status"]["tmled"]


def shown(card):
    card.settle()
    return card.picture.astype("u1").tobytes()
