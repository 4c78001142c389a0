"""Proofs about the clones, by induction, at 48 MHz with the real timeouts.

Covers and planted bugs need traces from power-up, so they use a miniature chip.
"""

import math
from dataclasses import replace

import pytest
from amaranth.hdl import Assume, Cat, Const, Cover, Module, Mux, Signal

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
from tests.gateware.rig import CYCLE, TM1906, TM1906_FAST, TM1926, TM2908, TM3906B
from tmled.gateware import Decoder
from tmled.gateware.clone.deserializers import PlainDeserializer
from tmled.gateware.clone.reshaper import Reshaper
from tmled.gateware.clone.sampler import Sampler
from tmled.protocol import Framing
from tmled.protocol.cycles import clone_cycles

slow = pytest.mark.slow
# TM3905 is the same gateware as TM3906B.
CHIPS = [TM3906B, TM2908, TM1906, pytest.param(TM1926, marks=slow)]

# The fastest bits there are, a word of three, and timeouts of a few bits.
MINIATURE = replace(
    TM3906B.chip(),
    speeds=TM1906.chip().speeds[1:],
    level_bits=1,
    reset_threshold=48 / 48e6,
    standby_timeout=64 / 48e6,
    pwm_bits=8,
    curve=(0, 255),
)
MINIATURE_SHEET = replace(TM1906_FAST, name="miniature", idle=0, outputs=3, level_bits=1, pause=450)


def whole_cycles(nanoseconds):
    return math.floor(nanoseconds / CYCLE + 1e-6)


class Bench:
    """A decoder with free inputs, and what an observer at its pins can know."""

    def __init__(self, sheet, chip=None):
        self.sheet, self.chip = sheet, chip or sheet.chip()
        self.dut = dut = Decoder(self.chip, clock=48e6)
        self.inner = Elaborated(dut)
        self.m = m = Module()
        m.submodules.dut = self.inner.fragment
        names = ("din", "fdin", "high_speed")
        self.inputs = [getattr(dut, name) for name in names if hasattr(dut, name)]

        self.din = self._watch(dut.din)
        fdin = self._watch(dut.fdin) if self.chip.backup else self.din
        self.active, self.edge = (
            Mux(dut.backup, f, d) for f, d in zip(fdin, self.din, strict=True)
        )
        self.silence = self.cycles_since(self.edge)

        self.driving = dut.dout != sheet.idle
        self.was_driving = past(m, self.driving)
        self.width = Signal(7)
        m.d.sync += self.width.eq(Mux(self.driving, self.width + 1, 0))

    def _watch(self, pin):
        """Whether a pin had a pulse, not a spike, three cycles ago; and whether that is news."""
        sample = past(self.m, pin != self.sheet.idle, 2)
        active = past(self.m, sample & past(self.m, sample))
        return active, active != past(self.m, active)

    def cycles_since(self, event):
        count = Signal(27, init=1, name="since")
        self.m.d.sync += count.eq(Mux(event, 1, count + ~count.all()))
        return count

    def timer(self, path):
        """What a `SilenceTimer` has counted, from 2."""
        low, carry, high = (self.inner[f"{path}.{name}"] for name in ("low", "carry", "high"))
        holds(self.m, implies(carry, low == 0))
        return Cat(low, (high + carry)[: len(high)]) - (low.init - 2)

    def count(self, part):
        """What the `BitTimer` of the sampler or the pacer has counted."""
        plan = clone_cycles(self.chip, 48e6)
        ends = (b.sample_arrives if part == "sampler" else b.delay + b.one for b in plan.speeds)
        return lfsr_count(self.inner[f"{part}.timer.count"], plan.after_start(max(ends)))

    def legal(self, width, typical):
        """A3: within 6 % or one cycle."""
        slack = max(0.06 * typical, CYCLE)
        return (width >= math.ceil((typical - slack) / CYCLE)) & (
            width <= whole_cycles(typical + slack)
        )


def of_speed(bench, values):
    return Mux(bench.inner["pacer.timer.fast"], values[-1], values[0])


def dout_widths(sheet, chip=None):
    """For any input: DO has two widths. Nothing is assumed of the bit period, or of SET."""
    bench = Bench(sheet, chip)
    m, inner = bench.m, bench.inner
    sheets = [sheet, TM1906_FAST] if sheet is TM1906 else [sheet]
    is_zero = of_speed(bench, [bench.legal(bench.width, s.zero_out) for s in sheets])
    is_one = of_speed(bench, [bench.legal(bench.width, s.one_out) for s in sheets])
    ended = bench.was_driving & ~bench.driving
    holds(m, implies(ended, is_zero | is_one))
    m.d.comb += [Cover(ended & is_zero), Cover(ended & is_one)]

    # Invariants. They also bound a pulse that has not ended yet.
    speeds = clone_cycles(bench.chip, 48e6).speeds
    running, count = inner["pacer.timer.running"], bench.count("pacer")
    delay = of_speed(bench, [bit.delay - 4 for bit in speeds])
    last = of_speed(bench, [bit.delay + bit.one - 5 for bit in speeds])
    holds(
        m,
        implies(running, count <= last),
        implies(bench.driving, running & (count == bench.width + delay)),
    )
    return m, bench.inputs


