"""A large single-port memory."""

from amaranth.hdl import Array, Cat, ClockSignal, Const, Instance, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from tmled.gateware.common.part import Part

_SPRAM_WORDS = 1 << 14
_SPRAMS = 4


def ram_port(size: int, width: int = 8) -> wiring.Signature:
    """The port of a `Ram`, as its user sees it."""
    return wiring.Signature(
        {
            "address": Out(range(size)),
            "write": Out(1),
            "write_data": Out(width),
            "read_data": In(width),
        }
    )


class Ram(Part):
    """`size` entries of 8 or 16 bits, unknown at power-up.

    A cycle that does not write reads, `LATENCY` cycles late.
    With `spram` it is made of the iCE40 UltraPlus's large memories. Yosys would not choose them
    for an Amaranth memory, which always has initial contents. Past their 128 KiB it is block RAM.
    """

    LATENCY = 2

    def __init__(self, size: int, *, width: int = 8, spram: bool = False) -> None:
        self._size = size
        self._width = width
        self._spram = spram
        self._spram_size = _SPRAMS * _SPRAM_WORDS * 16 // width
        super().__init__({"port": In(ram_port(size, width))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        if not self._spram:
            self._of_block_ram(m)
        elif self._size <= self._spram_size:
            self._of_spram(m)
        else:
            self._of_both(m)
        return m

    def _of_block_ram(self, m: Module) -> None:
        port = self.port
        m.submodules.memory = memory = Memory(shape=self._width, depth=self._size, init=[])
        write, read = memory.write_port(), memory.read_port()
        m.d.comb += [write.addr.eq(port.address), write.data.eq(port.write_data)]
        m.d.comb += [write.en.eq(port.write), read.addr.eq(port.address)]
        m.d.comb += read.en.eq(~port.write)
        m.d.sync += port.read_data.eq(read.data)

    def _of_spram(self, m: Module) -> None:
        port = self.port
        address = Cat(Const(0, self._width // 16), port.address, Const(0, 16))
        half, word, block = address[0], address[1:15], address[15:17]
        count = -(-_SPRAMS * self._size // self._spram_size)
        words = [Signal(16, name=f"word{n}") for n in range(count)]
        for index, output in enumerate(words):
            m.submodules[f"spram{index}"] = Instance(
                "SB_SPRAM256KA",
                i_CLOCK=ClockSignal(),
                i_ADDRESS=word,
                i_DATAIN=port.write_data.replicate(16 // self._width),
                i_MASKWREN=Cat(~half, ~half, half, half) if self._width == 8 else Const(15, 4),
                i_WREN=port.write,
                i_CHIPSELECT=block == index,
                i_STANDBY=Const(0),
                i_SLEEP=Const(0),
                i_POWEROFF=Const(1),  # Active low.
                o_DATAOUT=output,
            )
        chosen = Signal(3)
        m.d.sync += chosen.eq(Cat(half, block))
        halves = Array(part for output in words for part in (output, output[8:]))
        m.d.sync += port.read_data.eq(halves[chosen])

    def _of_both(self, m: Module) -> None:
        port = self.port
        upper = port.address[self._spram_size.bit_length() - 1]
        m.submodules.low = low = Ram(self._spram_size, width=self._width, spram=True)
        m.submodules.high = high = Ram(self._size - self._spram_size, width=self._width)
        for part, chosen in ((low.port, ~upper), (high.port, upper)):
            m.d.comb += [part.address.eq(port.address), part.write_data.eq(port.write_data)]
            m.d.comb += part.write.eq(port.write & chosen)
        was_upper = Signal(self.LATENCY)
        m.d.sync += was_upper.eq(Cat(upper, was_upper))
        m.d.comb += port.read_data.eq(Mux(was_upper[-1], high.port.read_data, low.port.read_data))
