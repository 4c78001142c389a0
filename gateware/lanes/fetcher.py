"""The one way from a frame's memory to all that read it."""

from amaranth.hdl import Cat, Module, Mux, Signal, Value
from amaranth.lib import data
from amaranth.lib.wiring import In, Out

from tmled.gateware.common.counting import delayed, with_carry
from tmled.gateware.common.part import Part
from tmled.gateware.lanes.signatures import fetch_port, memory_port

SCALE_BITS = 8


class Fetcher(Part):
    """Serves `readers` in turn, a cycle each, or only `meter` while `metering`.

    With `replace`, each level comes from `substitutes`, by its colour, and not from `memory`. If it
    is `scaled`, a level is multiplied by `scale + 1` 256ths, and rounded down. `latency` is that of
    the memory.
    """

    def __init__(self, *, size: int, bits: int, readers: int, latency: int, scaled: bool) -> None:
        self._latency, self._scaled = latency, scaled
        port = fetch_port(size, bits)
        super().__init__(
            {
                "memory": Out(memory_port(size, bits)),
                "readers": In(port).array(readers),
                "meter": In(port),
                "metering": In(1),
                "replace": In(1),
                "substitutes": In(data.ArrayLayout(bits, 4)),
                "scale": In(SCALE_BITS),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        ports, offsets = [*self.readers, self.meter], self.memory.offsets
        turn = Signal(len(self.readers), init=1)
        m.d.sync += turn.eq(turn.rotate_left(1))
        served = Cat(Mux(self.metering, 0, turn)[: len(turn)], self.metering)

        request = Signal.like(self.meter.requests.payload)
        m.d.comb += request.eq(ports[0].requests.payload)
        for port, is_served in zip(ports, served, strict=True):
            m.d.comb += port.requests.ready.eq(is_served & offsets.ready)
            with m.If(is_served):
                m.d.comb += [
                    request.eq(port.requests.payload),
                    offsets.valid.eq(port.requests.valid),
                ]
        m.d.comb += offsets.payload.eq(request.offset)

        color = delayed(m, request.color, self._latency, "color")
        padding = delayed(m, request.padding, self._latency, "padding")
        level = Mux(padding, 0, Mux(self.replace, self.substitutes[color], self.memory.level))
        taken = Cat(port.requests.valid & port.requests.ready for port in ports)
        arrived = delayed(m, taken, self._latency, "taken")
        if self._scaled:
            level, arrived = delayed(m, level, 1, "level"), delayed(m, arrived, 1, "arrived")
            m.d.comb += [
                self.meter.levels.valid.eq(arrived[-1]),
                self.meter.levels.payload.eq(level),
            ]
            level, arrived = self._scale(m, level), delayed(m, arrived, SCALE_BITS, "scaling")
        for port, valid in zip(self.readers, arrived, strict=False):
            m.d.comb += [port.levels.valid.eq(valid), port.levels.payload.eq(level)]
        return m

    def _scale(self, m: Module, level: Value) -> Value:
        """A stage for each bit of the scale, the lowest first. Starting from `level` adds the 1."""
        product = level
        for stage, bit in enumerate(self.scale):
            total = with_carry(product, Mux(bit, level, 0))
            product = delayed(m, total[1:], 1, f"product_{stage}")
            level = delayed(m, level, 1, f"factor_{stage}")
        return product
