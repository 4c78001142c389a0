"""The serial port of a virtual board: a pseudo-terminal, or a socket on the loopback interface."""

import abc
import contextlib
import os
import socket
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Protocol, Self

from tmled.errors import TmledError

_STEP = 0.5e-3
_MAX_UNREAD = 1 << 20
_SOCKET_BUFFER = 1 << 16


class ServedBoard(Protocol):
    """What a port can serve. `SerialBoard` explains the members."""

    baud: int

    @property
    def backlog(self) -> int: ...

    def write(self, data: bytes) -> None: ...

    def run(self, seconds: float) -> bytes: ...


class VirtualPort(abc.ABC):
    """A serial port at `path`, with `board` behind it for as long as `step` is called.

    Hosts may open and close it at any time, at any baud rate. As with a real port, a host that
    writes faster than the link is made to wait, and what nobody reads is lost in the end.
    """

    path: str

    def __init__(self, board: ServedBoard) -> None:
        self._board = board
        self._unread = bytearray()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._close()

    def step(self) -> bool:
        """Simulate a moment. Returns whether bytes from a host were on their way."""
        started = time.monotonic()
        board = self._board
        # Two steps' worth, so that the line has a gap only where the host leaves one.
        wanted = round(2 * _STEP * board.baud / 10) + 2 - board.backlog
        with contextlib.suppress(BlockingIOError):
            board.write(self._read(max(wanted, 0)))
        busy = board.backlog > 0
        self._unread += board.run(_STEP)
        del self._unread[:-_MAX_UNREAD]
        with contextlib.suppress(BlockingIOError):
            del self._unread[: self._write(self._unread)]
        # Running ahead of real time would turn a host's short pauses into stalls.
        if (ahead := started + _STEP - time.monotonic()) > 0:
            time.sleep(ahead)
        return busy

    @abc.abstractmethod
    def _read(self, size: int) -> bytes: ...

    @abc.abstractmethod
    def _write(self, data: bytearray) -> int: ...

    @abc.abstractmethod
    def _close(self) -> None: ...


class PseudoTerminal(VirtualPort):
    def __init__(self, board: ServedBoard) -> None:
        super().__init__(board)
        # Keeping the host's end open too is what lets hosts come and go.
        self._ours, self._theirs = os.openpty()
        import tty

        tty.setraw(self._theirs)
        os.set_blocking(self._ours, False)
        self.path = os.ttyname(self._theirs)

    def _read(self, size: int) -> bytes:
        return os.read(self._ours, size)

    def _write(self, data: bytearray) -> int:
        return os.write(self._ours, data)

    def _close(self) -> None:
        os.close(self._ours)
        os.close(self._theirs)


class LoopbackSocket(VirtualPort):
    """`path` is pyserial's `socket://` address. A second host waits until the first has left."""

    def __init__(self, board: ServedBoard, number: int) -> None:
        super().__init__(board)
        try:
            self._listener = socket.create_server(("127.0.0.1", number))
        except (OSError, OverflowError):
            raise TmledError(
                f"cannot listen on port {number}; choose a free one up to 65535, or 0 for any"
            ) from None
        self._listener.setblocking(False)
        self._host: socket.socket | None = None
        # Taken early, since a system may throw away what a host sent just before it left.
        self._received = bytearray()
        self.path = f"socket://127.0.0.1:{self._listener.getsockname()[1]}"

    def _read(self, size: int) -> bytes:
        if len(self._received) < _SOCKET_BUFFER:
            with contextlib.suppress(BlockingIOError):
                self._receive()
        data = bytes(self._received[:size])
        del self._received[:size]
        return data

    def _receive(self) -> None:
        data = b""
        with contextlib.suppress(ConnectionError):
            if self._host is None:
                self._host, _ = self._listener.accept()
                self._host.setblocking(False)
                self._host.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            data = self._host.recv(_SOCKET_BUFFER)
        self._received += data
        if not data:
            self._hang_up()

    def _write(self, data: bytearray) -> int:
        with contextlib.suppress(ConnectionError):
            if self._host is not None:
                return self._host.send(data)
        return len(data)

    def _hang_up(self) -> None:
        if self._host is not None:
            self._host.close()
        self._host = None

    def _close(self) -> None:
        self._hang_up()
        self._listener.close()


def open_port(board: ServedBoard, listen: int | None = None) -> VirtualPort:
    """A socket on the TCP port `listen`, or else a pseudo-terminal if the system has one."""
    if listen is None and hasattr(os, "openpty"):
        with contextlib.suppress(OSError):
            return PseudoTerminal(board)
    return LoopbackSocket(board, listen or 0)


@contextlib.contextmanager
def serving(board: ServedBoard, *, listen: int | None = None) -> Iterator[str]:
    """Run `board` in a thread, and yield the name of its serial port.

    That is the path of a pseudo-terminal. With `listen`, a TCP port or 0 for any, and on systems
    that have no pseudo-terminals, it is an address such as `socket://127.0.0.1:7000`.
    """
    stop = threading.Event()

    def serve() -> None:
        while not stop.is_set():
            port.step()

    with open_port(board, listen) as port, ThreadPoolExecutor(1) as pool:
        served = pool.submit(serve)
        try:
            yield port.path
        finally:
            stop.set()
            served.result()
