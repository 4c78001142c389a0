"""A10: what the sampler and the pacer guarantee of pulses that come too soon. By induction."""

import pytest
from amaranth.hdl import Assume, Cover, Module, Mux, Signal
from amaranth.lib.wiring import connect

from tests.formal.prover import (
    Elaborated,
    cover,
    holds,
    implies,
    lfsr_count,
    plant_bug,
    prove,
    refute,
)
from tests.gateware.rig import TM1906_FAST, each
from tmled.gateware.clone.pacer import Pacer
from tmled.gateware.clone.sampler import Sampler
from tmled.protocol.cycles import clone_cycles


def no_bit_is_lost(sheet, tolerance=0.0):
    """Each pulse gets a turn on DO, with its own value: at once if the last turn is over, and
    otherwise as soon as it is.

    A pulse may start at any time once the one before it has been sampled and has begun its turn.
    """
    plan = clone_cycles(sheet.chip(), 48e6, tolerance)
    bit = plan.speeds[sheet.high_speed]
    sample, begin, decide, finish = map(
        plan.after_start, (bit.sample_arrives, bit.delay, bit.delay + bit.zero, bit.delay + bit.one)
    )
    sampler, pacer, m = Sampler(plan), Pacer(plan), Module()
    inner = {"sampler": Elaborated(sampler), "pacer": Elaborated(pacer)}
    m.submodules += [each.fragment for each in inner.values()]
    connect(m, sampler.pulses, pacer.pulses)
    m.d.comb += [sampler.high_speed.eq(sheet.high_speed), pacer.high_speed.eq(sheet.high_speed)]
    start, active = sampler.line.start, sampler.line.active

    # Cycles since the latest pulse started, and since the latest turn did.
    age, turn = Signal(7, init=127), Signal(7, init=127)
    heard, sent, values = Signal(), Signal(), Signal(2)  # Pulses count modulo 2.
    owed, lead = heard != sent, decide - sample + 1
    turn_starts = (start | owed) & (turn > finish)
    m.d.comb += Assume(implies(start, (age > sample) & ~owed & (turn >= lead)))
    m.d.sync += [age.eq(Mux(start, 1, age + ~age.all())), heard.eq(heard ^ start)]
    m.d.sync += [turn.eq(Mux(turn_starts, 1, turn + ~turn.all())), sent.eq(sent ^ turn_starts)]
    with m.If(age == sample):
        m.d.sync += values.bit_select(heard, 1).eq(active)

    value = Mux((age == sample) & ~owed, active, values.bit_select(sent, 1))
    holds(
        m,
        pacer.strobes.begin == (turn == begin),
        pacer.strobes.decide == (turn == decide),
        pacer.strobes.finish == (turn == finish),
        implies(turn == decide, pacer.strobes.is_one == value),
    )
    m.d.comb += Cover((turn == decide) & (age > turn) & value)

    # Invariants.
    for name, since, last in (("sampler", age, sample), ("pacer", turn, finish)):
        slowest = plan.speeds[0]
        limit = slowest.sample_arrives if name == "sampler" else slowest.delay + slowest.one
        running, count, fast = (inner[name][f"timer.{n}"] for n in ("running", "count", "fast"))
        count = lfsr_count(count, plan.after_start(limit))
        holds(m, since != 0, running == (since <= last))
        holds(m, implies(running, (count == since - 1) & (fast == sheet.high_speed)))
    holds(
        m,
        inner["pacer"]["waiting"] == owed,
        Mux(owed, (turn >= age + lead) & (turn <= finish + 1), turn <= age),
        inner["sampler"]["bit"] == values.bit_select(heard ^ (age <= sample), 1),
    )
    return m, [start, active]


@pytest.mark.wide
@each(siblings=False)
def test_proof(tmp_path, sheet):
    prove(tmp_path, *no_bit_is_lost(sheet), depth=4)


def test_cover(tmp_path):
    cover(tmp_path, *no_bit_is_lost(TM1906_FAST), depth=40)


@pytest.mark.wide
def test_planted_bug(tmp_path, monkeypatch):
    plant_bug(monkeypatch, Pacer.elaborate, "timer.start & timer.running", "0")
    refute(tmp_path, *no_bit_is_lost(TM1906_FAST), depth=40)
