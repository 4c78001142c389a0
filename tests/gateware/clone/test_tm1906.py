"""The rules of TM1906 and TM1926, at the pins."""

import numpy as np
import pytest

from tests.gateware.rig import CYCLE, TM1906, TM1906_FAST, TM1926, US, Run, Wire, bits_of, each
from tmled.protocol import Waveform

A, B, C = TM1906.word(1), TM1906.word(2), TM1906.word(3)
TIMEOUT = 500 * US
STEP = 160 * US
both_speeds = each(TM1906, TM1906_FAST)


def seconds(**timeouts):
    return {name: time * 1e-9 for name, time in timeouts.items()}


def word_time(sheet):
    return 96 * (sheet.period[1] + 1.3)


def color_at(run, time):
    """The state that all four groups show, fully on or off, for 20 µs from `time`."""
    duty = run.duty(time, 20 * US)
    assert duty == pytest.approx([round(share) for share in duty[:3]] * 4)
    return sum(round(share) << index for index, share in enumerate(duty[:3]))


@both_speeds
def test_e1_a_word_may_mix_currents_and_levels(sheet):
    mixed = "ff5294" + "102030" + "fff842" + "fe00ff"
    run = Run(Wire(sheet).frame(A).frame(mixed))
    assert run.codes(5) == [10, 10, 10, 0, 0, 0, 31, 1, 1, 0, 0, 0]
    assert run.duty() == sheet.duties(A[:6] + "102030" + A[12:18] + "fe00ff")


@both_speeds
def test_e2_the_test_bit_darkens_its_group(sheet):
    wire = Wire(sheet).frame(A).frame("ff0000" + "ffffff" + "ff0000" * 2)
    testing = wire.now
    run = Run(wire.frame("ff0000" * 4))
    assert run.duty(testing) == sheet.duties(A[:6] + "000000" + A[12:])
    assert run.duty() == sheet.duties(A)
    assert [run.value("test_mode", time) for time in (0, testing, run.end)] == [0, 1, 0]


def test_e4_set_is_read_at_run_time():
    wire = Wire(TM1906).frame(A, "0f")
    raised = wire.now - 5 * US
    wire.sheet = TM1906_FAST
    wire.frame(B, "0f")
    wire.sheet = TM1906
    run = Run(wire, drive=[("high_speed", Waveform(0, [raised * 1e-9], 1))], tail=0)
    assert run.words() == [A, B]
    assert run.widths == pytest.approx(np.repeat([340, 680, 170, 340], 4), abs=CYCLE)


@both_speeds
def test_e5_e6_fdin_takes_over_after_the_timeout_with_nothing_dropped(sheet):
    fdin = Wire(sheet).frame(C, B[:2]).frame(C, B[:2]).until(1.1 * TIMEOUT).frame(A, B)
    run = Run(Wire(sheet), fdin, **seconds(changeover_timeout=TIMEOUT))
    assert run.words() == [A]
    assert run.duty() == sheet.duties(A)
    assert run.forwarded() == bits_of(B)
    assert run.changes("backup")[0] >= TIMEOUT


@both_speeds
@pytest.mark.wide
def test_e5_changes_only_between_frames(sheet):
    fdin = Wire(sheet).frame(C, "00").until(TIMEOUT - 20 * US).frame(B, C).frame(A, C)
    run = Run(Wire(sheet), fdin, tail=0, **seconds(changeover_timeout=TIMEOUT))
    assert run.words() == [A]


@both_speeds
@pytest.mark.wide
def test_e5_a_far_chip_of_a_healthy_chain_keeps_to_its_own_word(sheet):
    """Its DIN is silent for longer than the timeout, and FDIN always starts first."""
    fdin = Wire(sheet, 250 * US).frame(B).frame(B, A)
    din = Wire(sheet, fdin.edges[2 * 192] + 180).frame(A)
    fdin.idle(200 * US).frame(B, C)
    din.until(fdin.edges[2 * 384] + 180).frame(C)
    run = Run(din, fdin, tail=0, **seconds(changeover_timeout=200 * US))
    assert run.words() == [A, C]
    assert run.changes("backup") == []


@both_speeds
@pytest.mark.parametrize("fdin_pauses", [True, False], ids=["in-a-chain", "fdin-never-rests"])
@pytest.mark.wide
def test_e5_din_is_back_by_its_second_frame(sheet, fdin_pauses):
    fdin = Wire(sheet, 200 * US).frame(B, "00")
    din = Wire(sheet, fdin.now + word_time(sheet) + 180).frame(C)
    if fdin_pauses:
        fdin.frame(B, C)
        din.idle(word_time(sheet))
    din.frame(A)
    while fdin.now < din.now - 140 * US:
        fdin.send(B)
    run = Run(din, fdin, tail=0, **seconds(changeover_timeout=200 * US))
    assert run.words() == [B, A]
    assert run.value("backup") == 0


@both_speeds
@pytest.mark.wide
def test_e6_an_option_drops_a_word(sheet):
    fdin = Wire(sheet, 200 * US).frame(C, "00").frame(C, A, B)
    run = Run(Wire(sheet), fdin, dummy_word=True, **seconds(changeover_timeout=200 * US))
    assert run.duty() == sheet.duties(A)
    assert run.forwarded() == bits_of(B)


