"""A board at the far end of a serial port: requests, replies and time-outs."""

import collections
import os
import random
import time
from collections.abc import Iterator
from typing import Self

from tmled.errors import TmledError
from tmled.host.port import LinkError, SerialPort
from tmled.protocol.link import (
    DEFAULT_BAUD,
    IDENTIFY,
    REFUSED,
    REPLY,
    VERSION,
    Packet,
    PacketParser,
    Role,
)

__all__ = ["ATTEMPTS", "LATENCY", "Link", "LinkError", "RefusedError"]

ATTEMPTS = 3
"""How often a request is sent, if it gets no reply."""

LATENCY = 16e-3
"""How long an FTDI bridge holds a reply back, unless its buffer fills first (AN232B-04)."""

_BRIDGE_BUFFER = 510  # Of the high-speed parts. The others send at 62 bytes.
_POLL_STEP = 0.5e-3
_TAGS = 255


class RefusedError(TmledError):
    """The board got a request intact, and would not carry it out."""


class Link:
    """An open port, behind which a board has said that it is a `design`.

    `timeout` is how long the board may keep silent, or take no bytes, before that is an error.
    Use it from one thread at a time.
    """

    def __init__(
        self,
        port: str | os.PathLike[str],
        design: Role,
        *,
        baud: int = DEFAULT_BAUD,
        timeout: float = 5.0,
    ) -> None:
        self.port = os.fspath(port)
        self.baud = baud
        self.timeout = timeout
        self._parser = PacketParser()
        self._packets: collections.deque[Packet] = collections.deque()
        # Replies to an earlier program's requests may still be on their way.
        self._tag = random.SystemRandom().randrange(_TAGS)
        self._port = SerialPort(self.port, baud, timeout)
        try:
            self.details = self._identify(design)
            """What the board says of itself, after its version and design."""
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._port.close()

    @property
    def damaged(self) -> int:
        """How many packets from the board were not intact."""
        return self._parser.damaged

    def send(self, kind: int, payload: bytes = b"") -> int:
        """Send a request without waiting for a reply. Returns its tag."""
        self._port.write(Packet(kind, self._new_tag(), payload).encode())
        return self._tag

    def receive(self, timeout: float | None = None) -> Packet | None:
        """The next packet that no request has claimed, or `None` if none comes in time."""
        deadline = time.monotonic() + (self.timeout if timeout is None else timeout)
        while not self._packets:
            if not self._read(deadline):
                break
        return self._packets.popleft() if self._packets else None

    def reply(self, tag: int, timeout: float | None = None) -> bytes | None:
        """The payload of the reply to a request, or `None` if it does not come in time.

        What the board sends unasked is kept for `receive`.
        """
        deadline = time.monotonic() + (self.timeout if timeout is None else timeout)
        in_time = True
        while (answer := self._claim(tag)) is None and in_time:
            in_time = self._read(deadline)
        return answer

    def request(
        self, kind: int, payload: bytes = b"", *, timeout: float | None = None, retry: bool = True
    ) -> bytes:
        """Send a request and return the payload of its reply.

        A board ignores a damaged request, so one that gets no reply is sent again. Turn `retry`
        off for a request that must not be carried out twice.
        """
        timeout = self.timeout if timeout is None else timeout
        attempts = ATTEMPTS if retry else 1
        on_the_wire = self._port.time_for(len(payload))
        tag = self._new_tag()  # One for all attempts, as a late reply is as good as any.
        for _ in range(attempts):
            self._port.write(Packet(kind, tag, payload).encode())
            answer = self.reply(tag, timeout / attempts + on_the_wire)
            if answer is not None:
                return answer
        raise self._no_answer(timeout)

    def poll(self, kind: int, reply_size: int) -> Iterator[bytes]:
        """Make a request over and over, and yield the replies, of `reply_size` bytes each.

        Requests go out as fast as the wire can carry replies, without waiting for them. So the
        replies fill the buffer of a USB bridge, which then does not hold them for `LATENCY`.
        """
        size = len(Packet(kind, 1, bytes(reply_size)).encode())
        window, interval = _BRIDGE_BUFFER // size + 2, self._port.time_for(size)
        asked: list[int] = []
        heard = paced = time.monotonic()
        losses = 0
        while True:
            now = time.monotonic()
            if now > heard + self.timeout / ATTEMPTS:
                heard, losses = now, losses + 1
                if losses == ATTEMPTS:
                    raise self._no_answer(self.timeout)
                window += 1  # All may be lost, or just late.
            count = min(window - len(asked), int((now - paced) / interval + 1))
            if count > 0:
                tags = [self._new_tag() for _ in range(count)]
                self._port.write(b"".join(Packet(kind, tag).encode() for tag in tags))
                asked += tags
                paced = min(now + interval, paced + count * interval)
            time.sleep(_POLL_STEP)
            self._read(now if len(asked) < window else heard + self.timeout / ATTEMPTS)
            for tag in list(asked):
                if (answer := self._claim(tag)) is not None:
                    del asked[: asked.index(tag) + 1]  # The board answers in order.
                    heard, losses = time.monotonic(), 0
                    yield answer

    def _new_tag(self) -> int:
        self._tag = self._tag % _TAGS + 1
        # A reply that nobody waited for would be taken for a new one, now that its tag is back.
        for stale in [packet for packet in self._packets if packet.tag == self._tag]:
            self._packets.remove(stale)
        return self._tag

    def _claim(self, tag: int) -> bytes | None:
        """The payload of the reply with `tag`, if that has come."""
        for packet in self._packets:
            if packet.tag == tag and packet.kind & REPLY:
                self._packets.remove(packet)
                if packet.kind == REFUSED:
                    raise RefusedError(
                        f"the board on {self.port} refused a request; build its bitstream "
                        "again with this version of tmled"
                    )
                return packet.payload
        return None

    def _no_answer(self, timeout: float) -> LinkError:
        return LinkError(
            f"no answer from {self.port} in {timeout:g} s; check the cable, that the board holds "
            f"a tmled bitstream, and that it was built for {self.baud} baud"
        )

    def _identify(self, design: Role) -> bytes:
        answer = self.request(IDENTIFY)
        wanted = design.name.lower()
        remedy = f"program it with `tmled build --design {wanted} --program`"
        if answer[:1] != bytes([VERSION]):
            raise LinkError(f"the board on {self.port} is from another version of tmled; {remedy}")
        if answer[1:2] != bytes([design]):
            names = {bytes([other]): other.name.lower() for other in Role}
            found = names.get(answer[1:2], "design unknown here")
            raise LinkError(f"the board on {self.port} is a {found}, not a {wanted}; {remedy}")
        return answer[2:]

    def _read(self, deadline: float) -> bool:
        """Take in what has come, waiting a little if nothing has. False once past `deadline`."""
        self._packets += self._parser.feed(self._port.read(wait=time.monotonic() < deadline))
        return time.monotonic() < deadline
