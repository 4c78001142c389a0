"""The controller's side of our own protocol: what each request does, and the replies."""

from typing import Any

from amaranth.hdl import Array, Cat, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from tmled.gateware.common.counting import delayed, look_up
from tmled.gateware.common.part import Part
from tmled.gateware.common.states import States
from tmled.gateware.controller.signatures import FRAME_BYTES
from tmled.gateware.serial.packets import PACKET_BYTES, PacketReceiver
from tmled.gateware.serial.uart import RECEIVED_BYTES
from tmled.protocol.controller import MODES, Layout, Request, Settings
from tmled.protocol.framing import Mode
from tmled.protocol.link import IDENTIFY, REFUSED, REPLY, Design, identity

SETTINGS = data.StructLayout({"codes": data.ArrayLayout(8, 3), "mode": 8, "standby": 8})
"""As `Settings` are on the link."""

PROGRESS = data.StructLayout({"shown": 32, "rejected": 32, "skipped": 32, "busy": 8})
"""As `Status` starts on the link."""

_QUICK_BITS = 6


class Commands(Part):
    """Carries out the packets in `received`, and offers a reply to each intact one on `replies`.

    `active` is high during a packet, which `stalled` cuts off. A frame's levels go to `frame` as
    they come, with `wide` high if they have 16 bits, and `rgb` if white is left out. `changed` is
    a strobe for new `settings`, and `rejected` for a damaged packet.

    There is room for one reply, so a host that floods the board with requests loses some replies.
    """

    def __init__(self, layout: Layout, initial: Settings, *, has_standby: bool) -> None:
        self._layout, self._has_standby = layout, has_standby
        self._codes = initial.codes
        self._initial = int.from_bytes(initial.encode(), "little")
        super().__init__(
            {
                "received": In(RECEIVED_BYTES),
                "stalled": In(1),
                "active": Out(1),
                "frame": Out(FRAME_BYTES),
                "wide": Out(1),
                "rgb": Out(1),
                "settings": Out(SETTINGS, init=SETTINGS.from_bits(self._initial)),
                "changed": Out(1),
                "rejected": Out(1),
                "progress": In(PROGRESS),
                "replies": Out(PACKET_BYTES),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.receiver = receiver = PacketReceiver()
        wiring.connect(m, wiring.flipped(self.received), receiver.received)
        m.d.comb += [receiver.abort.eq(self.stalled), self.active.eq(receiver.active)]

        is_frame = Signal()
        is_settings = Signal()
        is_identify = Signal()
        is_status = Signal()
        started = Signal()
        is_strips = Signal()
        kinds = [Request.FRAME_8, Request.CHANNELS_8]
        kinds += [Request.FRAME_16, Request.CHANNELS_16] * (self._layout.level_bits == 16)
        m.d.sync += [
            started.eq(receiver.start),
            self.wide.eq(receiver.kind[0]),
            self.rgb.eq(~receiver.kind[1]),
            is_frame.eq(receiver.kind.matches(*kinds)),
            is_strips.eq(receiver.kind == Request.STRIPS),
            is_settings.eq(receiver.kind == Request.SETTINGS),
            is_identify.eq(receiver.kind == IDENTIFY),
            is_status.eq(receiver.kind == Request.STATUS),
        ]

        proposed: Any = Signal(SETTINGS)
        length = Signal(SETTINGS.size // 8 + 1)  # A one for each byte of the payload.
        with m.If(started):
            m.d.sync += length.eq(0)
        with m.Elif(receiver.payload.valid):
            m.d.sync += length.eq(Cat(1, length))
            m.d.sync += proposed.eq(Cat(proposed.as_value()[8:], receiver.payload.payload))
        allowed = Signal()
        takes_settings = Signal()
        m.d.sync += allowed.eq(self._allows(proposed))
        m.d.sync += takes_settings.eq(is_settings & length[-2] & ~length[-1] & allowed)

        m.d.sync += [
            self.frame.start.eq(started & is_frame),
            self.frame.valid.eq(receiver.payload.valid & is_frame),
            self.frame.commit.eq(receiver.ok & is_frame),
            self.changed.eq(receiver.ok & takes_settings),
            self.rejected.eq(receiver.end & ~receiver.ok),
        ]
        m.d.comb += self.frame.data.eq(receiver.payload.payload)
        with m.If(self.changed):
            m.d.sync += self.settings.eq(proposed)

        known = is_frame | takes_settings | is_identify | is_status | is_strips
        kind = Mux(known, receiver.kind | REPLY, REFUSED)
        self._reply(m, receiver, kind, identify=is_identify, strips=is_strips, status=is_status)
        return m

    def _allows(self, settings: Any) -> Value:
        layout = self._layout
        # With no backup line, FDIN-only mode would leave the first chip deaf for good (C4).
        modes = [mode for mode in MODES if layout.backup or mode is not Mode.FDIN_ONLY]
        indexes = [MODES.index(mode) for mode in modes] if layout.has_modes else [0]
        too_large = Cat(code[layout.current.bits :] for code in settings.codes)
        if not layout.current.bits:
            too_large = Cat(
                code != fixed for code, fixed in zip(settings.codes, self._codes, strict=True)
            )
        no_such_standby = settings.standby[self._has_standby :]
        return settings.mode.matches(*indexes) & ~Cat(too_large, no_such_standby).any()

    def _reply(
        self,
        m: Module,
        receiver: PacketReceiver,
        kind: Value,
        *,
        identify: Value,
        strips: Value,
        status: Value,
    ) -> None:
        about = identity(Design.CONTROLLER) + self._layout.encode()
        text = bytes(2) + about + bytes(2) + self._layout.encode_strips()
        # The counters are copied, or a carry could come between two of their bytes.
        snapshot = Cat(kind[:8], receiver.tag, self.progress, self.settings)
        copy = Signal(len(snapshot))
        index = Signal(range(max(len(text), len(snapshot) // 8)))
        last_index = Signal.like(index)
        letter = Signal(8)
        identifying = Signal()
        past_head = Signal(2)  # A one for the kind and one for the tag.
        load = Signal()
        shift = Signal()
        m.d.sync += letter.eq(_slow_look_up(m, text, index))
        m.d.sync += [load.eq(0), shift.eq(0)]
        with m.If(load):
            m.d.sync += [copy.eq(snapshot), past_head.eq(0), identifying.eq(identify | strips)]
            m.d.sync += index.eq(Mux(strips, 2 + len(about), 0))
            other = Mux(identify, len(about) + 1, Mux(status, len(copy) // 8 - 1, 1))
            m.d.sync += last_index.eq(Mux(strips, len(text) - 1, other))
        with m.Elif(shift):
            m.d.sync += [copy.eq(copy >> 8), index.eq(index + 1), past_head.eq(Cat(1, past_head))]

        reply = self.replies
        states = States(m, "idle", "move", "narrow", "look_up", "choose", "offer")
        with states.during("idle"), m.If(receiver.ok):
            m.d.sync += load.eq(1)
            states.go("move")
        with states.during("move"):
            states.go("narrow")
        with states.during("narrow"):
            states.go("look_up")
        with states.during("look_up"):
            states.go("choose")
        with states.during("choose"):
            m.d.sync += reply.payload.data.eq(Mux(identifying & past_head[1], letter, copy))
            m.d.sync += [reply.payload.last.eq(index == last_index), reply.valid.eq(1)]
            states.go("offer")
        with states.during("offer"), m.If(reply.ready):
            m.d.sync += [reply.valid.eq(0), shift.eq(1)]
            with m.If(reply.payload.last):
                states.go("idle")
            with m.Else():
                states.go("move")


def _slow_look_up(m: Module, text: bytes, index: Value) -> Value:
    """`text[index]`. That of a long text takes a cycle more, or its logic would be too deep."""
    if len(index) <= _QUICK_BITS:
        return look_up(text, index)
    size = 1 << _QUICK_BITS
    pages = [look_up(text[at : at + size], index[:_QUICK_BITS]) for at in range(0, len(text), size)]
    held = Array(delayed(m, page, 1, f"page_{n}") for n, page in enumerate(pages))
    return held[index[_QUICK_BITS:]]
