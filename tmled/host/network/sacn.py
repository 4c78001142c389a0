"""sACN, which is ANSI E1.31-2018."""

import struct

from tmled.host.network.interfaces import Address
from tmled.host.network.mixer import Ignored
from tmled.host.network.receiver import Malformed, UniverseReceiver
from tmled.protocol.universes import SACN_MAGIC, SACN_PORT, SACN_TIMEOUT

_ROOT = struct.Struct(">4x12s2xI16s2xI")
_DATA = struct.Struct(">108xBHBBH8xHB")
_SYNC = struct.Struct(">45xH2x")
_PREVIEW, _TERMINATED = 0x80, 0x40


class SacnReceiver(UniverseReceiver):
    name = "sACN"
    port = SACN_PORT
    first_universe = 1

    @property
    def groups(self) -> list[str]:
        syncs = (source.sync_address for source in self._mixer.sources.values())
        numbers = {*self._universes, *syncs}
        return [f"239.255.{n >> 8}.{n & 255}" for n in sorted(numbers) if 0 < n < 64000]

    def feed(self, datagram: bytes, sender: Address, now: float) -> bool:
        if len(datagram) < _SYNC.size:
            raise Malformed
        magic, root_vector, identifier, vector = _ROOT.unpack_from(datagram)
        if magic != SACN_MAGIC:
            raise Malformed
        source = self._mixer.sources.get(identifier)
        if (root_vector, vector) == (4, 2) and len(datagram) >= _DATA.size:
            self._feed_data(datagram, identifier, sender, now)
        elif root_vector != 8:
            raise Malformed
        elif vector == 1 and source and 0 < source.sync_address == _SYNC.unpack_from(datagram)[0]:
            self._mixer.show(source, source.assembler.sync(now), now)
        else:
            raise Ignored
        return False

    def _feed_data(self, datagram: bytes, identifier: bytes, sender: Address, now: float) -> None:
        priority, sync, sequence, options, universe, count, code = _DATA.unpack_from(datagram)
        data = datagram[_DATA.size :][: count - 1]  # The count includes the start code.
        if not 1 <= count <= 513 or len(data) != count - 1:
            raise Malformed
        if code or options & _PREVIEW:
            raise Ignored
        place, mixer = self._place(universe), self._mixer
        if options & _TERMINATED:
            if source := mixer.sources.get(identifier):
                if source.assembler.due < now + SACN_TIMEOUT:
                    mixer.show(source, source.assembler.expire(), now)
                source.claims.pop(place, None)
                if not source.claims:
                    del mixer.sources[identifier]
            return
        name = f"sACN from {sender[0]} at priority {priority}"
        source = mixer.source(
            identifier, name, now, timeout=SACN_TIMEOUT, places=self._places, priority=priority
        )
        source.priorities[place], source.sync_address = priority, sync
        self._take(source, place, data, sequence, now, may_sync=sync != 0)
