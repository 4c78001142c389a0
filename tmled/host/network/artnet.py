"""Art-Net 4."""

import socket
import struct

from tmled.host.network.mixer import Ignored
from tmled.host.network.receiver import Address, Malformed, UniverseReceiver

_MAGIC = b"Art-Net\0"
_POLL, _POLL_REPLY, _DMX, _SYNC = (struct.pack("<H", n) for n in (0x2000, 0x2100, 0x5000, 0x5200))
_TIMEOUT = 4.0  # A sender repeats unchanged data at least this often.
_TARGETED = 0x20
_UNKNOWN_MAKER = 0x00FF
_OUTPUT_PORT, _DATA_FLOWS = 0x80, 0x80
_15_BIT_ADDRESSES = 0x08


class ArtNetReceiver(UniverseReceiver):
    name = "Art-Net"
    port = 6454
    first_universe = 0

    def feed(self, datagram: bytes, sender: Address, now: float) -> bool:
        if len(datagram) < 12 or not datagram.startswith(_MAGIC):
            raise Malformed
        opcode, key, mixer = datagram[8:10], (self.name, sender[0]), self._mixer
        if opcode == _POLL:
            return True
        if opcode == _SYNC and (source := mixer.sources.get(key)):
            self._check_port(source, sender, None, now)
            mixer.show(source, source.assembler.sync(now), now)
        elif opcode == _DMX:
            length = int.from_bytes(datagram[16:18])
            data = datagram[18 : 18 + length]
            # Hyperion rounds an odd length up, and leaves out the byte that it adds.
            if length > 512 or len(datagram) < 18 or len(data) < length - 1 + length % 2:
                raise Malformed
            place = self._place(int.from_bytes(datagram[14:16], "little"))
            name = f"Art-Net from {sender[0]}"
            source = mixer.source(key, name, now, timeout=_TIMEOUT, places=self._places)
            self._check_port(source, sender, place, now)
            self._take(source, place, data, datagram[12], now, may_sync=True)
        else:
            raise Ignored
        return False

    def answer(self, query: bytes, own: Address) -> list[bytes]:
        """An ArtPollReply for each universe, since xLights reads only the first port of one."""
        low, high = 0, 0x7FFF
        if len(query) >= 18 and query[12] & _TARGETED:
            high, low = struct.unpack_from(">HH", query, 14)
        numbered = enumerate(self._universes[:255], start=1)
        return [self._reply(own, *each) for each in numbered if low <= each[1] <= min(high, 0x7FFF)]

    def _reply(self, own: Address, index: int, universe: int) -> bytes:
        address = bytes(4) if ":" in own[0] else socket.inet_aton(own[0])
        names = (
            b"tmled",
            f"tmled bridge: {self._layout}".encode("ascii", "replace")[:63],
            b"#0001 [0000] OK",
        )
        return b"".join(
            [
                _MAGIC + _POLL_REPLY + address + struct.pack("<H", self.port),
                struct.pack(">HBBH4x", 1, universe >> 8, universe >> 4 & 15, _UNKNOWN_MAKER),
                struct.pack(">18s64s64sH", *names, 1),
                struct.pack("B3x4xB3x4xB3x", _OUTPUT_PORT, _DATA_FLOWS, universe & 15),
                struct.pack("13x4sBB26x", address, index, _15_BIT_ADDRESSES),
            ]
        )
