"""Whole frames on one or many lanes: header, dummy word, current frames and reset."""

from amaranth.hdl import Cat, Module, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Member, Out

from tmled.gateware.transmitter.current_frames import CurrentFrames
from tmled.gateware.transmitter.prefixer import Prefixer
from tmled.gateware.transmitter.pulse_sender import PulseSender
from tmled.gateware.transmitter.signatures import slice_stream
from tmled.protocol.catalogue import get_chip
from tmled.protocol.chip import Chip
from tmled.protocol.cycles import cycles, sender_cycles
from tmled.protocol.frames import CURRENT_INTERVAL, Currents, current_codes


class SenderCore(wiring.Component):
    """The members that `FrameSender` and `Transmitter` have in common.

    - `dout`: the data line, a bit for each lane, idle from power-up.
    - `backup`, if asked for: the line for the first chip's FDIN (B1, C3, E6). Its dummy word goes
      out before the data line starts, so that both carry each pixel at the same time.
    - `current`, where the chip has codes: R, G, B and any W. `mode`, where it has modes: an index
      in `Mode`. Both are read at the start of a frame.
    - `busy`: high until a frame, its reset and any current frame are out.
    - `underrun`: high for a cycle when the source has been dry for as long as the chip may pause.
      The frame ends there, and the rest of it, up to `last`, is taken and dropped.
    """

    dout: Signal
    backup: Signal
    current: data.View
    mode: Signal
    busy: Signal
    underrun: Signal

    def __init__(
        self, chip: Chip, *, lanes: int, backup: bool, current: Currents, **own: Member
    ) -> None:
        if backup:
            chip.require_backup()
        self.chip = chip
        line = Out(lanes, init=(1 << lanes) - 1 if chip.idle_level else 0)
        members = own | {"dout": line} | ({"backup": line} if backup else {})
        codes = current_codes(chip, current)
        if chip.current.bits:
            members["current"] = In(data.ArrayLayout(chip.current.bits, chip.channels), init=codes)
        if chip.format.modes:
            members["mode"] = In(2)
        super().__init__(members | {"busy": Out(1), "underrun": Out(1)})


class FrameSender(SenderCore):
    """Frames a stream of `slices`, each one wire bit (`bits`) for every lane, up to `last`.

    The source supplies whole words of levels as they go on the wire; `order` is for the currents.
    Bits follow each other with no gap if each slice is valid within four cycles of the last.

    A chip with current packets gets a current frame as long as the frame just sent (up to at
    least `max_pixels`): after the first frame, after one during which `current` changed, and after
    the first one in each `current_interval` seconds (E3). Until then it is at its lowest current.
    """

    slices: stream.Interface

    def __init__(
        self,
        chip: Chip | str,
        *,
        clock: float,
        lanes: int = 1,
        backup: bool = False,
        order: str | None = None,
        current: Currents = None,
        max_pixels: int = 16384,
        current_interval: float = CURRENT_INTERVAL,
        tolerance: float = 0.0,
    ) -> None:
        chip = get_chip(chip)
        self._order = chip.wire_order(order)
        slices = In(slice_stream(lanes))
        super().__init__(chip, lanes=lanes, backup=backup, current=current, slices=slices)
        self._prefixer = Prefixer(chip, lanes=lanes, backup=backup)
        plan = sender_cycles(chip, clock, tolerance)
        self._pulses = PulseSender(plan, wires=(1 + backup) * lanes, idle_level=chip.idle_level)
        self._current_frames = None
        if chip.format.current_mark:
            self._current_frames = CurrentFrames(
                chip,
                lanes=lanes,
                max_bits=chip.chips_for(max_pixels) * chip.word_bits,
                interval=cycles(current_interval, clock),
            )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.prefixer = prefixer = self._prefixer
        m.submodules.pulses = pulses = self._pulses
        if self.chip.format.modes:
            m.d.comb += prefixer.mode.eq(self.mode)
        if self.chip.current.bits:
            m.d.comb += prefixer.codes.eq(Cat(self.current[index] for index in self._order))

        slices, busy = wiring.flipped(self.slices), pulses.busy | prefixer.slices.valid
        if self._current_frames is not None:
            m.submodules.current_frames = current_frames = self._current_frames
            wiring.connect(m, slices, current_frames.slices)
            m.d.comb += current_frames.codes.eq(prefixer.codes)
            slices, busy = current_frames.merged, busy | current_frames.pending
        wiring.connect(m, slices, prefixer.slices)
        wiring.connect(m, prefixer.symbols, pulses.symbols)

        m.d.comb += [self.busy.eq(busy), self.underrun.eq(pulses.underrun)]
        m.d.comb += self.dout.eq(pulses.wires)
        if "backup" in self.signature.members:
            m.d.comb += self.backup.eq(pulses.wires[len(self.dout) :])
        return m
