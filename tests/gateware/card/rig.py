"""A virtual card, and frames for it that scapy and the `sacn` package build."""

import contextlib
import functools
import json
import select
import socket
import struct
import threading
import zlib
from concurrent.futures import ThreadPoolExecutor

from sacn.messages.data_packet import DataPacket
from sacn.messages.sync_packet import SyncPacket
from scapy.layers.inet import ICMP, IP, UDP
from scapy.layers.l2 import ARP, Ether
from scapy.utils import checksum

from tmled.protocol import Installation, Lane
from tmled.protocol.network import Network
from tmled.sim.boards.card import VirtualCard

CARD, CARD_MAC = "10.7.0.50", "02:74:0a:07:00:32"
HOST, HOST_MAC = "10.7.0.1", "02:00:00:00:00:01"
EVERYONE = {"to": "255.255.255.255", "mac": "ff:ff:ff:ff:ff:ff"}
KEY = bytes(range(16))
PORTS = {"ddp": 4048, "sacn": 5568, "artnet": 6454}
LANES, PIXELS = 40, 20
SIZE = 3 * LANES * PIXELS

ART_POLL, ART_SYNC = b"Art-Net\0\0\x20\0\x0e\0\0", b"Art-Net\0\0\x52\0\x0e\0\0"


def layout(lanes=None, *, network=None, **options):
    lanes = lanes or [Lane("tm3906b", PIXELS)] * LANES
    network = {"address": CARD, "sacn_universe": 1, "artnet_universe": 0} | (network or {})
    return Installation(lanes, network=Network(**network), **options)


def new_card(installation=None, speed=1000, **options):
    """All that have the same kind of memory share one compiled card."""
    card = VirtualCard(installation or layout(), key=KEY, **options)
    card.frames = []
    card.listeners.append(card.frames.append)
    if speed != card.speed:
        card.speed = speed
        card.run(100e-6)
    return card


def wire(packet):
    frame = bytes(packet).ljust(60, b"\0")
    return frame + struct.pack("<I", zlib.crc32(frame))


def udp(payload, *, to=CARD, mac=CARD_MAC, port=4048, source=HOST, sport=50000, **fields):
    headers = Ether(src=HOST_MAC, dst=mac) / IP(src=source, dst=to, **fields)
    return headers / UDP(sport=sport, dport=port) / payload


@functools.cache
def _headers(size, **options):
    return bytes(udp(bytes(size), **options))[:40]


def datagram(payload, **options):
    """`wire(udp(...))`, for tests that need thousands."""
    head = _headers(len(payload), **options)
    summed = checksum(head[26:] + b"\0\x11" + head[38:] + payload) or 0xFFFF
    return wire(head + summed.to_bytes(2) + payload)


def ddp_data(data=b"", offset=0, *, flags=0x40, kind=0, target=1, length=None, number=0):
    header = struct.pack(">BBBBIH", flags, number, kind, target, offset, length or len(data))
    return header + b"TIME" * bool(flags & 0x10) + data


def ddp(data=b"", offset=0, **options):
    own = {name: options.pop(name) for name in ddp_data.__kwdefaults__ if name in options}
    return udp(ddp_data(data, offset, **own), **options)


@functools.cache
def _sacn_header(universe, source, **fields):
    return bytes(DataPacket(tuple(source.to_bytes(16)), "test", universe, **fields).getBytes())[
        :126
    ]


def sacn_data(universe, data, number=0, source=1, **fields):
    """The package fills each universe up to 512 channels, and so does this."""
    header = _sacn_header(universe, source, **fields)
    return header[:111] + bytes([number % 256]) + header[112:] + data.ljust(512, b"\0")


def sacn_sync(address, source=1):
    return bytes(SyncPacket(tuple(source.to_bytes(16)), address).getBytes())


def art_dmx(universe, data, number=0):
    fields = struct.pack("<BBH", number % 256, 0, universe) + len(data).to_bytes(2)
    return b"Art-Net\0\x00\x50\0\x0e" + fields + data


