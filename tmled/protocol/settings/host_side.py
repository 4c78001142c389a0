"""The settings that face the senders: what a board tells them, and how they reach it."""

import json
import zlib
from typing import Any

from tmled.errors import TmledError
from tmled.protocol import link
from tmled.protocol.controller import MODES, Layout
from tmled.protocol.ethernet import CardConfig
from tmled.protocol.fields import pack
from tmled.protocol.files.layout_file import layout_text, parse_layout
from tmled.protocol.framing import Mode
from tmled.protocol.installation import Installation
from tmled.protocol.network import (
    DHCP,
    LAST_ARTNET_UNIVERSE,
    LAST_SACN_UNIVERSE,
    Identity,
    Network,
)
from tmled.protocol.settings.capacity import FrameFormat, Lacking, Nameplate
from tmled.protocol.settings.frames import FramePlan
from tmled.protocol.settings.memory_map import NAME_SIZE, OVERRIDES, REJECTED, TEXT_HEADER

_LONGEST_CONFIG = 1400

Registers = dict[str, Any]


def host_side(
    installation: Installation, layout: Layout, frames: FramePlan, nameplate: Nameplate
) -> tuple[bytes, Registers]:
    """The table `text`, and the registers."""
    side = _card if nameplate.capacity.card else _serial
    replies, registers = side(installation, layout, frames, nameplate)
    end = TEXT_HEADER.size + len(replies)
    if not nameplate.capacity.has_host:
        return b"", {"overrides": registers["overrides"]}
    description = zlib.compress(layout_text(installation).encode(), 9)
    return TEXT_HEADER.pack(end, nameplate.capacity.text) + replies + description, registers | {
        "replies_end": end
    }


def read_description(text: bytes) -> Installation:
    """The installation in the table `text`, or in as much of it as holds the description."""
    start, _ = TEXT_HEADER.unpack_from(text)
    return parse_layout(zlib.decompressobj().decompress(text[start:]).decode())


def _serial(
    installation: Installation, layout: Layout, frames: FramePlan, nameplate: Nameplate
) -> tuple[bytes, Registers]:
    plain, first = layout.as_string, installation.used_lanes[0]
    identity = link.identity(link.Role.CONTROLLER) + plain.encode()
    # With no backup line, FDIN-only mode would leave the first chip deaf for good (C4).
    modes = set(first.chip.format.modes if layout.has_modes else [Mode.NORMAL])
    modes -= set() if layout.backup else {Mode.FDIN_ONLY}
    codes = zip(OVERRIDES, first.codes[:3] if layout.current.bits else (), strict=False)
    return identity + plain.encode_strips(), {
        "identity_end": TEXT_HEADER.size + len(identity),
        "overrides": pack(OVERRIDES, **dict(codes)),
        "code_mask": layout.current.last_code,
        "modes": sum(1 << MODES.index(mode) for mode in modes),
        "has_standby": layout.has_modes and first.chip.format.standby,
    }


def _card(
    installation: Installation, layout: Layout, frames: FramePlan, nameplate: Nameplate
) -> tuple[bytes, Registers]:
    network = installation.network or Network()
    config = CardConfig(
        strips=layout.as_string.strips,
        current=installation.used_lanes[0].amperes[0],
        frame_time=layout.frame_time,
        channels=layout.total_channels,
        level_bits=8 << frames.wide,
    )
    # The card itself writes what goes before this, with its address.
    text = json.dumps(config.to_json(), separators=(",", ":")).encode()[1:] + b"}"
    if len(text) > _LONGEST_CONFIG:
        raise TmledError(
            "the description of these lanes does not fit into one packet; give more of the lanes "
            "next to each other the same chip, order and length"
        )
    formats = {
        f"{each.name.lower()}_format": frames.as_format(each)
        if each in frames.channels
        else REJECTED
        for each in (FrameFormat.RGB, FrameFormat.RGBW)
    }
    registers = (
        _addresses(installation.address, nameplate.mac)
        | _universes(network, layout, nameplate)
        | formats
    )
    registers["channels"] = [frames.channels.get(each, 0) for each in FrameFormat]
    return network.name.encode().ljust(NAME_SIZE, b"\0") + text, registers


def _addresses(address: str, mac: str | None) -> Registers:
    identity = Identity.parse(address, mac)
    return {
        "address": int(identity.address),
        "dhcp": address == DHCP,
        "mac": int.from_bytes(identity.mac),
        "has_own_mac": address == DHCP and not mac,
    }


def _universes(network: Network, layout: Layout, nameplate: Nameplate) -> Registers:
    count, most = network.universes(layout.total_channels), nameplate.capacity.universes
    if count > most:
        raise Lacking(
            "universes",
            count,
            f"this card has room for {most} universes, and the layout needs {count}; change the "
            "layout, or build the board for it",
        )
    for key, last in (
        ("sacn_universe", LAST_SACN_UNIVERSE),
        ("artnet_universe", LAST_ARTNET_UNIVERSE),
    ):
        if (getattr(network, key) or 0) + count - 1 > last:
            raise TmledError(
                f"the layout's {count} universes would run past {last}; choose a `{key}` up to "
                f"{last - count + 1}"
            )
    return {
        "sacn": network.sacn_universe or 0,
        "artnet": network.artnet_universe or 0,
        "takes_artnet": network.artnet_universe is not None,
        "universe_size": network.universe_size,
        "universes": count,
    }
