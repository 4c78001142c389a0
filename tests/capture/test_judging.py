"""What is blamed on the sender, and what is not."""

import dataclasses

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from tests.capture.signals import (
    GOOD,
    HEADER,
    MS,
    NS,
    US,
    WORD,
    cut,
    good,
    kinds,
    only,
    sampled,
    signal,
)
from tmled import TmledError
from tmled.capture import assert_valid, check, decode, encode, identify
from tmled.capture.judge import SignalJudge
from tmled.protocol import TM2908, TM3905, Mode, Waveform, Window

# The shortest and the longest zero, one and period that are sure to work, in ns.
WINDOWS = {
    "tm3905": ((100, 410), (650, 1000), (1250, 2500)),
    "tm2908": ((200, 280), (400, 560), (830, 2500)),
    "tm1906": ((150, 450), (600, 1000), (1111, 2500)),
    "tm1906-fast": ((50, 250), (300, 550), (555, 1250)),
    "tm1926": ((150, 450), (600, 900), (1111, 2500)),
}


@pytest.mark.parametrize("name", GOOD)
@pytest.mark.parametrize("side", [0, 1])
@pytest.mark.parametrize(("which", "what"), [(0, "zero"), (1, "one"), (2, "period")])
def test_a4_each_limit_is_allowed_and_a_nanosecond_more_is_not(name, side, which, what):
    times = list(GOOD[name][2])
    times[which] = WINDOWS[name][which][side]
    assert not check(*good(name, times=times)).findings
    times[which] += 1 if side else -1
    expected = f"{what}_{'long' if side else 'short'}"
    open_ended = {"zero_short": {"runt"}, "one_long": set()} if name == "tm3905" else {}
    report = check(*good(name, times=times))
    assert kinds(report) == open_ended.get(expected, {expected})
    assert report.ok == (what == "period" or expected in open_ended)


@settings(max_examples=400)
@given(st.sampled_from(list(GOOD)), st.randoms(use_true_random=True))
def test_a_coarse_analyser_never_gets_a_good_sender_blamed(name, chance):
    times = [chance.choice([*window, chance.uniform(*window)]) for window in WINDOWS[name]]
    word = bytes(chance.choice([0, 0xFE, chance.randrange(255)]) for _ in range(24)).hex().upper()
    word = chance.choice([word, word, "00" * 24])
    frame = HEADER * (name == "tm2908") + word
    waveform, chip = good(name, frame, 300 * US, frame, times=times)
    rate = chance.choice([1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 24, 25, 48, 100]) * 1e6
    recorded = sampled(waveform, rate, chance.uniform(-5e-5, 5e-5), chance.random())
    assume(len(recorded.edges))
    report = check(recorded, chip)
    assert kinds(report) <= {"coarse", "doubtful", "unreadable"}, (times, rate, word)
    if report.fits:
        assert [each.data.hex().upper() for each in report.frames] == [frame] * 2, (times, rate)


def test_a_coarse_recording_says_so_and_still_shows_a_gross_fault():
    waveform = signal("123456" * 9, times=(400, 800, 1263))
    assert not check(sampled(waveform, 100e6), "tm3905").findings
    assert "too coarse" in only(check(sampled(waveform, 24e6), "tm3905")).message
    assert check(sampled(waveform, 4e6), "tm3905").frames[0].pixels == ["123456"] * 9
    assert kinds(check(sampled(waveform, 1e6), "tm3905")) == {"unreadable"}
    assert "one_long" in kinds(
        check(sampled(signal("123456", times=(240, 950, 1500)), 8e6), "tm2908")
    )


@pytest.mark.parametrize("name", GOOD)
@given(st.floats(0, 1), st.floats(0, 1))
def test_a_recording_may_start_and_end_anywhere(name, early, late):
    frame = GOOD[name][3]
    waveform, chip = good(name, frame, 300 * US, frame, 300 * US, frame)
    first, last = waveform.edges[[0, -1]]
    length = 4 * len(frame) * GOOD[name][2][2] * NS - US
    report = check(cut(waveform, first + early * length, last - late * length + NS), chip)
    assert not report.findings
    for each in report.frames:
        whole = each.latched and not each.starts_inside
        assert whole == (each.start > first + length + US and each.end < last - length - US)


def test_pixels_of_a_cut_frame_are_counted_from_its_end():
    waveform = signal("111111123456ABCDEF")
    (frame,) = check(cut(waveform, 607.7 * US, waveform.end), "tm3905").frames
    assert (frame.starts_inside, frame.bits, frame.pixels) == (True, 65, ["123456", "abcdef"])


