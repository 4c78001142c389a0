"""A design that needs no wiring to show that it works, and one wire to light a strip."""

from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import Out

from tmled.errors import TmledError
from tmled.gateware.clone.chain import connect_chain
from tmled.gateware.clone.decoder import Decoder
from tmled.gateware.common.states import States
from tmled.gateware.transmitter.transmitter import Transmitter
from tmled.protocol.catalogue import get_chip
from tmled.protocol.chip import Chip
from tmled.protocol.frames import Currents

MAX_PIXELS = 4096

# About a fifth of full brightness. Its bits read differently if they slip or are reversed.
_LEVEL = 0x35C6
_COLORS = (1, 2, 5, 3, 7, 6, 4)
"""With R in bit 0: red, green, magenta, yellow, white, cyan, blue."""


def _next_color(color: Value) -> Value:
    """The next of `_COLORS`, which are the states of a linear-feedback shift register."""
    return Cat(color[1] ^ color[2], color[0], color[1])


class Demo(wiring.Component):
    """A chase of seven colours, from a transmitter, through `chips` clones, to a strip of `pixels`.

    `dout` and `backup` go to the DIN and FDIN of the strip's first chip. `ok` is high while every
    clone latched the last frame, and holds the levels that were sent to it. Frames follow each
    other at once, and the colours move on after about `step` seconds.
    """

    dout: Signal
    backup: Signal
    ok: Signal

    def __init__(
        self,
        chip: Chip | str,
        *,
        clock: float,
        pixels: int = 30,
        chips: int = 2,
        current: Currents = None,
        step: float = 0.25,
        tolerance: float = 0.0,
    ) -> None:
        if not 1 <= pixels <= MAX_PIXELS or chips < 1:
            raise TmledError(f"the demo needs 1 to {MAX_PIXELS} pixels, and at least one chip")
        self.chip = chip = get_chip(chip)
        self.chips = chips
        self._level = _LEVEL >> (16 - chip.level_bits)
        self._pixels = (chips + chip.chips_for(pixels)) * chip.groups
        bits = chip.header_bits + self._pixels * chip.pixel_bits
        frame_time = bits * chip.timing.period.typical + chip.reset.typical
        self._frames_per_step = max(1, round(step / frame_time))
        self._transmitter = Transmitter(
            chip, clock=clock, current=current, max_pixels=self._pixels, tolerance=tolerance
        )
        self._clones = [Decoder(chip, clock=clock, tolerance=tolerance) for _ in range(chips)]
        members = {"dout": Out(1, init=chip.idle_level), "ok": Out(1)}
        if chip.backup is not None:
            members["backup"] = Out(1, init=chip.idle_level)
        super().__init__(members)

    @property
    def first_frame(self) -> list[list[int]]:
        """The levels that are sent after power-up, the clones' included."""
        channels = range(self.chip.channels)
        colors = (_COLORS[index % len(_COLORS)] for index in range(self._pixels))
        return [[self._level * (color >> bit & 1) for bit in channels] for color in colors]

    def elaborate(self, platform: object) -> Module:
        m = Module()
        chip, clones = self.chip, self._clones
        m.submodules.transmitter = transmitter = self._transmitter
        for number, clone in enumerate(clones, 1):
            m.submodules[f"chip{number}"] = clone
            if len(chip.speeds) > 1:
                m.d.comb += clone.high_speed.eq(chip.high_speed)
        # Nothing inside the FPGA can break, so the first clone needs no backup line.
        connect_chain(m, clones, transmitter.dout, Const(chip.idle_level) if chip.backup else None)
        m.d.comb += self.dout.eq(clones[-1].dout)
        if chip.backup is not None:
            m.d.comb += self.backup.eq(clones[-1].din)

        first_color = Signal(3, init=_COLORS[0])
        color = Signal.like(first_color)
        pixel = transmitter.pixels
        payload = Cat(pixel.payload.r, pixel.payload.g, pixel.payload.b)
        m.d.comb += payload.eq(self._levels(color))
        sent = Signal(range(self._pixels))
        m.d.sync += pixel.payload.last.eq(sent == self._pixels - 1)

        latched = Signal(len(clones))
        m.d.sync += latched.eq(latched | Cat(clone.latched for clone in clones))
        matches = self._compare(m, first_color)
        frames = Signal(range(self._frames_per_step))

        states = States(m, "offer", "advance", "settle", "finish", "judge", "rewind")
        with states.during("offer"):
            m.d.comb += pixel.valid.eq(1)
            with m.If(pixel.ready):
                states.go("advance")
        with states.during("advance"):
            m.d.sync += [color.eq(_next_color(color)), sent.eq(sent + 1)]
            with m.If(pixel.payload.last):
                states.go("finish")
            with m.Else():
                states.go("settle")
        with states.during("settle"):
            states.go("offer")
        with states.during("finish"):
            with m.If(~transmitter.busy):
                states.go("judge")
        with states.during("judge"):
            m.d.sync += [self.ok.eq(matches & latched.all()), frames.eq(frames + 1)]
            with m.If(frames == self._frames_per_step - 1):
                m.d.sync += [frames.eq(0), first_color.eq(_next_color(first_color))]
            states.go("rewind")
        with states.during("rewind"):
            m.d.sync += [color.eq(first_color), sent.eq(0), latched.eq(0)]
            states.go("settle")
        return m

    def _levels(self, color: Value) -> Value:
        level = Const(self._level, self.chip.level_bits)
        return Cat(Mux(lit, level, 0) for lit in color)

    def _compare(self, m: Module, color: Value) -> Signal:
        """Whether the clones hold the pattern that starts with `color`, two cycles later."""
        right = Signal(len(self._clones) * self.chip.groups)
        levels = Cat(clone.levels for clone in self._clones)
        for index in range(len(right)):
            held = levels.word_select(index, self.chip.pixel_bits)
            m.d.sync += right[index].eq(held == self._levels(color))
            color, previous = Signal(3, name=f"color{index + 1}"), color
            m.d.comb += color.eq(_next_color(previous))
        matches = Signal()
        m.d.sync += matches.eq(right.all())
        return matches
