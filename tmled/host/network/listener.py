"""The sockets on which one protocol is heard: by unicast, broadcast and multicast."""

import contextlib
import ipaddress
import os
import socket
import sys
from collections.abc import Iterable

from tmled.errors import TmledError
from tmled.host.network.interfaces import Address, interfaces

_EVERYWHERE = "0.0.0.0"
_IP_MULTICAST_ALL = 49
_MOST_GROUPS = 512


def parse_endpoint(address: int | str) -> Address:
    """The host and port of `[HOST:]PORT`. With no host it is loopback."""
    host, _, port = str(address).strip().rpartition(":")
    if not (port.isascii() and port.isdigit() and len(port) <= 5 and int(port) < 65536):
        raise TmledError(
            f"cannot read {address!r} as [HOST:]PORT; write it like 4048, or 0.0.0.0:4048 to let "
            "other computers in"
        )
    return host.strip("[]") or "127.0.0.1", int(port)


class Listener:
    """Hears and answers only on the interface of `address`, or with 0.0.0.0 on all.

    Other programs on this computer may share the port, as senders often want to.
    """

    def __init__(self, address: int | str) -> None:
        host, port = parse_endpoint(address)
        try:
            self._main = _bound(host, port)
        except (OSError, TypeError) as error:
            raise TmledError(
                f"cannot listen on {host}:{port}: {getattr(error, 'strerror', 'bad host name')}; "
                "choose a free port, and an address of this computer"
            ) from None
        self.address: Address = self._main.getsockname()[:2]
        self.sockets = [self._main]
        self._groups: set[str] = set()
        host, port = self.address
        self._interfaces = [each for each in interfaces() if host in (_EVERYWHERE, str(each.ip))]
        # Except on Windows, a socket that is bound to one address hears nothing else.
        if host != _EVERYWHERE and os.name == "posix":
            for interface in (each for each in self._interfaces if not each.is_loopback):
                for broadcast in (interface.network.broadcast_address, "255.255.255.255"):
                    with contextlib.suppress(OSError):
                        self.sockets.append(_bound(str(broadcast), port))

    def close(self) -> None:
        for each in self.sockets:
            each.close()

    def accepts(self, heard_on: socket.socket, sender: Address) -> bool:
        """A broadcast may have come in by another interface."""
        if heard_on is self._main or self.address[0] == _EVERYWHERE:
            return True
        host = ipaddress.ip_address(sender[0])
        return any(host in interface.network for interface in self._interfaces)

    def join(self, groups: Iterable[str]) -> list[socket.socket]:
        """Join those that are new, where that can be done. Returns the sockets that it opened."""
        before = len(self.sockets)
        for group in groups if self._interfaces else ():
            if group in self._groups or len(self._groups) >= _MOST_GROUPS:
                continue
            self._groups.add(group)
            with contextlib.suppress(OSError):
                # Linux allows a socket only 20 groups.
                if os.name == "posix":
                    self.sockets.append(_bound(group, self.address[1]))
                for interface in self._interfaces:
                    request = socket.inet_aton(group) + interface.ip.packed
                    with contextlib.suppress(OSError):
                        self.sockets[-1].setsockopt(
                            socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, request
                        )
        return self.sockets[before:]

    def own_address(self, asker: Address) -> Address:
        """Ours, as `asker` reaches it."""
        if self.address[0] != _EVERYWHERE:
            return self.address
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
            probe.connect(asker)  # This only looks up the route.
            return probe.getsockname()[0], self.address[1]

    def send(self, datagram: bytes, to: Address) -> None:
        self._main.sendto(datagram, to)


def _bound(host: str, port: int) -> socket.socket:
    with contextlib.ExitStack() as opened:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = opened.enter_context(socket.socket(family, socket.SOCK_DGRAM))
        if port:
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            if sys.platform == "darwin":  # On Linux, this would deal the packets out.
                listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)
        if sys.platform == "linux" and family == socket.AF_INET:
            listener.setsockopt(socket.IPPROTO_IP, _IP_MULTICAST_ALL, 0)
        listener.bind((host, port))
        listener.setblocking(False)
        with contextlib.suppress(OSError):  # A large frame comes as one burst.
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 22)
        opened.pop_all()
        return listener
