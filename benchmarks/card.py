"""A card's frame rate, and the builds of all boards with Ethernet."""

import random
import tempfile
from collections.abc import Iterator
from pathlib import Path

from parts import run_parts
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import Ether
from senders import PORTS, datagrams

from tmled.platforms import BOARDS, EthernetDesign, build
from tmled.protocol import TM3906B, Installation, Lane, Network
from tmled.sim.boards.card import VirtualCard
from tmled.sim.boards.lanes import LaneFrame
from tmled.sim.rgmii import seal

MAC = "02:74:00:00:00:02"
NETWORK = Network(address="10.0.0.2", sacn_universe=1, artnet_universe=0)
FRAMES = 16


def rate() -> Iterator[bool]:
    """Random frames come as gigabit bursts, as fast as the wire allows, into a virtual card.

    A frame counts if all of its pixels are right at the pins. Of the SDRAM's cycles, those are left
    that move no word; opening rows and refreshing take some of them.
    """
    print("| lanes x pixels | by | memory | wire, Hz | shown, Hz | share | bandwidth left |")
    print("|---|---|---|---|---|---|---|")
    for count, pixels, protocol in (
        (48, 340, "ddp"),
        (96, 170, "ddp"),
        *((96, 800, protocol) for protocol in PORTS),
        (96, 1024, "ddp"),
    ):
        card = VirtualCard(Installation([Lane(TM3906B, pixels)] * count, network=NETWORK), mac=MAC)
        period = pixels * 24 * TM3906B.timing.period.typical + TM3906B.reset.typical
        frames: list[LaneFrame] = []
        card.listeners.append(frames.append)
        headers = Ether(src="02:00:00:00:00:01", dst=MAC) / IP(src="10.0.0.1", dst=NETWORK.address)
        headers /= UDP(dport=PORTS[protocol])
        sent = [random.Random(number).randbytes(3 * count * pixels) for number in range(FRAMES)]
        card.run(period)
        before = card.sdram and (card.sdram.transfers, card.sdram.now)
        for number, data in enumerate(sent, 1):
            for datagram in datagrams(protocol, data, number):
                card.write(seal(bytes(headers / datagram)))
            card.run(period)
        left = ""
        if card.sdram and before:
            left = f"{1 - (card.sdram.transfers - before[0]) / (card.sdram.now - before[1]):.0%}"
        card.settle()
        starts = {frame.data.tobytes(): frame.start for frame in reversed(frames)}
        times = [starts[data] for data in sent if data in starts]
        shown = (len(times) - 1) / (times[-1] - times[0])
        print(
            f"| {count} x {pixels} | {protocol} | {'SDRAM' if card.sdram else 'block RAM'} "
            f"| {1 / period:.2f} | {shown:.2f} | {shown * period:.1%} | {left} |"
        )
        yield len(times) == FRAMES and shown * period >= 0.99


def builds() -> Iterator[bool]:
    """All lanes, with DHCP, sACN, Art-Net, colour and a limit. Missed timing raises."""
    print("| board | lanes x pixels | LUTs | Fmax, MHz | clock, MHz | Ethernet's Fmax, MHz |")
    print("|---|---|---|---|---|---|")
    network = Network(address="dhcp", sacn_universe=1, artnet_universe=0)
    for board in (each for each in BOARDS.values() if each.phy):
        count, pixels = min(96, len(board.header_pins)), 800 if board.has_sdram else 170
        options = {"network": network, "gamma": 2.2, "dither": True, "max_current": 100}
        layout = Installation([Lane(TM3906B, pixels)] * count, **options)
        with tempfile.TemporaryDirectory() as folder:
            (key := Path(folder, "key")).write_text(random.Random(0).randbytes(16).hex())
            built = build(EthernetDesign(layout=layout, key=key), board, output=folder)
        print(
            f"| {board.name} | {count} x {pixels} | {built.logic_cells} | {built.fmax / 1e6:.1f} "
            f"| {built.clock / 1e6:g} | {(built.phy_fmax or 0) / 1e6:.1f} |"
        )
        yield built.fmax >= built.clock


if __name__ == "__main__":
    run_parts(__doc__, rate, builds)