def dout_waits(sheet, chip=None):
    """For any input: DO is idle until a frame has brought a whole word (TM2908: 48 bits)."""
    bench = Bench(sheet, chip)
    m, inner = bench.m, bench.inner
    reset = round(bench.chip.reset_threshold * 48e6)
    pulses = Signal(8)
    starts = bench.active & bench.edge
    so_far = Mux(bench.silence > reset + 1, 0, pulses)
    m.d.sync += pulses.eq(so_far + (starts & ~so_far.all()))
    dout_starts = bench.driving & ~bench.was_driving
    holds(m, implies(dout_starts, pulses > sheet.word_bits))
    m.d.comb += Cover(dout_starts)

    # Invariants: the deserializer has no more bits than pulses have come, less those being timed.
    is_open, timer = inner["frame_open"], bench.timer("timer")
    speeds = clone_cycles(bench.chip, 48e6).speeds
    running, count = inner["pacer.timer.running"], bench.count("pacer")
    undecided = running & (count <= of_speed(bench, [bit.delay + bit.zero - 4 for bit in speeds]))
    waiting = inner["pacer.waiting"]
    undecided += waiting
    if bench.chip.framing is Framing.HEADER:
        kept = inner["deserializer.position"] + Mux(inner["deserializer.past"][0], 24, 0)
        enough = (pulses >= kept + undecided) & implies(
            inner["deserializer.past"][1:].any(), pulses >= 48 + undecided
        )
        holds(m, inner["deserializer.position"] <= 23 + inner["deserializer.packet_done"])
        enough |= pulses >= 48 + undecided
    else:
        marked = inner["deserializer.marked"]
        enough = Cat(
            implies(marked[bit], pulses >= bit + undecided) for bit in range(len(marked))
        ).all()
    holds(
        m,
        implies(running, count <= of_speed(bench, [b.delay + b.one - 5 for b in speeds])),
        implies(is_open, (timer == bench.silence + 1) & (bench.silence <= reset)),
        implies(is_open, enough & (pulses != 0)),
    )
    # A pulse that has to wait can take as long again.
    busy, age = running | waiting, Mux(running, count, 0) + Mux(waiting & running, 1, 48)
    if len(speeds) > 1:
        # The bits that are under way when DIN cuts in must be over before DIN's next frame starts.
        cut = bench.cycles_since(inner["selector.cut"])
        m.d.comb += Assume(implies(starts, cut > 96))
        holds(m, implies(busy & ~is_open, cut <= age + running))
    if len(speeds) == 1:
        holds(m, implies(busy, is_open))
    holds(m, implies(busy & is_open, bench.silence <= age + running))
    return m, bench.inputs


def latches_wait(sheet, chip=None):
    """For any input: values change only after more than a pause of idle, or after the timeout."""
    bench = Bench(sheet, chip)
    m, dut = bench.m, bench.dut
    values = Cat(dut.levels, getattr(dut, "current", Const(0, 0)))
    pause = whole_cycles(sheet.pause) + 1
    at_reset = past(m, (bench.silence > pause) & ~bench.active, 2)
    at_timeout = Const(0)
    if bench.chip.standby_timeout:
        # The timeout holds from pin to pin, and five cycles of that lie outside of this bench.
        at_timeout = past(m, bench.silence >= round(bench.chip.standby_timeout * 48e6) - 5)
        m.d.comb += Cover(at_timeout & ~at_reset & (values != past(m, values)))
    if sheet is TM1906:  # A reset on DIN also ends a frame on FDIN (E5).
        din_active, din_edge = bench.din
        din_silence = bench.cycles_since(din_edge)
        at_reset |= past(m, (din_silence > pause) & ~din_active, 3)
        holds(m, bench.timer("selector.din_timer") <= din_silence + 1)
    changed = values != past(m, values)
    holds(
        m,
        implies(changed, at_reset | at_timeout),
        bench.timer("timer") <= bench.silence + 1,
    )
    m.d.comb += Cover(changed & at_reset)
    return m, bench.inputs


