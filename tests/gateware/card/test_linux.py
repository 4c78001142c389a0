"""Virtual cards on TAP devices, with Linux as the other side, each time in a network namespace."""

import asyncio
import contextlib
import functools
import signal
import subprocess
import sys
import threading
from pathlib import Path

import pytest
import sacn
from ddp import DDPConnection
from ddp.protocol import ID, PixelConfig

from tests.gateware.card.rig import CARD, KEY, LANES, PIXELS, SIZE, layout, new_card, news, status
from tests.host.rig import ddp, eventually, running, send_datagram
from tests.namespace import ip, isolated
from tests.support import need_tool, refusal, tmled, tmled_json
from tmled.capture import check
from tmled.host import Bridge, Controller
from tmled.protocol import Lane
from tmled.protocol.files.layout_file import layout_text
from tmled.sim.boards.tap import Tap

TAP, SWITCH = "tuntap add tap0 mode tap", "link add switch type bridge"
DATA = bytes(n % 251 for n in range(SIZE))


@contextlib.contextmanager
def on_a_switch(cards):
    """It snoops, so it passes on only the groups that a card reports."""
    ip("link set lo up", f"{SWITCH} mcast_querier 1 mcast_query_response_interval 10")
    ip("address add 10.7.0.1/24 broadcast + dev switch", "link set switch up")
    ip("route add 224.0.0.0/4 dev switch")
    stop = threading.Event()
    with contextlib.ExitStack() as stack:
        taps = []
        for number, card in enumerate(cards):
            ip(f"tuntap add tap{number} mode tap", f"link set tap{number} master switch up")
            ip(f"link set tap{number} type bridge_slave mcast_flood off")
            taps.append(stack.enter_context(Tap(card, f"tap{number}")))

        def serve():
            while not stop.is_set():
                for tap in taps:
                    tap.step()

        (thread := threading.Thread(target=serve)).start()
        stack.callback(thread.join)
        stack.callback(stop.set)
        yield


@contextlib.contextmanager
def virtual_card(*options):
    command = [sys.executable, "-m", "tmled", "virtual", "--design", "ethernet", "--tap", "tap0"]
    with subprocess.Popen(
        [*command, *map(str, options)], stdout=subprocess.PIPE, text=True
    ) as card:
        try:
            assert "ready" in card.stdout.readline()
            yield
        finally:
            card.send_signal(signal.SIGINT)
    assert card.returncode == 0


def changing(folder, installation):
    """The options of `tmled config`."""
    Path(folder, "key").write_text(KEY.hex())
    Path(folder, "new.toml").write_text(layout_text(installation))
    return "--key", Path(folder, "key"), "--layout", Path(folder, "new.toml")


def from_the_wrong_network(folder):
    ip(TAP, "address add 10.7.0.1/24 dev tap0", "link set tap0 up")
    change = changing(folder, layout(network={"name": "porch", "sacn_universe": None}))
    options = ["--chip", "tm1926", "--storage", f"{folder}/flash", *change[:2]]
    with virtual_card(*options):
        assert "tmled config --port 192.168.1.50" in tmled("discover").stdout
        said = tmled("config", "--port", "192.168.1.50", *change).stdout
        assert "has stored" in said
        assert "ignores sACN" in said
        assert "takes Art-Net from universe 0" in said

    async def send():
        connection = await DDPConnection.create(f"{CARD}:4048", PixelConfig.default(), ID.DEFAULT)
        await connection.write(DATA)
        await connection.close()

    with virtual_card(*options, "--vcd", f"{folder}/lanes.vcd"):
        (found,) = tmled_json("discover")["cards"]
        wanted = {"name": "porch", "address": CARD, "pixels": LANES * PIXELS, "reachable": True}
        assert found == found | wanted
        subprocess.run(["ping", "-c3", "-i0.2", "-s1000", "-w60", CARD], check=True)
        assert tmled_json("send", "--port", CARD, "--colors", "010203")["lanes"] == LANES
        asyncio.run(send())


@pytest.mark.wide
def test_a_card_on_the_wrong_network_is_found_moved_pinged_and_lit(tmp_path):
    need_tool("ping")
    isolated(from_the_wrong_network, tmp_path, needs=TAP)
    for lane in (0, LANES - 1):
        report = check(tmp_path / "lanes.vcd", "tm3906b", channel=f"lane{lane}")
        assert report.frames[-1].pixel_bytes == DATA[60 * lane :][:60]


