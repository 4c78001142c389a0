"""How much of one core a host needs to feed 96 lanes of 800 pixels at 40 frames a second."""

import contextlib
import multiprocessing
import random
import socket
import threading
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from click.testing import CliRunner
from parts import run_parts
from senders import PORTS, datagrams

from tmled.cli import cli
from tmled.host import Bridge, Controller
from tmled.protocol.controller import Strip
from tmled.protocol.ethernet import MAKER, CardConfig, Flag, Target, reply

LANES, PIXELS, RATE, FRAMES = 96, 800, 40, 160


def stand_in(port: socket.socket, pushes: Any) -> None:
    """A card that only counts. The virtual one is far too slow to load a host."""
    strips = (Strip("tm3906b", PIXELS, "RGB"),) * LANES
    config = CardConfig(strips=strips, current=0.02, frame_time=0.0243, channels=3 * LANES * PIXELS)
    answers = {Target.CONFIG: config.to_json(), Target.STATUS: {MAKER: {"shown": 0}}}
    del answers[Target.CONFIG][MAKER]["setup"]
    while True:
        datagram, sender = port.recvfrom(2048)
        if datagram[0] & Flag.QUERY:
            port.sendto(reply(target := Target(datagram[3]), answers[target]), sender)
        else:
            pushes.value += datagram[0] & Flag.PUSH


def console(protocol: str, address: tuple[str, int]) -> None:
    frames = [
        datagrams(protocol, random.randbytes(3 * LANES * PIXELS), n + 1) for n in range(FRAMES)
    ]
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        start = time.monotonic()
        for number, frame in enumerate(frames, 1):
            for datagram in frame:
                sender.sendto(datagram, address)
            time.sleep(max(0, start + number / RATE - time.monotonic()))


@contextlib.contextmanager
def process(*arguments: Any) -> Iterator[multiprocessing.Process]:
    (child := multiprocessing.Process(target=arguments[0], args=arguments[1:])).start()
    try:
        yield child
    finally:
        child.kill()


def by_command(card: str) -> None:
    options = f"--pattern rainbow --gamma 2.2 --fps {RATE} --duration {FRAMES / RATE}s"
    CliRunner().invoke(cli, ["send", "--port", card, *options.split()], catch_exceptions=False)


def by_controller(card: str) -> None:
    frames = np.random.default_rng(0).integers(0, 256, (8, LANES * PIXELS, 3), np.uint8)
    with Controller(card, gamma=2.2) as controller:
        for number in range(FRAMES):
            controller.show(frames[number % len(frames)])


def by_bridge(card: str, protocol: str) -> None:
    listen: dict[str, Any] = {protocol: 0}
    with (
        Bridge(lambda: Controller(card, gamma=2.2), **listen) as bridge,
        process(console, protocol, *bridge.addresses.values()) as sender,
    ):
        (thread := threading.Thread(target=bridge.run)).start()
        sender.join()
        time.sleep(0.2)
        bridge.stop()
        thread.join()


def feed() -> Iterator[bool]:
    """With gamma, over loopback. The card and the console are processes of their own."""
    print(f"| host | frames of {FRAMES} | share of a core |\n|---|---|---|")
    hosts = {"tmled send": (by_command,), "Controller": (by_controller,)}
    hosts |= {f"bridge, {protocol}": (by_bridge, protocol) for protocol in PORTS}
    pushes = multiprocessing.RawValue("i")
    with socket.socket(type=socket.SOCK_DGRAM) as port:
        port.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 22)
        port.bind(("127.0.0.1", 0))
        with process(stand_in, port, pushes):
            for name, (host, *options) in hosts.items():
                pushes.value, started = 0, time.process_time()
                host(f"127.0.0.1:{port.getsockname()[1]}", *options)
                share = (time.process_time() - started) * RATE / pushes.value
                print(f"| {name} | {pushes.value} | {share:.0%} |")
                yield pushes.value >= 0.98 * FRAMES and share < 1


if __name__ == "__main__":
    run_parts(__doc__, feed)
