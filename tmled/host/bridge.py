"""From lighting software on the network to a controller."""

import contextlib
import itertools
import logging
import selectors
import socket
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from tmled.errors import TmledError
from tmled.host.controller import Controller
from tmled.host.link import LinkError
from tmled.host.network.artnet import ArtNetReceiver
from tmled.host.network.ddp import DdpReceiver
from tmled.host.network.interfaces import Address
from tmled.host.network.listener import Listener
from tmled.host.network.mixer import Ignored, Mixer
from tmled.host.network.receiver import Malformed, NetworkReceiver
from tmled.host.network.sacn import SacnReceiver

_log = logging.getLogger(__name__)

_POLL = 0.1
_CHECK_INTERVAL = 0.5
_BURST = 256  # Datagrams from one socket, before the others get a turn.
_SENDING_TIME = 50e-9  # For each channel, at most, unless the board's link holds it up.
_MOST_WARNINGS = 50
_ANSWERS_A_SECOND = 2000


@dataclass
class Counts:
    """What a bridge has done so far."""

    packets: int = 0
    malformed: int = 0
    ignored: int = 0
    """Sound packets with nothing for our pixels."""
    frames_received: int = 0
    frames_sent: int = 0
    reconnects: int = 0


class Bridge:
    """Listens for DDP, sACN and Art-Net, each at `PORT` on loopback or at `"HOST:PORT"`.

    `connect` opens the controller, and is called again whenever that has been lost. The pixels of
    all lanes are one long string, which starts at `universe` (by default the protocol's first),
    with `universe_size` channels in each. Of the frames that come while the board is busy, only
    the newest is sent. `addresses` says where each protocol is heard; port 0 picks a free one.
    """

    def __init__(
        self,
        connect: Callable[[], Controller],
        *,
        ddp: int | str | None = None,
        sacn: int | str | None = None,
        artnet: int | str | None = None,
        universe: int | None = None,
        universe_size: int = 510,
    ) -> None:
        given = {DdpReceiver: ddp, SacnReceiver: sacn, ArtNetReceiver: artnet}
        wanted = {kind: address for kind, address in given.items() if address is not None}
        if not wanted:
            raise TmledError(
                "there is nothing to listen for; give --ddp 4048, --sacn 5568 or --artnet 6454"
            )
        if not 1 <= universe_size <= 512:
            raise TmledError(f"a universe cannot have {universe_size} channels; choose 1 to 512")
        if universe is not None and not 0 <= universe <= 63999:
            raise TmledError(f"there is no universe {universe}; choose 0 to 63999")
        self._connect = connect
        self._universes = {"universe": universe, "size": universe_size}
        self.counts = Counts()
        self._stopping = False
        self._newest: NDArray[np.uint16] | None = None
        self._news, self._sent = threading.Event(), threading.Event()
        self._warned: set[str] = set()
        self._answered_until = 0.0

        with contextlib.ExitStack() as opened:
            self._listeners = {
                kind: opened.enter_context(contextlib.closing(Listener(at)))
                for kind, at in wanted.items()
            }
            self._controller = connect()
            opened.callback(lambda: self._controller.close())
            self._opened = opened.pop_all()
        self.layout = self._controller.layout
        self.addresses: dict[str, tuple[str, int]] = {
            kind.name: listener.address for kind, listener in self._listeners.items()
        }

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._opened.close()

    def run(self) -> None:
        """Work until `stop`."""
        with ThreadPoolExecutor(1) as pool:
            sending = pool.submit(self._send)
            sending.add_done_callback(lambda _: self.stop())
            try:
                while not self._stopping:
                    self._receive()
            finally:
                self.stop()
                self._news.set()
            sending.result()

    def stop(self) -> None:
        """End `run` soon. Another thread or a signal handler may call this."""
        self._stopping = True

    def _receive(self) -> None:
        """Take datagrams for as long as the board's layout stays the same."""
        layout = self.layout
        mixer = Mixer(layout.total_channels, self._publish, self._warn_once)
        pairs = [
            (each, kind(mixer, layout, **self._universes)) for kind, each in self._listeners.items()
        ]
        with selectors.DefaultSelector() as selector:
            for listener, receiver in pairs:
                for each in listener.sockets:
                    selector.register(each, selectors.EVENT_READ, (each, listener, receiver))
            joined_at = 0.0
            while not self._stopping and self.layout == layout:
                if time.monotonic() > joined_at + _POLL:  # A sender may name a group for its syncs.
                    joined_at = time.monotonic()
                    for listener, receiver in pairs:
                        for each in listener.join(receiver.groups):
                            selector.register(
                                each, selectors.EVENT_READ, (each, listener, receiver)
                            )
                ready = selector.select(min(_POLL, mixer.due - time.monotonic()))
                # A packet from each in turn keeps the order in which they came to several groups.
                waiting = [key.data for key, _ in ready]
                for _ in range(_BURST):
                    waiting = [each for each in waiting if self._take(*each)]
                    if not waiting:
                        mixer.expire(time.monotonic())
                        break

    def _take(self, heard_on: socket.socket, listener: Listener, receiver: NetworkReceiver) -> bool:
        """False if there was no datagram."""
        try:
            datagram, sender = heard_on.recvfrom(65536)
        except (BlockingIOError, ConnectionError):
            return False
        if not listener.accepts(heard_on, sender):
            return True
        self.counts.packets += 1
        try:
            if receiver.feed(datagram, sender[:2], time.monotonic()):
                self._answer(datagram, sender[:2], listener, receiver)
        except Malformed:
            self.counts.malformed += 1
            self._warn_once(f"Ignoring packets that are not sound {receiver.name}.")
        except Ignored as reason:
            self.counts.ignored += 1
            if reason.args:
                self._warn_once(f"Ignoring some packets: {reason}.")
        return True

    def _answer(
        self, query: bytes, asker: Address, listener: Listener, receiver: NetworkReceiver
    ) -> None:
        """Art-Net wants replies on its own port, wherever the poll came from."""
        now = time.monotonic()
        if self._answered_until > now + 1:  # A flood of queries must not become a larger one.
            return
        ports = {asker[1], receiver.port} if isinstance(receiver, ArtNetReceiver) else {asker[1]}
        with contextlib.suppress(OSError):
            replies = receiver.answer(query, listener.own_address(asker))
            self._answered_until = max(self._answered_until, now) + len(replies) / _ANSWERS_A_SECOND
            for reply, port in itertools.product(replies, ports):
                listener.send(reply, (asker[0], port))

    def _warn_once(self, message: str) -> None:
        if message not in self._warned and len(self._warned) < _MOST_WARNINGS:
            self._warned.add(message)
            _log.warning(message)

    def _publish(self, frame: NDArray[np.uint16]) -> None:
        self.counts.frames_received += 1
        self._newest = frame
        self._sent.clear()
        self._news.set()
        # While packets pour in, the other thread would hardly ever get the interpreter's lock.
        self._sent.wait(len(frame) * _SENDING_TIME)

    def _send(self) -> None:
        while not self._stopping:
            try:
                self._feed_board()
            except LinkError as error:
                _log.warning("Waiting for the board: %s.", error)
                self._controller.close()
                self._reconnect()

    def _feed_board(self) -> None:
        controller, sent = self._controller, None
        while True:
            stopping = self._stopping
            controller.wait_until_free()
            self._news.clear()
            if (frame := self._newest) is not None and frame is not sent:
                controller.show_channels(frame, wait=False)
                self.counts.frames_sent += 1
                sent = frame
                self._sent.set()
            if stopping:
                controller.wait_until_shown()
                return
            if not self._stopping and not self._news.wait(_CHECK_INTERVAL):
                controller.status()  # A board that was away must get its picture back.

    def _reconnect(self) -> None:
        while not self._stopping:
            time.sleep(_CHECK_INTERVAL)
            try:
                self._controller = self._connect()
            except LinkError:
                continue
            except TmledError as error:  # It is another bitstream, which the settings do not suit.
                self._warn_once(f"Waiting for the board: {error}.")
                continue
            self.layout = self._controller.layout
            self.counts.reconnects += 1
            _log.warning("The board is back, with %s.", self.layout)
            return
