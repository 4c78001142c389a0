"""What a card tells the senders that ask."""

import dataclasses
from importlib.metadata import version

from amaranth.hdl import Cat, Const, Module, Signal
from amaranth.lib.wiring import In

from tmled.gateware.common.packet_head import PacketHead
from tmled.gateware.common.states import States
from tmled.gateware.controller.sources.packets import Traffic
from tmled.gateware.net import templates
from tmled.gateware.net.services import Answers, RateLimit, Service
from tmled.gateware.net.signatures import UDP_PAYLOAD, Route
from tmled.gateware.net.templates import (
    Action,
    Instruction,
    Piece,
    Template,
    decimal,
    join,
    joined_by,
    text,
    variable,
)
from tmled.protocol import universes
from tmled.protocol.ethernet import DDP_PORT, MAKER, PADDED_QUERY, REPLY, CardStatus, Flag, Target
from tmled.protocol.settings.memory_map import NAME_SIZE

NUMBERS = {"link": 2, "busy": 1, "memory_fault": 1}
"""The bytes of each number in a status that is no counter."""
COUNTERS = [each.name for each in dataclasses.fields(CardStatus) if each.name not in NUMBERS]

_QUERY = bytes([Flag.VERSION_1 | Flag.QUERY])
_QUERY_MASK = bytes([0xC0 | Flag.QUERY | Flag.REPLY])
_NEVER = 2047


def _ddp_reply(*body: Piece) -> Template:
    header = join(bytes([REPLY, 0, 0]), templates.of_request(UDP_PAYLOAD + 3, 1), bytes(6))
    ports = DDP_PORT, templates.ASKERS_PORT
    return templates.udp_packet(templates.ASKER, ports, header, *body, length_at=8)


def _status() -> Template:
    digits = ([Instruction(Action.HEX, f"mac.{n}", half) for half in (1, 2)] for n in range(6))
    numbers = {name: decimal(name, size) for name, size in NUMBERS.items()}
    numbers |= {name: Instruction(Action.COUNTER, n) for n, name in enumerate(COUNTERS)}
    return _ddp_reply(
        f'{{"status":{{"man":"{MAKER}","mod":"ethernet","ver":"{version("tmled")}","mac":"'.encode(),
        *(joined_by(b":", digits), f'","push":true,"{MAKER}":{{'.encode()),
        joined_by(b",", (join(f'"{name}":'.encode(), number) for name, number in numbers.items())),
        b"}}}",
    )


class DdpQueries(Answers):
    """The status, the config, and the empty reply that DDP wants for all else.

    The variable `config` says where the text has the rest of the config.
    """

    routes = (
        Route(
            Traffic.STATUS,
            DDP_PORT,
            True,
            _QUERY + b"\0\0%c" % Target.STATUS,
            _QUERY_MASK + b"\0\0\xff",
        ),
        Route(
            Traffic.CONFIG,
            DDP_PORT,
            True,
            _QUERY + b"\0\0%c" % Target.CONFIG,
            _QUERY_MASK + b"\0\0\xff",
        ),
        Route(Traffic.OTHER_QUERY, DDP_PORT, True, _QUERY, _QUERY_MASK),
    )

    def __init__(self) -> None:
        address = joined_by(b".", (decimal(f"address.{n}") for n in range(4)))
        config = _ddp_reply(b'{"config":{"ip":"', address, b'",', text("config"))
        answers: dict[int, Template] = {
            Traffic.STATUS: _status(),
            Traffic.CONFIG: config,
            Traffic.OTHER_QUERY: _ddp_reply(),
        }
        super().__init__(
            answers, {Traffic.STATUS: UDP_PAYLOAD + PADDED_QUERY, Traffic.CONFIG: _NEVER}
        )


class ArtPollReplies(Service):
    """Tells of `count` universes from `first` on, at Art-Net's port and then at the asker's.

    It answers four polls at once, and then two a second. `name` says where the text has the name.
    """

    kinds = (Traffic.ART_POLL,)
    routes = (Route(Traffic.ART_POLL, universes.ARTNET_PORT, True, universes.ARTNET_POLL),)
    templates = (
        templates.udp_packet(
            templates.ASKER,
            (universes.ARTNET_PORT, variable("poller_port", 2)),
            *universes.poll_reply(
                address=templates.OUR_ADDRESS,
                mac=variable("mac", 6),
                name=text("name"),
                long_name=join(b"tmled card: ", text("name"), bytes(64 - 12 - NAME_SIZE)),
                net=variable("universe", 2),
                universe=variable("universe.2", 1),
                index=variable("universe.3", 1),
            ),
        ),
    )

    first: Signal
    count: Signal

    def __init__(self) -> None:
        super().__init__(first=In(15), count=In(12))
        self._universe, self._index, self._port = Signal(16), Signal(8), Signal(16)
        parts = (Cat(self._universe[at : at + 4], Const(0, 4)) for at in (0, 4))
        universe = Cat(self._index, *parts, self._universe[8:])
        self.variables = {"universe": universe, "poller_port": self._port}

    def elaborate(self, platform: object) -> Module:
        m = Module()
        request, universe, index, port = self.request, self._universe, self._index, self._port
        states = States(m, "idle", "head", "begin", "check", "answer", "next", "release")
        head = PacketHead(m, request, UDP_PAYLOAD + 18, reading=states["head"])
        m.submodules.limit = limit = RateLimit(4)
        slow = Signal(5)
        m.d.sync += slow.eq(slow + self.ticks.slow)
        m.d.comb += [
            limit.tick.eq(self.ticks.slow & slow.all()),
            limit.spend.eq(states["idle"] & request.valid & limit.allowed),
            request.index.eq(head.index),
            request.release.eq(states["release"]),
            self.replies.wanted.eq(states["answer"]),
        ]
        is_targeted = (head.big(UDP_PAYLOAD + 12) & universes.TARGETED).any()
        is_targeted &= head.big(UDP_PAYLOAD - 4, 2) >= 8 + 18
        high, low = head.big(UDP_PAYLOAD + 14, 2), head.big(UDP_PAYLOAD + 16, 2)
        askers_port = head.big(UDP_PAYLOAD - 8, 2)
        with states.during("idle"), m.If(request.valid):
            m.d.sync += port.eq(universes.ARTNET_PORT)
            with m.If(limit.allowed):
                states.go("head")
            with m.Else():
                states.go("release")
        with states.during("head"), m.If(head.has(UDP_PAYLOAD + 18)):
            states.go("begin")
        with states.during("begin"):
            m.d.sync += [universe.eq(self.first), index.eq(1)]
            states.go("check")
        with states.during("check"):
            with m.If(is_targeted & ((universe < low) | (universe > high))):
                states.go("next")
            with m.Else():
                states.go("answer")
        with states.during("answer"), m.If(self.replies.done):
            states.go("next")
        with states.during("next"):
            m.d.sync += [universe.eq(universe + 1), index.eq(index + 1)]
            with m.If((index < self.count) & (index != universes.MOST_POLL_REPLIES)):
                states.go("check")
            with m.Elif(port != askers_port):
                m.d.sync += port.eq(askers_port)
                states.go("begin")
            with m.Else():
                states.go("release")
        with states.during("release"):
            states.go("idle")
        return m
