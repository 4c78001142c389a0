"""What a frame would draw, and the scale that keeps it under the limit."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Self

from amaranth.hdl import Cat, Module, Mux, Signal, Value
from amaranth.lib.wiring import In, Out

from tmled.gateware.common.counting import look_up, with_carry
from tmled.gateware.common.part import Part
from tmled.gateware.common.states import States
from tmled.gateware.lanes.fetcher import SCALE_BITS
from tmled.gateware.lanes.signatures import fetch_port
from tmled.protocol.installation import Installation

_WEIGHT_BITS = 10
_CHAIN_BITS = 16


def top_scale(installation: Installation) -> int:
    """The scale that gives its brightness."""
    return round(installation.brightness * (1 << SCALE_BITS)) - 1


@dataclass(frozen=True)
class Budget:
    """The limit in whole numbers. Each rounding errs on the safe side."""

    weights: list[list[int]]
    """The current of each lane's colours, in a unit of its own."""
    most: int
    """That all levels may add up to, each times its weight."""

    @classmethod
    def of(cls, installation: Installation, bits: int) -> Self:
        currents = [[round(1e9 * each) for each in lane.amperes] for lane in installation.lanes]
        every = [each for lane in currents for each in lane]
        unit = max(Fraction(math.gcd(*every)), Fraction(max(every), (1 << _WEIGHT_BITS) - 1))
        weights = [[math.ceil(each / unit) for each in lane] for lane in currents]
        # A level of 8 bits that a 16-bit chip shows is repeated, which makes it a 256th more.
        full = 1 << bits if bits >= installation.level_bits else (1 << bits) - 1
        return cls(weights, math.floor(round(1e9 * (installation.max_current or 0)) / unit * full))


class Meter(Part):
    """Adds a frame up after each `start`, and is `busy` until it has found `scale`.

    That is the largest, up to the brightness, with which the frame draws no more than the limit.
    It takes a cycle for each level. One colour of one lane is summed at a time, and then weighted.
    """

    def __init__(self, installation: Installation, *, bits: int) -> None:
        self._installation, self._bits = installation, bits
        self._budget = Budget.of(installation, bits)
        fetch = Out(fetch_port(installation.offsets[-1], bits))
        super().__init__({"start": In(1), "busy": Out(1), "fetch": fetch, "scale": Out(SCALE_BITS)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        lanes, weights = self._installation.lanes, self._budget.weights
        requests, levels = self.fetch.requests, self.fetch.levels
        heaviest = max(map(max, weights)).bit_length()
        weighted = sum(lane.pixels * sum(each) for lane, each in zip(lanes, weights, strict=True))
        longest = max(lane.pixels for lane in lanes)

        lane = Signal(range(len(lanes)))
        color = requests.payload.color
        has_white = Signal()
        last_color = Signal()
        last_lane = Signal()
        m.d.sync += [
            has_white.eq(look_up([each.chip.channels > 3 for each in lanes], lane)),
            last_color.eq(color == 2 + has_white),
            last_lane.eq(lane == len(lanes) - 1),
        ]
        to_ask = Signal(range(-1, longest))
        to_come = Signal(range(-1, longest))
        weight = Signal(heaviest)
        run = Signal(self._bits + longest.bit_length() + heaviest, reset_less=True)
        total = Signal(self._bits + weighted.bit_length(), reset_less=True)
        left = Signal(len(total) + SCALE_BITS + 1, reset_less=True)
        settled = _every(m, -(-len(left) // _CHAIN_BITS) + 2)

        states = States(m, "idle", "look_up", "aim", "sum", "weigh", "total", "divide")
        m.d.comb += self.busy.eq(~states["idle"])
        m.d.comb += requests.valid.eq(states["sum"] & ~to_ask[-1])
        with states.during("idle"), m.If(self.start):
            m.d.sync += [lane.eq(0), color.eq(0)]
            states.go("look_up")
        with states.during("look_up"):
            count = look_up([each.pixels - 1 for each in lanes], lane)
            by_color = [each for row in weights for each in [*row, row[0]][:4]]
            m.d.sync += [to_ask.eq(count), to_come.eq(count), run.eq(0)]
            m.d.sync += requests.payload.offset.eq(look_up(self._installation.offsets[:-1], lane))
            m.d.sync += weight.eq(look_up(by_color, Cat(color, lane)))
            states.go("aim")
        step = Signal(3)
        m.d.sync += step.eq(Mux(states["look_up"], color, 3 + has_white))
        stepping = states["aim"] | requests.valid & requests.ready
        with m.If(stepping):
            m.d.sync += requests.payload.offset.eq(requests.payload.offset + step)
        with states.during("aim"):
            states.go("sum")
        with states.during("sum"):
            with m.If(stepping):
                m.d.sync += to_ask.eq(to_ask - 1)
            with m.If(levels.valid):
                sum_bits = len(run) - heaviest
                m.d.sync += [run.eq((run[:sum_bits] + levels.payload)[:sum_bits])]
                m.d.sync += to_come.eq(to_come - 1)
            with m.If(to_come[-1]):
                states.go("weigh")
        weighed = Signal()
        m.d.sync += weighed.eq(states["weigh"] & (weight == 0) & ~weighed)
        with states.during("weigh"):
            m.d.sync += [run.eq(run << 1), weight.eq(weight >> 1)]
            with m.If(weighed):
                m.d.sync += [color.eq(Mux(last_color, 0, color + 1)), lane.eq(lane + last_color)]
                with m.If(last_color & last_lane):
                    states.go("total")
                with m.Else():
                    states.go("look_up")
        _accumulate(
            m, total, run, when=states["weigh"] & weight[0], restart=states["idle"], first=0
        )

        # `left` starts below zero by the limit, and gains the total for each step of the scale.
        waited = Signal()
        at_top = Signal()
        counted = Signal()
        m.d.sync += [waited.eq(states["total"] & (waited | settled))]
        m.d.sync += at_top.eq(counted & (self.scale == top_scale(self._installation)))
        with states.during("total"), m.If(waited & settled):
            m.d.sync += [self.scale.eq(0), counted.eq(0)]
            states.go("divide")
        with states.during("divide"), m.If(settled):
            with m.If(at_top | ~left[-1]):
                states.go("idle")
            with m.Else():
                m.d.sync += [self.scale.eq(self.scale + counted), counted.eq(1)]
        most = min(self._budget.most, (1 << len(total)) - 1)
        adding = settled & (states["divide"] | waited)
        _accumulate(
            m, left, total, when=adding, restart=states["idle"], first=~(most << SCALE_BITS)
        )
        return m


def _every(m: Module, cycles: int) -> Value:
    ring = Signal(cycles, init=1)
    m.d.sync += ring.eq(ring.rotate_left(1))
    return ring[0]


def _accumulate(
    m: Module, total: Signal, addend: Value, *, when: Value, restart: Value, first: int
) -> None:
    """Add in short carry chains. A carry takes a cycle from each to the next."""
    carry: Value | int = 0
    for at in range(0, len(total), _CHAIN_BITS):
        part = total[at : at + _CHAIN_BITS]
        carried = Signal(name=f"{total.name}_carry_{at}", reset_less=True)
        operand = Signal(len(part), name=f"{total.name}_addend_{at}", reset_less=True)
        m.d.sync += operand.eq(Mux(when, addend >> at, 0))
        with m.If(restart):
            m.d.sync += [part.eq(first >> at), carried.eq(0)]
        with m.Else():
            m.d.sync += Cat(part, carried).eq(with_carry(Cat(1, part), Cat(carry, operand))[1:])
        carry = carried
