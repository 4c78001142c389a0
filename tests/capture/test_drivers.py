"""The settings of real drivers, and what docs/checking.md says of them."""

import csv
import re

import pytest

from tests.capture.signals import GOOD, HEADER, US, WORD, kinds, signal
from tests.capture.test_judging import WINDOWS
from tests.support import ROOT, shared
from tmled.capture import check

TITLES = {
    "tm3905": "TM3905, TM3906B",
    "tm2908": "TM2908",
    "tm1906": "TM1906",
    "tm1906-fast": "TM1906 at high speed",
    "tm1926": "TM1926",
}
RESETS = {"tm3905": 200, "tm2908": 80, "tm1906": 140, "tm1906-fast": 140, "tm1926": 140}


def send(name, idle, times, reset, frame=None):
    frame = frame or HEADER * (name == "tm2908") + WORD
    return check(signal(frame, (reset or 500) * US, frame, times=times, idle=idle), GOOD[name][0])


def verdict(idle, times, reset):
    """The table's last two cells: the chips that take these times, and what the checker finds
    for the strictest chip of that polarity, or for the only one that fits."""
    reports = {name: send(name, idle, times, reset) for name in GOOD}
    fits = [name for name, report in reports.items() if report.ok and len(report.frames) == 2]
    name = next((n for n in ("tm2908", "tm1906-fast") if n in fits), "tm1926" if idle else "tm3905")
    words = {"same_bit": "zeros read as ones" if times[0] > 470 else "ones read as zeros"}
    if "same_bit" in (found := kinds(reports[name]) - {"unclear_gap", "no_reset"}):
        found = {"same_bit"}
    faults = [words.get(kind) or kind.replace("_", " too ") for kind in sorted(found)]
    faults += ["reset too short"] * (len(reports[name].frames) < 2)
    return ", ".join(TITLES[name] for name in fits) or "none", ", ".join(faults)


def documented():
    """The rows of the table: drivers, (idle, times, reset), and the verdict."""
    text = (ROOT / "docs/checking.md").read_text(encoding="utf-8")
    pattern = r"^\| (.+) \| (low|high) \| (\d+) / (\d+) / (\d+) \| (\d*) ?\| (.+) \| (.*?) ?\|$"
    rows = re.findall(pattern, text, re.MULTILINE)
    return [
        (row[0], (int(row[1] == "high"), tuple(map(int, row[2:5])), int(row[5] or 0)), row[6:])
        for row in rows
    ]


@pytest.fixture
def drivers():
    """Each row of the survey, with its idle level, times and reset."""
    with shared("driver-timings.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) >= 80
    times = [tuple(int(row[key]) for key in ("t0_ns", "t1_ns", "period_ns")) for row in rows]
    return [
        (row, (int(row["idle_level"] or 1), each, int(row["reset_us"] or 0)))
        for row, each in zip(rows, times, strict=True)
    ]


def test_the_table_in_the_docs_is_what_the_checker_says():
    rows = documented()
    assert len(rows) > 40
    assert [said for _, _, said in rows] == [verdict(*setting) for _, setting, _ in rows]


@pytest.mark.parametrize("name", GOOD)
def test_a4_a_driver_passes_just_if_it_is_within_the_datasheet(drivers, name):
    (zero_low, zero_high), (one_low, one_high), _ = WINDOWS[name]
    for row, (idle, times, reset) in drivers:
        report = send(name, idle, times, reset)
        if idle != GOOD[name][1]:
            assert kinds(report) == {"inverted"}, row
            continue
        within = zero_low <= times[0] <= zero_high and one_low <= times[1]
        within &= name == "tm3905" or times[1] <= one_high
        within &= not 0 < reset < RESETS[name]
        assert (report.ok and len(report.frames) == 2) == within, row
        if within:
            assert [frame.pixel_bytes.hex().upper() for frame in report.frames] == [WORD] * 2, row


def test_the_table_has_every_driver_but_those_that_frame_their_data_for_another_chip(drivers):
    table = {setting: names for names, setting, _ in documented()}
    for row, setting in drivers:
        if row["chip"] in ("TM1814", "TM1914") or "W" in row["order"]:
            frame = row["prefix_hex"] + "12345678"[: 2 * len(row["order"] or "WRGB")] * 8
            assert not any(send(name, *setting, frame).ok for name in GOOD), row
        else:
            assert row["driver"] in table[setting], row
