"""White from red, green and blue, for lanes with a fourth channel."""

import itertools

from amaranth.hdl import Cat, Module, Mux, Signal
from amaranth.lib.wiring import In, Out

from tmled.gateware.common.counting import delayed, look_up
from tmled.gateware.common.part import Part
from tmled.gateware.common.states import States
from tmled.gateware.controller.signatures import frame_signature
from tmled.protocol.installation import Installation


class Whitener(Part):
    """Passes a frame on. While `rgb`, it gives each pixel of an RGBW lane its fourth level.

    White takes over what the three colours have in common. `was_white` says that the last pixel was
    of such a lane. A pixel takes some 30 cycles, and a commit waits for it.
    """

    def __init__(self, installation: Installation, *, bits: int) -> None:
        runs = itertools.groupby(installation.lanes, key=lambda lane: lane.chip.channels > 3)
        self._runs = [(white, sum(lane.pixels for lane in lanes)) for white, lanes in runs]
        frame = frame_signature(bits)
        super().__init__(
            {"incoming": In(frame), "rgb": In(1), "outgoing": Out(frame), "was_white": Out(1)}
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        incoming, outgoing, bits = self.incoming, self.outgoing, len(self.incoming.data)
        pixel = Signal(3 * bits)
        count = Signal(3, init=1)  # One-hot: which colour comes next.
        white = Signal(bits)
        is_less = Signal()
        arrived = Signal(2)
        to_send = Signal(4)
        m.d.sync += [
            is_less.eq(pixel[-bits:] < white),
            arrived.eq(Cat(incoming.valid & self.rgb, arrived)),
        ]
        with m.If(incoming.valid):
            m.d.sync += [pixel.eq(Cat(pixel[bits:], incoming.data)), count.eq(count.rotate_left(1))]
        with m.If(arrived[-1] & (is_less | count[1])):
            m.d.sync += white.eq(pixel[-bits:])

        run = Signal(range(len(self._runs) + 1))
        left = Signal(range(-1, max(pixels for _, pixels in self._runs)))
        committing = Signal()
        m.d.sync += [outgoing.start.eq(incoming.start), outgoing.commit.eq(0)]
        m.d.sync += outgoing.valid.eq(incoming.valid & ~self.rgb)
        with m.If(~self.rgb):
            m.d.sync += outgoing.data.eq(incoming.data)
        states = States(m, "idle", "count", "send", "pause")
        with states.during("idle"):
            with m.If(arrived[-1] & count[0]):
                states.go("count")
            with m.Elif(committing & ~arrived.any()):
                m.d.sync += [outgoing.commit.eq(1), committing.eq(0)]
            # The last run goes on for ever.
            with m.If(left[-1] & (run != len(self._runs))):
                m.d.sync += left.eq(look_up([pixels - 1 for _, pixels in self._runs], run))
                m.d.sync += run.eq(run + 1)
        with states.during("count"):
            is_white = look_up([0, *(white for white, _ in self._runs)], run)
            m.d.sync += [
                left.eq(left - 1),
                self.was_white.eq(is_white),
                to_send.eq(Cat(1, 1, 1, is_white)),
            ]
            with m.If(~is_white):
                m.d.sync += white.eq(0)
            states.go("send")
        with states.during("send"):
            is_fourth = self.was_white & ~to_send[1]
            m.d.sync += [
                outgoing.valid.eq(1),
                outgoing.data.eq(Mux(is_fourth, white, pixel[:bits] - white)),
            ]
            m.d.sync += [pixel.eq(pixel >> bits), to_send.eq(to_send >> 1)]
            states.go("pause")
        with states.during("pause"), m.If(delayed(m, outgoing.valid, 4, "written")):
            with m.If(to_send[0]):
                states.go("send")
            with m.Else():
                states.go("idle")

        with m.If(incoming.commit):
            m.d.sync += [committing.eq(1), outgoing.trim.eq(incoming.trim)]
        with m.If(incoming.start):
            m.d.sync += [count.eq(1), run.eq(0), left.eq(-1)]
        return m