def bits_survive(sheet, chip=None):
    """For any legal sender on DIN: each bit is kept or forwarded with its own value.

    The sender has a clock of its own, so a width of w cycles is sampled floor(w) or ceil(w) times.
    """
    bench = Bench(sheet, chip)
    m, inner, dut = bench.m, bench.inner, bench.dut
    m.d.comb += Assume(~dut.backup)
    if hasattr(dut, "high_speed"):
        m.d.comb += Assume(dut.high_speed == sheet.high_speed)

    pulse = dut.din != sheet.idle
    was_pulse = past(m, pulse)
    next_value, value, age = Signal(), Signal(), Signal(7, init=127)
    shortest = Mux(value, whole_cycles(sheet.one[0]), whole_cycles(sheet.zero[0]))
    longest = Mux(value, *(math.ceil(w[2] / CYCLE - 1e-6) for w in (sheet.one, sheet.zero)))
    m.d.sync += age.eq(age + ~age.all())
    with m.If(pulse & ~was_pulse):
        m.d.sync += [age.eq(1), value.eq(next_value)]
        m.d.comb += Assume(age >= whole_cycles(sheet.period[0]))
    with m.Elif(was_pulse):
        m.d.comb += Assume(Mux(pulse, age < longest, age >= shortest))

    plan = clone_cycles(bench.chip, 48e6).speeds[bench.chip.high_speed]
    assert sheet.delay[0] <= plan.delay * CYCLE <= sheet.delay[1] - CYCLE
    header = bench.chip.framing is Framing.HEADER
    forwarded, replayed = Signal(), Signal()
    with m.If(age == plan.delay):
        m.d.sync += forwarded.eq(inner["deserializer.relay__forward"])
    with m.If(age == plan.delay + plan.zero):
        m.d.sync += replayed.eq(inner["deserializer.relay__replaying"] if header else 0)
    in_zero = (age > plan.delay) & (age <= plan.delay + plan.zero)
    in_one = (age > plan.delay + plan.zero) & (age <= plan.delay + plan.one)
    holds(
        m,
        implies(in_zero, bench.driving == forwarded),
        implies(in_one & ~replayed, bench.driving == forwarded & value),
        implies(~in_zero & ~in_one, ~bench.driving),
        inner["pacer.bits__valid"] == (age == plan.delay + plan.zero),
        implies(inner["pacer.bits__valid"], inner["pacer.bits__payload"] == value),
    )
    m.d.comb += [Cover(in_one & forwarded & (value == bit)) for bit in (0, 1)]

    running = (age >= 5) & (age <= plan.delay + plan.one)
    reading = (age >= 5) & (age <= plan.sample_arrives)
    holds(
        m,
        age != 0,
        ~inner["pacer.waiting"],
        inner["sampler.timer.running"] == reading,
        implies(reading, bench.count("sampler") == age - 5),
        implies(reading, inner["sampler.timer.fast"] == bench.chip.high_speed),
        implies(running & ~reading, inner["sampler.bit"] == value),
        Mux(was_pulse, age <= longest, age > shortest),
        inner["pacer.timer.running"] == running,
        implies(running, bench.count("pacer") == age - 5),
        implies(running, inner["pacer.timer.fast"] == bench.chip.high_speed),
    )
    return m, [*bench.inputs, next_value]


@pytest.mark.parametrize("sheet", CHIPS, ids=str)
@pytest.mark.parametrize("claim", [dout_widths, dout_waits, latches_wait, bits_survive])
@pytest.mark.wide
def test_proof(tmp_path, claim, sheet):
    prove(tmp_path, *claim(sheet), depth=10)


@pytest.mark.wide
def test_proof_at_high_speed(tmp_path):
    prove(tmp_path, *bits_survive(TM1906_FAST), depth=10)


@slow
@pytest.mark.parametrize("claim", [dout_widths, dout_waits, latches_wait, bits_survive])
def test_covers(tmp_path, claim):
    cover(tmp_path, *claim(MINIATURE_SHEET, MINIATURE), depth=160)


@slow
@pytest.mark.parametrize(
    ("claim", "method", "old", "new"),
    [
        (dout_widths, Reshaper.elaborate, "strobes.decide & ~is_one", "~is_one"),
        (dout_waits, PlainDeserializer.elaborate, "forward.eq(full)", "forward.eq(marked[-2])"),
        (latches_wait, Decoder.elaborate, " & ~selector.line.active |", " |"),
        (bits_survive, Sampler.elaborate, "self.line.active, bit", "self.line.edge, bit"),
    ],
)
def test_planted_bug(tmp_path, monkeypatch, claim, method, old, new):
    plant_bug(monkeypatch, method, old, new)
    refute(tmp_path, *claim(MINIATURE_SHEET, MINIATURE), depth=160)
