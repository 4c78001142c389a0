"""The tester's pulse player."""

from typing import Any

from amaranth.hdl import Module, Signal
from amaranth.lib import data, wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from tmled.protocol.tester import HOLD, MAX_STEPS, STEP_FIELDS

STEP = data.StructLayout(STEP_FIELDS)


class Player(wiring.Component):
    """Plays a program of steps on two lines, to the cycle.

    While `run` is low, each `append` stores `step`, and `clear` starts a new program. When `run`
    rises, the first period begins `LATENCY` cycles later. Each step is `repeat` periods of
    `period` cycles (4 or more), and in each a line is high for its width:

        din    ‾‾‾______‾‾‾______     din=3, fdin=0, period=9, repeat=2
        fdin   __________________

    A width of `HOLD` fills the period. A step that repeats 0 times is played for ever.
    """

    LATENCY = 3

    clear: In(1)
    append: In(1)
    step: In(STEP)
    run: In(1)
    din: Out(1)
    fdin: Out(1)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.program = program = Memory(shape=STEP, depth=MAX_STEPS, init=[])
        write, read = program.write_port(), program.read_port()
        m.d.comb += [write.data.eq(self.step), write.en.eq(self.append), read.en.eq(~self.append)]
        with m.If(self.clear):
            m.d.sync += write.addr.eq(0)
        with m.Elif(self.append):
            m.d.sync += write.addr.eq(write.addr + 1)

        step: Any = Signal(STEP)
        cycle = Signal.like(step.period)
        played = Signal.like(step.repeat)
        first_cycle = Signal()
        last_cycle = Signal()
        last_period = Signal()
        m.d.sync += [
            cycle.eq(cycle + 1),
            first_cycle.eq(last_cycle),
            last_cycle.eq((cycle == step.period) & ~last_cycle),
            last_period.eq((played == step.repeat) & step.repeat.any()),
        ]
        with m.If(last_cycle):
            # Counting from 2 makes up for the register after the comparison.
            m.d.sync += [cycle.eq(2), played.eq(played + 1)]
            with m.If(last_period):
                m.d.sync += [step.eq(read.data), played.eq(1), read.addr.eq(read.addr + 1)]

        for line, width in ((self.din, step.din), (self.fdin, step.fdin)):
            left = Signal.like(width, name=f"{line.name}_left")
            held = Signal(name=f"{line.name}_held")
            with m.If(first_cycle):
                m.d.sync += [left.eq(width), held.eq(width == HOLD)]
            with m.Elif(left.any()):
                m.d.sync += left.eq(left - 1)
            m.d.sync += line.eq(left.any() | held)
            with m.If(~self.run):
                m.d.sync += [left.eq(0), held.eq(0)]

        with m.If(~self.run):
            m.d.sync += [read.addr.eq(0), first_cycle.eq(0), last_cycle.eq(1), last_period.eq(1)]
        return m