def test_a_recording_that_starts_in_a_pause_is_not_blamed():
    waveform = signal("34", 20 * US, "56", 20 * US, "ABCDEF", 20 * US, "AB", lead=15 * US)
    assert check(waveform, "tm2908").frames[0].starts_inside
    assert not check(waveform, "tm3905").findings
    assert kinds(check(signal("3456", lead=15 * US), "tm3905")) == {"leftover"}


@pytest.mark.parametrize("name", GOOD)
def test_our_own_signal_on_a_48_mhz_clock_has_no_finding(name):
    chip = GOOD[name][0]
    current = 0.012 if name != "tm1926" else None
    waveform = encode(
        chip, "ffffff,000000,123456", current=current, repeat=3, backup=name != "tm1926"
    )
    starts, widths = waveform.pulses(waveform.initial)
    starts = np.append(0, np.cumsum(np.rint(np.diff(starts) * 48e6))) / 48e6 + 100 * US
    widths = np.rint(widths * 48e6) / 48e6
    edges = Waveform.from_pulses(waveform.initial, starts, widths, 0).edges.round(12)
    report = check(Waveform(waveform.initial, edges[:-9], edges[-9], resolution=1e-12), chip)
    assert len(report.frames) >= 3
    assert not report.findings


@pytest.mark.parametrize(
    ("name", "parts", "rules", "words"),
    [
        ("tm3905", ["12345678"], "A6", "RGBW"),
        ("tm3905", ["123456", "0b1"], "A6", "1 bit is"),
        ("tm1926", ["123456" * 5], "A6", "takes 4 pixels"),
        ("tm2908", [HEADER + "123456"], "A6", "send 16"),
        ("tm2908", [HEADER], "A6", "no pixel"),
        ("tm2908", ["FFFFF000000F7F7F7F" + "00" * 6], "C8", "factory test"),
        ("tm2908", ["FFFFFF000000FFFFFF" + "00" * 6], "C5", "bit 7"),
        ("tm2908", ["FFFFFF0000017F7F7F" + "00" * 6], "C2", "FFFFFF 000001"),
        ("tm2908", [HEADER, 30 * US, "00" * 6], "A5", "may or may not"),
        ("tm2908", [HEADER + "00" * 6, 170 * MS, HEADER + "00" * 6], "A5 C4", "backup input"),
        ("tm3905", ["123456", 30 * MS, "123456"], "A5", "at most 20 ms"),
        ("tm1906", [WORD, 6 * MS, WORD], "E8", "FDIN"),
        ("tm1906", ["FF0000" + WORD[6:]], "E3", "unclamped"),
        ("tm1926", ["FF" * 12, 30 * MS, WORD[:5], 120 * US, WORD[5:]], "", ""),
    ],
)
def test_content_and_gaps(name, parts, rules, words):
    findings = check(*good(name, *parts)).findings
    assert sorted(finding.rule for finding in findings) == rules.split()
    assert words in " ".join(finding.message for finding in findings)


def test_c5_mode_and_currents_are_decoded():
    (frame,) = check(*good("tm2908", "FFFFFA00000501407F123456789ABC")).frames
    assert (frame.mode, frame.pixels) == (Mode.DIN_ONLY, ["123456789abc"])
    assert frame.currents == [pytest.approx((2e-3, 9.5e-3, 17e-3))]


def test_the_frame_rate_leaves_out_current_frames():
    rest = 2 * MS - 96 * 1200 * NS
    report = check(*good("tm1906", WORD, rest, "FF0000" * 4, rest, WORD))
    assert report.frame_rate == pytest.approx(250)


def with_pulse(waveform, start, width):
    return dataclasses.replace(waveform, edges=np.sort([*waveform.edges, start, start + width]))


def test_a9_a_spike_is_no_bit():
    report = check(with_pulse(signal("123456"), 601.1 * US, 15 * NS), "tm3905")
    assert report.frames[0].pixels == ["123456"]
    assert (only(report).rule, only(report).severity) == ("A9", "warning")


def test_e7_a_line_held_low():
    waveform, chip = good("tm1906", WORD, 8 * MS, WORD)
    assert only(check(with_pulse(waveform, 1 * MS, 7 * MS), chip)).rule == "E7"
    interrupted = check(with_pulse(waveform, 0.72 * MS, 4 * MS), chip)
    assert only(interrupted).kind == "held"
    assert [frame.latched for frame in interrupted.frames] == [False, True]