def payloads(protocol, data, number=1, size=None, *, push=True, kind=0):
    """Those of a whole frame, as xLights sends them."""
    size = size or (1440 if protocol == "ddp" else 510)
    for index, at in enumerate(range(0, len(data), size)):
        part = data[at : at + size]
        if protocol == "ddp":
            count = (number * -(-len(data) // size) + index) % 15 + 1
            flags = 0x40 | (push and at + size >= len(data))
            yield ddp_data(part, at, flags=flags, kind=kind, number=count)
        else:
            yield (sacn_data if protocol == "sacn" else art_dmx)(
                index + (protocol == "sacn"), part, number % 255 + 1
            )


def picture(data, protocol="ddp", *arguments, **options):
    made = payloads(protocol, data, *arguments, **options)
    return [datagram(payload, port=PORTS[protocol]) for payload in made]


def arp(address=CARD):
    return Ether(src=HOST_MAC, dst=EVERYONE["mac"]) / ARP(hwsrc=HOST_MAC, psrc=HOST, pdst=address)


def ping(data=b"", number=1, to=CARD, mac=CARD_MAC):
    return Ether(src=HOST_MAC, dst=mac) / IP(src=HOST, dst=to) / ICMP(id=7, seq=number) / data


def query(target, padded=0):
    return datagram(ddp_data(flags=0x42, target=target).ljust(padded, b"\0"), **EVERYONE)


def send(card, *packets):
    for packet in packets:
        card.write(packet if isinstance(packet, bytes) else wire(packet))


def ask(card, *packets, time=150e-6):
    """What it sends soon after them, but for its reports of IGMP."""
    send(card, *packets)
    frames = card.run(card.backlog + time * max(1, 300 / card.speed))
    return [frame for frame in frames if frame[:3] != b"\x01\0\x5e"]


def status(card):
    (reply,) = ask(card, query(251, padded=720))
    return json.loads(reply[52:-4])["status"]["tmled"]


def shown(card, patience=0.0):
    """The levels on the strips. A frame that lacks packets needs `patience`."""
    if patience:
        card.run(card.backlog + 20e-6)
        card.skip(patience)
    card.settle()
    return card.picture.astype("u1").tobytes()


def news(card):
    """The frames that differ from the one before, from the first that is not black."""
    frames = [frame.levels.astype("u1").tobytes() for frame in card.frames]
    return [
        now
        for now, before in zip(frames, [None, *frames], strict=False)
        if now != (before or bytes(len(now)))
    ]


@contextlib.contextmanager
def on_loopback(card, network=lambda datagram: [datagram]):
    """Gives the card's name for a host. `network` turns each datagram into those that arrive."""
    stop = threading.Event()

    def serve(sockets):
        while not stop.is_set():
            for each in select.select(list(sockets.values()), [], [], 0)[0]:
                payload, (_, sport) = each.recvfrom(2048)
                port = 4048 + (each is sockets[4049])
                send(
                    card,
                    *(datagram(p, port=port, sport=sport, **EVERYONE) for p in network(payload)),
                )
            for frame in card.run(50e-6) if card.backlog else card.skip(4e-3):
                sport, dport, length = struct.unpack_from(">HHH", frame, 34)
                if frame[23] == 17 and sport in sockets:
                    for payload in network(frame[42 : 34 + length]):
                        sockets[sport].sendto(payload, ("127.0.0.1", dport))

    with contextlib.ExitStack() as stack:
        sockets = {}
        while not sockets:
            first, second = (
                stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in "12"
            )
            first.bind(("127.0.0.1", 0))
            with contextlib.suppress(OSError):
                second.bind(("127.0.0.1", first.getsockname()[1] + 1))
                sockets = {4048: first, 4049: second}
        served = stack.enter_context(ThreadPoolExecutor(1)).submit(serve, sockets)
        stack.callback(served.result)
        stack.callback(stop.set)
        yield f"127.0.0.1:{sockets[4048].getsockname()[1]}"
