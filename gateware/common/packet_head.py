"""The fields at the start of a queue's first packet."""

from amaranth.hdl import Cat, Module, Mux, Signal, Value

from tmled.gateware.common.counting import delayed
from tmled.gateware.common.packet_queue import PacketReader


class PacketHead:
    """Copies up to `size` bytes into registers while `reading`, during which `reader` gets `index`.

    Only the fields that are used cost anything. They hold until the next packet is read.
    """

    def __init__(self, m: Module, reader: PacketReader, size: int, *, reading: Value) -> None:
        self._word = len(reader.data) // 8
        count = -(-size // self._word)
        self.index = Signal(range(count + 3))
        m.d.sync += self.index.eq(Mux(reading, self.index + 1, 0))
        self._at = delayed(m, Cat(self.index, ~reading), 2, "at")
        words = [Signal.like(reader.data, name="head", reset_less=True) for _ in range(count)]
        for at, word in enumerate(words):
            with m.If(reading & (self._at == at)):
                m.d.sync += word.eq(reader.data)
        self._bytes = Cat(words)

    def has(self, size: int) -> Value:
        """A strobe. From the next cycle on, the first `size` bytes are there."""
        return self._at == (size - 1) // self._word

    def little(self, start: int, size: int) -> Value:
        return self._bytes[8 * start : 8 * (start + size)]

    def big(self, start: int, size: int = 1) -> Value:
        return Cat(self.little(start + at, 1) for at in reversed(range(size)))
