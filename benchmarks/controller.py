"""The controller's frame rate, the cost of a lane, large builds, and the bridge's speed.

Exits 1 if a target is missed.
"""

import random
import socket
import struct
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Iterator
from typing import Any

import click
import numpy as np
from amaranth.back import verilog
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import Ether

from tmled.gateware.controller.controller import Controller
from tmled.host import Bridge
from tmled.host import Controller as Host
from tmled.platforms import ControllerDesign, build, get_board
from tmled.platforms.toolchain import measure
from tmled.protocol import TM1906, TM1926, TM2908, TM3906B, Chip, Installation
from tmled.protocol.controller import Layout, Request
from tmled.protocol.ethernet import Identity
from tmled.protocol.link import IDENTIFY, REPLY, Design, Packet, PacketParser, identity
from tmled.sim.boards.board import serving
from tmled.sim.boards.card import VirtualCard
from tmled.sim.boards.controller import LaneFrame, VirtualController
from tmled.sim.rgmii import seal

BAUD = 12_000_000
ICEBREAKER_MEMORY = get_board("icebreaker").buffer_bytes
KINDS = [TM3906B, TM2908, TM1926, TM1906, TM1906.configure(high_speed=True)]


def lane_pixels(chip: Chip) -> int:
    return 1024 * 8 // chip.level_bits


def rate() -> Iterator[bool]:
    """Frames follow each other on the link with no gap. Repeats do not count; current frames do.

    The wire's limit is at the typical bit period and reset, and the link's counts levels only.
    """
    print("| chip | lanes x pixels | wire, Hz | link, Hz | shown, Hz | share | current frames |")
    print("|---|---|---|---|---|---|---|")
    for chip in KINDS:
        for lanes in (1, 16):
            pixels = lane_pixels(chip)
            size = lanes * pixels * chip.pixel_bits // 8
            bits = chip.header_bits + pixels * chip.pixel_bits
            wire = 1 / (bits * chip.timing.period.typical + chip.reset.typical)
            link = BAUD / 10 / size
            board = VirtualController(chip, lanes=lanes, pixels=pixels, memory=ICEBREAKER_MEMORY)
            # Current frames come twice a second, and make a short run's result a matter of luck.
            seconds = 5.0 if chip.name == "tm1906" else 1.2
            frames: list[LaneFrame] = []
            board.listeners.append(frames.append)
            kind = Request.FRAME_16 if chip.level_bits == 16 else Request.FRAME_8
            for number in range(int(seconds * link) + 1):
                board.write(Packet(kind, 1, random.Random(number).randbytes(size)).encode())
            board.run(seconds)

            news, currents, before = [], [], frames[0].levels
            for frame in frames:
                if frame.levels is None:
                    currents.append(frame.start)
                elif not np.array_equal(frame.levels, before):
                    news.append(frame.start)
                    before = frame.levels
            # The first two meet the black frame and the currents of power-up.
            first, last = news[2], news[-1]
            extra = sum(first < start < last for start in currents)
            shown = (len(news) - 3 + extra) / (last - first)
            share = shown / min(wire, link)
            print(
                f"| {chip.title} | {lanes} x {pixels} | {wire:.2f} | {link:.2f} | {shown:.2f} "
                f"| {share:.1%} | {extra} |",
                flush=True,
            )
            yield share >= 0.97


def lanes() -> Iterator[bool]:
    """The core alone on an iCE40 UP5K, at 12 Mbaud. Wider addresses count as the lanes' cost."""
    print("| chip | 1 lane, cells | 16 lanes, cells | each further lane |\n|---|---|---|---|")
    for chip in KINDS[:4]:
        cells = []
        for count in (1, 16):
            strips = Installation.of(chip, lanes=count, pixels=lane_pixels(chip))
            core = Controller(strips, clock=48e6, baud=BAUD, memory=ICEBREAKER_MEMORY, spram=True)
            text = verilog.convert(core, name="top", emit_src=False)
            (fit,) = measure(text, top="top", outputs=["tx", "dout"])
            cells.append(fit.logic_cells)
        each = (cells[1] - cells[0]) / 15
        print(f"| {chip.title} | {cells[0]} | {cells[1]} | {each:.1f} |", flush=True)
        yield each <= 25


def builds() -> Iterator[bool]:
    """Large controllers, at each board's top baud rate. A build that misses timing raises."""
    print("| board | chip | lanes x pixels | logic cells | Fmax, MHz | clock, MHz |")
    print("|---|---|---|---|---|---|")
    for board, count, baud in (("icebreaker", 16, BAUD), ("ulx3s-85f", 32, 3_000_000)):
        for chip in KINDS[:4]:
            pixels = lane_pixels(chip) if board == "icebreaker" else 1024
            design = ControllerDesign(chip, lanes=count, pixels=pixels, baud=baud)
            with tempfile.TemporaryDirectory() as folder:
                built = build(design, board, output=folder)
            print(
                f"| {board} | {chip.title} | {count} x {pixels} | {built.logic_cells} "
                f"| {built.fmax / 1e6:.1f} | {built.clock / 1e6:g} |",
                flush=True,
            )
            yield built.fmax >= built.clock


