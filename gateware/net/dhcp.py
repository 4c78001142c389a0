"""An address from a DHCP server (RFC 2131)."""

from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib.wiring import In, Out

from tmled.gateware.common.counting import delayed
from tmled.gateware.common.states import States
from tmled.gateware.net.services import Service
from tmled.gateware.net.signatures import DHCP_REPLY, UDP_PAYLOAD, Route
from tmled.gateware.net.templates import (
    EVERYONE,
    OUR_ADDRESS,
    Destination,
    Piece,
    Template,
    udp_packet,
    variable,
)

_SERVER_PORT, _CLIENT_PORT = 67, 68
_COOKIE = 0x63825363
_OPTIONS = UDP_PAYLOAD + 240
_LEASE_TIME, _MESSAGE_TYPE, _SERVER, _END = 51, 53, 54, 255
_DISCOVER, _OFFER, _REQUEST, _ACK, _NAK = 1, 2, 3, 5, 6
_FIRST_WAIT, _LONGEST_WAIT = 4, 10  # Powers of two, of 64ths of a second.
_REQUESTS = 4


def _message(kind: int, to: Destination, *options: Piece, bound: bool) -> Template:
    """With no address, it asks for a broadcast in reply."""
    own = OUR_ADDRESS if bound else bytes(4)
    return udp_packet(
        to,
        (_CLIENT_PORT, _SERVER_PORT.to_bytes(2)),
        *(b"\1\1\6\0", variable("transaction", 4), bytes([0, 0, 0 if bound else 0x80, 0]), own),
        *(bytes(12), variable("mac", 6), bytes(202), _COOKIE.to_bytes(4)),
        *(bytes([_MESSAGE_TYPE, 1, kind]), *options, bytes([_END]), bytes(56)),
        source=own,
    )


