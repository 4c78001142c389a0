"""The controller's side of our own protocol: what each request does, and the replies."""

from typing import Any

from amaranth.hdl import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from tmled.gateware.common.states import States
from tmled.gateware.controller.frame_buffer import FRAME_BYTES
from tmled.gateware.serial.packets import PACKET_BYTES, PacketReceiver
from tmled.gateware.serial.uart import RECEIVED_BYTES
from tmled.protocol.controller import MODES, Layout, Request, Settings
from tmled.protocol.framing import Mode
from tmled.protocol.link import IDENTIFY, REFUSED, REPLY, Design, identity

SETTINGS = data.StructLayout({"codes": data.ArrayLayout(8, 3), "mode": 8, "standby": 8})
"""As `Settings` are on the link."""

PROGRESS = data.StructLayout({"shown": 32, "rejected": 32, "skipped": 32, "busy": 8})
"""As `Status` starts on the link."""


class Commands(wiring.Component):
    """Carries out the packets in `received`, and offers a reply to each intact one on `replies`.

    `active` is high during a packet, which `stalled` cuts off. A frame's levels go to `frame` as
    they come, with `wide` high if they have 16 bits. `changed` is a strobe for new `settings`,
    and `rejected` for a damaged packet.

    There is room for one reply, so a host that floods the board with requests loses some replies.
    """

    received: Any
    stalled: Signal
    active: Signal
    frame: Any
    wide: Signal
    settings: Any
    changed: Signal
    rejected: Signal
    progress: Any
    replies: Any

    def __init__(self, layout: Layout, initial: Settings) -> None:
        self._layout = layout
        self._initial = int.from_bytes(initial.encode(), "little")
        super().__init__(
            {
                "received": In(RECEIVED_BYTES),
                "stalled": In(1),
                "active": Out(1),
                "frame": Out(FRAME_BYTES),
                "wide": Out(1),
                "settings": Out(SETTINGS, init=SETTINGS.from_bits(self._initial)),
                "changed": Out(1),
                "rejected": Out(1),
                "progress": In(PROGRESS),
                "replies": Out(PACKET_BYTES),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.receiver = receiver = PacketReceiver()
        wiring.connect(m, wiring.flipped(self.received), receiver.received)
        m.d.comb += [receiver.abort.eq(self.stalled), self.active.eq(receiver.active)]

        is_frame = Signal()
        is_settings = Signal()
        is_identify = Signal()
        is_status = Signal()
        started = Signal()
        wide = (receiver.kind == Request.FRAME_16) & (self._layout.level_bits == 16)
        m.d.sync += [
            started.eq(receiver.start),
            self.wide.eq(wide),
            is_frame.eq((receiver.kind == Request.FRAME_8) | wide),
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

        known = is_frame | takes_settings | is_identify | is_status
        self._reply(m, receiver, Mux(known, receiver.kind | REPLY, REFUSED), is_identify, is_status)
        return m

    def _allows(self, settings: Any) -> Value:
        layout = self._layout
        # With no backup line, FDIN-only mode would leave the first chip deaf for good (C4).
        modes = [mode for mode in MODES if layout.backup or mode is not Mode.FDIN_ONLY]
        indexes = [MODES.index(mode) for mode in modes] if layout.has_modes else [0]
        too_large = Cat(code[layout.current.bits :] for code in settings.codes)
        no_such_standby = settings.standby[layout.has_modes :]
        return settings.mode.matches(*indexes) & ~Cat(too_large, no_such_standby).any()

    def _reply(
        self, m: Module, receiver: PacketReceiver, kind: Value, identify: Value, status: Value
    ) -> None:
        text = identity(Design.CONTROLLER) + self._layout.encode()
        # The counters are copied, or a carry could come between two of their bytes.
        snapshot = Cat(kind[:8], receiver.tag, self.progress, self.settings)
        copy = Signal(len(snapshot))
        index = Signal(range(2 + max(len(text), len(snapshot) // 8)))
        last_index = Signal.like(index)
        letter = Signal(8)
        identifying = Signal()
        in_text = Signal()
        load = Signal()
        shift = Signal()
        for bit in range(8):  # A table for each bit makes much less logic than one of bytes.
            table = Cat(byte >> bit & 1 for byte in bytes(2) + text)
            m.d.sync += letter[bit].eq(table.bit_select(index, 1))
        m.d.sync += in_text.eq(index[1:].any())
        m.d.sync += [load.eq(0), shift.eq(0)]
        with m.If(load):
            m.d.sync += [copy.eq(snapshot), index.eq(0), identifying.eq(identify)]
            m.d.sync += last_index.eq(
                Mux(identify, len(text) + 1, Mux(status, len(copy) // 8 - 1, 1))
            )
        with m.Elif(shift):
            m.d.sync += [copy.eq(copy >> 8), index.eq(index + 1)]

        reply = self.replies
        states = States(m, "idle", "move", "look_up", "choose", "offer")
        with states.during("idle"), m.If(receiver.ok):
            m.d.sync += load.eq(1)
            states.go("move")
        with states.during("move"):
            states.go("look_up")
        with states.during("look_up"):
            states.go("choose")
        with states.during("choose"):
            m.d.sync += reply.payload.data.eq(Mux(identifying & in_text, letter, copy))
            m.d.sync += [reply.payload.last.eq(index == last_index), reply.valid.eq(1)]
            states.go("offer")
        with states.during("offer"), m.If(reply.ready):
            m.d.sync += [reply.valid.eq(0), shift.eq(1)]
            with m.If(reply.payload.last):
                states.go("idle")
            with m.Else():
                states.go("move")