@both_speeds
def test_e7_din_held_low_turns_everything_off(sheet):
    din = Wire(sheet).frame(A)
    held = din.now + 300 * US
    fdin = Wire(sheet, din.now).frame(B, "00").until(held + US).frame(B, C)
    din.pulse(fdin.now + 350 * US - din.now)
    timeouts = seconds(held_timeout=300 * US, changeover_timeout=300 * US, demo_timeout=300 * US)
    run = Run(din.idle(US), fdin, demo_keeps_picture=False, demo_step=STEP * 1e-9, **timeouts)
    assert run.duty(held - 150 * US) == sheet.duties(A)
    assert run.dark(held + 200, din.edges[-1])
    assert run.forwarded() == ""
    assert run.changes("demo") == []
    assert run.duty() == sheet.duties(A)


@pytest.mark.wide
def test_e7_din_held_low_overrides_fdin_in_use():
    sheet = TM1906_FAST
    fdin = Wire(sheet, 200 * US).frame(C, "00").frame(A, "00")
    din = Wire(sheet, fdin.now).stick()
    fdin.send(B * 8)
    held = din.now + 200 * US
    run = Run(din, fdin, **seconds(held_timeout=200 * US, changeover_timeout=200 * US))
    assert run.words()[0] == A
    assert run.forwarded(din.now, held)
    assert run.forwarded(held + US) == ""
    assert run.dark(held + 200)


@both_speeds
def test_e8_the_picture_stays_through_the_first_step(sheet):
    wire = Wire(sheet).send(A)
    start = wire.edges[-1] + 200 * US
    run = Run(wire, tail=400 * US + STEP, **seconds(demo_timeout=200 * US, demo_step=STEP))
    assert run.duty(start + STEP - 150 * US) == sheet.duties(A)
    assert run.changes("demo") == pytest.approx([start + STEP], abs=6 * CYCLE)
    assert [color_at(run, start + state * STEP + US) for state in (1, 2)] == [1, 2]


@both_speeds
@pytest.mark.wide
def test_e8_an_option_goes_dark_at_once(sheet):
    wire = Wire(sheet).send(A)
    start = wire.edges[-1] + 300 * US
    timeouts = seconds(demo_timeout=300 * US, demo_step=STEP)
    run = Run(wire, tail=330 * US + STEP, demo_keeps_picture=False, **timeouts)
    assert run.duty(start - 150 * US) == sheet.duties(A)
    assert run.dark(start + 50, start + STEP - 50)
    assert color_at(run, start + STEP + US) == 1


def test_e8_signal_on_fdin_holds_the_pattern_off():
    fdin = Wire(TM1906)
    for _ in range(4):
        fdin.send("8").idle(150 * US)
    run = Run(Wire(TM1906), fdin, tail=0, **seconds(demo_timeout=200 * US, demo_step=STEP))
    assert run.changes("demo") == []


def test_f1_ff_is_an_ordinary_level():
    run = Run(Wire(TM1926).frame("ff5294" * 2 + "ffffff" * 2))
    assert run.duty() == TM1926.duties("ff5294" * 2 + "ffffff" * 2)
    assert "current" not in run.traces


def test_f2_the_pattern_starts_when_the_signal_is_lost():
    wire = Wire(TM1926, 250 * US).send(A)
    start = wire.edges[-1] + 300 * US
    run = Run(wire, tail=330 * US + STEP, **seconds(demo_timeout=300 * US, demo_step=STEP))
    assert run.changes("demo") == pytest.approx([start], abs=6 * CYCLE)
    assert run.duty(start - 150 * US) == TM1926.duties(A)
    assert [color_at(run, start + state * STEP + US) for state in (0, 1)] == [0, 1]


@pytest.mark.wide
@each(TM1906, TM1906_FAST, TM1926)
def test_f2_g1_the_pattern_loops_from_power_up_until_a_frame_comes(sheet):
    step, start = 130 * US, 200 * US
    wire = Wire(sheet, start + 10 * step).frame(A)
    run = Run(wire, **seconds(demo_timeout=start, demo_step=step))
    for offset in (US, step - 21 * US):
        colors = [color_at(run, start + state * step + offset) for state in range(10)]
        assert colors == [0, 1, 2, 3, 4, 5, 6, 7, 0, 1]
    assert len(run.dout.edges) == 0
    assert run.duty(wire.now - 10 * US, run.pwm_period)[0] > 0
    assert run.words() == [A]
    assert run.value("demo", wire.now - 5 * US) == 0


@each(TM1906, TM1926)
@pytest.mark.wide
def test_g1_a6_only_a_whole_word_ends_the_pattern(sheet):
    wire = Wire(sheet, 450 * US).frame(A[:-1])
    short_frame_over = wire.now
    timeouts = seconds(demo_timeout=300 * US, demo_step=400 * US)
    run = Run(wire.frame(B), demo_keeps_picture=False, **timeouts)
    assert run.value("demo", short_frame_over) == 1
    assert run.duty() == sheet.duties(B)
