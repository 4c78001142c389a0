"""The bridge on a network of its own: shared ports, multicast, polls, and OLA."""

import contextlib
import socket
import subprocess
import tempfile
import time
from pathlib import Path

import pytest

from tests.host.network.test_receivers import artnet, ddp, sacn
from tests.host.rig import eventually, new_board, running
from tests.host.test_bridge import SlowBoard, connector
from tests.namespace import ip, isolated
from tests.support import need_tool
from tmled.host import Bridge
from tmled.sim.boards.board import serving

VETH = "link add ours type veth peer name theirs"
POLL = b"Art-Net\0\0\x20\0\x0e\0\0"


def udp(address):
    sender = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    for option in (socket.SO_REUSEADDR, socket.SO_BROADCAST):
        sender.setsockopt(socket.SOL_SOCKET, option, 1)
    sender.bind(address)
    sender.settimeout(10)
    return sender


@pytest.mark.parametrize(("protocol", "packet"), [("ddp", ddp), ("sacn", sacn), ("artnet", artnet)])
def test_a_sender_on_this_computer_may_hold_the_port(protocol, packet):
    board = SlowBoard(1)
    with udp(("127.0.0.1", 0)) as sender, serving(board) as path:
        address = sender.getsockname()
        with running(Bridge(connector(path), **{protocol: address[1]})):
            sender.sendto(packet(0, b"abc"), address)
            eventually(lambda: board.frames == [b"abc"])


def found_on(host):
    ip("link set lo up", VETH, "address add 10.7.0.1/24 broadcast + dev ours")
    ip("link set ours up", "link set theirs up", "route add default dev ours")
    board, ports = SlowBoard(1), {"ddp": 4048, "sacn": 5568, "artnet": 6454}
    listen = {name: f"{host}:{port}" for name, port in ports.items()}
    with (
        serving(board) as path,
        running(Bridge(connector(path), **listen)),
        udp(("10.7.0.1", 0)) as sender,
    ):
        is_open = host != "127.0.0.1"
        sender.settimeout(10 if is_open else 0.3)
        for query, port in ((POLL, 6454), (ddp(0, b"", flags=0x42, target=251), 4048)):
            sender.sendto(query, ("255.255.255.255", port))
            with contextlib.nullcontext() if is_open else pytest.raises(TimeoutError):
                assert b"tmled" in sender.recv(2000)
        for number in range(5):
            sender.sendto(sacn(0, b"abc", number), ("239.255.0.1", 5568))
            time.sleep(0.1)
        if is_open:
            eventually(lambda: board.frames)
    assert set(board.frames) == ({b"abc"} if is_open else set())


@pytest.mark.parametrize(
    "host",
    ["0.0.0.0", *(pytest.param(h, marks=pytest.mark.wide) for h in ("10.7.0.1", "127.0.0.1"))],
)
def test_polls_and_multicast_reach_it_only_where_it_listens(host):
    isolated(found_on, host, needs=VETH)


def with_ola():
    """olad refuses to run as root, so it gets a user namespace too."""
    ip("link set lo up", VETH, "address add 10.7.0.1/24 broadcast + dev ours", "link set ours up")
    board = new_board("tm3906b")
    with contextlib.ExitStack() as stack:
        holder = stack.enter_context(subprocess.Popen(["unshare", "--net", "sleep", "600"]))
        stack.callback(holder.kill)
        ours, theirs = (Path(f"/proc/{each}/ns/net") for each in ("self", holder.pid))
        eventually(lambda: ours.readlink() != theirs.readlink())
        ip(f"link set theirs netns {holder.pid}")
        there = ["nsenter", f"--net={theirs}"]

        def run(command):
            return subprocess.run([*there, *command.split()], capture_output=True, text=True)

        for command in (
            "link set lo up",
            "address add 10.7.0.2/24 broadcast + dev theirs",
            "link set theirs up",
        ):
            run(f"ip {command}").check_returncode()
        path = stack.enter_context(serving(board))
        stack.enter_context(running(Bridge(connector(path), artnet="0.0.0.0:6454")))
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        daemon = [*there, "unshare", "--map-user=1000", "olad", "--no-http", "-c", folder]
        stack.callback(stack.enter_context(subprocess.Popen(daemon)).kill)
        eventually(lambda: "ArtNet" in run("ola_dev_info").stdout, 30)
        (line,) = [each for each in run("ola_dev_info").stdout.splitlines() if "ArtNet [" in each]
        run(f"ola_patch -d {line.split()[1][:-1]} -p 0 -u 0").check_returncode()

        def lit():
            run("ola_streaming_client -u 0 -d 1,2,3,4,5,6")
            return board.picture[0, :2].tolist() == [[1, 2, 3], [4, 5, 6]]

        eventually(lit, 30)


@pytest.mark.slow
def test_ola_finds_the_bridge_and_lights_a_virtual_board():
    need_tool("olad")
    isolated(with_ola, needs=VETH)
