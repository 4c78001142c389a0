"""What tests of every part share."""

import contextlib
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from tmled.cli import cli

ROOT = Path(__file__).resolve().parent.parent

COLOR_AT = """([id, x, y]) =>
    [...document.getElementById(id).getContext("2d").getImageData(x, y, 1, 1).data]"""


def shared(name):
    """A file of outside reference data. Skips the test where that is absent."""
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"the reference data {name} is not on this machine")
    return path


def need_tool(name):
    """The path of an outside program. Skips the test where it is missing, except in CI."""
    path = shutil.which(name)
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return path


def tmled(*arguments):
    """Run the command line in this process. A crash is raised, not returned."""
    return CliRunner().invoke(cli, [str(word) for word in arguments], catch_exceptions=False)


def tmled_json(*arguments, status=0):
    result = tmled(*arguments, "--json")
    assert result.exit_code == status, result.output
    return json.loads(result.stdout)


def refusal(*arguments):
    """The message with which the command line refuses `arguments`."""
    result = tmled(*arguments)
    assert result.exit_code == 2, result.output
    assert result.stdout == ""
    return result.stderr


@contextlib.contextmanager
def started(*arguments):
    """The command line, in a process of its own."""
    command = [sys.executable, "-m", "tmled", *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, text=True, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def last_words(process):
    """What a process prints until it ends."""
    printed, warned = process.communicate(timeout=120)
    return printed + without_first_runs(warned)


def without_first_runs(text):
    """Without the lines that come only while a cache is cold."""
    return re.sub("(?m)^(Compiling the gateware|First run of ).*\n", "", text)
