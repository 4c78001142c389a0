"""Finding cards, and reaching their settings."""

import contextlib
import functools
import ipaddress
import math
import secrets
import socket
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

from tmled.errors import TmledError
from tmled.files import StrPath
from tmled.host.network.interfaces import Address, interfaces
from tmled.host.network.keys import read_key
from tmled.host.port import LinkError
from tmled.host.settings import BoardSettings, Unanswered
from tmled.protocol.installation import Installation
from tmled.protocol.network import Network
from tmled.protocol.settings import packets
from tmled.protocol.settings.commands import Command, State
from tmled.protocol.settings.packets import ANY_CARD, SETUP_PORT, Reply

_FIRST_RETRY, _LAST_RETRY = 0.05, 0.4
_FOR_TWINS = 0.1


def _broadcasts() -> list[Address]:
    networks = {each.network for each in interfaces() if not each.is_loopback}
    return [(str(each.broadcast_address), SETUP_PORT) for each in networks if each.prefixlen < 31]


def _exchange(
    request: bytes, tag: int, first: Sequence[Address], later: Sequence[Address], seconds: float
) -> Iterator[Reply | None]:
    """Sends `request` again and again, and yields its replies. `None` passes in between."""
    deadline, pause, targets = time.monotonic() + seconds, _FIRST_RETRY, first
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as udp:
        udp.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        while (now := time.monotonic()) < deadline:
            for target in targets:
                with contextlib.suppress(OSError):  # Another may still reach the card.
                    udp.sendto(request, target)
            again = min(now + pause, deadline)
            while (left := again - time.monotonic()) > 0:
                udp.settimeout(min(left, _FIRST_RETRY))
                reply = None
                with contextlib.suppress(OSError, ValueError):
                    reply = Reply.decode(udp.recv(2048))
                yield reply if reply and reply.tag == tag else None
            pause, targets = min(2 * pause, _LAST_RETRY), later


def _roll_call(targets: Sequence[Address], seconds: float) -> Iterator[Reply | None]:
    tag = secrets.randbits(32)
    request = packets.request(Command.STATE, serial=ANY_CARD, tag=tag)
    return _exchange(request, tag, targets, targets, seconds)


class CardSettings(BoardSettings):
    """Of the card that gave `reply`. If `address` does not reach it, `others` are tried."""

    def __init__(
        self,
        reply: Reply,
        address: Address,
        others: Sequence[Address],
        key: StrPath | None,
        timeout: float,
    ) -> None:
        self.name, self._key_file = f"the card at {reply.address}", key
        self._serial, self._nonce, self._timeout = reply.serial, reply.nonce, timeout
        everywhere = [address, *others]
        self._targets = [address] if _is_near(address[0]) else everywhere, everywhere

    @classmethod
    def find(
        cls,
        address: Address,
        *,
        serial: int | None = None,
        key: StrPath | None = None,
        timeout: float,
        broadcasts: bool = True,
    ) -> Self:
        """With `broadcasts`, it finds a card on another network too, and any twin of it."""
        others = (
            _broadcasts() if broadcasts and not ipaddress.ip_address(address[0]).is_loopback else []
        )
        found: dict[int, Reply] = {}
        deadline = math.inf
        for reply in _roll_call([address, *others], timeout):
            if (
                reply
                and serial in (None, reply.serial)
                and (not others or reply.address == address[0])
            ):
                found[reply.serial] = reply
                deadline = min(deadline, time.monotonic() + _FOR_TWINS * bool(others))
            if time.monotonic() >= deadline:
                break
        if len(found) > 1:
            serials = ", ".join(f"{each:08x}" for each in sorted(found))
            raise TmledError(
                f"{len(found)} cards have {address[0]}; add --serial with one of {serials}"
            )
        if not found:
            raise LinkError(
                f"no card at {address[0]} answers in {timeout:g} s; `tmled discover` lists "
                "those that do. One from before layouts could change must be built again"
            )
        return cls(found.popitem()[1], address, others, key, timeout)

    @functools.cached_property
    def _key(self) -> bytes:
        return read_key(self._key_file)

    def _command(
        self, command: Command, argument: int = 0, data: bytes = b""
    ) -> tuple[State, bytes]:
        changes, tag, nonce = command > Command.READ, secrets.randbits(32), self._nonce
        signing = {"nonce": nonce, "key": self._key} if changes else {}
        request = packets.request(command, argument, data, serial=self._serial, tag=tag, **signing)
        replies = filter(None, _exchange(request, tag, *self._targets, self._timeout))
        if not (reply := next((each for each in replies if each.serial == self._serial), None)):
            raise Unanswered(f"{self.name} has stopped answering; check its link, and try again")
        self._nonce = reply.nonce
        if changes and reply.nonce == nonce:
            raise TmledError(
                f"{self.name} has another key; give --key the file that it was built with"
            )
        if changes and reply.nonce != packets.next_nonce(nonce):
            raise LinkError(
                f"{self.name} has restarted, or another computer is changing it; try again"
            )
        return reply.state, reply.page


def _is_near(address: str) -> bool:
    return any(ipaddress.ip_address(address) in each.network for each in interfaces())


@dataclass(frozen=True, kw_only=True)
class FoundCard:
    name: str
    address: str
    board: str
    serial: int
    """It tells cards apart that have the same address."""
    lanes: int
    """How many it has pins for."""
    layout: Installation
    is_reachable: bool
    """This computer has an address on the card's network."""


def discover(timeout: float = 1.5) -> list[FoundCard]:
    """The cards on this computer's networks, whatever their addresses. It listens for `timeout`."""
    replies = {each.serial: each for each in filter(None, _roll_call(_broadcasts(), timeout))}
    cards = []
    for reply in replies.values():
        with contextlib.suppress(TmledError):  # It has gone again, or is no card.
            settings = CardSettings(
                reply, (reply.address, SETUP_PORT), _broadcasts(), None, 2 * timeout
            )
            layout, plate = settings.read(), settings.nameplate
            cards.append(
                FoundCard(
                    name=(layout.network or Network()).name,
                    address=reply.address,
                    board=plate.board,
                    serial=reply.serial,
                    lanes=plate.lanes,
                    layout=layout,
                    is_reachable=_is_near(reply.address),
                )
            )
    return sorted(cards, key=lambda card: (ipaddress.ip_address(card.address), card.serial))
