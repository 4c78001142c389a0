"""Strips with faults, through `simulate`."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tmled import TmledError
from tmled.capture import check
from tmled.protocol import CHIPS, TM1906, Waveform, get_chip
from tmled.sim import Cut, Dead, Frame, Jitter, Spikes, Stuck, animation, simulate

MS = 1e-3
each_engine = pytest.mark.parametrize("engine", ["compiled", "model"])


def colors(pixels, top=255, seed=0):
    return np.random.default_rng(seed).integers(1, top, (pixels, 3))


@each_engine
@pytest.mark.parametrize(
    ("chip", "steps", "amperes"),
    [
        ("tm3906b", 256, 12e-3),
        ("tm2908", 65536, 17e-3),
        ("tm1906", 256, 41e-3),
        (TM1906.configure(high_speed=True), 256, 23e-3),
        ("tm1926", 256, 20e-3),
    ],
)
def test_a8_every_pixel_shows_its_level(engine, chip, steps, amperes):
    sent = colors(10, steps - 1)
    run = simulate(chip, sent, current=amperes, engine=engine, clock_error=50e-6)
    assert run.levels().tolist() == sent.tolist()
    assert run.duty() == pytest.approx(sent / steps, abs=0.5 / steps)
    assert run.current() == pytest.approx(np.full((10, 3), amperes))


@pytest.mark.parametrize(
    ("engine", "chip", "top"),
    [
        *(
            (engine, chip, 255)
            for engine in ("compiled", "model")
            for chip in ("tm3905", "tm3906b")
        ),
        ("model", "tm2908", 65535),
        pytest.param("compiled", "tm2908", 65535, marks=pytest.mark.slow),
    ],
)
@pytest.mark.parametrize("dead", [1, 2, 4])
def test_b1_c3_a_dead_chip_costs_only_its_own_pixel(engine, chip, top, dead):
    sent = colors(4, top)
    run = simulate(chip, sent, dead=[dead], engine=engine)
    sent[dead - 1] = 0
    assert run.duty() == pytest.approx(sent / (top + 1), abs=0.5 / top)
    assert all(history.backup.values[-1] for history in run.chips[dead : dead + 1])


@each_engine
@pytest.mark.parametrize("dummy_word", [False, True])
@pytest.mark.parametrize("dead", [1, 2])
def test_e6_the_picture_moves_on_by_one_chip_unless_a_word_is_dropped(engine, dummy_word, dead):
    sent = colors(16).reshape(4, 4, 3)
    chip = TM1906.configure(dummy_word=dummy_word)
    run = simulate(chip, sent.reshape(-1, 3), dead=[dead], current=30e-3, engine=engine)
    after = sent[dead:] if dummy_word else sent[dead - 1 : -1]
    shown = np.concatenate([sent[: dead - 1], np.zeros((1, 4, 3)), after]).reshape(-1, 3)
    assert run.duty() == pytest.approx(shown / 256, abs=0.001)
    assert run.current()[4 * dead :] == pytest.approx(30e-3)


@each_engine
def test_f1_with_no_backup_input_all_after_a_dead_chip_is_dark(engine):
    run = simulate("tm1926", colors(12), dead=[2], engine=engine)
    assert run.duty().any(axis=1).tolist() == [True] * 4 + [False] * 8


@each_engine
def test_with_no_backup_line_chip_1_has_no_second_input(engine):
    sent = colors(3)
    run = simulate("tm3906b", sent, backup=False, faults=[Cut(1)], dead=[3], engine=engine)
    assert not run.levels().any()
    run = simulate("tm3906b", sent, backup=False, dead=[1], probes=[1], engine=engine)
    assert run.levels()[1:].tolist() == sent[1:].tolist()
    assert not len(run.pins[1]["fdin"].edges)


@given(st.sampled_from(["tm3906b", "tm2908"]), st.sets(st.integers(0, 12), max_size=3))
def test_the_strip_heals_around_any_dead_chips_that_are_apart(name, thirds):
    sent, dead = colors(40), [3 * third + 1 for third in thirds]
    run = simulate(name, sent, dead=dead, engine="model")
    sent[[number - 1 for number in dead]] = 0
    assert run.levels().tolist() == sent.tolist()


FRAMES = [colors(4, seed=seed) for seed in range(10)]


def shown_frames(run, time=None):
    """For each pixel the number of the frame that it shows, or None."""
    return [
        next((n for n, frame in enumerate(FRAMES) if frame[at].tolist() == row), None)
        for at, row in enumerate(run.levels(time).tolist())
    ]


@each_engine
@pytest.mark.parametrize(
    ("faults", "expected"),
    [
        ([], [9, 9, 9, 9]),
        ([Dead(2, at=2.9 * MS)], [9, None, 9, 9]),
        ([Dead(2, at=2.9 * MS), Dead(3, at=2.9 * MS)], [9, None, None, 2]),
        ([Dead(2, at=0.9 * MS, until=8.9 * MS)], [9, 9, 9, 9]),
        ([Stuck(2, 0, at=2.9 * MS)], [9, 9, 9, 9]),
        ([Stuck(2, 1, at=2.9 * MS)], [9, 9, 9, 9]),
        ([Cut(3, at=2.9 * MS), Cut(3, pin="fdin"), Cut(4, pin="fdin")], [9, 9, 2, 2]),
        ([Jitter(2, 20e-9), Spikes(2, 15e-9, 100e3)], [9, 9, 9, 9]),
        ([Jitter(4, 200e-9)], [9, 9, 9, None]),
    ],
)
def test_faults_from_a_time_on(engine, faults, expected):
    run = simulate("tm3906b", animation(FRAMES, 1000), faults=faults, engine=engine)
    assert shown_frames(run) == expected


@each_engine
def test_b2_the_third_frame_after_a_fault_is_shown(engine):
    run = simulate("tm3906b", animation(FRAMES, 1000), faults=[Dead(2, at=2.9 * MS)], engine=engine)
    third_pixel = [shown_frames(run, (n + 0.9) * MS)[2] for n in range(7)]
    assert third_pixel == [0, 1, 2, 2, 2, 5, 6]


def test_each_chip_runs_on_its_own_clock():
    errors = [-0.02, 0.0, 0.02]
    run = simulate("tm3906b", ["808080"] * 3, clock_error=errors, probes=[1, 2, 3], duration=2 * MS)
    periods = [np.diff(run.pins[n]["r1"].pulses(1)[0])[-1] for n in (1, 2, 3)]
    assert periods[1] / np.array(periods) == pytest.approx(1 + np.array(errors))


@pytest.mark.parametrize("name", CHIPS)
def test_the_vcd_holds_signals_that_pass_the_checker(name, tmp_path):
    chip = get_chip(name)
    sent = ["102030"] * chip.groups + ["405060"] * chip.groups
    simulate(chip, sent, vcd=tmp_path / "strip.vcd", engine="model")
    report = check(tmp_path / "strip.vcd", chip, channel="chip1.dout")
    assert report.findings == []
    assert (
        report.frames[0].pixels == ["404050506060" if name == "tm2908" else "405060"] * chip.groups
    )


@pytest.mark.slow
def test_the_engine_suits_the_job(monkeypatch):
    assert simulate("tm3906b", "808080").engine == "amaranth"
    assert simulate("tm3906b", colors(20)).engine == "compiled"
    assert simulate("tm3906b", colors(4000)).engine == "model"
    monkeypatch.setenv("CXX", "no-such-compiler")
    assert simulate("tm3906b", colors(50)).engine == "model"


def test_frames_that_the_wire_cannot_carry_in_time_get_a_note():
    assert "too slow" in simulate("tm3906b", animation([colors(1000)] * 9, 60)).notes[0]
    assert simulate("tm3906b", animation([colors(1000)] * 9, 30)).notes == []


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"source": [Frame("ff0000", at=1), Frame("ff0000")]}, "must ascend"),
        ({"source": Waveform.constant(0, 1.0)}, "--chips"),
        ({"source": Waveform(0, [2e-6, 1e-6], 1.0), "chips": 1}, "must ascend"),
        ({"source": np.zeros((16385, 3), int)}, "16,384"),
        ({"faults": [Stuck(1, 2)]}, "unknown level"),
        ({"faults": [Dead(1, at=2, until=1)]}, "end after that"),
        ({"clock_error": [0, 0]}, "one for each chip"),
        ({"phases": [1.5]}, "phase"),
        ({"probes": [2]}, "from 1 to 1"),
        ({"duration": 601}, "600 s"),
        ({"duration": 100, "engine": "amaranth"}, "choose the compiled engine"),
    ],
)
def test_what_cannot_be_run_is_refused(options, message):
    with pytest.raises(TmledError, match=message):
        simulate(**{"chip": "tm3906b", "source": "ff0000", **options})
