"""Whole frames on one or many lanes: header, dummy word, current frames and reset."""

from amaranth.hdl import Module, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Member, Out

from tmled.gateware.transmitter.framer import Framer
from tmled.gateware.transmitter.signatures import slice_stream
from tmled.protocol.catalogue import get_chip
from tmled.protocol.chip import Chip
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
        self._framer = Framer(
            chip,
            clock=clock,
            groups=[0] * lanes,
            backup=backup,
            max_pixels=max_pixels,
            tolerance=tolerance,
            current_interval=current_interval,
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.framer = framer = self._framer
        wiring.connect(m, wiring.flipped(self.slices), framer.slices)
        m.d.comb += [self.busy.eq(framer.busy), self.underrun.eq(framer.underrun)]
        m.d.comb += self.dout.eq(framer.wires)
        if "backup" in self.signature.members:
            m.d.comb += self.backup.eq(framer.wires[len(self.dout) :])
        if self.chip.format.modes:
            m.d.comb += framer.mode.eq(self.mode)
        if self.chip.current.bits:
            m.d.comb += [
                framer.codes[0][at].eq(self.current[n]) for at, n in enumerate(self._order)
            ]
        return m
