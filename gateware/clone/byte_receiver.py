"""From a wire to the bytes of its levels."""

from dataclasses import replace

from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out, connect

from tmled.gateware.clone.header import read_header
from tmled.gateware.clone.input_stage import InputStage
from tmled.gateware.clone.sampler import Sampler
from tmled.gateware.common.counting import reached
from tmled.gateware.common.timer import SilenceTimer
from tmled.protocol.chip import Chip
from tmled.protocol.cycles import clone_cycles
from tmled.protocol.framing import Mode


class ByteReceiver(wiring.Component):
    """Reads `din`, which may be asynchronous, as a clone of `chip` does, and gives its `levels`.

    Those are bytes in the order of the wire, which cannot wait, and come at least a bit period
    apart. `ends_pixel` is high with the last byte of each pixel. One reset after a frame's last
    edge, `whole` or `broken` is high for a cycle, as `Receiver` explains.
    """

    din: Signal
    levels: stream.Interface
    ends_pixel: Signal
    whole: Signal
    broken: Signal

    def __init__(self, chip: Chip, *, clock: float, tolerance: float = 0.0) -> None:
        self._chip, self._clock = chip, clock
        plan = clone_cycles(chip, clock, tolerance, core="receiver")
        self._plan = replace(plan, speeds=(plan.speeds[chip.high_speed],))
        levels = Out(stream.Signature(8, always_ready=True))
        strobes = dict.fromkeys(("ends_pixel", "whole", "broken"), Out(1))
        super().__init__({"din": In(1, init=chip.idle_level), "levels": levels} | strobes)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        chip, plan = self._chip, self._plan
        stage = InputStage(idle_level=chip.idle_level, samples=plan.filter_samples)
        m.submodules.din_stage = stage
        m.submodules.sampler = sampler = Sampler(plan)
        m.submodules.timer = timer = SilenceTimer(clock=self._clock, reset=plan.reset_threshold)
        line, bits = stage.line, sampler.bits
        m.d.comb += [stage.pin.eq(self.din), timer.restart.eq(line.edge)]
        connect(m, line, sampler.line)

        is_open = Signal()
        quiet = timer.over.reset & ~line.edge
        m.d.sync += is_open.eq(~quiet & (is_open | line.start))

        # A single 1 travels ahead of each byte, and says when it is done.
        marked = Signal(9, reset_less=True)
        done = marked[-1]
        with m.If(~is_open | done):
            m.d.sync += marked.eq(1)
        with m.Elif(bits.valid):
            m.d.sync += marked.eq(Cat(bits.payload, marked))

        in_body, header_ends, rejected, testing = self._header(m, marked[:8], done, is_open)
        place = Signal(range(chip.pixel_bits // 8))
        m.d.comb += self.ends_pixel.eq(reached(place, chip.pixel_bits // 8 - 1))
        with m.If(done & in_body):
            m.d.sync += place.eq(Mux(self.ends_pixel, 0, place + 1))

        sets_currents = self._current_packet(m, marked[:8], done, first=place == 0)
        m.d.comb += self.levels.payload.eq(marked)
        m.d.comb += self.levels.valid.eq(done & in_body & ~rejected & ~testing & ~sets_currents)

        cut, has_levels, has_currents = Signal(), Signal(), Signal()
        m.d.sync += [
            cut.eq(bits.valid | cut & ~(done & (self.ends_pixel | header_ends))),
            has_levels.eq(has_levels | self.levels.valid),
            has_currents.eq(has_currents | done & sets_currents),
        ]
        with m.If(~is_open):
            m.d.sync += [place.eq(0), cut.eq(0), has_levels.eq(0), has_currents.eq(0)]
        faulty = line.active | cut | rejected | has_levels & has_currents
        m.d.sync += self.broken.eq(is_open & quiet & faulty)
        m.d.sync += self.whole.eq(is_open & quiet & ~faulty & has_levels)
        return m

    def _header(self, m: Module, byte: Value, done: Value, is_open: Value) -> tuple[Value, ...]:
        """Whether it is over, ends with this byte, was wrong, and asks for test mode (C2, C8)."""
        length = len(self._chip.format.header)
        if not length:
            return Const(1), Const(0), Const(0), Const(0)
        past = Signal(length, reset_less=True)
        fields, rejected = read_header(
            m, self._chip, byte=byte, done=done, past=past, is_open=is_open
        )
        with m.If(~is_open):
            m.d.sync += past.eq(0)
        with m.Elif(done):
            m.d.sync += past.eq(Cat(1, past))
        testing = fields.get("mode", Const(0)) == list(Mode).index(Mode.TEST)
        return past[-1], Cat(1, past)[-2] & ~past[-1], rejected, testing

    def _current_packet(self, m: Module, byte: Value, done: Value, *, first: Value) -> Value:
        """Whether this byte is part of one (E1)."""
        mark = self._chip.format.current_mark
        if mark is None:
            return Const(0)
        earlier = Signal()
        now = Mux(first, byte == mark, earlier)
        with m.If(done):
            m.d.sync += earlier.eq(now)
        return now
