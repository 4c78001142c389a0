"""From the words that were read to levels, with or without a white LED."""

from typing import Any

from amaranth.hdl import Cat, Module, Mux, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from tmled.gateware.common.counting import delayed
from tmled.gateware.common.ports import Stream
from tmled.gateware.controller import signatures
from tmled.gateware.controller.signatures import Recipe, Use
from tmled.protocol.settings.capacity import Capacity


class WhiteMixer(wiring.Component):
    """Makes each of `responses` a level of 16 bits, by its `Recipe`, two cycles later.

    A white LED takes over what three colours have in common. Where there is none, a frame's white
    is added to the colours. Both work in 8 bits. A level n of 8 bits becomes 257 n. `start` is the
    start picture, and `brightest` what the limiter is told of it.
    """

    responses: Stream
    start: data.View
    brightest: data.View
    levels: Stream

    def __init__(self, capacity: Capacity) -> None:
        self._capacity = capacity
        reads = signatures.frame_reads(capacity, signatures.read_tag(capacity).size)
        colors = dict.fromkeys(("start", "brightest"), In(data.ArrayLayout(8, 4)))
        levels = Out(signatures.levels(capacity))
        super().__init__({"responses": reads.members["responses"], **colors, "levels": levels})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        layout, word = signatures.read_tag(self._capacity), self.responses.payload.data
        tag: Any = layout(self.responses.payload.tag)
        is_measured = tag.label.use.as_value().matches(Use.ADDED.value, Use.LARGEST.value)
        start = Mux(is_measured, self.brightest[tag.label.color], self.start[tag.label.color])
        high, low = Signal(8, reset_less=True), Signal(8, reset_less=True)
        m.d.sync += high.eq(Mux(tag.recipe == Recipe.START, start, word.word_select(tag.byte, 8)))
        m.d.sync += low.eq(word.word_select(tag.byte | 1, 8))
        with m.If((tag.recipe == Recipe.BLACK) | (tag.recipe == Recipe.WHITE)):
            m.d.sync += high.eq(0)
        has_low = delayed(m, tag.wide & (tag.recipe == Recipe.PLAIN), 1, "has_low")

        def arrived(*recipes: Recipe) -> Any:
            is_one = tag.recipe.as_value().matches(*(recipe.value for recipe in recipes))
            return delayed(m, self.responses.valid & is_one, 1, recipes[0].name.lower())

        mixed: Any = high
        if self._capacity.white:
            white = Signal(8, reset_less=True)
            with m.If(arrived(Recipe.NOTE_FIRST) | arrived(Recipe.NOTE) & (high < white)):
                m.d.sync += white.eq(high)
            less, plus = arrived(Recipe.LESS_WHITE), arrived(Recipe.PLUS_WHITE, Recipe.WHITE)
            mixed = Cat(less, high) + Cat(less, Mux(less, ~white, Mux(plus, white, 0)))
            mixed = Mux(plus & mixed[-1], 0xFF, mixed[1:9])

        levels = self.levels
        m.d.sync += levels.valid.eq(arrived(*list(Recipe)[: Recipe.NOTE_FIRST.value]))
        level = delayed(m, Cat(Mux(has_low, low, mixed)[:8], mixed[:8]), 1, "level")
        m.d.comb += levels.payload.eq(Cat(level, delayed(m, Cat(tag.label, tag.curve), 2, "tag")))
        return m
