"""The cache of compiled libraries, after a power cut or a killed run."""

import os
import subprocess
import sys

import filelock
import pytest

from tests.support import ROOT, need_tool
from tmled.sim.compiler import cached_library

PROGRAM = "from tests.sim.test_compiler import *; print(build().answer())"


def build(before=lambda: None):
    def write(folder):
        before()
        code = 'extern "C" __attribute__((visibility("default"))) int answer() { return 42; }'
        (folder / "main.cc").write_text(code)
        return []

    return cached_library("answer", None, [], write)


def run(program):
    return subprocess.run([sys.executable, "-c", program], cwd=ROOT, capture_output=True)


@pytest.fixture
def cache(tmp_path, monkeypatch):
    need_tool("g++")
    monkeypatch.setenv("TMLED_CACHE_DIR", str(tmp_path))
    return tmp_path


@pytest.mark.parametrize(
    "damage",
    [
        lambda whole: whole[: len(whole) // 2],
        pytest.param(
            lambda whole: whole[:4096] + bytes(4096) + whole[8192:], marks=pytest.mark.wide
        ),
    ],
    ids=["cut short", "a block of zeros"],
)
def test_a_damaged_library_is_built_again(cache, damage):
    assert run(PROGRAM).stdout.strip() == b"42"
    (library,) = cache.glob("*.so")
    library.write_bytes(damage(library.read_bytes()))
    assert run(PROGRAM).stdout.strip() == b"42"


def test_a_killed_build_is_cleared_and_a_living_one_is_not(cache):
    assert run("from tests.sim.test_compiler import *; build(lambda: os._exit(9))").returncode == 9
    assert len(list(cache.glob("build-*"))) == 1
    living, old = cache / "build-other.abc", cache / "build-abc"
    living.mkdir()
    old.mkdir()
    os.utime(old, (0, 0))
    with filelock.FileLock(cache / "other.lock"):
        assert build().answer() == 42
    assert list(cache.glob("build-*")) == [living]
