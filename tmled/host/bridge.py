"""From lighting software on the network to a controller on a serial port."""

import contextlib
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
from tmled.host.network.receivers import (
    ArtNetReceiver,
    Canvas,
    DdpReceiver,
    Ignored,
    Malformed,
    Receiver,
    SacnReceiver,
)

_log = logging.getLogger(__name__)

_POLL = 0.1
_CHECK_INTERVAL = 0.5
_BURST = 256  # Datagrams from one socket, before the others get a turn.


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
        self._universes = {"first": universe, "size": universe_size}
        self.counts = Counts()
        self._stopping = False
        self._newest: NDArray[np.uint16] | None = None
        self._news = threading.Event()
        self._warned: set[str] = set()

        with contextlib.ExitStack() as opened:
            self._sockets = {kind: opened.enter_context(_listen(at)) for kind, at in wanted.items()}
            self._controller = connect()
            opened.callback(lambda: self._controller.close())
            self._opened = opened.pop_all()
        self.layout = self._controller.layout
        self.addresses: dict[str, tuple[str, int]] = {
            kind.name: listener.getsockname()[:2] for kind, listener in self._sockets.items()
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
        canvas = Canvas(layout.total_pixels, self._publish)
        with selectors.DefaultSelector() as selector:
            receivers = []
            for kind, listener in self._sockets.items():
                receivers.append(kind(canvas, **({} if kind is DdpReceiver else self._universes)))
                selector.register(listener, selectors.EVENT_READ, (listener, receivers[-1]))
            while not self._stopping and self.layout == layout:
                due = min(receiver.due for receiver in receivers)
                for key, _ in selector.select(min(_POLL, due - time.monotonic())):
                    self._drain(*key.data)
                for receiver in receivers:
                    if receiver.due <= time.monotonic():
                        receiver.flush()

    def _drain(self, listener: socket.socket, receiver: Receiver) -> None:
        for _ in range(_BURST):
            try:
                datagram = listener.recv(65536)
            except BlockingIOError:
                return
            self.counts.packets += 1
            try:
                receiver.feed(datagram, time.monotonic())
            except Malformed:
                self.counts.malformed += 1
                self._warn_once(f"Ignoring packets that are not sound {receiver.name}.")
            except Ignored as reason:
                self.counts.ignored += 1
                self._warn_once(f"Ignoring some {receiver.name} packets: {reason}.")

    def _warn_once(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            _log.warning(message)

    def _publish(self, frame: NDArray[np.uint16]) -> None:
        self.counts.frames_received += 1
        self._newest = frame
        self._news.set()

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
                controller.show(frame[: controller.layout.total_pixels] / 65535, wait=False)
                self.counts.frames_sent += 1
                sent = frame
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


def parse_address(address: int | str) -> tuple[str, int]:
    """The host and port of `[HOST:]PORT`. With no host it is loopback."""
    host, _, port = str(address).strip().rpartition(":")
    if not (port.isascii() and port.isdigit() and len(port) <= 5 and int(port) < 65536):
        raise TmledError(
            f"cannot read {address!r} as [HOST:]PORT; write it like 4048, or 0.0.0.0:4048 to let "
            "other computers in"
        )
    return host.strip("[]") or "127.0.0.1", int(port)


def _listen(address: int | str) -> socket.socket:
    host, port = parse_address(address)
    listener = None
    try:
        listener = socket.socket(
            socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM
        )
        listener.bind((host, port))
    except (OSError, TypeError) as error:
        if listener:
            listener.close()
        raise TmledError(
            f"cannot listen on {host}:{port}: {getattr(error, 'strerror', 'bad host name')}; "
            "choose a free port, and an address of this computer"
        ) from None
    listener.setblocking(False)
    with contextlib.suppress(OSError):  # A large frame comes as one burst.
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 20)
    return listener
