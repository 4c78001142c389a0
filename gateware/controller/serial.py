"""The controllers that have a serial link, or none."""

from amaranth.hdl import Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out, connect

from tmled.gateware.clone.byte_receiver import ByteReceiver
from tmled.gateware.common.counting import delayed
from tmled.gateware.common.timebase import elapsed
from tmled.gateware.controller.pipeline import Contents, Hardware, Pipeline, PipelineDesign
from tmled.gateware.controller.serial_replies import SerialReplies
from tmled.gateware.controller.sources.frame_writer import FrameWriter
from tmled.gateware.controller.sources.lighting_parser import LightingParser
from tmled.gateware.controller.sources.native import NativeSource
from tmled.gateware.serial.uart import UartReceiver, UartTransmitter
from tmled.protocol.chip import Chip
from tmled.protocol.link import DEFAULT_BAUD
from tmled.protocol.settings.capacity import Capacity, FrameFormat

MAX_LANES = 32

STALL = 10e-3
"""Silence on the link that ends an open frame of lighting software, which has no end mark."""

_ABANDONED_TICKS = 64  # A second of silence ends an open packet. A busy host may pause for less.


class SerialLink(wiring.Component):
    """The UART on `rx` and `tx`, with our own protocol behind it (docs/protocol.md).

    `attach` joins it to a pipeline. `rejected` is a strobe for another source's damaged frames.
    """

    rx: In(1, init=1)
    tx: Out(1, init=1)
    rejected: In(1)

    def __init__(self, capacity: Capacity, *, baud: int) -> None:
        self.receiver = UartReceiver(clock=capacity.clock, baud=baud)
        self._transmitter = UartTransmitter(clock=capacity.clock, baud=baud)
        self.native, self._replies = NativeSource(capacity), SerialReplies(capacity)
        super().__init__()

    def attach(self, m: Module, pipeline: Pipeline) -> None:
        native, replies = self.native, self._replies
        connect(m, native.setup, pipeline.setup)
        connect(m, native.overrides, pipeline.overrides)
        connect(m, replies.text, pipeline.text)
        m.d.comb += [
            native.settings.eq(pipeline.settings),
            replies.settings.eq(pipeline.settings),
            replies.ticks.eq(pipeline.ticks),
            replies.state.eq(pipeline.setup.state),
            replies.busy.eq(pipeline.busy),
            replies.booted.eq(pipeline.booted),
            replies.events.shown.eq(pipeline.shown),
            replies.events.skipped.eq(pipeline.skipped),
        ]

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.receiver = receiver = self.receiver
        m.submodules.transmitter = transmitter = self._transmitter
        m.submodules.native = native = self.native
        m.submodules.replies = replies = self._replies
        connect(m, receiver.data, native.received)
        connect(m, native.question, replies.question)
        connect(m, replies.sent, transmitter.data)
        heard = receiver.data.valid
        m.d.comb += [
            receiver.rx.eq(self.rx),
            self.tx.eq(transmitter.tx),
            native.stalled.eq(elapsed(m, _ABANDONED_TICKS, replies.ticks.slow, restart=heard)),
            replies.silent.eq(~heard),
            replies.events.rejected.eq(native.rejected | self.rejected),
        ]
        return m


