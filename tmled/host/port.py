"""A serial port or a socket, as a stream of bytes."""

import contextlib
import os
import socket
import threading
from collections.abc import Iterator
from concurrent.futures import Future
from typing import Any

import serial
from serial.urlhandler import protocol_socket

from tmled.errors import TmledError

_POLL = 0.05
_SLOWEST_WIRE = 10  # Times slower than its baud rate, as that of a virtual board may be.


class LinkError(TmledError):
    """The board cannot be reached, or no longer."""


class SerialPort:
    """The serial port `name`, or with `socket://HOST:PORT` a connection that stands for one."""

    def __init__(self, name: str, baud: int, timeout: float) -> None:
        if not 0 < baud < 1 << 31:
            raise TmledError(f"{baud} is no baud rate; give the one that the board was built for")
        self._name, self._baud, self._timeout = name, baud, timeout
        self._serial = _connect(name) if name.startswith("socket://") else _open(name, baud)

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._serial.close()

    def time_for(self, size: int) -> float:
        """How long `size` bytes take on the wire."""
        return 10 * size / self._baud

    def read(self, *, wait: bool) -> bytes:
        """What has come. With `wait`, this waits a little if nothing has."""
        with self._watching():
            return self._serial.read(self._serial.in_waiting or wait)  # pyright: ignore[reportAttributeAccessIssue]

    def write(self, data: bytes) -> None:
        """Send `data` with no gap in it, however busy this program's other threads are.

        For that it goes to the operating system in one blocking call. Such a call has no time-out
        of its own, so it is made in a thread that can be left behind.
        """
        written: Future[object] = Future()

        def write() -> None:
            try:
                with self._watching():
                    written.set_result(self._serial.write(data))
            except Exception as error:
                written.set_exception(error)

        threading.Thread(target=write, daemon=True).start()
        try:
            written.result(self._timeout + _SLOWEST_WIRE * self.time_for(len(data)))
        except TimeoutError:
            raise LinkError(f"{self._name} takes no more data; reconnect the board") from None

    @contextlib.contextmanager
    def _watching(self) -> Iterator[None]:
        try:
            yield
        except OSError:
            raise LinkError(
                f"lost the board on {self._name}; check the cable, and that no other program is "
                "using the port"
            ) from None


class _Socket(protocol_socket.Serial):
    """pyserial's, which would read a byte at a time and let small packets wait for more."""

    _socket: Any

    def open(self) -> None:
        super().open()
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    @property
    def in_waiting(self) -> int:
        # At the end of the stream it is 1, so that `read` reports that.
        return super().in_waiting and (len(self._socket.recv(1 << 16, socket.MSG_PEEK)) or 1)


def _connect(url: str) -> serial.SerialBase:
    try:
        return _Socket(url, timeout=_POLL)
    except OSError as error:
        cause = getattr(error.__context__, "strerror", None) or "it is not socket://HOST:PORT"
        raise LinkError(
            f"cannot open {url}: {cause}; start `tmled virtual`, and give the address it prints"
        ) from None


def _open(name: str, baud: int) -> serial.SerialBase:
    try:
        opened = serial.Serial(name, baud, timeout=_POLL)
    except (OSError, ValueError) as error:
        number = getattr(error, "errno", None)
        cause = os.strerror(number) if number else f"it is no serial port that can do {baud} baud"
        raise LinkError(
            f"cannot open {name}: {cause}; check that the board is plugged in and that you may "
            "use the port (`python -m serial.tools.list_ports` lists them)"
        ) from None
    if os.name == "posix":
        os.set_blocking(opened.fileno(), True)
    # An FTDI bridge otherwise holds each reply back for 16 ms. Only Linux lets us say so.
    with contextlib.suppress(AttributeError, NotImplementedError, OSError, ValueError):
        opened.set_low_latency_mode(True)
    return opened
