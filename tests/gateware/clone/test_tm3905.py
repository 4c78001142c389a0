"""The rules of TM3905 and TM3906B, at the pins."""

import pytest

from tests.gateware.rig import MS, TM3905, TM3906B, US, Run, Wire, bits_of, each

A, B, C, DUMMY = "c01040", "2080e0", "0f5aa5", "ffffff"
WORD_TIME = 24 * 1251.3
SLOT = 300 * US
both = each(TM3905, TM3906B)


def frames(sheet, slots, *words, late=0):
    """The same frame in each of `slots`."""
    wire = Wire(sheet)
    for slot in slots:
        wire.until(2003.7 + slot * SLOT + late).frame(*words)
    return wire


def slots_latched(run):
    return [int(time // SLOT) for time in run.changes("latched")[::2]]


@both
def test_b1_b2_a_silent_din_gives_way_to_fdin_less_one_word(sheet):
    run = Run(Wire(sheet), frames(sheet, range(3), DUMMY, A, B))
    assert run.duty() == sheet.duties(A)
    assert run.forwarded() == bits_of(B)
    assert run.words() == [A]
    assert run.value("backup") == 1


@pytest.mark.slow
@both
def test_b2_din_sticks_in_mid_frame(sheet):
    din = frames(sheet, [0], A, late=WORD_TIME).until(SLOT + WORD_TIME).send(C[:2]).stick()
    run = Run(din, frames(sheet, range(5), DUMMY, B), tail=0)
    assert run.words()[0] == A
    assert set(run.words()[1:]) == {B}
    assert slots_latched(run)[-1] == 4


@pytest.mark.slow
@both
def test_b2_stays_on_a_live_fdin_and_returns_when_it_dies(sheet):
    din = frames(sheet, range(3, 7), A, late=WORD_TIME + 170)
    run = Run(din, frames(sheet, range(4), DUMMY, B), tail=0)
    assert run.words() == [B, B, A]
    assert slots_latched(run) == [2, 3, 6]


@pytest.mark.wide
@both
@pytest.mark.parametrize("late", [-WORD_TIME, 0], ids=["in-a-chain", "at-the-controller"])
def test_b2_stays_on_a_live_din(sheet, late):
    din = frames(sheet, range(3), A, late=WORD_TIME + 170)
    run = Run(din, frames(sheet, range(3), DUMMY, B, late=WORD_TIME + late), tail=0)
    assert run.words() == [A] * 3
    assert run.changes("backup") == []


@pytest.mark.wide
def test_b2_stays_on_din_when_the_lines_take_turns():
    run = Run(frames(TM3906B, [0, 2, 4], A), frames(TM3906B, [1, 3], DUMMY, B), tail=0)
    assert run.words() == [A] * 3


def test_b2_chatter_on_fdin_does_not_hold_up_a_reset():
    run = Run(Wire(TM3906B).frame(A), Wire(TM3906B).send("a5" * 20), tail=0)
    assert run.words() == [A]


@pytest.mark.parametrize("noise", ["8", DUMMY], ids=["stray-pulses", "only-the-neighbours-word"])
@pytest.mark.wide
def test_b2_never_moves_to_an_input_without_frames(noise):
    run = Run(frames(TM3906B, [3], A), frames(TM3906B, range(3), noise), tail=0)
    assert run.words() == [A]


def test_b2_never_moves_to_an_input_that_has_stuck():
    fdin = frames(TM3906B, [0], DUMMY, B).until(SLOT).send(DUMMY + B).stick()
    assert Run(frames(TM3906B, [2], A), fdin, tail=0).words() == [A]


@both
def test_b3_a_zero_word_is_standby_which_still_forwards(sheet):
    wire = Wire(sheet).frame(A).frame("000000")
    asleep = wire.now
    wire.idle(280 * US).frame(B, C)
    run = Run(wire)
    assert [run.value("standby", time) for time in (0, asleep, run.end)] == [0, 1, 0]
    assert run.dark(asleep, wire.edges[-1])
    assert run.forwarded() == bits_of(C)
    assert run.duty() == sheet.duties(B)


@both
def test_b3_silence_is_standby(sheet):
    wire = Wire(sheet).send("ffffff")
    timeout = wire.edges[-1] + 0.5 * MS
    run = Run(wire.idle(0.8 * MS).frame(A), standby_timeout=0.5e-3)
    assert run.changes("standby")[0] == pytest.approx(timeout, abs=120)
    assert min(run.duty(timeout - 280 * US)) > 0.99
    assert run.dark(timeout + 150, wire.edges[-1])
    assert run.duty() == sheet.duties(A)


@both
def test_b4_a_table_sets_each_of_4096_steps(sheet):
    curve = [0, 1, 2049, *[4095] * 253]
    run = Run(Wire(sheet).frame("010203"), curve=curve, tail=290 * US)
    assert [round(duty * 4096) for duty in run.duty()] == [1, 2049, 4095]
    assert sheet.pwm_hz[0] <= 1e9 / run.pwm_period <= sheet.pwm_hz[1]


@both
def test_b4_gamma(sheet):
    run = Run(Wire(sheet).frame("0080ff"), gamma=2.2)
    assert run.duty() == pytest.approx([0, 0.2195, 0.9998], abs=0.0003)
