"""The rules that hold for all five chips, at the pins."""

import csv
from itertools import product

import numpy as np
import pytest
from amaranth.hdl import Module, ResetInserter, Signal
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.gateware import rig
from tests.gateware.compiled import run_compiled
from tests.gateware.rig import (
    ALL,
    CYCLE,
    LOOSE,
    MS,
    TM1906,
    TM1906_FAST,
    TM1926,
    TM2908,
    TM3905,
    TM3906B,
    US,
    Run,
    Wire,
    bits_of,
    each,
)
from tests.support import shared
from tmled.gateware import Clone, Decoder
from tmled.protocol import Waveform
from tmled.sim.bench import run_bench

PHASES = 16


def past_own_word(sheet):
    return Wire(sheet).send(sheet.header + sheet.word(1))


def payload(run):
    """The forwarded bits after the header."""
    return run.forwarded()[4 * len(run.sheet.header) :]


def assert_legal_widths(run, clock=48e6):
    sheet, ones = run.sheet, np.array([bit == "1" for bit in run.forwarded()])
    if sheet.error:
        low, high = (np.where(ones, sheet.one[end], sheet.zero[end]) for end in (0, 2))
        assert ((low <= run.widths) & (run.widths <= high)).all()
        return
    wanted = np.where(ones, sheet.one_out, sheet.zero_out)
    assert (abs(run.widths - wanted) <= np.maximum(0.06 * wanted, 1e9 / clock)).all()


@each(loose=True, twins=True)
def test_a1_a2_a7_keeps_the_first_word_and_forwards_the_rest(sheet):
    own, rest = sheet.word(1), sheet.word(2) + "c3"
    wire = Wire(sheet).frame(own, rest)
    run = Run(wire)

    assert run.duty() == sheet.duties(own)
    assert run.words() == [own]
    assert run.forwarded() == bits_of(sheet.header + rest)
    # DO is idle from the first instant until the word is in, and the outputs until the reset.
    assert run.dout.initial == sheet.idle
    assert run.starts[0] > wire.edges[2 * sheet.word_bits]
    assert run.dark(0, wire.edges[-1] + sheet.pause)
    for register in ("levels", "current"):
        assert register not in run.traces or run.value(register, 0) == 0


def corner_sweep(sheet):
    """Both ends of both windows, at both ends of the period's, at every sixteenth of a cycle."""
    wire = past_own_word(sheet)
    first = len(wire.edges)
    for period, slip in ((sheet.period[0], 1), (sheet.period[2], -1)):
        for width in (*sheet.zero[::2], *sheet.one[::2]):
            # A sampled input needs a cycle of idle between two pulses.
            whole_cycles = max(period, width + CYCLE / (1 + sheet.error)) / CYCLE
            whole_cycles = np.ceil(whole_cycles) if slip > 0 else np.floor(whole_cycles)
            for _ in range(PHASES):
                wire.pulse(width, (whole_cycles + slip / PHASES) * CYCLE)
    # The shortest period itself, whatever its phase does.
    wire.bits("0110" * 8, period=sheet.period[0])
    sent = ("0" * 2 * PHASES + "1" * 2 * PHASES) * 2 + "0110" * 8
    return Run(wire, tail=2 * US), sent, np.array(wire.edges[first::2])


@each(loose=True, twins=True)
def test_a3_a4_window_corners_read_right_and_leave_reshaped(sheet):
    run, sent, starts = corner_sweep(sheet)
    assert payload(run) == sent
    assert_legal_widths(run)
    # A3 would allow a cycle more or less, which only uses up the next chip's margin.
    assert sheet.error or run.widths.max() == pytest.approx(sheet.one_out, abs=CYCLE / 2)
    delays = run.starts[-len(sent) :] - starts
    assert sheet.delay[0] <= delays.min()
    assert delays.max() <= sheet.delay[1]
    assert np.ptp(delays) <= CYCLE / (1 + sheet.error)  # So the period is kept.


