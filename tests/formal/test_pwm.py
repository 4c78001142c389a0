"""A8, B4, C7: a PWM output is on for as many steps as its value says. By induction."""

import pytest
from amaranth.hdl import Const, Cover, Module, Mux, Signal

from tests.formal.prover import (
    Elaborated,
    cover,
    holds,
    implies,
    lfsr_count,
    past,
    plant_bug,
    prove,
    refute,
)
from tmled.gateware.clone.pwm import Pwm
from tmled.protocol import TM1906, TM2908, TM3906B
from tmled.protocol.cycles import PwmCycles, clone_cycles

MINIATURE = PwmCycles(step_bits=2, dither_bits=1, step=2, long_steps=1, fraction_bits=1)


def on_time(plan):
    """The value is free at the start of each window, and then stays."""
    dut = Pwm(plan, channels=1)
    inner = Elaborated(dut)
    m = Module()
    m.submodules.dut = inner.fragment
    count, tick, value = inner["count"], inner["tick"], dut.values
    window_ends = tick & count.all()
    next_value = Signal.like(value)
    with m.If(window_ends):
        m.d.sync += value.eq(next_value)

    # `on` follows the count by a cycle, and never changes inside a step.
    length = Signal(8, init=plan.step + (plan.long_steps > 0))  # The first step is cut short.
    m.d.sync += length.eq(Mux(tick, 1, length + 1))
    step, period = count[: plan.step_bits], count[plan.step_bits :]
    wanted = plan.step + (step[: plan.fraction_bits] < plan.long_steps)
    holds(m, tick == (length == wanted), implies(dut.on != past(m, dut.on), past(m, tick, 2)))

    # Every period is on for the value's upper bits, and as many as the lower bits say for one more.
    lower, upper = value[: plan.dither_bits], value[plan.dither_bits :]
    period_ends = tick & step.all()
    steps_on, longer_periods = Signal.like(step), Signal(plan.dither_bits + 1)
    is_longer = steps_on + dut.on == upper + 1
    with m.If(tick):
        m.d.sync += steps_on.eq(Mux(period_ends, 0, steps_on + dut.on))
    with m.If(period_ends):
        m.d.sync += longer_periods.eq(Mux(window_ends, 0, longer_periods + is_longer))
    holds(
        m,
        implies(period_ends, is_longer | (steps_on + dut.on == upper)),
        implies(window_ends, longer_periods + is_longer == lower),
    )
    m.d.comb += Cover(window_ends & (value == 5))

    # Invariants.
    def extra(number):
        return lower + number[::-1] >= 1 << plan.dither_bits

    numbers = [Const(number, plan.dither_bits) for number in range(1 << plan.dither_bits)]
    so_far = step + upper + extra(period)
    holds(
        m,
        steps_on == Mux(so_far >> plan.step_bits, so_far[: plan.step_bits], 0),
        longer_periods == sum((number < period) & extra(number) for number in numbers),
        tick | (length == lfsr_count(inner["prescaler"], plan.step - (not plan.long_steps)) + 1),
        length <= wanted,
    )
    return m, [next_value]


@pytest.mark.parametrize(
    "chip",
    [
        TM3906B,
        pytest.param(TM3906B.configure(gamma=2.2), marks=pytest.mark.slow),
        pytest.param(TM2908, marks=pytest.mark.slow),
        pytest.param(TM1906, marks=pytest.mark.slow),
    ],
    ids=["linear", "12-bit", "16-bit", "8-bit"],
)
def test_proof(tmp_path, chip):
    prove(tmp_path, *on_time(clone_cycles(chip, 48e6).pwm), depth=4)


def test_cover(tmp_path):
    cover(tmp_path, *on_time(MINIATURE), depth=45)


def test_planted_bug(tmp_path, monkeypatch):
    plant_bug(monkeypatch, Pwm.elaborate, "with_carry(ramp[:-1],", "with_carry(ramp[:-1] | 1,")
    refute(tmp_path, *on_time(MINIATURE), depth=45)
