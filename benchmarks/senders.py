"""A frame as the datagrams of DDP, sACN or Art-Net."""

import struct

PORTS = {"ddp": 4048, "sacn": 5568, "artnet": 6454}


def datagrams(protocol: str, data: bytes, number: int) -> list[bytes]:
    """`number` counts frames from 1."""
    size, made = 1440 if protocol == "ddp" else 510, []
    for index, start in enumerate(range(0, len(data), size)):
        part = data[start : start + size]
        if protocol == "ddp":
            flags = 0x40 | (start + size >= len(data))
            header = struct.pack(">BBBBIH", flags, (number - 1) % 15 + 1, 0x0B, 1, start, len(part))
        elif protocol == "sacn":
            fields = (16, b"ASC-E1.17", 4, 2, 100, number, 1 + index, 1 + len(part))
            header = struct.pack(">H2x12s2xI18xI64xB2xBxH8xHx", *fields)
        else:
            fields = struct.pack("<BxH", number, index) + len(part).to_bytes(2)
            header = b"Art-Net\0\0\x50\0\x0e" + fields
        made.append(header + part)
    return made
