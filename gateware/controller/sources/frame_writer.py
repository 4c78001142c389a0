"""From a frame that arrives a byte at a time to the writes that every source makes."""

from collections.abc import Sequence

from amaranth.hdl import Cat, Const, Module, Mux, Signal, signed
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from tmled.gateware.common.counting import look_up
from tmled.gateware.common.ports import Stream
from tmled.gateware.common.states import States
from tmled.gateware.controller import signatures
from tmled.gateware.controller.pipeline import Pipeline
from tmled.protocol.settings.capacity import Capacity


class FrameWriter(wiring.Component):
    """Writes the bytes of `frame`, which are at least 36 cycles apart, with their `encoding`.

    A pixel's bytes belong at `places` within it. It is `urgent` once the next byte waits. A frame
    that is open during `spoil` is dropped.
    """

    frame: signatures.ByteFrames
    encoding: data.View
    spoil: Signal
    writes: Stream
    urgent: Signal

    def __init__(self, capacity: Capacity, places: Sequence[int] = (0,)) -> None:
        self._word, self._places = capacity.word, list(places)
        super().__init__(
            {
                "frame": In(signatures.ByteFrames.signature),
                "encoding": In(signatures.ENCODING),
                "spoil": In(1),
                "writes": Out(signatures.frame_writes(capacity)),
                "urgent": Out(1),
            }
        )

    def attach(self, m: Module, pipeline: Pipeline) -> None:
        wiring.connect(m, self.writes, pipeline.writes)
        m.d.comb += [pipeline.urgent.eq(self.urgent), self.spoil.eq(pipeline.cleared)]

    def elaborate(self, platform: object) -> Module:
        m = Module()
        frame, writes, item, places = self.frame, self.writes, self.writes.payload, self._places
        # What has come in and is still to do, in this order.
        commits, starts, has_byte = Signal(), Signal(), Signal()
        trims, is_sound = Signal(), Signal()
        turn = Signal(range(len(places)))
        steps = [b - a for a, b in zip(places, [*places[1:], places[0] + len(places)], strict=True)]
        step = Signal(signed(5))
        m.d.sync += [step.eq(0), item.offset.eq(item.offset + step)]
        m.d.comb += item.mask.eq(1 << item.offset[: self._word.bit_length() - 1])
        m.d.sync += self.urgent.eq(writes.valid & ~writes.ready & has_byte)

        states = States(m, "idle", "back", "offer", "step")
        m.d.comb += writes.valid.eq(states["offer"])
        with states.during("idle"):
            with m.If(has_byte & ~starts):
                m.d.sync += [has_byte.eq(0), item.end.eq(0)]
                m.d.sync += item.data.eq(frame.data.replicate(self._word))
                states.go("offer")
            with m.Elif(commits):
                m.d.sync += [commits.eq(0), item.end.eq(1), step.eq(Mux(trims, -3, -places[0]))]
                states.go("back")
            with m.Elif(starts):
                m.d.sync += [starts.eq(0), is_sound.eq(1), turn.eq(0), item.offset.eq(places[0])]
                m.d.sync += item.encoding.eq(self.encoding)
        with states.during("back"):
            states.go("offer")
        with states.during("offer"), m.If(writes.ready):
            # It stops counting far past any frame, where trimming takes nothing that is shown.
            is_far = item.offset[-1] & item.offset[3]
            forward = Cat(look_up([each % 32 for each in steps], turn), Const(0, 5))[:5]
            m.d.sync += [step.eq(Mux(is_far, 0, forward)), turn.eq(turn + 1)]
            with m.If(turn == len(places) - 1):
                m.d.sync += turn.eq(0)
            states.go("step")
        with states.during("step"):
            states.go("idle")

        with m.If(frame.valid):
            m.d.sync += has_byte.eq(1)
        with m.If(frame.commit & is_sound & ~starts):
            m.d.sync += [commits.eq(1), trims.eq(frame.trim)]
        with m.If(frame.start):
            m.d.sync += starts.eq(1)
        with m.If(self.spoil):
            m.d.sync += is_sound.eq(0)
        return m
