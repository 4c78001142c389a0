"""The converter with one lane and no settings port, for a user's own design."""

from amaranth.hdl import Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from tmled.errors import TmledError
from tmled.gateware.controller.pipeline import Contents, Hardware
from tmled.gateware.controller.serial import Converter
from tmled.protocol.chip import Chip
from tmled.protocol.files.chip_file import load_chip
from tmled.protocol.frames import Currents
from tmled.protocol.installation import Installation
from tmled.protocol.settings.sizing import Provisions, size_controller


class ConverterCore(wiring.Component):
    """Sends the frames for `from_` on `din` to `pixels` of `chip` on `dout`, whole."""

    din: Signal
    dout: Signal

    def __init__(
        self,
        chip: Chip,
        *,
        clock: float,
        tolerance: float = 0.0,
        from_: Chip | str = "ws2812b",
        pixels: int = 256,
        order: str | None = None,
        current: Currents = None,
    ) -> None:
        if tolerance:
            raise TmledError("the converter needs an exact clock; leave the tolerance out")
        source = load_chip(from_)
        installation = Installation.of(chip, pixels=pixels, order=order, current=current)
        offer = Provisions(board="the converter", clock=clock, family="ice40")
        plate, contents, *_ = size_controller(installation, offer, source=source, has_host=False)
        self._converter = Converter(plate.capacity, Contents(contents), Hardware(), source=source)
        lines = {"din": In(1, init=source.idle_level), "dout": Out(1, init=chip.idle_level)}
        super().__init__(lines)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.converter = converter = self._converter
        m.d.comb += [converter.din.eq(self.din), self.dout.eq(converter.wires)]
        return m