class SerialController(PipelineDesign):
    """Drives strips with the frames that come in on `rx`, by any protocol of docs/protocol.md."""

    rx: Signal
    tx: Signal

    def __init__(
        self, capacity: Capacity, contents: Contents, hardware: Hardware, *, baud: int
    ) -> None:
        self._link = SerialLink(capacity, baud=baud)
        pipeline = Pipeline(capacity, contents, hardware)
        super().__init__(pipeline, rx=In(1, init=1), tx=Out(1, init=1))

    def elaborate(self, platform: object) -> Module:
        m, pipeline = self.begin(alive=self.pipeline.booted), self.pipeline
        m.submodules.link = link = self._link
        m.submodules.parser = parser = LightingParser()
        m.submodules.writer = writer = FrameWriter(pipeline.capacity)
        link.attach(m, pipeline)
        writer.attach(m, pipeline)
        received, ours, theirs = link.receiver.data, link.native.frame, parser.frame
        connect(m, received, parser.received)
        stalled = elapsed(m, round(1024 * STALL), pipeline.ticks.milli, restart=received.valid)
        m.d.comb += [link.rx.eq(self.rx), self.tx.eq(link.tx), link.rejected.eq(parser.rejected)]
        m.d.comb += [parser.stalled.eq(stalled), parser.foreign.eq(link.native.active)]

        frame, is_ours = writer.frame, Signal()
        with m.If(ours.start | theirs.start):
            m.d.sync += is_ours.eq(ours.start)
        m.d.comb += [
            frame.start.eq(ours.start | theirs.start),
            frame.valid.eq(ours.valid | theirs.valid),
            frame.data.eq(Mux(is_ours, ours.data, theirs.data)),
            frame.commit.eq(ours.commit | theirs.commit),
            frame.trim.eq(theirs.trim),
            writer.encoding.eq(Mux(is_ours, link.native.encoding, FrameFormat.RGB)),
        ]
        return m


class Converter(PipelineDesign):
    """Drives strips with the frames that come in on `din`, which carries those of `source`.

    A frame that is shorter than the one before it is dropped, since its sender may have stopped.
    If its capacity has a host, there is a serial link on `rx` and `tx` for settings and counters.
    """

    din: Signal
    rx: Signal
    tx: Signal

    def __init__(
        self,
        capacity: Capacity,
        contents: Contents,
        hardware: Hardware,
        *,
        source: Chip,
        baud: int = DEFAULT_BAUD,
    ) -> None:
        self._source = source
        self._receiver = ByteReceiver(source, clock=capacity.clock)
        self._link = SerialLink(capacity, baud=baud) if capacity.has_host else None
        pins = {"rx": In(1, init=1), "tx": Out(1, init=1)} if self._link else {}
        pipeline = Pipeline(capacity, contents, hardware)
        super().__init__(pipeline, din=In(1, init=source.idle_level), **pins)

    def elaborate(self, platform: object) -> Module:
        m, pipeline = self.begin(alive=self.pipeline.booted), self.pipeline
        chip, size = self._source, self._source.level_bits // 8
        places = [size * color + byte for color in chip.wire_order() for byte in range(size)]
        m.submodules.receiver = receiver = self._receiver
        m.submodules.writer = writer = FrameWriter(pipeline.capacity, places)
        writer.attach(m, pipeline)
        frame, levels = writer.frame, receiver.levels
        is_open = Signal()
        m.d.sync += [frame.start.eq(levels.valid & ~is_open), frame.valid.eq(levels.valid)]
        with m.If(levels.valid):
            m.d.sync += [frame.data.eq(levels.payload), is_open.eq(1)]
        with m.If(receiver.whole | receiver.broken):
            m.d.sync += is_open.eq(0)
        count, usual = (Signal(pipeline.capacity.offset_bits, name=n) for n in ("count", "usual"))
        m.d.sync += count.eq(Mux(is_open, count + levels.valid, 0))
        is_short = delayed(m, count < usual, 1, "is_short")
        with m.If(receiver.whole):
            m.d.sync += usual.eq(count)
        format = FrameFormat.RGBW if chip.channels > 3 else FrameFormat.RGB
        m.d.comb += [receiver.din.eq(self.din), frame.commit.eq(receiver.whole & ~is_short)]
        m.d.comb += [writer.encoding.format.eq(format), writer.encoding.wide.eq(size > 1)]
        if link := self._link:
            m.submodules.link = link
            link.attach(m, pipeline)
            m.d.comb += [
                link.rx.eq(self.rx),
                self.tx.eq(link.tx),
                link.rejected.eq(receiver.broken),
            ]
        return m
