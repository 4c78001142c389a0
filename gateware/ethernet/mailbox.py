"""Requests on their way from the PHY's clock to ours."""

from amaranth.hdl import Array, Cat, Module, Signal
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from tmled.gateware.common.part import Part
from tmled.gateware.ethernet.signatures import LETTER, Request, offer, staged


class Mailbox(Part):
    """Holds two whole frames, since xLights asks its two questions at once."""

    def __init__(self) -> None:
        super().__init__({"requests": In(offer(Request)), "letter": Out(LETTER)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        requests, letter = self.requests, self.letter
        m.submodules.memory = memory = Memory(shape=8, depth=2 << len(letter.address), init=[])
        store, load = memory.write_port(domain="eth"), memory.read_port()
        # A slot is full while its bits in these two differ.
        filled, emptied = Signal(2), Signal(2)
        filled_here, emptied_there = Signal(2), Signal(2)
        m.submodules.filled = FFSynchronizer(filled, filled_here)
        m.submodules.emptied = FFSynchronizer(emptied, emptied_there, o_domain="eth")
        kinds = Array(Signal(Request.as_shape(), name=f"kind{n}") for n in range(2))

        slot, position = Signal(), Signal.like(letter.address)
        m.d.comb += [store.addr.eq(Cat(position, slot)), store.data.eq(requests.data)]
        m.d.comb += store.en.eq(requests.valid & requests.room)
        is_free = staged(m, ~(filled ^ emptied_there).bit_select(slot, 1), "is_free")
        with m.If(~requests.open):
            m.d.eth += [position.eq(0), requests.room.eq(is_free)]
        with m.Elif(requests.valid):
            m.d.eth += position.eq(position + 1)
        with m.If(requests.keep):
            m.d.eth += [filled.eq(filled ^ (1 << slot)), slot.eq(~slot)]
            m.d.eth += kinds[slot].eq(requests.details)

        served = Signal()
        m.d.comb += [load.addr.eq(Cat(letter.address, served)), letter.data.eq(load.data)]
        m.d.comb += letter.waiting.eq((filled_here ^ emptied).bit_select(served, 1))
        m.d.comb += letter.kind.eq(kinds[served])
        with m.If(letter.done):
            m.d.sync += emptied.eq(emptied ^ (1 << served))
        with m.If(letter.done | ~letter.waiting):
            m.d.sync += served.eq(~served)
        return m
