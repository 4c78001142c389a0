"""From a strip's data line to a stream of pixels."""

from amaranth.hdl import Cat, Module, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from tmled.gateware.clone.byte_receiver import ByteReceiver
from tmled.gateware.common.ports import pass_through, pixel_layout
from tmled.protocol.catalogue import get_chip
from tmled.protocol.chip import Chip


class Receiver(wiring.Component):
    """Reads `din` as a whole strip of `chip` would, and gives its `pixels`.

    They are those of `Transmitter`, but a wire cannot wait, so the stream is always ready. A pixel
    comes once the next has a byte, or else at the reset. Headers, frames of currents and frames in
    test mode bring none. At the reset, one of two strobes may be high for a cycle:

    - `whole`: the pixels were a picture. Its `last` pixel comes in the same cycle.
    - `broken`: the header was wrong, the frame ended inside it or inside a pixel, the line stuck,
      or levels were mixed with currents. No pixel of that frame is the `last`.

    `din` may be asynchronous. `order`, `clock` and `tolerance` are as for `Transmitter`, and the
    clock must be one that a `Clone` takes.
    """

    din: Signal
    pixels: stream.Interface
    whole: Signal
    broken: Signal

    def __init__(
        self, chip: Chip | str, *, clock: float, order: str | None = None, tolerance: float = 0.0
    ) -> None:
        self.chip = chip = get_chip(chip)
        self._order = chip.wire_order(order)
        self._bytes = ByteReceiver(chip, clock=clock, tolerance=tolerance)
        pixels = Out(stream.Signature(pixel_layout(chip), always_ready=True))
        strobes = {"whole": Out(1), "broken": Out(1)}
        super().__init__({"din": In(1, init=chip.idle_level), "pixels": pixels} | strobes)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.bytes = source = self._bytes
        pass_through(m, self, source, but=["pixels"])

        shifter = Signal(self.chip.pixel_bits)
        full = Signal()
        ended = source.whole | source.broken
        with m.If(source.levels.valid):
            m.d.sync += [
                shifter.eq(Cat(source.levels.payload, shifter)),
                full.eq(source.ends_pixel),
            ]
        with m.If(ended):
            m.d.sync += full.eq(0)

        pixel = self.pixels.payload
        m.d.comb += self.pixels.valid.eq(full & (source.levels.valid | ended))
        m.d.comb += pixel.last.eq(source.whole)
        for place, index in enumerate(reversed(self._order)):
            m.d.comb += pixel["rgbw"[index]].eq(shifter.word_select(place, self.chip.level_bits))
        return m
