"""Art-Net 4."""

import socket
import struct

from tmled.host.network.interfaces import Address
from tmled.host.network.mixer import Ignored
from tmled.host.network.receiver import Malformed, UniverseReceiver
from tmled.protocol import universes


class ArtNetReceiver(UniverseReceiver):
    name = "Art-Net"
    port = universes.ARTNET_PORT
    first_universe = 0

    def feed(self, datagram: bytes, sender: Address, now: float) -> bool:
        if len(datagram) < 12 or not datagram.startswith(universes.ARTNET_MAGIC):
            raise Malformed
        opcode, key, mixer = datagram[:10], (self.name, sender[0]), self._mixer
        if opcode == universes.ARTNET_POLL:
            return True
        if opcode == universes.ARTNET_SYNC and (source := mixer.sources.get(key)):
            self._check_port(source, sender, None, now)
            mixer.show(source, source.assembler.sync(now), now)
        elif opcode == universes.ARTNET_DMX:
            length = int.from_bytes(datagram[16:18])
            data = datagram[18 : 18 + length]
            # Hyperion rounds an odd length up, and leaves out the byte that it adds.
            if length > 512 or len(datagram) < 18 or len(data) < length - 1 + length % 2:
                raise Malformed
            place = self._place(int.from_bytes(datagram[14:16], "little"))
            name = f"Art-Net from {sender[0]}"
            source = mixer.source(
                key, name, now, timeout=universes.ARTNET_TIMEOUT, places=self._places
            )
            self._check_port(source, sender, place, now)
            self._take(source, place, data, datagram[12], now, may_sync=True)
        else:
            raise Ignored
        return False

    def answer(self, query: bytes, own: Address) -> list[bytes]:
        """An ArtPollReply for each universe, since xLights reads only the first port of one."""
        low, high = 0, 0x7FFF
        if len(query) >= 18 and query[12] & universes.TARGETED:
            high, low = struct.unpack_from(">HH", query, 14)
        numbered = enumerate(self._universes[: universes.MOST_POLL_REPLIES], start=1)
        return [self._reply(own, *each) for each in numbered if low <= each[1] <= min(high, 0x7FFF)]

    def _reply(self, own: Address, index: int, universe: int) -> bytes:
        about = f"tmled bridge: {self._layout}".encode("ascii", "replace")[:63]
        pieces = universes.poll_reply(
            address=bytes(4) if ":" in own[0] else socket.inet_aton(own[0]),
            mac=bytes(6),
            name=b"tmled".ljust(18, b"\0"),
            long_name=about.ljust(64, b"\0"),
            net=bytes([universe >> 8, universe >> 4 & 15]),
            universe=bytes([universe & 15]),
            index=bytes([index]),
        )
        return b"".join(pieces)
