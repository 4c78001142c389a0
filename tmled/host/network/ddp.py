"""DDP, the Distributed Display Protocol."""

from importlib.metadata import version

from tmled.host.channels import pixel_offsets, spread, to_channels
from tmled.host.network.assembler import Chunk
from tmled.host.network.interfaces import Address
from tmled.host.network.mixer import Ignored, to_levels
from tmled.host.network.receiver import Malformed, NetworkReceiver
from tmled.host.network.sequence import SequenceCounter
from tmled.protocol.ethernet import (
    DDP_HEADER,
    DDP_PORT,
    MAKER,
    PIXEL_KINDS,
    SIXTEEN_BITS,
    Flag,
    Target,
    reply,
    string_of,
)

_TIMEOUT = 2.5
_CONTROL = 246
# As plain numbers, which are ten times as quick to test.
_PUSH, _QUERY, _REPLY, _TIMECODE = map(int, (Flag.PUSH, Flag.QUERY, Flag.REPLY, Flag.TIMECODE))
_JSON_TARGETS = {_CONTROL, Target.CONFIG, Target.STATUS}


class DdpReceiver(NetworkReceiver):
    """Like WLED, it takes any type of data, for any target but those that carry JSON."""

    name = "DDP"
    port = DDP_PORT

    def feed(self, datagram: bytes, sender: Address, now: float) -> bool:
        if len(datagram) < DDP_HEADER.size:
            raise Malformed
        flags, sequence, kind, target, offset, length = DDP_HEADER.unpack_from(datagram)
        if flags >> 6 != 1:
            raise Malformed
        is_json = target in _JSON_TARGETS
        if flags & (_QUERY | _REPLY) or is_json:
            if flags & (_QUERY | _REPLY) == _QUERY and is_json and target != _CONTROL:
                return True
            raise Ignored
        data = datagram[DDP_HEADER.size + (4 if flags & _TIMECODE else 0) :][:length]
        wide = kind & 7 == SIXTEEN_BITS
        if len(data) < length or (wide and length and (offset | length) & 1):
            raise Malformed

        key = self.name, sender[0]
        if not data and key not in self._mixer.sources:
            raise Ignored  # A push that is broadcast for other devices.
        source = self._mixer.source(
            key, f"DDP from {sender[0]}", now, timeout=_TIMEOUT, places=None
        )
        self._check_port(source, sender, offset if data else None, now)
        if not source.counters:
            source.counters[0] = SequenceCounter(16, behind=7, may_skip_zero=True)
        number = source.counters[0].count(sequence & 15, offset if data else None)
        try:
            if data:
                self._add(source, self._chunk(kind, offset >> wide, data, wide, number, now))
        finally:
            if flags & _PUSH:
                self._mixer.show(source, source.assembler.sync(now), now)
        return False

    def _chunk(
        self, kind: int, offset: int, data: bytes, wide: bool, number: int, now: float
    ) -> Chunk:
        layout, size = self._layout, len(self._mixer.levels)
        channels = PIXEL_KINDS.get(kind >> 3 & 7)
        if offset + (len(data) >> wide) > (channels * layout.total_pixels if channels else size):
            self._mixer.tell(
                f"DDP data runs past the last of the {size} channels, and the rest is lost. Check "
                "the sender's number of channels. In xLights, turn Keep Channel Numbers off; in "
                "FPP, choose DDP One Based."
            )
        if channels and layout.pixel_sizes != {channels}:
            string, first, skipped = layout.as_string, -(-offset // channels), -offset % channels
            levels = to_levels(data, wide=wide)
            levels = levels[skipped : len(levels) - (len(levels) - skipped) % channels]
            levels = to_channels(string, levels.reshape(-1, channels), first)
            before = int(pixel_offsets(string)[min(first, layout.total_pixels)])
            offset, levels = spread(string, levels, before)
            data, wide = levels.astype(">u2").tobytes(), True
        if offset >= size:
            raise Ignored
        data = data[: size - offset << wide]
        return Chunk(offset, offset + (len(data) >> wide), data, number, now)

    def answer(self, query: bytes, own: Address) -> list[bytes]:
        if query[3] == Target.STATUS:
            about = {"man": MAKER, "mod": "bridge", "ver": version("tmled"), "push": True}
            return [reply(Target.STATUS, about)]
        return [reply(Target.CONFIG, string_of(own[0], len(self._mixer.levels)))]
