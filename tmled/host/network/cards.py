"""Ethernet controllers, one or several, as one long string of pixels."""

import contextlib
import dataclasses
import ipaddress
import re
import socket
import time
from collections.abc import Callable, Iterator
from typing import TypeVar

from tmled.errors import TmledError
from tmled.host.link import ATTEMPTS, LinkError
from tmled.host.network.interfaces import interfaces
from tmled.protocol.chip import Current
from tmled.protocol.controller import Layout, Settings, Status
from tmled.protocol.ethernet import (
    DDP_HEADER,
    DDP_PORT,
    MAX_DATA,
    CardConfig,
    CardStatus,
    Flag,
    Target,
    query,
)

_CARD = re.compile(r"ddp://([^:/]+)(?::(\d{1,5}))?/?|(\d+\.\d+\.\d+\.\d+)(?::(\d{1,5}))?")

Address = tuple[str, int]
Answer = TypeVar("Answer")


def names_cards(port: str) -> bool:
    """Whether `port` is one or more addresses of cards, with commas between."""
    return port.startswith("ddp://") or bool(_CARD.fullmatch(port.partition(",")[0].strip()))


class Cards:
    """The first card has the first pixels. `Controller` explains the members."""

    def __init__(self, port: str, *, timeout: float) -> None:
        self._timeout = timeout
        self._addresses = [_resolve(name.strip()) for name in port.split(",")]
        if len(set(self._addresses)) < len(self._addresses):
            raise TmledError(f"{port} names a card twice; name each once")
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        try:
            self._configs = [
                self._ask(at, Target.CONFIG, CardConfig.decode) for at in self._addresses
            ]
        except BaseException:
            self.close()
            raise
        strips = tuple(strip for config in self._configs for strip in config.strips)
        self.layout = Layout(
            chip=strips[0].chip if len({strip.chip for strip in strips}) == 1 else "mixed",
            lanes=len(strips),
            pixels=max(strip.pixels for strip in strips),
            level_bits=8,
            high_speed=False,
            backup=False,
            has_modes=False,
            current=Current(min=self._configs[0].current, max=self._configs[0].current),
            frame_time=max(config.frame_time for config in self._configs),
            strips=strips,
        )
        self._push_to = _one_address_for(self._addresses)
        self._sequence = 0
        self._free_at = 0.0

    def close(self) -> None:
        self._socket.close()

    def send(self, levels: bytes) -> None:
        """All cards get their pixels first, and then the push that shows them."""
        self.wait_until_free()
        self._sequence = self._sequence % 15 + 1
        start = 0
        for address, config in zip(self._addresses, self._configs, strict=True):
            own = levels[start : start + config.total_channels].ljust(config.total_channels, b"\0")
            start += len(own)
            for offset in range(0, len(own), MAX_DATA):
                self._write(address, Flag.VERSION_1, offset, own[offset : offset + MAX_DATA])
        for address in self._push_to:
            self._write(address, Flag.VERSION_1 | Flag.PUSH, 0, b"")
        self._free_at = time.monotonic() + self.layout.frame_time

    def _write(self, address: Address, flags: int, offset: int, data: bytes) -> None:
        header = DDP_HEADER.pack(flags, self._sequence, 0, Target.DISPLAY, offset, len(data))
        with self._watching(address):
            self._socket.sendto(header + data, address)

    def apply(self, settings: Settings) -> None:
        """Nothing on the network can change a setting, so only the present ones get here."""

    def wait_until_free(self) -> None:
        time.sleep(max(0.0, self._free_at - time.monotonic()))

    def wait_until_shown(self) -> None:
        self.wait_until_free()
        deadline = time.monotonic() + self._timeout + 4000 * self.layout.frame_time
        while self.status().busy:
            if time.monotonic() > deadline:
                raise LinkError("a card stays busy; stop any other program that is sending to it")
            time.sleep(1e-3)

    def statuses(self) -> dict[str, CardStatus]:
        """Each card's link and counters, by its address."""
        return {at[0]: self._ask(at, Target.STATUS, CardStatus.decode) for at in self._addresses}

    def status(self) -> Status:
        cards = [self._ask(at, Target.STATUS, CardStatus.decode) for at in self._addresses]
        total = CardStatus(
            **{
                f.name: sum(getattr(card, f.name) for card in cards)
                for f in dataclasses.fields(CardStatus)
            }
        )
        return Status(
            shown=min(card.shown for card in cards),
            rejected=total.damaged + total.malformed + total.rejected + total.overflowed,
            skipped=max(card.skipped for card in cards),
            busy=bool(total.busy),
            settings=Settings((0, 0, 0)),
        )

    def _ask(self, address: Address, target: Target, decode: Callable[[bytes], Answer]) -> Answer:
        heard = False
        for _ in range(ATTEMPTS):
            deadline = time.monotonic() + self._timeout / ATTEMPTS
            with self._watching(address):
                self._socket.sendto(query(target), address)
                while (left := deadline - time.monotonic()) > 0:
                    self._socket.settimeout(left)
                    with contextlib.suppress(TimeoutError, ValueError, ConnectionError):
                        datagram, sender = self._socket.recvfrom(65536)
                        if sender == address:
                            heard = True
                            return decode(datagram)
        if heard:
            raise LinkError(f"{address[0]} speaks DDP, but is no tmled card; check the address")
        raise LinkError(
            f"no answer from {address[0]} in {self._timeout:g} s; check that its LED shows a link, "
            "and that this computer has an address on the card's network"
        )

    @contextlib.contextmanager
    def _watching(self, address: Address) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise LinkError(
                f"cannot reach {address[0]}: {error.strerror or error}; give this computer an "
                "address on the card's network"
            ) from None


def _resolve(name: str) -> Address:
    match = _CARD.fullmatch(name)
    if not match or not 0 < (port := int(match[2] or match[4] or DDP_PORT)) < 65536:
        raise TmledError(f"cannot read {name!r} as a card; write it like 192.168.1.50")
    try:
        return socket.gethostbyname(match[1] or match[3]), port
    except (OSError, UnicodeError):
        raise LinkError(f"cannot find {name}; give the card's address, like 192.168.1.50") from None


def _one_address_for(cards: list[Address]) -> list[Address]:
    """The broadcast address of a network that has them all, or else each card's own."""
    for interface in interfaces() if len(cards) > 1 else ():
        network = interface.network
        inside = all(
            ipaddress.ip_address(host) in network and port == DDP_PORT for host, port in cards
        )
        if inside and network.prefixlen <= 24 and not network.is_loopback:
            return [(str(network.broadcast_address), DDP_PORT)]
    return cards
