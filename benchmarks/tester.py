"""How long `tmled hil test` takes on each virtual chip, and what the pytest plugin costs others.

Exits 1 if a chip fails or takes over 25 s.
"""

import statistics
import subprocess
import sys
import tempfile
import time

from tmled.host.hil import Tester, check_chip
from tmled.protocol import CHIPS, TM1906
from tmled.sim.boards.board import serving
from tmled.sim.boards.tester import virtual_tester


def chips() -> bool:
    met = True
    print("| chip | rules passed | simulated, s | wall clock, s |\n|---|---|---|---|")
    for chip in [*CHIPS.values(), TM1906.configure(high_speed=True)]:
        board = virtual_tester(chip.name)
        began = time.perf_counter()
        with serving(board) as port, Tester(port) as tester:
            rules = check_chip(tester, chip).rules
        took, passed = time.perf_counter() - began, sum(rule.passed for rule in rules)
        print(f"| {chip.title} | {passed} of {len(rules)} | {board.time:.1f} | {took:.0f} |")
        met &= passed == len(rules) and took <= 25
    return met


def plugin() -> None:
    times: dict[str, list[float]] = {"no:tmled": [], "no:nothing": []}
    with tempfile.TemporaryDirectory() as folder:
        for _ in range(15):
            for option, taken in times.items():
                began = time.perf_counter()
                command = [sys.executable, "-m", "pytest", "-p", option]
                subprocess.run(command, cwd=folder, capture_output=True)
                taken.append(time.perf_counter() - began)
    without, installed = map(statistics.median, times.values())
    print(f"\nAn empty pytest run takes {installed / without:.2f} times as long with the plugin.")


if __name__ == "__main__":
    met = chips()
    plugin()
    sys.exit(not met)
