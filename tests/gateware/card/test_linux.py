"""Virtual cards on TAP devices, with Linux as the other side."""

import asyncio
import contextlib
import functools
import signal
import subprocess
import sys
import threading

import pytest
from ddp import DDPConnection
from ddp.protocol import ID, PixelConfig

from tests.gateware.ethernet.rig import CARD, LANES, PIXELS, SIZE, new_card
from tests.host.rig import ddp, eventually, running, send_datagram
from tests.namespace import ip, isolated
from tests.support import need_tool, refusal, tmled_json
from tmled.capture import check
from tmled.host import Bridge, Controller
from tmled.sim.boards.tap import Tap

TAP = "tuntap add tap0 mode tap"
DATA = bytes(n % 251 for n in range(SIZE))


def ping_and_send(vcd):
    ip(TAP, "address add 10.7.0.1/24 dev tap0", "link set tap0 up")
    options = f"--design ethernet --tap tap0 --address {CARD} --chip tm3906b --lanes {LANES}"
    command = [sys.executable, "-m", "tmled", "virtual", *options.split()]
    command += ["--pixels", str(PIXELS), "--vcd", vcd]

    async def send():
        connection = await DDPConnection.create(f"{CARD}:4048", PixelConfig.default(), ID.DEFAULT)
        await connection.write(DATA)
        await connection.close()

    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as card:
        try:
            assert "ready" in card.stdout.readline()
            subprocess.run(["ping", "-c3", "-i0.2", "-s1000", "-w60", CARD], check=True)
            assert tmled_json("send", "--port", CARD, "--colors", "010203")["lanes"] == LANES
            asyncio.run(send())
        finally:
            card.send_signal(signal.SIGINT)
    assert card.returncode == 0


def test_linux_pings_a_card_and_an_outside_sender_lights_it(tmp_path):
    need_tool("ping")
    isolated(ping_and_send, tmp_path / "lanes.vcd", needs=TAP)
    for lane in (0, LANES - 1):
        report = check(tmp_path / "lanes.vcd", "tm3906b", channel=f"lane{lane}")
        assert not report.findings
        assert report.frames[-1].pixel_bytes == DATA[60 * lane :][:60]


def two_cards():
    ip("link set lo up", "link add switch type bridge", "address add 10.7.0.1/24 dev switch")
    ip("link set switch up")
    for name in ("tap0", "tap1"):
        ip(f"tuntap add {name} mode tap", f"link set {name} master switch up")
    cards, stop = [new_card(), new_card(address="10.7.0.51")], threading.Event()
    with contextlib.ExitStack() as stack:
        taps = [stack.enter_context(Tap(card, f"tap{n}")) for n, card in enumerate(cards)]

        def keep_in_step():
            while not stop.is_set():
                for tap in taps:
                    tap.step()

        (thread := threading.Thread(target=keep_in_step)).start()
        stack.callback(thread.join)
        stack.callback(stop.set)
        connect = functools.partial(Controller, f"{CARD},10.7.0.51", timeout=60)
        bridge = stack.enter_context(running(Bridge(connect, ddp=0)))
        for level in (1, 2, 3):
            send_datagram(bridge.addresses["DDP"], ddp(bytes([level] * SIZE + [9 + level] * SIZE)))
            eventually(lambda v=level: [c.picture.min() for c in cards] == [v, 9 + v])
    for level in (1, 2, 3):
        starts = [
            next(frame.start for frame in card.frames if (frame.data == wanted).all())
            for card, wanted in zip(cards, (level, 9 + level), strict=True)
        ]
        assert abs(starts[0] - starts[1]) < cards[0].config.frame_time, starts


@pytest.mark.slow
def test_two_cards_behind_one_bridge_change_in_the_same_frame():
    isolated(two_cards, needs="link add switch type bridge")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("virtual --chip tm3906b", "--tap"),
        ("virtual --chip tm3906b --tap absent0", "ip tuntap add"),
        ("build --address 10.0.0.256", "write it like"),
        ("build --address 224.0.0.1", "one card's address"),
        ("build --mac 01:00:00:00:00:01", "even first byte"),
        ("build", "icebreaker has no Ethernet"),
        ("build --board colorlight-5a-75b --lanes 48 --pixels 342", "1 to 341 pixels"),
        ("build --board colorlight-5a-75b --lanes 49 --pixels 1", "--lanes 48"),
        ("build --board colorlight-5a-75b --rx-delay 4ns", "choose 0 to"),
        ("build --board ecpix5-45f --phy 1", "no PHY 1"),
    ],
)
def test_bad_input(arguments, message):
    assert message in refusal(*arguments.split(), "--design", "ethernet")
