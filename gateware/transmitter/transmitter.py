"""From a stream of pixels to a strip's data line."""

from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import stream
from amaranth.lib.wiring import In

from tmled.gateware.common.counting import reached
from tmled.gateware.common.ports import pass_through, pixel_layout
from tmled.gateware.transmitter.frame_sender import FrameSender, SenderCore
from tmled.protocol.catalogue import get_chip
from tmled.protocol.chip import Chip
from tmled.protocol.frames import CURRENT_INTERVAL, Currents


class Transmitter(SenderCore):
    """Sends `pixels` (`r`, `g`, `b`, any `w`, and `last` at a frame's end) to a strip of `chip`.

    It has the members of `SenderCore`. It pads the last word with black, and sends FE for a
    first byte of FF where that would set currents (E3). A pixel is taken as the one before it
    ends, so a source that keeps `valid` high gets bits with no gap.

    `order` is the order of the colours on the wire, if not the chip's own. `current`, in amperes,
    is where the `current` codes start; the default is the chip's lowest. `max_pixels` and
    `current_interval` are those of `FrameSender`. `clock`, in Hz, may be off by the share
    `tolerance` either way. Raises `TmledError` if the datasheet cannot be met over all of that.
    """

    pixels: stream.Interface

    def __init__(
        self,
        chip: Chip | str,
        *,
        clock: float,
        order: str | None = None,
        backup: bool = False,
        current: Currents = None,
        max_pixels: int = 16384,
        current_interval: float = CURRENT_INTERVAL,
        tolerance: float = 0.0,
    ) -> None:
        chip = get_chip(chip)
        self._order = chip.wire_order(order)
        pixels = In(stream.Signature(pixel_layout(chip)))
        super().__init__(chip, lanes=1, backup=backup, current=current, pixels=pixels)
        self._sender = FrameSender(
            chip,
            clock=clock,
            backup=backup,
            order=order,
            current=current,
            max_pixels=max_pixels,
            current_interval=current_interval,
            tolerance=tolerance,
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        chip, pixels = self.chip, self.pixels
        m.submodules.sender = sender = self._sender
        pass_through(m, self, sender, but=("pixels", "busy"))

        shifter = Signal(chip.pixel_bits, reset_less=True)
        sent = Signal(range(chip.pixel_bits), reset_less=True)
        group = Signal(range(chip.groups)) if chip.groups > 1 else Const(0)
        full = Signal()
        ending = Signal()
        last_bit = Signal()
        taken = Signal()
        last_group = group == chip.groups - 1
        padding = ending & (group != 0)

        # The shifter moves a cycle after the handshake, so that no long path leads to it.
        m.d.sync += taken.eq(sender.slices.valid & sender.slices.ready)
        m.d.sync += last_bit.eq(reached(sent, chip.pixel_bits - 2) & taken | last_bit & ~taken)
        with m.If(~full):
            m.d.comb += pixels.ready.eq(~padding)
            m.d.sync += [
                shifter.eq(Mux(padding, 0, self._wire_bits())),
                sent.eq(0),
                last_bit.eq(0),
                full.eq(pixels.valid | padding),
                ending.eq(pixels.payload.last | padding),
            ]
        with m.Elif(taken):
            m.d.sync += [shifter.eq(shifter << 1), sent.eq(sent + 1), full.eq(~last_bit)]
            if chip.groups > 1:
                with m.If(last_bit):
                    m.d.sync += group.eq(Mux(last_group, 0, group + 1))

        m.d.comb += [
            sender.slices.valid.eq(full & ~taken),
            sender.slices.payload.bits.eq(shifter[-1]),
            sender.slices.payload.last.eq(ending & last_bit & last_group),
            self.busy.eq(sender.busy | full),
        ]
        return m

    def _wire_bits(self) -> Value:
        levels = [self.pixels.payload["rgbw"[index]] for index in self._order]
        if self.chip.format.current_mark:
            first = levels[0]
            levels[0] = Cat(first[0] & ~first.all(), first[1:])
        return Cat(reversed(levels))
