"""What a wire sends besides levels: a header and a dummy word, or a current packet."""

from tmled.protocol.chip import wire_order
from tmled.protocol.fields import pack
from tmled.protocol.framing import HeaderByte, Mode
from tmled.protocol.lane import Lane
from tmled.protocol.settings.memory_map import OWN_CODE, PREFIX_BYTE, Patch


def prefix(lane: Lane, *, dummy_bytes: int, backup: bool, shared: bool) -> list[int]:
    """The words of the table `prefixes`. With `shared`, the currents are those that a host sets.

    A data line keeps still while its backup line sends the dummy word, so it has that first.
    """
    chip, colors = lane.chip, wire_order(lane.order)
    if chip.format.current_mark:
        packet = chip.format.current_packet([lane.codes[color] for color in colors])
        patches = (Patch.NONE, Patch.PACKET_HIGH, Patch.PACKET_LOW)
        return [
            pack(PREFIX_BYTE, value=value, patch=patch * shared, color=color)
            for value, patch, color in zip(packet, patches, colors, strict=True)
        ]

    def word(byte: HeaderByte) -> int:
        if byte.field is None:
            return pack(PREFIX_BYTE, value=byte.mask)
        if byte.field == "mode":
            return pack(PREFIX_BYTE, value=Mode.NORMAL.byte, patch=Patch.MODE, invert=byte.mask & 1)
        color = colors[chip.order.index(byte.field)]
        return pack(
            PREFIX_BYTE,
            value=lane.codes[color],
            patch=Patch.CODE,
            color=color if shared else OWN_CODE,
            follows_red=shared and color == OWN_CODE,
            invert=byte.mask & 1,
        )

    header, dummy = [word(byte) for byte in chip.format.header], [0] * dummy_bytes
    return header + dummy if backup else dummy + header
