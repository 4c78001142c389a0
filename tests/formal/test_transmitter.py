"""Proofs about the transmitter, by induction, for a source that does anything at all."""

from dataclasses import replace

import pytest
from amaranth.hdl import Cat, Cover, Module, Mux, Signal

from tests.formal.prover import Elaborated, cover, holds, implies, past, plant_bug, prove, refute
from tests.gateware.rig import TM1906, TM1906_FAST, TM1926, TM2908, TM3906B
from tmled.gateware import Transmitter
from tmled.gateware.transmitter.pulse_sender import PulseSender
from tmled.protocol import Window
from tmled.protocol.cycles import sender_cycles

slow = pytest.mark.slow
# Covers and planted bugs need traces from power-up, so there a reset lasts three bits.
FAST = TM1906_FAST.chip()
MINIATURE = {
    "chip": replace(FAST, reset=Window(1.8e-6, 1.8e-6, None), max_pause=1.3e-6),
    "clock": 16e6,
}


class Bench:
    def __init__(self, chip, clock):
        self.dut = dut = Transmitter(chip, clock=clock, backup=chip.backup is not None)
        self.inner = Elaborated(dut)
        self.m = Module()
        self.m.submodules.dut = self.inner.fragment
        self.inputs = [dut.pixels.valid, dut.pixels.payload.as_value()]
        self.inputs += [dut.current.as_value()] if chip.current.bits else []
        self.inputs += [dut.mode] if chip.header_bits else []


def legal_widths(sheet, chip=None, clock=48e6):
    """Each pulse is inside the window of the bit that was taken for it, on a grid of periods."""
    chip = chip or sheet.chip()
    bench = Bench(chip, clock)
    m, dut, inner = bench.m, bench.dut, bench.inner
    plan = sender_cycles(chip, clock)
    assert sheet.period[0] - 1e-6 <= plan.period * 1e9 / clock <= sheet.period[2]
    count, decide = inner["sender.pulses.count"], inner["sender.pulses.decide"]
    sending = inner["sender.pulses.sending"]
    bits = inner["sender.prefixer.symbols__payload"]

    def inside(width, window):
        legal = [n for n in range(1, 128) if window[0] <= n * 1e9 / clock <= window[2]]
        return (width >= legal[0]) & (width <= legal[-1])

    for index, wire in enumerate([dut.dout, *([dut.backup] if chip.backup else [])]):
        active = wire != sheet.idle
        width, bit = Signal(7), Signal()
        m.d.sync += width.eq(Mux(active, width + 1, 0))
        with m.If(decide):
            m.d.sync += bit.eq(bits[index])
        ended = past(m, active) & ~active
        holds(m, implies(ended, Mux(bit, inside(width, sheet.one), inside(width, sheet.zero))))
        m.d.comb += [Cover(ended & bit), Cover(ended & ~bit)]
        holds(
            m,
            implies(active, sending & (count == width + 1) & (width < plan.one)),
            implies(active & (width >= plan.zero), bit),
        )
    holds(m, count < plan.period)
    return m, bench.inputs


def no_ff_first(sheet, chip=None, clock=48e6):
    """E3: the levels go out in whole packets, none of which starts with eight ones."""
    bench = Bench(chip or sheet.chip(), clock)
    m, inner, slices = bench.m, bench.inner, bench.dut._sender.slices
    position, only_ones = Signal(range(24)), Signal(init=1)
    with m.If(slices.valid & slices.ready):
        m.d.sync += position.eq(Mux(position == 23, 0, position + 1))
        m.d.sync += only_ones.eq((position == 23) | only_ones & slices.payload.bits)
        holds(m, implies(slices.payload.last, position == 23))
    holds(m, implies(only_ones, position < 8))
    m.d.comb += Cover(only_ones & (position == 7))

    full, taken, sent, shifter = (inner[name] for name in ("full", "taken", "sent", "shifter"))
    first_byte_rest = Cat(implies(sent == n, ~shifter[16 + n :].all()) for n in range(8)).all()
    holds(
        m,
        position == Mux(full & (sent + taken != 24), sent + taken, 0),
        implies(taken, full),
        implies(position == 0, only_ones),
        implies(full, (sent < 24) & (inner["last_bit"] == (sent == 23))),
        implies(full & only_ones & (sent < 8), first_byte_rest & implies(taken, shifter[-1])),
    )
    return m, bench.inputs


@pytest.mark.parametrize(
    "sheet",
    [TM3906B, *(pytest.param(s, marks=slow) for s in (TM2908, TM1906, TM1906_FAST, TM1926))],
    ids=str,
)
def test_proof_of_widths(tmp_path, sheet):
    prove(tmp_path, *legal_widths(sheet), depth=4)


def test_proof_of_the_clamp(tmp_path):
    prove(tmp_path, *no_ff_first(TM1906), depth=4)


@slow
@pytest.mark.parametrize("claim", [legal_widths, no_ff_first])
def test_covers(tmp_path, claim):
    cover(tmp_path, *claim(TM1906_FAST, **MINIATURE), depth=130)


@slow
@pytest.mark.parametrize(
    ("claim", "method", "old", "new"),
    [
        (legal_widths, PulseSender.elaborate, "m.Elif(finish)", "m.Elif(finish | ~symbols.valid)"),
        (no_ff_first, Transmitter._wire_bits, "first[0] & ~first.all()", "first[0]"),
    ],
)
def test_planted_bug(tmp_path, monkeypatch, claim, method, old, new):
    plant_bug(monkeypatch, method, old, new)
    refute(tmp_path, *claim(TM1906_FAST, **MINIATURE), depth=130)
