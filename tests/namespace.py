"""Running a function in a network namespace of its own, where it can reach nothing else."""

import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT, need_tool

_UNSHARE = ["unshare", "--map-root-user", "--net"]


def ip(*commands):
    for command in commands:
        subprocess.run(["ip", *command.split()], check=True)


def isolated(function, *arguments, needs="link set lo up"):
    """Skips the test where there are no namespaces, or `ip` cannot do what it `needs`."""
    need_tool("ip")
    probe = [*_UNSHARE, "ip", *needs.split()]
    if not shutil.which("unshare") or subprocess.run(probe, capture_output=True).returncode:
        pytest.skip(f"cannot `ip {needs}` in a network namespace here")
    call = f"{function.__name__}(*{list(map(str, arguments))})"
    code = f"from {function.__module__} import {function.__name__}; {call}"
    result = subprocess.run(
        [*_UNSHARE, sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stdout + result.stderr
