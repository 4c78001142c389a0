"""What the three network protocols share. Nothing here touches a socket."""

from typing import ClassVar

from tmled.host.network.assembler import Chunk, Late
from tmled.host.network.interfaces import Address
from tmled.host.network.mixer import Ignored, Mixer, Source
from tmled.host.network.sequence import SequenceCounter
from tmled.protocol.controller import Layout


class Malformed(Exception):
    """A datagram that is not of its protocol, or is cut short."""


class NetworkReceiver:
    """One protocol. Times are in seconds, from any origin."""

    name: ClassVar[str]
    port: ClassVar[int]

    def __init__(
        self, mixer: Mixer, layout: Layout, *, universe: int | None = None, size: int = 510
    ) -> None:
        self._mixer, self._layout = mixer, layout

    def feed(self, datagram: bytes, sender: Address, now: float) -> bool:
        """Take a datagram, or raise `Malformed` or `Ignored`. True if it asks for an `answer`."""
        raise NotImplementedError

    def answer(self, query: bytes, own: Address) -> list[bytes]:
        return []

    @property
    def groups(self) -> list[str]:
        """The multicast groups that it needs."""
        return []

    def _add(self, source: Source, chunk: Chunk, *, may_sync: bool = True) -> None:
        try:
            if frame := source.assembler.add(chunk, may_sync=may_sync):
                self._mixer.show(source, frame, chunk.time)
        except Late:
            raise Ignored from None

    def _check_port(self, source: Source, sender: Address, place: int | None, now: float) -> None:
        if source.is_rival(sender[1], place, now):
            self._mixer.tell_of_rivals(source.name, "a later program on that computer")
            raise Ignored


class UniverseReceiver(NetworkReceiver):
    """Lays universes of `size` channels end to end, from the number `universe`."""

    first_universe: ClassVar[int]

    def __init__(
        self, mixer: Mixer, layout: Layout, *, universe: int | None = None, size: int = 510
    ) -> None:
        super().__init__(mixer, layout)
        first = self.first_universe if universe is None else universe
        self._size = size
        self._places = set(range(0, len(mixer.levels), size))
        self._universes = range(first, first + len(self._places))
        self._told_of_outside = False

    def _place(self, universe: int) -> int:
        if universe in self._universes:
            return (universe - self._universes.start) * self._size
        first, last = self._universes[0], self._universes[-1]
        # One line is enough, unless a later one is the likelier mistake.
        if not self._told_of_outside or universe == first - 1:
            self._told_of_outside = True
            span = f"universe {first}" if first == last else f"universes {first} to {last}"
            self._mixer.tell(
                f"{self.name} universe {universe} is outside the strips, which take {span}. If "
                f"they start at that one, give --universe {universe}."
            )
        raise Ignored

    def _take(
        self, source: Source, place: int, data: bytes, sequence: int, now: float, *, may_sync: bool
    ) -> None:
        room = len(self._mixer.levels) - place
        if len(data) > self._size or len(data) > room:
            self._tell_of_excess(data, room)
            data = data[: min(self._size, room)]
        if place not in source.counters:
            source.counters[place] = SequenceCounter(256, behind=20)
        number = source.counters[place].count(sequence, place)
        self._add(source, Chunk(place, place + len(data), data, number, now), may_sync=may_sync)
        if source.frames == 2 and 0 not in source.claims and self._size in source.claims:
            second = self._universes[1]
            self._mixer.tell(
                f"{source.name} starts at universe {second}, and the strips at {second - 1}. If "
                f"the first pixels stay dark, give --universe {second}."
            )

    def _tell_of_excess(self, data: bytes, room: int) -> None:
        if room > self._size and any(data[self._size :]):
            self._mixer.tell(
                f"{self.name} universes carry more than {self._size} channels, and the rest is "
                f"lost. If colours are wrong further along, give --universe-size {len(data)}."
            )
        elif any(data[room:]) and not self._told_of_outside:
            self._mixer.tell(
                f"{self.name} data runs past the strips, which end at channel {room} of universe "
                f"{self._universes[-1]}, and the rest is lost. Check the sender's pixel count and "
                "its start channel."
            )
        self._told_of_outside |= any(data[min(self._size, room) :])