def ethernet() -> Iterator[bool]:
    """Frames come in bursts at line rate, at the lanes' own rate, into a virtual card."""
    print(
        "| lanes x pixels | wire, Hz | shown, Hz | share | pixels a second |\n|---|---|---|---|---|"
    )
    for count, pixels in ((48, 340), (96, 170)):
        card = VirtualCard(
            Installation.of(TM3906B, lanes=count, pixels=pixels), Identity.parse("10.0.0.2")
        )
        wire = 1 / (pixels * 30e-6 + 256e-6)
        frames: list[LaneFrame] = []
        card.listeners.append(frames.append)
        headers = Ether(src="02:00:00:00:00:01", dst=card.identity.mac.hex(":"))
        headers /= IP(src="10.0.0.1", dst="10.0.0.2") / UDP(dport=4048)
        sent = [random.Random(number).randbytes(3 * count * pixels) for number in range(12)]
        for data in sent:
            for datagram in datagrams("ddp", data):
                card.write(seal(bytes(headers / datagram)))
            card.run(1 / wire)
        card.settle()
        starts = [
            next((f.start for f in frames if f.data.tobytes() == data), None) for data in sent
        ]
        starts = [start for start in starts if start is not None]
        shown = (len(starts) - 1) / (starts[-1] - starts[0])
        print(
            f"| {count} x {pixels} | {wire:.2f} | {shown:.2f} | {shown / wire:.1%} "
            f"| {shown * count * pixels:,.0f} |",
            flush=True,
        )
        yield shown >= 0.97 * wire


class InstantBoard:
    """Stands in for 16 lanes of 1024 pixels, which simulate far too slowly to load a bridge."""

    baud = 1_000_000_000
    backlog = 0

    def __init__(self) -> None:
        layout = Layout.of(Installation.of("tm3906b", lanes=16, pixels=1024), 0.031)
        self._payloads = {IDENTIFY: identity(Design.CONTROLLER) + layout.encode()}
        self._payloads[Request.STRIPS] = layout.encode_strips()
        self._payloads[Request.STATUS] = bytes(18)
        self._parser, self._replies = PacketParser(), b""

    def write(self, data: bytes) -> None:
        for kind, tag, _ in self._parser.feed(data):
            self._replies += Packet(kind | REPLY, tag, self._payloads.get(kind, b"")).encode()

    def run(self, seconds: float) -> bytes:
        replies, self._replies = self._replies, b""
        return replies


def datagrams(protocol: str, data: bytes, number: int = 1) -> list[bytes]:
    size = 1440 if protocol == "ddp" else 510
    made = []
    for index, start in enumerate(range(0, len(data), size)):
        part = data[start : start + size]
        if protocol == "ddp":
            push = start + size >= len(data)
            header = struct.pack(
                ">BBBBIH", 0x40 | push, (number - 1) % 15 + 1, 0x0B, 1, start, len(part)
            )
        elif protocol == "sacn":
            fields = (16, b"ASC-E1.17", 4, 2, 100, number, 1 + index, 1 + len(part))
            header = struct.pack(">H2x12s2xI18xI64xB2xBxH8xHx", *fields)
        else:
            header = (
                b"Art-Net\0\0\x50\0\x0e"
                + struct.pack("<BxH", number, index)
                + len(part).to_bytes(2)
            )
        made.append(header + part)
    return made


def bridge() -> Iterator[bool]:
    """Frames of 16,384 pixels at 30 Hz over loopback, with gamma, out to a pseudo-terminal.

    The CPU time is the whole process's, so it includes the sender and the stand-in for the board.
    """
    print("| protocol | frames in | frames out | pixels a CPU-second |\n|---|---|---|---|")
    for protocol in ("ddp", "sacn", "artnet"):
        frames = [datagrams(protocol, random.randbytes(3 * 16384), n + 1) for n in range(100)]
        listen: dict[str, Any] = {protocol: 0}
        with (
            serving(InstantBoard()) as port,
            Bridge(lambda: Host(port, baud=100_000_000, gamma=2.2), **listen) as running,
            socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender,
        ):
            sender.bind(("127.0.0.1", 0))
            sender.connect(*running.addresses.values())
            thread = threading.Thread(target=running.run)
            started = time.process_time()
            thread.start()
            for frame in frames:
                for datagram in frame:
                    sender.send(datagram)
                time.sleep(1 / 30)
            running.stop()
            thread.join()
            counts = running.counts
            speed = 16384 * counts.packets / len(frames[0]) / (time.process_time() - started)
        print(f"| {protocol} | {counts.frames_received} | {counts.frames_sent} | {speed:,.0f} |")
        yield speed >= 1_500_000 and not counts.malformed + counts.ignored


PARTS = {"rate": rate, "lanes": lanes, "builds": builds, "ethernet": ethernet, "bridge": bridge}


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
def main(parts: tuple[str, ...]) -> None:
    warnings.filterwarnings("ignore", message=".* created but never used")
    met = []
    for name in parts or PARTS:
        print(f"\n{PARTS[name].__doc__}")
        met += PARTS[name]()
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