def test_a_sender_that_boots_with_its_pin_low_is_not_blamed():
    waveform, chip = good("tm1926", lead=5 * MS)
    report = check(Waveform(0, np.append(4 * MS, waveform.edges), waveform.end), chip)
    assert not report.findings
    assert not report.frames[0].starts_inside


@pytest.mark.parametrize("times", [(700, 1800, 2500), (100, 400, 1250)])
def test_a4_two_widths_that_read_as_one_bit(times):
    assert only(check(signal("123456", times=times), "tm3905")).kind == "same_bit"


def test_a4_high_speed_has_an_absolute_limit():
    assert check(*good("tm1906-fast", times=(170, 400, 500))).ok
    assert not check(*good("tm1906-fast", times=(170, 400, 490))).ok


def test_inverted_polarity_is_seen_with_no_reset_in_sight():
    waveform, chip = good("tm1926", idle=0, lead=0.1 * US, tail=0)
    assert only(check(waveform, chip)).kind == "inverted"


def test_a_silent_line_is_an_error():
    assert only(check(Waveform.constant(0, 1.0), "tm3905")).kind == "no_signal"
    assert not check([], "tm1906").ok


def test_blocks_of_pulses_join_up(monkeypatch):
    parts = ("123456", 100 * US, "AB", 2.0, "123456", 9 * US, "12")
    waveform = with_pulse(signal(*parts, times=(420, 640, 2600)), 1.0, 1 * MS)
    whole = check(waveform, "tm3905")
    monkeypatch.setattr(decode, "_BLOCK", 2)
    assert len(whole.findings) >= 6
    assert check(waveform, "tm3905").to_json() == whole.to_json()


def test_extremes_alone_can_be_judged():
    judge = SignalJudge(TM2908, resolution=1 / 48e6)
    judge.zeros([0, 0], [229e-9, 250e-9])
    judge.ones(1.0, 480e-9)
    assert not judge.findings()
    judge.ones(2.0, 600e-9)
    judge.ones(3.0, 700e-9)
    (finding,) = judge.findings()
    assert (finding.time, finding.count, finding.worst) == (2.0, 2, 700e-9)
    assert [margin.margin for margin in judge.margins()] == pytest.approx([29e-9, -140e-9])


@pytest.mark.parametrize(
    ("name", "fits"),
    [
        ("tm3905", {"TM3905", "TM3906B"}),
        ("tm2908", {"TM2908"}),
        ("tm1926", {"TM1906", "TM1926"}),
        ("tm1906-fast", {"TM1906 at high speed"}),
    ],
)
def test_the_chips_that_fit(name, fits):
    reports = identify(good(name)[0])
    assert {report.chip.title for report in reports if report.fits} == fits
    assert reports[0].fits


def test_a_sibling_chip_is_judged_by_its_own_numbers():
    timing = dataclasses.replace(TM3905.timing, zero=Window(250e-9, 400e-9, 450e-9))
    sibling = dataclasses.replace(TM3905, name="sibling", speeds=(timing,), standby_timeout=None)
    assert not check(signal("123456", times=(417, 833, 1250), tail=2.0), sibling).findings


def test_lists_of_edges():
    edges = good("tm1926", lead=0)[0].edges.tolist()
    pairs = [(time, index % 2) for index, time in enumerate(edges)]
    for source in (edges, pairs):
        (frame,) = assert_valid(source, "tm1926", strict=True).frames
        assert (frame.data.hex().upper(), frame.latched) == (WORD, True)
    assert not check([*pairs, (edges[-1] + US, 1)], "tm1926").frames[0].latched


@pytest.mark.parametrize("edges", [[2, 1], [0, np.nan], [(0, 2)], [(0, 1, 2)], ["a"], None, 3])
def test_bad_lists_of_edges(edges):
    with pytest.raises(TmledError, match="ascending times"):
        check(edges, "tm3905")


@pytest.mark.parametrize(
    ("waveform", "options", "words"),
    [
        (signal("123456", times=(417, 833, 1250)), {}, "7 ns over"),
        (signal("123456", tail=2.0), {"strict": True}, "standby"),
        (sampled(signal("123456"), 1e6), {}, "too coarse"),
        (signal("123456"), {"colors": "123456", "order": "GRB"}, "pixel 1 is 123456 .* not 341256"),
        (signal("123456"), {"colors": "123456,000000"}, "has 1 pixel, not 2"),
        (signal("123456", tail=0), {"colors": "123456"}, "no whole picture"),
    ],
)
def test_the_assertion_helper_says_what_is_wrong(waveform, options, words):
    with pytest.raises(AssertionError, match=words):
        assert_valid(waveform, "tm3905", **options)
