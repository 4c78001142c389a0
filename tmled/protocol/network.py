"""A card's place on the network, which is the table `[network]` of a layout."""

import ipaddress
import re
from dataclasses import dataclass
from typing import Self

from tmled.errors import TmledError

DHCP = "dhcp"
DEFAULT_ADDRESS = "192.168.1.50"

LAST_SACN_UNIVERSE = 63999
LAST_ARTNET_UNIVERSE = 32767
NAME_BYTES = 17
"""The most that Art-Net's short name holds."""


@dataclass(frozen=True, kw_only=True)
class Network:
    """`address` is an IP address, `dhcp`, or `None` for the one that the card has.

    Each universe carries `universe_size` channels, from the first that is named here. A card
    ignores sACN, or Art-Net, if none is.
    """

    address: str | None = None
    name: str = "tmled"
    sacn_universe: int | None = None
    artnet_universe: int | None = None
    universe_size: int = 510

    def __post_init__(self) -> None:
        if self.address is not None:
            object.__setattr__(self, "address", parse_address(self.address))
        if not (1 <= len(self.name.encode()) <= NAME_BYTES and self.name.isprintable()):
            raise TmledError(f"a card cannot be called {self.name!r}; give 1 to 17 plain letters")
        for key, low, high in (
            ("sacn_universe", 1, LAST_SACN_UNIVERSE),
            ("artnet_universe", 0, LAST_ARTNET_UNIVERSE),
            ("universe_size", 1, 512),
        ):
            if (value := getattr(self, key)) is not None and not low <= value <= high:
                raise TmledError(f"`{key}` cannot be {value}; choose {low} to {high}")

    def universes(self, channels: int) -> int:
        """How many carry a frame of that many channels."""
        used = self.sacn_universe is not None or self.artnet_universe is not None
        return -(-channels // self.universe_size) * used


@dataclass(frozen=True)
class Identity:
    """A card's addresses, as far as they are fixed."""

    address: ipaddress.IPv4Address
    mac: bytes

    @classmethod
    def parse(cls, address: str, mac: str | None = None) -> Self:
        """With no `mac`, it is a locally administered one that ends in the IP address."""
        ip = ipaddress.IPv4Address(0 if (text := parse_address(address)) == DHCP else text)
        if mac is None:
            return cls(ip, b"\x02t" + ip.packed)
        if not re.fullmatch("[0-9a-f][02468ace]([:-][0-9a-f]{2}){5}", mac, re.IGNORECASE):
            raise TmledError(
                f"cannot use the MAC address {mac!r}; write it like 02:74:00:00:00:01, with an "
                "even first byte"
            )
        return cls(ip, bytes.fromhex(re.sub("[:-]", "", mac)))


def parse_address(address: str) -> str:
    """`dhcp`, or an address that one card can have."""
    if (text := str(address).strip().lower()) == DHCP:
        return DHCP
    try:
        ip = ipaddress.IPv4Address(text)
    except ValueError:
        raise TmledError(
            f"cannot read the address {address!r}; write it like {DEFAULT_ADDRESS}, or give dhcp"
        ) from None
    if ip.packed[0] in (0, 127) or ip.packed[0] >= 224 or ip.packed[3] == 255:
        raise TmledError(
            f"{ip} cannot be one card's address; choose a free one on your network, like "
            + DEFAULT_ADDRESS
        )
    return str(ip)
