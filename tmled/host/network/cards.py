"""Ethernet controllers, one or several, as one long string of pixels."""

import contextlib
import dataclasses
import ipaddress
import re
import socket
import time
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from tmled.errors import TmledError
from tmled.files import StrPath
from tmled.host.link import ATTEMPTS, LinkError
from tmled.host.network.card_settings import CardSettings
from tmled.host.network.interfaces import Address, interfaces
from tmled.protocol.chip import Current
from tmled.protocol.controller import Layout, Settings, Status, Strip
from tmled.protocol.ethernet import (
    DDP_HEADER,
    DDP_PORT,
    MAX_DATA,
    SIXTEEN_BITS,
    CardConfig,
    CardStatus,
    Flag,
    Target,
    query,
)

_CARD = re.compile(r"ddp://([^:/]+)(?::(\d{1,5}))?/?|(\d+\.\d+\.\d+\.\d+)(?::(\d{1,5}))?")

_SLACK = 5e-3  # Sending a frame takes up to this long, which is not added to its period.

Answer = TypeVar("Answer")


def names_cards(port: str) -> bool:
    """Whether `port` is one or more addresses of cards, with commas between."""
    return port.startswith("ddp://") or bool(_CARD.fullmatch(port.partition(",")[0].strip()))


class Cards:
    """The first card has the first pixels. `Controller` explains the members."""

    def __init__(self, port: str, *, timeout: float) -> None:
        self._port, self._timeout = port, timeout
        self._addresses = [_resolve(name.strip()) for name in port.split(",")]
        if len(set(self._addresses)) < len(self._addresses):
            raise TmledError(f"{port} names a card twice; name each once")
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        try:
            self.read_layout()
        except BaseException:
            self.close()
            raise
        self._push_to = _one_address_for(self._addresses)
        self._sequence = 0
        self._free_at = 0.0

    def read_layout(self) -> None:
        self._configs = [self._ask(at, Target.CONFIG, CardConfig.decode) for at in self._addresses]
        strips, starts, lanes, self._sizes = [], [], [], []
        for address, config in zip(self._addresses, self._configs, strict=True):
            own = _layout(config.strips, [config])
            if config.has_setup:
                at = address[0], address[1] + 1
                installation = CardSettings.find(at, timeout=self._timeout, broadcasts=False).read()
                own = Layout.of(installation, config.frame_time)
                lanes += installation.lanes
            strips += own.all_strips
            starts += [sum(self._sizes) + first for first in own.first_channels]
            self._sizes.append(own.total_channels)
        self.layout, self.lanes = (
            _layout(strips, self._configs),
            lanes * (len(lanes) == len(strips)),
        )
        if tuple(starts) != self.layout.first_channels:
            self.layout = dataclasses.replace(self.layout, starts=tuple(starts))

    def settings(self, key: StrPath | None = None) -> CardSettings:
        return CardSettings.find(setup_address(self._port), key=key, timeout=self._timeout)

    def close(self) -> None:
        self._socket.close()

    def send(self, levels: bytes) -> None:
        """All cards get their pixels first, and then the push that shows them."""
        self.wait_until_free()
        self._sequence = self._sequence % 15 + 1
        start, is_wide = 0, self.layout.level_bits == 16
        for address, config, size in zip(self._addresses, self._configs, self._sizes, strict=True):
            own = levels[start : (start := start + (size << is_wide))].ljust(size << is_wide, b"\0")
            if is_wide and config.level_bits == 8:
                own = np.rint(np.frombuffer(own, ">u2") / 257).astype(np.uint8).tobytes()
            kind = SIXTEEN_BITS * (config.level_bits == 16)
            with self._watching(address):
                for offset in range(0, len(own), MAX_DATA):
                    self._write(
                        address, Flag.VERSION_1, kind, offset, own[offset : offset + MAX_DATA]
                    )
        for address in self._push_to:
            with self._watching(address):
                self._write(address, Flag.VERSION_1 | Flag.PUSH, 0, 0, b"")
        self._free_at = max(self._free_at, time.monotonic() - _SLACK) + self.layout.frame_time

    def _write(self, address: Address, flags: int, kind: int, offset: int, data: bytes) -> None:
        header = DDP_HEADER.pack(flags, self._sequence, kind, Target.DISPLAY, offset, len(data))
        self._socket.sendto(header + data, address)

    def apply(self, settings: Settings) -> None:
        """A card's currents are those of its layout, so only the present ones get here."""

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
        for (address, _), card in zip(self._addresses, cards, strict=True):
            if card.memory_fault:
                raise LinkError(
                    f"the SDRAM of the card at {address} failed its test, so the lanes stay dark; "
                    "check that --board names the version on the card, build it with --sdram-phase "
                    "225 or 135, or choose fewer pixels and --memory block"
                )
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


def _layout(strips: Sequence[Strip], configs: Sequence[CardConfig]) -> Layout:
    chips = {strip.chip for strip in strips if strip.pixels}
    return Layout(
        chip=chips.pop() if len(chips) == 1 else "mixed",
        lanes=len(strips),
        pixels=max(strip.pixels for strip in strips),
        level_bits=max(config.level_bits for config in configs),
        high_speed=False,
        backup=False,
        has_modes=False,
        current=Current(min=configs[0].current, max=configs[0].current),
        frame_time=max(config.frame_time for config in configs),
        strips=tuple(strips),
    )


def setup_address(name: str) -> Address:
    """Where the one card of that name takes its settings."""
    if "," in name:
        raise TmledError("each card has a layout of its own; name one card")
    host, port = _resolve(name.strip())
    return host, port + 1


def _resolve(name: str) -> Address:
    match = _CARD.fullmatch(name)
    if not match or not 0 < (port := int(match[2] or match[4] or DDP_PORT)) < 65535:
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