class DhcpClient(Service):
    """While `enabled`, it keeps asking until it is `bound` to an `address`.

    It renews that from half of the lease on, with any server from seven eighths on, and gives it up
    at its end. It asks again after a quarter of a second, and then ever more slowly, up to 16 s.
    """

    kinds = (DHCP_REPLY,)
    routes = (Route(DHCP_REPLY, _CLIENT_PORT, True, b"\2\1\6", to_any_address=True),)
    templates = (
        _message(_DISCOVER, EVERYONE, bound=False),
        _message(
            _REQUEST,
            EVERYONE,
            *(b"\x32\4", variable("offered", 4), bytes([_SERVER, 4]), variable("server", 4)),
            bound=False,
        ),
        _message(
            _REQUEST, Destination(variable("server_mac", 6), variable("server", 4)), bound=True
        ),
        _message(_REQUEST, EVERYONE, bound=True),
    )

    enabled: Signal
    bound: Signal
    address: Signal

    def __init__(self) -> None:
        super().__init__(enabled=In(1), bound=Out(1), address=Out(32))
        self._transaction, self._server, self._server_mac = Signal(32), Signal(32), Signal(48)
        self.variables = {"transaction": self._transaction, "offered": self.address}
        self.variables |= {"server": self._server, "server_mac": self._server_mac}

    def elaborate(self, platform: object) -> Module:
        m = Module()
        replies = self.replies
        heard, kind, fields = self._parse(m)
        lease, age = Signal(32), Signal(32)
        m.d.sync += age.eq(age + self.ticks.second)
        is_half_over = delayed(m, age > lease >> 1, 1, "is_half_over")
        is_nearly_over = delayed(
            m, age >= delayed(m, lease - (lease >> 3), 1, "late"), 1, "rebinds"
        )
        is_over = delayed(m, age > lease, 1, "is_over")
        waited, tries = Signal(_LONGEST_WAIT + 1), Signal(range(_LONGEST_WAIT - _FIRST_WAIT + 2))
        m.d.sync += waited.eq(waited + (self.ticks.slow & ~waited[-1]))
        is_due = (tries == 0) | Cat(waited[_FIRST_WAIT:], waited[-1]).bit_select((tries - 1)[:3], 1)

        states = States(m, "start", "selecting", "requesting", "bound", "settling", "renewing")
        m.d.comb += self.bound.eq(states["bound"] | states["settling"] | states["renewing"])
        asks = states["selecting"] | states["requesting"] | states["renewing"]
        with m.If(replies.done):
            m.d.sync += [replies.wanted.eq(0), waited.eq(0), tries.eq(tries + ~tries.all())]
        with m.Elif(asks & is_due & ~replies.wanted & self.enabled):
            m.d.sync += replies.wanted.eq(1)
            m.d.sync += replies.template.eq(
                Mux(self.bound, 2 + is_nearly_over, states["requesting"])
            )

        def move(state: str) -> None:
            m.d.sync += tries.eq(0)
            states.go(state)

        def take_lease() -> None:
            m.d.sync += [self.address.eq(fields["offered"]), self._server.eq(fields["server"])]
            m.d.sync += [
                self._server_mac.eq(fields["sender"]),
                lease.eq(fields["lease"]),
                age.eq(0),
            ]

        is_ack = heard & (kind == _ACK) & fields["lease"].any()
        is_refused = heard & (kind == _NAK) | ~self.enabled
        with states.during("start"), m.If(self.enabled & self.ticks.fine):
            m.d.sync += self._transaction.eq(self.random ^ self.identity.mac)
            states.go("selecting")
        with states.during("selecting"), m.If(heard & (kind == _OFFER)):
            take_lease()
            move("requesting")
        with states.during("requesting"):
            with m.If(is_ack):
                take_lease()
                move("settling")
            with m.Elif(is_refused | (tries > _REQUESTS)):
                # It waits before it begins again, or a server that refuses would be flooded.
                m.d.sync += [tries.eq(1), waited.eq(0)]
                states.go("start")
        with states.during("settling"):
            states.go("bound")
        with states.during("bound"), m.If(is_half_over | ~self.enabled):
            m.d.sync += self._transaction.eq(self.random)
            move("renewing")
        with states.during("renewing"):
            with m.If(is_ack):
                take_lease()
                move("settling")
            with m.Elif(is_refused | is_over):
                move("start")
            with m.Elif(is_nearly_over & (replies.template == 2) & ~replies.wanted):
                m.d.sync += tries.eq(0)
        return m

    def _parse(self, m: Module) -> tuple[Value, Signal, dict[str, Signal]]:
        """A strobe for a sound reply to us, its type, and what it says."""
        request = self.request
        reading, heard = Signal(), Signal()
        at, byte = delayed(m, request.index, 2, "at"), request.data
        has_byte = delayed(m, reading, 2, "has_byte") & reading
        m.d.sync += [reading.eq(request.valid & ~request.release), heard.eq(0)]
        m.d.sync += request.index.eq(Mux(reading & ~request.release, request.index + 1, 0))
        latest = Signal(48, reset_less=True)  # The last bytes, up to the one before `at`.
        with m.If(has_byte):
            m.d.sync += latest.eq(Cat(byte, latest))
        fields = {name: Signal(32, name=name) for name in ("offered", "server", "lease")}
        fields["sender"] = Signal(48, name="sender")
        kind, is_sound = Signal(8), Signal()
        wanted = {8: self._transaction, 34: self.identity.mac, 240: Const(_COOKIE, 32)}
        option, left, expects = Signal(8), Signal(8), Signal(2)  # Its code, its length, or more.
        with m.If(~has_byte):
            m.d.sync += [is_sound.eq(1), expects.eq(0), left.eq(0), option.eq(0)]
            with m.If(reading):
                m.d.sync += [kind.eq(0), fields["lease"].eq(0), fields["server"].eq(0)]
        with m.Elif(at == 12):
            m.d.sync += fields["sender"].eq(latest)
        with m.Elif(at == UDP_PAYLOAD + 20):
            m.d.sync += fields["offered"].eq(latest)
        with m.Elif((at >= _OPTIONS) & (option != _END)):
            with m.If(left.any()):
                m.d.sync += left.eq(left - 1)
                for code, field in (
                    (_MESSAGE_TYPE, kind),
                    (_SERVER, fields["server"]),
                    (_LEASE_TIME, fields["lease"]),
                ):
                    with m.If(option == code):
                        m.d.sync += field.eq(Cat(byte, field))
            with m.Elif(expects):
                m.d.sync += [left.eq(byte), expects.eq(0)]
            with m.Else():
                m.d.sync += [option.eq(byte), expects.eq(byte.any())]
        for end, value in wanted.items():
            with m.If(has_byte & (at == UDP_PAYLOAD + end) & (latest[: len(value)] != value)):
                m.d.sync += is_sound.eq(0)

        first = fields["offered"][24:]
        is_usable = (first != 0) & (first != 127) & (first < 224) & fields["server"].any()
        with m.If(has_byte & (at + 4 == request.length)):
            m.d.comb += request.release.eq(1)
            m.d.sync += heard.eq(is_sound & (at > _OPTIONS) & (is_usable | (kind == _NAK)))
        return heard, kind, fields
