"""Stores inside the FPGA."""

from amaranth.hdl import Array, Const, Module, Mux, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In

from tmled.gateware.common.counting import delayed
from tmled.gateware.common.memories import SPRAM_ADDRESS_BITS, add_ram, add_spram
from tmled.gateware.controller.signatures import StorePort, store_port
from tmled.protocol.settings.costs import SPRAM_BYTES


class BlockStore(wiring.Component):
    """`size` bytes of block RAM, which takes a read and a write in each cycle."""

    port: StorePort

    def __init__(self, size: int, *, word: int, tag: int) -> None:
        self._size, self._word = size, word
        super().__init__({"port": In(store_port(size, word, tag))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        writes, requests = self.port.writes, self.port.reads.requests
        m.d.comb += [writes.ready.eq(1), requests.ready.eq(1), self.port.idle.eq(1)]
        write, word = add_ram(
            m,
            "frames",
            bits=8 * self._word,
            depth=self._size // self._word,
            address=delayed(m, requests.payload.address, 1, "read_at"),
            granularity=8,
        )
        m.d.comb += [
            write.addr.eq(delayed(m, writes.payload.address, 1, "write_at")),
            write.data.eq(delayed(m, writes.payload.data, 1, "written")),
            write.en.eq(delayed(m, Mux(writes.valid, writes.payload.mask, 0), 1, "mask")),
        ]
        _respond(m, self.port, word)
        return m


class SpramStore(wiring.Component):
    """The iCE40 UltraPlus's four large memories, and block RAM past their 128 KiB.

    They have one port, so a write waits for a cycle with no read.
    """

    port: StorePort

    def __init__(self, size: int, *, tag: int) -> None:
        self._size = size
        super().__init__({"port": In(store_port(size, 2, tag))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        writes, requests = self.port.writes, self.port.reads.requests
        m.d.comb += [writes.ready.eq(~requests.valid), requests.ready.eq(1), self.port.idle.eq(1)]
        address = Mux(requests.valid, requests.payload.address, writes.payload.address)
        address = delayed(m, address | Const(0, SPRAM_ADDRESS_BITS + 2), 1, "address")
        data = delayed(m, writes.payload.data, 1, "data")
        mask = delayed(m, writes.payload.mask, 1, "mask")
        writing = delayed(m, writes.valid & writes.ready, 1, "writing")
        within, bank = address[:SPRAM_ADDRESS_BITS], address[SPRAM_ADDRESS_BITS:]

        port = {"address": within, "data": data, "mask": mask, "write": writing}
        count = min(4, -(-self._size >> SPRAM_ADDRESS_BITS + 1))
        words = [add_spram(m, f"spram{n}", select=bank == n, **port) for n in range(count)]
        was_bank = delayed(m, bank, 1, "bank")
        word = Array(words)[was_bank[:2]]
        if self._size > SPRAM_BYTES:
            depth = (self._size - SPRAM_BYTES) // 2
            write, rest = add_ram(m, "rest", bits=16, depth=depth, address=within, granularity=8)
            m.d.comb += [write.addr.eq(within), write.data.eq(data)]
            m.d.comb += write.en.eq(Mux(writing & bank[2], mask, 0))
            word = Mux(was_bank[2], rest, word)
        _respond(m, self.port, word)
        return m


def _respond(m: Module, port: StorePort, word: Value) -> None:
    """`word` comes two cycles after its request."""
    requests, responses = port.reads.requests, port.reads.responses
    m.d.comb += [
        responses.valid.eq(delayed(m, requests.valid, 3, "valid")),
        responses.payload.tag.eq(delayed(m, requests.payload.tag, 3, "tag")),
        responses.payload.data.eq(delayed(m, word, 1, "word")),
    ]