@each(loose=True, twins=True)
def test_a10_a_pulse_that_comes_too_soon_is_put_off(sheet):
    wire, soon = past_own_word(sheet), max(sheet.one[0], sheet.one_out) + 0.8 * CYCLE
    first, speed = len(wire.edges), 1 + sheet.error  # What is too soon depends on the clock.
    for bits in ("110", "001", "101", "010"):
        wire.bits(bits, one=sheet.one[0] / speed, period=soon / speed).bits("0")
        wire.idle(2 * US)
    run = Run(wire, tail=2 * US)
    assert payload(run) == "1100001010100100"
    assert_legal_widths(run)
    delays = (run.starts[-16:] - wire.edges[first::2]).reshape(4, 4)
    assert (delays[:, 0] <= sheet.delay[1]).all()
    assert (delays[:, 3] > delays[:, 0] + CYCLE).all()


@each(TM3905, TM3906B, *LOOSE[:2])
def test_a4_near_misses(sheet):
    wire = past_own_word(sheet)
    for zero in (100, 417, 440):
        wire.bits("01" * PHASES, zero=zero, one=580, period=1250 + CYCLE / 32)
    assert payload(Run(wire, tail=2 * US)) == "01" * PHASES * 3


@pytest.mark.parametrize(
    ("sheet", "zeros", "ones"),
    [(TM3906B, (100, 440), (580, 1400)), (TM1906, (150, 450), (600, 1000))],
    ids=["idle-low", "idle-high"],
)
def test_a4_real_drivers(sheet, zeros, ones):
    with shared("driver-timings.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["idle_level"] == str(sheet.idle)]
    timings = {tuple(int(row[key]) for key in ("t0_ns", "t1_ns", "period_ns")) for row in rows}
    near = [t for t in timings if zeros[0] <= t[0] <= zeros[1] and ones[0] <= t[1] <= ones[1]]
    wire = past_own_word(sheet)
    for zero, one, period in sorted(near):
        wire.bits("0110", zero=zero, one=one, period=period)
    assert len(near) > 10
    assert payload(Run(wire, tail=2 * US)) == "0110" * len(near)


@pytest.mark.slow
@settings(max_examples=8)
@given(st.sampled_from(ALL), st.sampled_from([40e6, 48e6, 50e6, 60e6, 100e6]), st.randoms())
def test_a3_a4_any_legal_sender_at_other_clocks(sheet, clock, random):
    wire = past_own_word(sheet)
    bits = "".join(random.choice("01") for _ in range(48))
    for bit in bits:
        width = random.uniform(*(sheet.one if bit == "1" else sheet.zero)[::2])
        wire.pulse(width, max(width + 26, random.uniform(*sheet.period[:2])))
    run = Run(wire, clock=clock, tail=2 * US)
    assert payload(run) == bits
    assert_legal_widths(run, clock)


@pytest.mark.parametrize(("sheet", "clock"), [(TM3905, 16e6), (TM3905, 25e6), (TM2908, 25e6)])
def test_a1_a4_slow_clocks(sheet, clock):
    wire = past_own_word(sheet)
    for zero, one in product(sheet.zero[::2], sheet.one[::2]):
        wire.bits("01" * 8, zero=zero, one=min(one, 1100))
    run = Run(wire.idle(sheet.reset), clock=clock)
    assert payload(run) == "01" * 32
    assert run.duty() == sheet.duties(sheet.word(1))
    assert_legal_widths(run, clock)


@each(loose=True)
def test_a5_pauses_continue_a_frame_and_the_shortest_reset_ends_it(sheet):
    bits = bits_of(sheet.header + sheet.word(1))
    wire = Wire(sheet).bits(bits[:11]).idle(sheet.pause).bits(bits[11:]).idle(sheet.pause)
    wire.send("5a")
    first_end = wire.edges[-1]
    wire.idle(sheet.reset).frame(sheet.word(2))
    run = Run(wire, tail=0)
    assert run.words() == [sheet.word(1), sheet.word(2)]
    assert run.forwarded(end=first_end + US) == bits_of(sheet.header + "5a")
    assert run.dark(0, first_end + sheet.pause)


@pytest.mark.slow
@each(siblings=False)
def test_a5_a_very_long_idle_is_a_reset(sheet):
    wire = Wire(sheet).frame(sheet.word(1)).idle(21 * MS).frame(sheet.word(2))
    run = Run(wire, clock=40e6 if sheet.idle else 25e6)
    assert run.duty() == sheet.duties(sheet.word(2))


@each(loose=True)
def test_a6_a_frame_that_is_one_bit_short_changes_nothing(sheet):
    short = bits_of(sheet.header + sheet.word(2))[:-1]
    wire = Wire(sheet).frame(sheet.word(1)).bits(short).idle(sheet.reset)
    run = Run(wire)
    assert run.duty() == sheet.duties(sheet.word(1))
    assert run.words() == [sheet.word(1)]


@pytest.mark.wide
@each(TM3906B, TM2908, TM1926)
def test_a5_a_line_that_sticks_is_no_reset(sheet):
    wire = past_own_word(sheet).pulse(sheet.reset).idle(sheet.reset).frame(sheet.word(2))
    assert Run(wire, tail=0).words() == [sheet.word(2)]


@pytest.mark.wide
@each(TM3906B, TM2908, TM1906)
def test_a7_rst_returns_to_power_up(sheet):
    clone = Clone(sheet.chip(), clock=48e6)
    wire = Wire(sheet).frame(sheet.word(1)).send(sheet.header + sheet.word(2) + "ff")
    rst, m = Signal(), Module()
    m.submodules.clone = ResetInserter(rst)(clone)
    at = (wire.edges[-4] + 250) * 1e-9
    traces = run_bench(
        m,
        clock=48e6,
        duration=at + (sheet.reset + 5 * US) * 1e-9,
        drive=[(clone.din, wire.waveform()), (rst, Waveform(0, [at, at + 30e-9], 1))],
        watch={"out": clone.out, "dout": clone.dout, "levels": clone.levels},
    )
    for name, idle in {"out": 2**sheet.outputs - 1, "dout": sheet.idle, "levels": 0}.items():
        assert len(traces[name].values) > 2
        assert traces[name].values[-1] == idle
        assert traces[name].times[-1] < at + 50e-9


@each(loose=True)
def test_a8_duty_and_frequency(sheet):
    levels = ["80", "00", "ff", "01", "7f", "fe"] * 2
    word = "".join(level * (sheet.level_bits // 8) for level in levels[: sheet.outputs])
    run = Run(Wire(sheet).frame(word), tail=2.05e9 / sheet.pwm_hz[0])
    assert run.duty() == sheet.duties(word)
    assert len(run.output(1).edges) == 0
    period = np.diff(run.output(0).edges[1::2])[-1]
    assert sheet.pwm_hz[0] <= 1 / period <= sheet.pwm_hz[1]
    assert period * 1e9 == pytest.approx(run.pwm_period)


@each(loose=True)
@pytest.mark.parametrize("clock", [48e6, pytest.param(100e6, marks=pytest.mark.wide)])
def test_a9_spikes_are_no_bits(sheet, clock):
    wire = Wire(sheet)
    for bit in bits_of(sheet.header + sheet.word(1) + "3c5a"):
        start = wire.now
        wire.pulse((sheet.one if bit == "1" else sheet.zero)[1], sheet.period[1] - 150)
        wire.pulse(19.9).until(start + sheet.period[1] + 1.3)
    for _ in range(PHASES):
        wire.pulse(19.9, 48 * CYCLE + CYCLE / PHASES)
    assert payload(Run(wire, clock=clock, tail=2 * US)) == bits_of("3c5a")


@each(TM3906B, TM1906_FAST)
def test_decoder_gives_the_levels_without_pwm(sheet):
    decoder = Decoder(sheet.chip(), clock=48e6)
    wire = Wire(sheet).frame(sheet.word(3)).waveform()
    watch = {"levels": decoder.levels, "enable": decoder.enable}
    traces = run_bench(
        decoder, clock=48e6, duration=wire.end, drive=[(decoder.din, wire)], watch=watch
    )
    assert traces["levels"].values == [0, int.from_bytes(bytes.fromhex(sheet.word(3)), "little")]
    assert traces["enable"].values == [2**sheet.outputs - 1]
    assert "out" not in decoder.signature.members


@each()
def test_amaranths_simulator_agrees_with_the_compiled_clone_to_the_cycle(sheet, monkeypatch):
    wire = Wire(sheet).frame(sheet.word(1), sheet.word(2)[:4])
    runs = []
    for simulator in (run_compiled, run_bench):
        monkeypatch.setattr(rig, "run_clone", simulator)
        runs.append(Run(wire, tail=40 * US))
    assert runs[0].words() == [sheet.word(1)]
    for name, trace in runs[0].traces.items():
        assert trace.values == runs[1].traces[name].values
        assert trace.times == pytest.approx(runs[1].traces[name].times, abs=1e-9)
