"""This computer's IPv4 networks."""

from ipaddress import IPv4Interface

import ifaddr

Address = tuple[str, int]
"""A host and a port."""


def interfaces() -> list[IPv4Interface]:
    return [
        IPv4Interface((address.ip, address.network_prefix))
        for adapter in ifaddr.get_adapters()
        for address in adapter.ips
        if isinstance(address.ip, str)
    ]
