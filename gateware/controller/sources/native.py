"""Our own protocol on the serial link (docs/protocol.md): what each request does."""

from typing import Any

from amaranth.hdl import Cat, Module, Mux, Signal
from amaranth.lib import data, enum, wiring
from amaranth.lib.wiring import In, Out

from tmled.gateware.common.counting import delayed
from tmled.gateware.common.ports import Ports, Stream
from tmled.gateware.controller import signatures
from tmled.gateware.controller.settings.loader import Setup
from tmled.gateware.controller.settings.memory import OVERRIDES_STREAM
from tmled.gateware.serial.packets import PacketReceiver
from tmled.gateware.serial.uart import RECEIVED_BYTES
from tmled.protocol.controller import Request
from tmled.protocol.link import IDENTIFY
from tmled.protocol.settings.capacity import Capacity, FrameFormat
from tmled.protocol.settings.commands import Command
from tmled.protocol.settings.memory_map import OVERRIDES


class Body(enum.Enum, shape=3):
    """What a reply has after its kind and its tag."""

    REFUSAL = 0
    NOTHING = 1
    STATE = 2
    PAGE = 3
    """The state, and then a page of the text."""
    IDENTITY = 4
    STRIPS = 5
    STATUS = 6


class Question(Ports):
    """`asked` is a strobe. The rest holds for at least 200 cycles."""

    asked: Out(1)
    kind: Out(8)
    tag: Out(8)
    body: Out(Body)
    page: Out(8)


class NativeSource(wiring.Component):
    """Carries out the packets in `received`, and passes each intact one on as a `question`.

    `active` is high during a packet, which `stalled` cuts off. A frame's bytes go to `frame` as
    they come, unless the design has another source. `rejected` is a strobe for a damaged packet.
    """

    settings: data.View
    received: Stream
    stalled: Signal
    active: Signal
    frame: signatures.ByteFrames
    encoding: data.View
    overrides: Stream
    setup: Setup
    question: Question
    rejected: Signal

    def __init__(self, capacity: Capacity) -> None:
        self._capacity = capacity
        super().__init__(
            {
                "settings": In(signatures.registers(capacity)),
                "received": In(RECEIVED_BYTES),
                "stalled": In(1),
                **dict.fromkeys(("active", "rejected"), Out(1)),
                "frame": Out(signatures.ByteFrames.signature),
                "encoding": Out(signatures.ENCODING),
                "overrides": Out(OVERRIDES_STREAM),
                "setup": Out(Setup.signature),
                "question": Out(Question.signature),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.receiver = receiver = PacketReceiver()
        wiring.connect(m, wiring.flipped(self.received), receiver.received)
        m.d.comb += [receiver.abort.eq(self.stalled), self.active.eq(receiver.active)]
        kind, payload, setup, question = receiver.kind, receiver.payload, self.setup, self.question
        started = delayed(m, receiver.start, 1, "started")

        is_frame = (kind[2:] == Request.FRAME_8 >> 2) & (self.settings.takes_wide | ~kind[0])
        is_frame = delayed(m, is_frame & (not self._capacity.input_channels), 1, "is_frame")
        m.d.sync += [
            self.frame.start.eq(started & is_frame),
            self.frame.valid.eq(payload.valid & is_frame),
            self.frame.commit.eq(receiver.ok & is_frame),
            self.rejected.eq(receiver.end & ~receiver.ok),
        ]
        format = Mux(kind[1], FrameFormat.NATIVE, FrameFormat.RGB)
        m.d.comb += self.frame.data.eq(payload.payload)
        m.d.comb += [self.encoding.format.eq(format), self.encoding.wide.eq(kind[0])]

        length = Signal(6)  # A one for each byte of the payload.
        with m.If(started):
            m.d.sync += length.eq(0)
        with m.Elif(payload.valid):
            m.d.sync += length.eq(Cat(1, length))
        is_setup = delayed(m, kind[3:] == Request.SETUP >> 3, 1, "is_setup")
        m.d.comb += [setup.command.eq(kind), setup.argument.eq(payload.payload)]
        m.d.comb += setup.data.payload.eq(payload.payload)
        m.d.sync += setup.data.valid.eq(payload.valid & is_setup & (kind[:3] == Command.WRITE))
        m.d.sync += setup.execute.eq(receiver.ok & is_setup & kind[1:3].any())

        takes_overrides = self._overrides(m, receiver, length)
        m.d.sync += [question.asked.eq(receiver.ok), question.body.eq(Body.REFUSAL)]
        m.d.comb += [question.kind.eq(kind), question.tag.eq(receiver.tag)]
        m.d.comb += question.page.eq(payload.payload)
        for applies, body in (
            (is_frame | takes_overrides, Body.NOTHING),
            (is_setup, Mux(kind[:3] == Command.READ, Body.PAGE, Body.STATE)),
            (kind == IDENTIFY, Body.IDENTITY),
            (kind == Request.STRIPS, Body.STRIPS),
            (kind == Request.STATUS, Body.STATUS),
        ):
            with m.If(applies):
                m.d.sync += question.body.eq(body)
        return m

    def _overrides(self, m: Module, receiver: PacketReceiver, length: Signal) -> Any:
        """Each of the five bytes is checked as it comes. The result says that all are allowed."""
        settings, byte = self.settings, receiver.payload.payload
        layout = signatures.fields(OVERRIDES)
        present: Any = layout(settings.overrides)
        proposed: Any = layout(self.overrides.payload)
        is_ours = delayed(m, receiver.kind == Request.SETTINGS, 1, "is_settings")
        arrived = delayed(m, receiver.payload.valid & is_ours, 1, "arrived")
        is_allowed, code_fits, mode_fits = Signal(), Signal(), Signal()
        m.d.sync += code_fits.eq((byte & ~settings.code_mask) == 0)
        m.d.sync += mode_fits.eq((byte[2:] == 0) & settings.modes.bit_select(byte[:2], 1))
        with m.If(receiver.start):
            m.d.sync += is_allowed.eq(1)
        with m.If(self.overrides.ready):
            m.d.sync += self.overrides.valid.eq(0)
        with m.If(arrived):
            m.d.sync += self.overrides.valid.eq(0)
            with m.If(~length[3]):
                codes = Cat(proposed.red, proposed.green, proposed.blue)
                m.d.sync += [codes.eq(Cat(codes[8:], byte)), is_allowed.eq(is_allowed & code_fits)]
            with m.Elif(~length[4]):
                m.d.sync += [proposed.mode.eq(byte), is_allowed.eq(is_allowed & mode_fits)]
            with m.Else():
                fits = (byte[1:] == 0) & (settings.has_standby | ~byte[0])
                m.d.sync += [proposed.standby.eq(byte), is_allowed.eq(is_allowed & fits)]
        # The link has three codes. White keeps its own until red is changed.
        m.d.sync += proposed.white_is_red.eq(present.white_is_red | (proposed.red != present.red))
        takes = delayed(m, is_ours & is_allowed & length[4] & ~length[5], 1, "takes_overrides")
        with m.If(receiver.ok & takes):
            m.d.sync += self.overrides.valid.eq(1)
        return takes
