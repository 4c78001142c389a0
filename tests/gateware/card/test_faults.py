"""Seeded faults in all of a card's protocols."""

import random

import numpy as np
import pytest
from scapy.layers.dhcp import BOOTP

from tests.gateware.card import rig
from tests.gateware.card.rig import PORTS, SIZE, arp, datagram, ddp_data, new_card, ping, wire
from tests.gateware.card.test_dhcp import answer
from tests.gateware.card.test_network import igmp, refusals
from tests.gateware.card.test_settings import OTHER, change, state
from tmled.sim.rgmii import to_symbols

slow = pytest.mark.slow
POISON = 0xEE


def spoil(card, chance, frame):
    """Send `frame` so that the card can tell that it is damaged."""
    frame = bytearray(frame)
    match chance.randrange(5):
        case 0:
            card.write(frame[: chance.randrange(len(frame))], gap=chance.randint(1, 12))
        case 1:
            frame[chance.randrange(len(frame))] ^= 1 << chance.randrange(8)
            card.write(frame)
        case 2 if frame[23] == 17:  # A switch has spoilt it, and has given it a new check sequence.
            frame[chance.randrange(14, 34 + int.from_bytes(frame[38:40]))] ^= 1 << chance.randrange(
                8
            )
            card.write(wire(frame[:-4]))
        case 3:  # The PHY reports an error.
            symbols = to_symbols(frame, gigabit=card.speed == 1000)
            symbols[chance.randrange(16, len(symbols))] ^= 0x200
            card.play(symbols)
        case _:
            card.play(np.array([chance.randrange(1024) for _ in range(chance.randrange(200))]))
    card.play(np.zeros(24))


def mangled(chance, payload):
    """As a faulty program would send it, with sound checksums."""
    payload = bytearray(payload[: chance.choice([None, None, chance.randrange(len(payload))])])
    for _ in range(chance.randint(1, 3) * bool(payload)):
        payload[chance.randrange(min(len(payload), 130))] = chance.choice(
            [0, 255, chance.randrange(256)]
        )
    return bytes(payload)


@pytest.mark.parametrize(
    ("protocol", "speed", "count"),
    [
        *((protocol, 1000, 150) for protocol in PORTS),
        *(pytest.param(protocol, 1000, 32_000, marks=slow) for protocol in PORTS),
        *(pytest.param(protocol, 100, 1500, marks=slow) for protocol in PORTS),
    ],
)
def test_faults_give_no_wrong_frame_no_hang_and_no_change_of_settings(protocol, speed, count):
    card, chance = new_card(speed=speed), random.Random(count)
    before, signed, who_has = state(card), change(card, OTHER)[0], wire(arp())
    lit = bytes([POISON] * 400)
    pixels = [*(f for name in PORTS for f in rig.picture(lit, name)), *rig.picture(lit[:3])]
    offer = answer(BOOTP(), "offer")
    sound = [*pixels, datagram(signed, port=4049), *map(wire, (ping(b"abc"), igmp(0x11), offer))]
    refused = [f if isinstance(f, bytes) else wire(f) for _, f in refusals()]
    refused = [frame for frame in refused if len(frame) < 2000]
    asking = [(signed, 4049), (rig.ART_POLL, 6454), (bytes(offer["BOOTP"]), 68)]
    sent = [bytes(SIZE)]
    for number in range(count):
        if number % 25 == 0:  # The faults come between the packets of good frames.
            sent.append(chance.randbytes(SIZE))
            good = rig.picture(sent[-1], protocol, len(sent))
        if number % 5 == 4 and good:
            card.write(good.pop(0))
        match chance.randrange(8):
            case 0 | 1:
                card.write(chance.choice(refused), gap=8)
            case 2:
                payload, port = chance.choice(asking)
                if (payload := mangled(chance, payload)) != signed and payload[9:10] < b"\x50":
                    card.write(datagram(payload, port=port))
            case 3:
                card.write(datagram(b"\x42" + mangled(chance, ddp_data(b"?", target=251)[1:])))
            case _:
                spoil(card, chance, chance.choice(sound))
        card.write(who_has)
        for _ in range(200):
            if any(frame[12:14] == b"\x08\x06" for frame in card.run(card.backlog + 6e-6)):
                break
        else:
            pytest.fail(f"no answer after fault {number}")
    assert rig.shown(card) == sent[-1]
    order = [sent.index(frame) for frame in rig.news(card)]
    assert order == sorted(order)
    assert len(order) > min(count * 25e-6 * 0.4 / card.layout.frame_time, count / 100)
    assert (state(card), card.installation) == (before, rig.layout())


@pytest.mark.parametrize("count", [300, pytest.param(10_000, marks=slow)])
def test_it_is_back_to_normal_after_pixels_with_any_header(count):
    card, chance = new_card(), random.Random(count)
    for number in range(count):
        protocol = chance.choice(list(PORTS))
        syncs = {"ddp": ddp_data(flags=0x41), "sacn": rig.sacn_sync(7), "artnet": rig.ART_SYNC}
        payload = chance.choice([syncs[protocol], *rig.payloads(protocol, bytes(1100), number)])
        source = f"10.7.0.{chance.randrange(1, 12)}"
        card.write(datagram(mangled(chance, payload), port=PORTS[protocol], source=source))
        card.run(card.backlog)
    for protocol in PORTS:
        card.skip(4.3)
        rig.send(card, *rig.picture(data := chance.randbytes(SIZE), protocol))
        assert rig.shown(card, 0.2) == data
