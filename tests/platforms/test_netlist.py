"""Synthesised clones: a quick choice of the rules, and the timeouts at their real length."""

import pytest

from tests.gateware.clone import test_clone
from tests.gateware.rig import MS, TM1906, TM1926, TM2908, TM3906B, Run, Wire, bits_of
from tests.platforms.netlist import use_netlists
from tests.support import tmled_json


@pytest.mark.wide
@pytest.mark.parametrize(
    ("sheet", "family"),
    [
        (TM3906B, "ice40"),
        (TM2908, "ecp5"),
        pytest.param(TM3906B, "osu018", marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_the_rules_of_all_five_chips(sheet, family, monkeypatch, tmp_path_factory):
    use_netlists(monkeypatch, tmp_path_factory, family)
    test_clone.test_a1_a2_a7_keeps_the_first_word_and_forwards_the_rest(sheet)
    test_clone.test_a3_a4_window_corners_read_right_and_leave_reshaped(sheet)
    test_clone.test_a5_pauses_continue_a_frame_and_the_shortest_reset_ends_it(sheet)
    test_clone.test_a6_a_frame_that_is_one_bit_short_changes_nothing(sheet)
    test_clone.test_a8_duty_and_frequency(sheet)


@pytest.mark.slow
def test_a_fault_in_the_netlist_is_noticed(monkeypatch, tmp_path_factory, tmp_path):
    def cut_the_carry_chains(cells):
        for cell in cells.values():
            if cell["type"] == "SB_CARRY":
                cell["connections"]["CI"] = ["0"]

    use_netlists(monkeypatch, tmp_path_factory, "ice40", cache=tmp_path, edit=cut_the_carry_chains)
    with pytest.raises(AssertionError):
        test_clone.test_a1_a2_a7_keeps_the_first_word_and_forwards_the_rest(TM3906B)


@pytest.fixture(
    params=[("ice40", 48e6), ("ecp5", 50e6), ("osu018", 48e6)], ids=lambda each: each[0]
)
def clock(request, monkeypatch, tmp_path_factory):
    """That of the iCEBreaker or the ULX3S, with the rig on that family's netlists."""
    family, clock = request.param
    use_netlists(monkeypatch, tmp_path_factory, family)
    return clock


@pytest.mark.slow
def test_b3_standby_after_a_second(clock):
    run = Run(Wire(TM3906B).frame("808080"), tail=1050 * MS, clock=clock)
    assert run.changes("out")[-1] == pytest.approx(1000 * MS, rel=0.01)
    assert run.value("out") == 0b111


@pytest.mark.slow
@pytest.mark.parametrize(("start", "heard"), [(155 * MS, False), (165 * MS, True)])
def test_c4_the_backup_input_after_160_ms(clock, start, heard):
    dummy, own, rest = map(TM2908.word, (1, 2, 3))
    run = Run(Wire(TM2908), Wire(TM2908, start).frame(dummy, own, rest), clock=clock)
    assert run.words() == [own] * heard
    assert run.forwarded() == bits_of(TM2908.header + rest) * heard


@pytest.mark.slow
def test_e7_din_held_low_for_5_ms(clock):
    run = Run(Wire(TM1906).frame("80" * 12).stick(), tail=6 * MS, clock=clock)
    assert run.changes("out")[-1] - run.stimulus_end == pytest.approx(5 * MS, abs=0.2 * MS)
    assert run.value("out") == 0xFFF


@pytest.mark.slow
@pytest.mark.parametrize(("sheet", "silence"), [(TM1906, 5 * MS), (TM1926, 600 * MS)], ids=str)
def test_e8_f2_g1_the_pattern_starts_dark_and_goes_red(clock, sheet, silence):
    run = Run(Wire(sheet), tail=silence + 640 * MS, clock=clock)
    assert run.traces["out"].values == [0xFFF, 0b110_110_110_110]
    assert run.changes("out") == [pytest.approx(silence + 625 * MS, rel=0.01)]


@pytest.mark.parametrize(
    "chip",
    [
        pytest.param("tm2908", marks=pytest.mark.wide),
        *(pytest.param(name, marks=pytest.mark.slow) for name in ("tm3905", "ws2812b")),
    ],
)
def test_a_clone_can_be_placed_on_the_smallest_fpga(tmp_path, chip):
    board = ("--board", "ice40lp384-qn32", "--input-clock", "48MHz")
    assert tmled_json("build", "--chip", chip, *board, "--output", tmp_path)["fmax_mhz"] >= 48