def with_dnsmasq_and_consoles(folder):
    card = new_card(layout([Lane("tm1926", 1)], network={"address": "dhcp", "sacn_universe": None}))
    wanted = layout(network={"address": "dhcp", "sacn_universe": 300, "artnet_universe": 4})

    def start(command):
        stack.callback(stack.enter_context(subprocess.Popen(command.split())).kill)

    def run(command):
        return subprocess.run(command.split(), capture_output=True, text=True).stdout

    def addresses():
        return [each["address"] for each in tmled_json("discover")["cards"]]

    with on_a_switch([card]), contextlib.ExitStack() as stack:
        eventually(lambda: [each[:8] for each in addresses()] == ["169.254."], 30)
        leases = f"--dhcp-range=10.7.0.77,10.7.0.77,2m --dhcp-leasefile={folder}/leases --no-ping"
        start(f"dnsmasq --no-daemon --conf-file=/dev/null --port=0 --interface=switch {leases}")
        eventually(lambda: addresses() == ["10.7.0.77"], 90)
        first_lease = Path(folder, "leases").read_text()
        tmled_json("config", "--port", "10.7.0.77", *changing(folder, wanted))

        sender = sacn.sACNsender(
            bind_address="10.7.0.1", bind_port=0, universeDiscovery=False, fps=2
        )
        for number, at in enumerate(range(0, SIZE, 510), 300):
            sender.activate_output(number)
            sender[number].multicast, sender[number].dmx_data = True, tuple(DATA[at : at + 510])
        sender.start()
        try:
            eventually(lambda: news(card)[-1:] == [DATA], 60)
        finally:
            sender.stop()

        # It refuses to run as root. It sends Art-Net only to the nodes that answer its poll.
        start(f"unshare --map-user=1000 olad --no-http -c {folder}")
        eventually(lambda: "ArtNet" in run("ola_dev_info"), 30)
        (line,) = [each for each in run("ola_dev_info").splitlines() if "ArtNet [" in each]
        run(f"ola_patch -d {line.split()[1][:-1]} -p 0 -u 5")
        lit = DATA[:510] + b"\1\2\3\4" + DATA[514:]
        eventually(lambda: run("ola_streaming_client -u 5 -d 1,2,3,4") or news(card)[-1] == lit, 60)
        eventually(lambda: Path(folder, "leases").read_text() not in ("", first_lease), 300)
        assert addresses() == ["10.7.0.77"]


@pytest.mark.slow
def test_a_card_gets_its_address_from_dnsmasq_and_its_frames_from_sacn_and_ola(tmp_path):
    need_tool("dnsmasq"), need_tool("olad")
    isolated(with_dnsmasq_and_consoles, tmp_path, needs=SWITCH)


def twins(folder):
    cards, change = (
        [new_card(), new_card()],
        changing(folder, layout(network={"address": "10.7.0.51"})),
    )
    with on_a_switch(cards):
        serials = [each["serial"] for each in tmled_json("discover", "--timeout", "3s")["cards"]]
        assert ", ".join(serials) in refusal("config", "--port", CARD, *change)
        tmled_json("config", "--port", CARD, "--serial", serials[0], "--temporary", *change)
        found = tmled_json("discover", "--timeout", "3s")["cards"]
    assert {each["serial"]: each["address"] for each in found} == dict(
        zip(serials, ("10.7.0.51", CARD), strict=True)
    )


@pytest.mark.slow
def test_two_cards_with_one_address_are_told_apart(tmp_path):
    isolated(twins, tmp_path, needs=SWITCH)


def two_cards():
    cards = [new_card(layout(network={"address": each})) for each in (CARD, "10.7.0.51")]
    with on_a_switch(cards), contextlib.ExitStack() as stack:
        connect = functools.partial(Controller, f"{CARD},10.7.0.51", timeout=60)
        bridge = stack.enter_context(running(Bridge(connect, ddp=0)))
        for level in (1, 2, 3):
            send_datagram(bridge.addresses["DDP"], ddp(bytes([level] * SIZE + [9 + level] * SIZE)))
            eventually(lambda v=level: [c.picture.min() for c in cards] == [v, 9 + v])
    assert [news(card) for card in cards] == [
        [bytes([n + v] * SIZE) for v in (1, 2, 3)] for n in (0, 9)
    ]
    assert min(status(card)["pushes"] for card in cards) >= 3


@pytest.mark.slow
def test_two_cards_behind_one_bridge_each_get_their_part():
    isolated(two_cards, needs=SWITCH)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("virtual --chip tm3906b", "--tap"),
        ("virtual --chip tm3906b --tap absent0", "ip tuntap add"),
        ("build --address 10.0.0.256", "write it like"),
        ("build --address 224.0.0.1", "one card's address"),
        ("build --mac 01:00:00:00:00:01", "even first byte"),
        ("build", "icebreaker has no Ethernet"),
        (
            "build --board colorlight-5a-75b --lanes 48 --pixels 342 --memory block",
            "1 to 341 pixels",
        ),
        ("virtual --chip tm3906b --lanes 96 --pixels 8192 --tap lo", "choose fewer pixels"),
        ("build --board ecpix5-45f --memory sdram", "choose --memory block"),
        ("build --board colorlight-5a-75b --sdram-phase 90", "add --memory sdram"),
        ("build --board colorlight-5a-75b --sdram-phase 360", "choose 0 to 359"),
        ("build --board colorlight-5a-75b --lanes 49 --pixels 1", "--lanes 48"),
        ("build --board colorlight-5a-75b --rx-delay 4ns", "choose 0 to"),
        ("build --board ecpix5-45f --phy 1", "no PHY 1"),
    ],
)
def test_bad_input(arguments, message):
    assert message in refusal(*arguments.split(), "--design", "ethernet")
