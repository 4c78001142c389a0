"""The card against a DHCP server that scapy plays (RFC 2131)."""

import pytest
from scapy.layers.dhcp import BOOTP, DHCP
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import Ether

from tests.gateware.card.rig import (
    EVERYONE,
    HOST,
    HOST_MAC,
    arp,
    ask,
    layout,
    new_card,
    picture,
    query,
    send,
)
from tmled.sim.boards.storage import blank_flash

LEASED = "10.7.0.77"
DISCOVER, REQUEST = 1, 3


def leasing_card(**options):
    return new_card(layout(network={"address": "dhcp", "sacn_universe": None}), **options)


def of_dhcp(frames):
    return [frame for frame in frames if frame[34:38] == bytes([0, 68, 0, 67])]


def heard(card, seconds):
    return [Ether(frame[:-4]) for frame in of_dhcp(card.skip(seconds))]


def options(message):
    return dict(each for each in message[DHCP].options if isinstance(each, tuple))


def answer(message, kind, seconds=60, *, to=EVERYONE, extra=(), **fields):
    fields = {"op": 2, "xid": message.xid, "chaddr": message.chaddr, "yiaddr": LEASED} | fields
    given = [*extra, ("server_id", HOST), ("message-type", kind), ("lease_time", seconds), "end"]
    headers = Ether(src=HOST_MAC, dst=to["mac"]) / IP(src=HOST, dst=to["to"])
    return headers / UDP(sport=67, dport=68) / BOOTP(**fields) / DHCP(options=given)


def lease(card, seconds):
    """Gives the two frames with which it asked."""
    frames = []
    for kind in ("offer", "ack"):
        frames += of_dhcp(card.skip(0.02))
        send(card, answer(Ether(frames[-1][:-4]), kind, seconds))
    card.run(20e-6)
    return frames


def address(card):
    (reply,) = (each for each in ask(card, query(250)) if each[34:36] == (4048).to_bytes(2))
    return Ether(reply)[IP].src


@pytest.mark.parametrize("unicast", [False, True])
def test_it_takes_a_lease_with_a_link_local_address_meanwhile(unicast):
    card = leasing_card()
    (discover,) = heard(card, 0.02)
    assert (discover.dst, discover[IP].src, discover[IP].dst) == (
        EVERYONE["mac"],
        "0.0.0.0",
        EVERYONE["to"],
    )
    assert (options(discover), discover.chaddr[:6].hex(":")) == (
        {"message-type": DISCOVER},
        discover.src,
    )
    assert len(discover[BOOTP]) >= 300
    assert address(card).startswith("169.254.")
    style = {"extra": ["pad", ("hostname", b"\x35\1\6\xff"), ("domain", b""), ("router", HOST)]}
    style["to"] = {"to": LEASED, "mac": discover.src} if unicast else EVERYONE
    send(card, answer(discover, "offer", **style))
    (request,) = heard(card, 0.02)
    assert options(request) == {
        "message-type": REQUEST,
        "requested_addr": LEASED,
        "server_id": HOST,
    }
    assert (request.xid, request.ciaddr) == (discover.xid, "0.0.0.0")
    assert not ask(card, arp(LEASED))
    send(card, answer(request, "ack", **style))
    assert not heard(card, 1)
    assert Ether(ask(card, arp(LEASED))[0]).hwsrc == discover.src


def test_it_renews_under_load_then_asks_any_server_and_then_gives_up():
    card = leasing_card()
    lease(card, 8)
    assert not heard(card, 3.9)
    send(card, *picture(bytes(2400)) * 20)
    renewal = heard(card, 1.2)[-1]
    assert (renewal.dst, renewal[IP].dst, renewal[IP].src, renewal.ciaddr) == (
        HOST_MAC,
        HOST,
        LEASED,
        LEASED,
    )
    assert options(renewal) == {"message-type": REQUEST}
    send(card, answer(renewal, "ack", 8, to={"to": LEASED, "mac": renewal.src}))
    assert not heard(card, 3.9)
    assert {each[IP].dst for each in heard(card, 2)} == {HOST}
    assert heard(card, 2)[-1][IP].dst == EVERYONE["to"]
    assert address(card) == LEASED
    assert options(heard(card, 1.2)[-1]) == {"message-type": DISCOVER}
    assert address(card).startswith("169.254.")


def test_it_heeds_no_offer_that_is_for_another_or_of_no_use():
    card = leasing_card()
    (discover,) = heard(card, 0.02)
    wrong = [{"xid": discover.xid ^ 1 << 31}, {"chaddr": b"\2" + discover.chaddr[1:]}, {"op": 1}]
    wrong += [{"yiaddr": each} for each in ("0.0.0.0", "127.0.0.1", "224.0.0.1")]
    for frame in [*(answer(discover, "offer", **each) for each in wrong), answer(discover, "ack")]:
        assert not ask(card, frame, time=50e-6)
    assert len(ask(card, answer(discover, "offer"))) == 1


def test_after_a_refusal_it_begins_again_but_not_at_once():
    card = leasing_card()
    lease(card, 1)
    send(card, answer(heard(card, 1.1)[-1], "nak", yiaddr="0.0.0.0"))
    (discover,) = heard(card, 0.02)
    assert address(card) != LEASED
    send(card, answer(discover, "offer"))
    send(card, answer(*heard(card, 0.02), "nak", yiaddr="0.0.0.0"))
    assert not heard(card, 0.2)
    assert options(*heard(card, 0.1)) == {"message-type": DISCOVER}


@pytest.mark.slow
def test_it_asks_ever_more_slowly_but_for_ever():
    card = leasing_card()
    send(card, answer(*heard(card, 0.02), "offer"))
    assert [options(each)["message-type"] for each in heard(card, 4.3)] == [REQUEST] * 5 + [
        DISCOVER
    ]
    assert len(heard(card, 16)) == 5
    assert [len(heard(card, 16)) for _ in range(2)] == [1, 1]


def test_cards_with_one_bitstream_differ_in_their_mac_and_each_keeps_its_own():
    flashes = [blank_flash() for _ in range(3)]
    flashes[2][-16:] = 0xFF  # This one has no number.
    macs = [heard(leasing_card(storage=flashes[n]), 0.02)[0].src for n in (0, 0, 1, 2, 2)]
    assert (macs[0], len(set(macs))) == (macs[1], 4)
    assert {int(mac[:2], 16) & 3 for mac in macs} == {2}
    assert heard(leasing_card(mac="02:11:22:33:44:55"), 0.02)[0].src == "02:11:22:33:44:55"
