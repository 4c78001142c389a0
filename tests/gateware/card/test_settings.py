"""Only the owner changes a card's settings, however bad the network is."""

import random

import pytest

from tests.gateware.card.rig import (
    CARD,
    EVERYONE,
    KEY,
    ask,
    datagram,
    layout,
    new_card,
    on_loopback,
    picture,
    ping,
    send,
    shown,
    status,
)
from tests.support import refusal, tmled, tmled_json
from tmled.host import Controller
from tmled.protocol import Lane
from tmled.protocol.files.layout_file import layout_text
from tmled.protocol.settings import packets
from tmled.protocol.settings.commands import Command
from tmled.protocol.settings.compiler import compile_settings
from tmled.sim.boards.storage import blank_flash

BUILT = layout([Lane("tm3906b", 2)])
OTHER = layout([Lane("ws2812b", 1), Lane("tm1926", 4, reverse=True)], network={"name": "porch"})


def exchange(card, request, time=40e-6, **options):
    frames = ask(card, datagram(request, port=4049, **options), time=time + 0.8e-6 * len(request))
    return [packets.Reply.decode(f[42 : 34 + int.from_bytes(f[38:40])]) for f in frames]


def state(card):
    card.skip(0.02)
    (reply,) = exchange(card, packets.request(Command.STATE, serial=0, tag=1), **EVERYONE)
    return reply


def change(card, installation, key=KEY):
    """The requests that set it."""
    settings, reply, made = compile_settings(installation, card.nameplate), state(card), []
    writes = [(Command.WRITE, 0, settings[at : at + 1400]) for at in range(0, len(settings), 1400)]
    nonce = reply.nonce
    for command in [(Command.OPEN,), *writes, (Command.APPLY,)]:
        made.append(packets.request(*command, serial=reply.serial, tag=2, nonce=nonce, key=key))
        nonce = packets.next_nonce(nonce)
    return made


def play(card, requests):
    replies = [reply for request in requests for reply in exchange(card, request)]
    card.run(2e-3)
    return replies


def test_a_recorded_change_does_nothing_again_not_even_after_a_restart():
    flash = blank_flash()
    card = new_card(BUILT, storage=flash)
    play(card, recorded := change(card, OTHER))
    assert card.installation == OTHER
    play(card, change(card, BUILT))
    for each in (card, new_card(BUILT, storage=flash)):
        before = state(each)
        assert {reply.nonce for reply in play(each, recorded)} == {before.nonce}
        assert (each.installation, state(each)) == (BUILT, before)


def test_a_request_with_another_key_or_any_wrong_bit_is_not_carried_out():
    card, chance = new_card(BUILT), random.Random(1)
    before, (opening, *_) = state(card), change(card, OTHER)
    keys = [bytes(16), KEY[:15] + b"\x8f", b"\1" + KEY[1:]]
    assert {r.nonce for key in keys for r in exchange(card, change(card, OTHER, key)[0])} == {
        before.nonce
    }
    assert status(card)["refused"] == 3
    for at in range(len(opening)):
        spoilt = bytearray(opening)
        spoilt[at] ^= 1 << chance.randrange(8)
        exchange(card, bytes(spoilt))
    assert not exchange(card, opening[:-8]) + exchange(card, opening[:-1])
    assert state(card) == before
    assert exchange(card, opening)[0].nonce == packets.next_nonce(before.nonce)


@pytest.mark.wide
def test_a_repeat_of_a_command_that_is_still_in_hand_overflows_and_does_no_harm():
    card = new_card(BUILT)
    first, write, *rest = change(card, OTHER)
    play(card, [first])
    assert len(ask(card, *[datagram(write, port=4049)] * 2, time=3e-3)) == 1
    play(card, rest)
    assert (card.installation, status(card)["overflowed"]) == (OTHER, 1)


@pytest.mark.wide
def test_no_page_holds_the_key():
    card = new_card(BUILT)
    card.skip(0.02)
    reads = (packets.request(Command.READ, page, serial=0, tag=1) for page in range(256))
    text = b"".join(exchange(card, read, time=-190e-6)[0].page for read in reads)
    assert (len(text), KEY[4:8] in text, KEY[7:3:-1] in text) == (1 << 16, False, False)


def test_a_new_address_is_in_force_at_once_even_under_load():
    card, moved = new_card(BUILT), layout(BUILT.lanes, network={"address": "172.16.0.9"})
    for request in change(card, moved):
        send(card, *picture(b"abcdef") * 20)
        exchange(card, request, **EVERYONE)
    card.run(2e-3)
    assert state(card).address == "172.16.0.9"
    assert not ask(card, ping())
    assert ask(card, ping(to="172.16.0.9", mac="02:74:ac:10:00:09"))


@pytest.fixture
def files(tmp_path):
    (tmp_path / "key").write_text(KEY.hex())
    (tmp_path / "other.toml").write_text(layout_text(OTHER))
    return ["--key", tmp_path / "key", "--layout", tmp_path / "other.toml"]


@pytest.mark.wide
@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in range(1, 9))]
)
def test_tmled_config_copes_with_lost_doubled_and_late_packets(seed, files):
    flash, chance, held = blank_flash(), random.Random(seed), {True: [], False: []}

    def network(datagram):
        late = held[len(datagram) % 8 == 0]  # Requests and replies keep to their own way.
        arriving = [datagram] * chance.choice([0, 1, 1, 1, 1, 1, 1, 2])
        late += [datagram] * (chance.random() < 0.2)
        return arriving + [late.pop(0) for _ in late[:1] if chance.random() < 0.2]

    card = new_card(BUILT, storage=flash)
    with on_loopback(card, network) as port:
        assert tmled_json("config", "--port", port, *files)["stored"]
        assert tmled("config", "--port", port).stdout == layout_text(OTHER)
    assert card.installation == new_card(BUILT, storage=flash).installation == OTHER
    assert new_card(BUILT, storage=flash, button=True).installation == BUILT


@pytest.mark.slow
def test_a_card_with_no_room_for_settings_tells_its_layout_and_refuses_another(files):
    deaf = {"sacn_universe": None, "artnet_universe": None}
    lanes = [Lane("tm3906b", 170 + n % 48 - 24) for n in range(96)]
    card = new_card(full := layout(lanes, network=deaf))
    with on_loopback(card) as port:
        assert tmled("config", "--port", port).stdout == layout_text(full)
        assert "no room for settings" in refusal("config", "--port", port, *files)
        with Controller(port, timeout=60) as controller:
            controller.show([[1, 128, 255]] * full.total_pixels)
    assert shown(card).count(b"\x01\x80\xff") == full.total_pixels


def test_a_host_is_told_of_a_wrong_key_and_a_controller_follows_a_change(files):
    card = new_card(BUILT)
    with on_loopback(card) as port:
        files[1].write_text("0" * 32)
        assert f"card at {CARD} has another key" in refusal("config", "--port", port, *files)
        files[1].write_text(KEY.hex())
        assert not tmled_json("config", "--port", port, *files, "--temporary")["stored"]
        with Controller(port, timeout=60) as controller:
            controller.show([[n, 0, 0] for n in range(1, 6)])
    assert list(shown(card)) == [0, 1, 0, *[0] * 9, 5, 0, 0, 4, 0, 0, 3, 0, 0, 2, 0, 0]
