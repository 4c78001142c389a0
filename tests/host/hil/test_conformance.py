"""`tmled hil test` on good and on faulty clones."""

import pytest

from tests.host.hil import rig
from tests.host.hil.rig import Miswired, altered, connected
from tests.support import refusal, tmled, tmled_json
from tmled.gateware import Clone
from tmled.host.hil import Verdict, check_chip
from tmled.protocol import TM1906, TM1926, TM2908, TM3906B, Framing, Window
from tmled.sim.boards.board import serving
from tmled.sim.boards.tester import CLOCK, virtual_tester

slow = pytest.mark.slow
SHARED_RULES = ["A1", "A2", "A3", "A4", "A5", "A6", "A8"]

# Short timeouts keep the faulty clones quick to test.
QUICK_3906B = TM3906B.configure(standby_timeout=20e-3)
QUICK_2908 = TM2908.configure(changeover_timeout=30e-3)
QUICK_1906 = TM1906.configure(demo_step=10e-3)
QUICK_1926 = TM1926.configure(demo_timeout=10e-3, demo_step=10e-3)


@pytest.mark.wide
@pytest.mark.parametrize(
    ("arguments", "own_rules"),
    [
        pytest.param("tm3905", "B1 B2 B3 B4", marks=slow),
        ("tm3906b", "B1 B2 B3 B4"),
        pytest.param("tm2908", "C1 C2 C3 C4 C5 C6 C7", marks=slow),
        pytest.param("tm1906", "E1 E5 E6 E7 E8 G1", marks=slow),
        pytest.param("tm1906 --high-speed", "E1 E5 E6 E7 E8 G1", marks=slow),
        pytest.param("tm1926", "F1 F2 G1", marks=slow),
    ],
)
def test_a_clone_passes_every_rule(arguments, own_rules):
    with serving(virtual_tester(arguments.split()[0])) as port:
        result = tmled_json("hil", "test", "--port", port, "--chip", *arguments.split())
    verdicts = {rule["rule"]: rule["verdict"] for rule in result["rules"]}
    assert verdicts == dict.fromkeys(SHARED_RULES + own_rules.split(), "pass")
    assert all(rule["passed"] and rule["measured"] for rule in result["rules"])


@pytest.mark.parametrize(
    ("chip", "on_request"), [pytest.param(QUICK_2908, "C8", marks=slow), (QUICK_1906, "E2")]
)
@pytest.mark.slow
def test_with_short_timeouts_too_and_the_factory_modes_on_request(chip, on_request):
    with connected(chip) as tester:
        usual = check_chip(tester, chip, whole_demo=True)
        asked = check_chip(tester, chip, rules=[on_request])
    assert {rule.verdict for rule in usual.rules + asked.rules} == {Verdict.PASS}
    assert list(usual.skipped) == [rule.rule for rule in asked.rules] == [on_request]


FAULTY = {
    "wrong threshold": (QUICK_3906B, lambda chip: rig.reading_ones_from(chip, 390e-9), "A4"),
    "no reshaping": (QUICK_3906B, lambda chip: Miswired(chip, rig.no_reshaping), "A3"),
    "early latch": (
        QUICK_3906B,
        lambda chip: altered(chip, max_pause=20e-6, reset_threshold=32e-6),
        "A5",
    ),
    "wrong PWM rate": (
        QUICK_1926,
        lambda chip: altered(chip, pwm_frequency=Window(None, 5e3, None)),
        "A8",
    ),
    "slow DO": (QUICK_1926, lambda chip: Miswired(chip, rig.slow_do), "A3"),
    "no dummy word": (QUICK_3906B, lambda chip: altered(chip, dummy_word=False), "B1"),
    "no standby": (QUICK_3906B, lambda chip: altered(chip, standby_timeout=None), "B3"),
    "deaf FDIN": (QUICK_3906B, lambda chip: Miswired(chip, rig.deaf_fdin), "B1 B2"),
    "late change of input": (
        QUICK_2908,
        lambda chip: altered(chip, changeover_timeout=45e-3),
        "C4",
    ),
    "no current packets": (QUICK_1906, lambda chip: altered(chip, framing=Framing.PLAIN), "E1"),
    "no switch-off": (QUICK_1906, lambda chip: altered(chip, held_timeout=None), "E7"),
    "late demo": (QUICK_1926, lambda chip: altered(chip, demo_timeout=15e-3), "F2"),
}


@pytest.mark.parametrize(
    "fault", [pytest.param(name, marks=[slow] * (n >= 1)) for n, name in enumerate(FAULTY)]
)
@pytest.mark.wide
def test_a_faulty_clone_fails_the_right_rule_and_no_other(fault):
    chip, make, rules = FAULTY[fault]
    with connected(chip, part=make(chip)) as tester:
        result = check_chip(tester, chip)
    assert [rule.rule for rule in result.rules if not rule.passed] == rules.split()


@slow
def test_swapped_outputs_fail_the_order():
    with connected(QUICK_3906B, part=Miswired(QUICK_3906B, rig.green_first)) as tester:
        (rule,) = check_chip(tester, QUICK_3906B, rules=["A1"]).rules
    assert not rule.passed
    assert "G1 R1 B1" in rule.measured


@slow
def test_a_difference_from_a_reading_is_no_failure():
    part = Clone(QUICK_1906.configure(dummy_word=True, demo_step=14e-3), clock=CLOCK)
    with connected(QUICK_1906, part=part) as tester:
        result = check_chip(tester, QUICK_1906)
    assert result.passed
    assert [rule.rule for rule in result.rules if rule.verdict is Verdict.DIFFERS] == ["E6", "G1"]


@pytest.mark.parametrize(
    ("wired", "named"),
    [
        ("tm3906b", "tm2908"),
        pytest.param("tm3906b", "tm1926", marks=slow),
        pytest.param("tm2908", "tm3906b", marks=slow),
        pytest.param("tm1906", "tm3906b", marks=slow),
    ],
)
@pytest.mark.wide
def test_a_chip_of_another_kind_fails(wired, named):
    with serving(virtual_tester(wired)) as port:
        result = tmled("hil", "test", "--port", port, "--chip", named, "--rule", "A2")
    assert result.exit_code == 1
    assert f"{named.upper()} fails A2" in result.stdout


@pytest.mark.wide
def test_e5_the_backup_line_of_a_chip_that_idles_high():
    with connected(QUICK_1906) as tester:
        (rule,) = check_chip(tester, QUICK_1906, rules=["E5"]).rules
    assert rule.verdict is Verdict.PASS


@slow
def test_a_tm1926_is_no_tm1906():
    with connected(QUICK_1926) as tester:
        result = check_chip(tester, QUICK_1906)
    assert {"E1", "E5", "E7"} <= {rule.rule for rule in result.rules if not rule.passed}


@slow
def test_a_strip_with_only_din_and_do_wired():
    with connected("tm3906b", chips=3) as tester:
        result = check_chip(tester, "tm3906b", chips=3, outputs=False, backup=False)
        too_short = check_chip(tester, "tm3906b", chips=2, rules=["A2"])
    assert {rule.rule: rule.verdict for rule in result.rules} == dict.fromkeys(
        ["A2", "A3", "A4", "A5"], Verdict.PASS
    )
    assert not too_short.passed


def test_an_unknown_rule():
    with serving(virtual_tester("tm3906b")) as port:
        assert "A1, A2" in refusal(
            "hil", "test", "--port", port, "--chip", "tm3905", "--rule", "C1"
        )
