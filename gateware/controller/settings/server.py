"""A card's settings over the network, for whoever has its key."""

from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib.wiring import In, Out

from tmled.gateware.common.counting import delayed
from tmled.gateware.common.packet_head import PacketHead
from tmled.gateware.common.states import States
from tmled.gateware.controller.settings.loader import Setup
from tmled.gateware.controller.sources.packets import Traffic
from tmled.gateware.net import templates
from tmled.gateware.net.services import Service
from tmled.gateware.net.signatures import UDP_PAYLOAD, Route
from tmled.gateware.net.siphash import SipHash
from tmled.gateware.net.templates import Template, of_request, text, variable
from tmled.protocol.settings import packets
from tmled.protocol.settings.commands import Command
from tmled.protocol.settings.packets import HEADER, SETUP_PORT, SIGNATURE_BYTES

_DATA = UDP_PAYLOAD + HEADER.size


def _reply(*, to_all: bool, with_page: bool) -> Template:
    """A host takes a broadcast from no address even if the card's is not of its network."""
    return templates.udp_packet(
        templates.EVERYONE if to_all else templates.ASKER,
        (SETUP_PORT, templates.ASKERS_PORT),
        *(of_request(UDP_PAYLOAD, 8), variable("serial", 4), of_request(UDP_PAYLOAD + 12, 4)),
        *(variable("nonce", 8), variable("state", 2), templates.OUR_ADDRESS),
        [text("page")] * with_page,
        source=bytes(4) if to_all else templates.OUR_ADDRESS,
    )


class SettingsServer(Service):
    """Answers the packets of `tmled.protocol.settings.packets`, and passes signed ones to `setup`.

    `refused` is a strobe for a command whose signature is wrong. The first nonce is random, so a
    command from before a restart is as stale as any other.
    """

    kinds = (Traffic.SETUP,)
    routes = (Route(Traffic.SETUP, SETUP_PORT, True, packets.MAGIC),)
    templates = tuple(_reply(to_all=bool(n & 1), with_page=bool(n & 2)) for n in range(4))

    key: Signal
    serial: Signal
    setup: Setup
    refused: Signal

    def __init__(self) -> None:
        super().__init__(key=In(128), serial=In(32), setup=Out(Setup.signature), refused=Out(1))
        self._nonce, self._state, self._page = Signal(64), Signal(16), Signal(32)
        self.variables = {"nonce": self._nonce, "state": self._state, "page": self._page}
        self.variables["serial"] = self.serial

    def elaborate(self, platform: object) -> Module:
        m = Module()
        request, setup, nonce = self.request, self.setup, self._nonce
        names = "idle head check gather absorb compare execute feed answer release"
        states = States(m, *names.split())
        head = PacketHead(m, request, _DATA, reading=states["head"])
        command, argument = head.big(UDP_PAYLOAD + 6), head.big(UDP_PAYLOAD + 7)
        serial, size = head.big(UDP_PAYLOAD + 8, 4), (head.big(UDP_PAYLOAD - 4, 2) - 8)[:11]
        signature_at = delayed(m, size + (UDP_PAYLOAD - SIGNATURE_BYTES), 1, "signature_at")
        is_read = command == Command.READ
        m.d.comb += [setup.command.eq(command), setup.argument.eq(argument)]
        m.d.comb += [setup.execute.eq(states["execute"]), request.release.eq(states["release"])]
        m.d.comb += self._page.eq(Cat(Const(0, 8), (argument + 1)[:8], Const(0, 8), argument))

        m.submodules.hash = signer = SipHash()
        at, pace = Signal.like(request.index), Signal(5)
        word, gathered = Signal(64, reset_less=True), Signal(3)
        m.d.sync += [pace.eq(pace + 1), self.refused.eq(0), setup.data.valid.eq(0)]
        m.d.comb += [
            request.index.eq(Mux(states["head"], head.index, at)),
            signer.key.eq(self.key),
            signer.clear.eq(states["check"]),
            signer.last.eq(delayed(m, at > signature_at, 1, "is_last")),
            signer.words.payload.eq(Mux(signer.last, (size - SIGNATURE_BYTES) << 56, word)),
            self.replies.wanted.eq(states["answer"]),
            self.replies.template.eq(Cat(head.big(0)[0], is_read)),
        ]
        has_nonce = Signal()
        with m.If(self.ticks.slow & ~has_nonce):  # By then, much noise has gone into it.
            m.d.sync += [has_nonce.eq(1), nonce.eq(self.random)]
        with states.during("idle"), m.If(request.valid & has_nonce):
            states.go("head")
        with states.during("head"), m.If(head.has(_DATA)):
            states.go("check")
        with states.during("check"):
            shortest = Mux(is_read, packets.SHORTEST_READ, packets.SHORTEST_REQUEST)
            is_sound = (size >= shortest) & (size[:3] == 0)
            asks = command <= Command.READ
            is_ours = (serial == self.serial) | asks & (serial == packets.ANY_CARD)
            m.d.sync += [at.eq(UDP_PAYLOAD), pace.eq(0), self._state.eq(_swapped(setup.state))]
            with m.If(~is_sound | ~is_ours | (command > max(Command))):
                states.go("release")
            with m.Elif(asks):
                states.go("answer")
            with m.Else():
                states.go("gather")
        with states.during("gather"), m.If(pace[:2].all()):
            m.d.sync += [
                word.eq(Cat(word[8:], request.data)),
                at.eq(at + 1),
                gathered.eq(gathered + 1),
            ]
            with m.If(gathered.all()):
                states.go("absorb")
        with states.during("absorb"):
            m.d.comb += signer.words.valid.eq(pace[0])  # Once `last` is known.
            with m.If(signer.words.ready):
                m.d.sync += pace.eq(0)
                with m.If(signer.last):
                    states.go("compare")
                with m.Else():
                    states.go("gather")
        is_signed = delayed(m, signer.digest == word, 1, "is_signed")
        is_fresh = delayed(m, head.big(_DATA - 8, 8) == nonce, 1, "is_fresh")
        is_done = delayed(m, signer.done, 1, "is_done")
        with states.during("compare"), m.If(is_done):
            m.d.sync += [at.eq(_DATA), pace.eq(0), self.refused.eq(~is_signed)]
            with m.If(is_signed & is_fresh):
                m.d.sync += nonce[:32].eq(nonce[:32] + 1)
                states.go("execute")
            with m.Else():
                states.go("answer")
        with states.during("execute"):
            states.go("feed")
        with states.during("feed"), m.If(pace.all()):
            m.d.sync += [at.eq(at + 1), self._state.eq(_swapped(setup.state))]
            m.d.sync += setup.data.payload.eq(request.data)
            with m.If(at == signature_at):
                states.go("answer")
            with m.Else():
                m.d.sync += setup.data.valid.eq(command == Command.WRITE)
        with states.during("answer"), m.If(self.replies.done):
            states.go("release")
        with states.during("release"):
            states.go("idle")
        return m


def _swapped(state: Value) -> Value:
    return Cat(state[8:], state[:8])
