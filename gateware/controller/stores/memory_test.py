"""Whether a store works."""

from amaranth.hdl import Cat, Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import Out

from tmled.gateware.common.states import States
from tmled.gateware.controller.signatures import StorePort, store_port

_SEED = 0x9E3779B9


class MemoryTest(wiring.Component):
    """Fills `size` bytes with words that all differ, and then reads them back."""

    port: StorePort
    passed: Signal
    failed: Signal

    def __init__(self, size: int, *, tag: int) -> None:
        self._words = size // 4
        results = dict.fromkeys(("passed", "failed"), Out(1))
        super().__init__({"port": Out(store_port(size, 4, tag)), **results})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        writes, requests, responses = (
            self.port.writes,
            self.port.reads.requests,
            self.port.reads.responses,
        )
        states = States(m, "write", "drain", "read", "check", "over")
        address, word, differs = Signal(range(self._words)), Signal(32, init=_SEED), Signal()
        is_last = address == self._words - 1
        m.d.comb += [
            writes.payload.eq(Cat(address, word, 1, 1, 1, 1)),
            writes.valid.eq(states["write"]),
        ]
        m.d.comb += [requests.payload.eq(Cat(address, is_last)), requests.valid.eq(states["read"])]
        with m.If(writes.valid & writes.ready | requests.valid & requests.ready):
            m.d.sync += address.eq(address + 1)
        # A shift register with the longest period. Neighbours differ in about half of their bits.
        with m.If(writes.valid & writes.ready | responses.valid):
            m.d.sync += word.eq(Cat(word[31] ^ word[21] ^ word[1] ^ word[0], word))
        with m.If(responses.valid & (responses.payload.data != word)):
            m.d.sync += differs.eq(1)
        with states.during("write"), m.If(writes.ready & is_last):
            states.go("drain")
        with states.during("drain"), m.If(self.port.idle):
            m.d.sync += [address.eq(0), word.eq(_SEED)]
            states.go("read")
        with states.during("read"), m.If(requests.ready & is_last):
            states.go("check")
        with states.during("check"), m.If(responses.valid & responses.payload.tag[0]):
            states.go("over")
        m.d.sync += [
            self.passed.eq(states["over"] & ~differs),
            self.failed.eq(states["over"] & differs),
        ]
        return m
