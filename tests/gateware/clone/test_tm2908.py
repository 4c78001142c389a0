"""The rules of TM2908, at the pins."""

import numpy as np
import pytest

from tests.gateware.rig import (
    CYCLE,
    DIN_ONLY,
    FACTORY_TEST,
    FDIN_ONLY,
    NORMAL,
    TM2908,
    US,
    Run,
    Wire,
    bits_of,
)

A, B, C, DUMMY = TM2908.word(1), TM2908.word(2), TM2908.word(3), "f0f0a55a0ff0"
CODES = "7f4001"
TIMEOUT = 400 * US
SHORT = {"changeover_timeout": TIMEOUT * 1e-9}


def wire(start=1003.7):
    return Wire(TM2908, start)


def assert_follows(run, source, first_bit):
    """DO has one pulse for each bit of `source` from `first_bit` on, with no gap."""
    delays = run.starts - np.array(source.edges[2 * first_bit :: 2])
    assert ((delays >= 120) & (delays <= 180)).all()


@pytest.mark.parametrize("mode", [NORMAL, DIN_ONLY, FDIN_ONLY, FACTORY_TEST])
def test_c1_the_header_leaves_48_bits_late(mode):
    din = wire().send(mode + "d5aa33" + A + B)
    run = Run(din, tail=US)
    assert run.forwarded() == bits_of(mode + "d5aa33" + B)
    assert_follows(run, din, 48)


def flipped(*positions):
    return f"{int(NORMAL, 16) ^ sum(1 << 47 - position for position in positions):012x}"


@pytest.mark.wide
@pytest.mark.parametrize(
    "header",
    [
        "000000000000",
        *(flipped(bit) for bit in (0, 23, 24, 47)),
        *(flipped(bit, bit + 24) for bit in (0, 16, 19, 20, 21, 22, 23)),
        flipped(20, 21, 44, 45),
    ],
)
def test_c2_any_other_header_is_ignored_until_the_reset(header):
    din = wire().send(header + NORMAL + CODES + A).idle(80 * US)
    second = din.now
    run = Run(din.send(NORMAL + "7f"), tail=US)
    assert run.dark(0)
    assert run.words() == []
    assert run.forwarded(end=second) == ""
    assert run.forwarded(second) == "1" * 8


@pytest.mark.parametrize("mode", [NORMAL, FDIN_ONLY])
def test_c3_fdin_drops_a_word_after_the_header(mode):
    fdin = wire(TIMEOUT + 1003.7).frame(DUMMY, A, B, header=mode + "55aa33")
    run = Run(wire(), fdin, **SHORT)
    assert run.forwarded() == bits_of(mode + "55aa33" + B)
    assert_follows(run, fdin, 96)
    assert run.duty() == TM2908.duties(A)
    assert run.codes(7) == [0x55, 0x2A, 0x33]


@pytest.mark.wide
@pytest.mark.parametrize("stuck", [False, True])
def test_c4_normal_mode_alternates_after_each_silence(stuck):
    din = wire().send(NORMAL + CODES + A)
    last_edge = (din.stick() if stuck else din).edges[-1]
    run = Run(din, tail=3.1 * TIMEOUT, **SHORT)
    expected = last_edge + TIMEOUT * np.arange(1, 4)
    assert run.changes("backup") == pytest.approx(expected, abs=6 * CYCLE)


def test_c4_normal_mode_stays_on_an_input_with_signal():
    din, fdin = wire(TIMEOUT + 2000), wire(TIMEOUT + 1003.7)
    for _ in range(3):
        din.frame(B)
        fdin.frame(DUMMY, A)
    assert Run(din, fdin, tail=0, **SHORT).words() == [A] * 3


@pytest.mark.wide
def test_c4_din_only_ignores_fdin_until_normal_mode_returns():
    din = wire().frame(A, header=DIN_ONLY + CODES).idle(1.7 * TIMEOUT).frame(C)
    fdin = wire(TIMEOUT + 110 * US).frame(DUMMY, B).until(din.now + TIMEOUT).frame(DUMMY, B)
    assert Run(din, fdin, tail=0, **SHORT).words() == [A, C, B]


@pytest.mark.wide
def test_c4_fdin_only_takes_effect_at_the_reset_and_ignores_din():
    din = wire().frame(A, header=FDIN_ONLY + CODES).frame(C).until(1.6 * TIMEOUT).frame(C)
    fdin = wire(din.now).frame(DUMMY, B, header=DIN_ONLY + CODES)
    run = Run(din.until(fdin.now).frame(C), fdin, tail=0, **SHORT)
    assert run.words() == [A, B, C]


def test_c5_currents_ignore_bit_7_and_a_zero_code_is_off():
    run = Run(wire().frame("8000" * 3, header=NORMAL + "ff8001"))
    assert run.codes(7) == [127, 0, 1]
    assert run.duty() == pytest.approx([0.5, 0, 0.5], abs=0.001)
    assert run.value("standby") == 0


def test_c5_a6_currents_wait_for_a_whole_word():
    din = wire().frame(A).frame(B[:-2], header=FDIN_ONLY + "111111")
    run = Run(din, tail=0)
    assert run.codes(7) == [0x7F, 0x40, 0x01]
    assert run.changes("backup") == []


def test_c6_zero_currents_are_standby_which_still_forwards():
    din = wire().frame("ffff" * 3).frame(A, header=NORMAL + "008000")
    asleep = din.now
    run = Run(din.idle(260 * US).frame(B, C))
    assert [run.value("standby", time) for time in (0, asleep, run.end)] == [0, 1, 0]
    assert run.dark(asleep, din.edges[-1] + 25 * US)
    assert run.dout.level_at(asleep * 1e-9) == 0
    assert run.forwarded(asleep) == bits_of(NORMAL + CODES + C)
    assert run.duty() == TM2908.duties(B)


@pytest.mark.wide
def test_c7_neighbouring_codes_differ_by_one_step():
    window = 16 * 256 * US
    run = Run(wire().frame("0001" + "7fff" + "8000"), tail=window)
    assert [duty * 65536 for duty in run.duty(length=window)] == pytest.approx(
        [1, 0x7FFF, 0x8000], abs=0.01
    )


def test_c8_test_mode_keeps_the_outputs():
    din = wire().frame(A).frame(B, C, header=FACTORY_TEST + "000000")
    testing = din.now
    run = Run(din.idle(260 * US).frame(C), tail=0)
    assert run.duty(testing) == TM2908.duties(A)
    assert run.codes(7, testing) == [0x7F, 0x40, 0x01]
    assert [run.value("test_mode", time) for time in (0, testing, run.end)] == [0, 1, 0]
    assert bits_of(FACTORY_TEST + "000000" + C) in run.forwarded()
