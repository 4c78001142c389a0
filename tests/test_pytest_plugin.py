"""The plugin, in other people's test runs."""

import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT
from tmled.sim.boards.board import serving
from tmled.sim.boards.tester import virtual_tester

OWN_TESTS = """
import pytest

@pytest.mark.tmled_virtual("tm3906b", source="flicker.vcd")
def test_a_faulty_recording(tmled_watch):
    tmled_watch("tm3906b").assert_shows("400000")

def test_with_no_mark(tmled_watch):
    pass
"""


def run_pytest(folder, *arguments):
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True).stdout


@pytest.mark.slow
def test_a_virtual_tester_stands_in_for_a_board(tmp_path):
    for name in ("test_board.py", "flicker.vcd"):
        shutil.copy(ROOT / "examples" / name, tmp_path)
    (tmp_path / "test_own.py").write_text(OWN_TESTS)
    printed = run_pytest(tmp_path)
    assert "1 failed, 1 passed, 1 error" in printed
    assert "Ones are too short" in printed
    assert "give --tmled-port" in printed


@pytest.mark.slow
def test_the_same_test_runs_against_a_port(tmp_path):
    shutil.copy(ROOT / "examples/test_board.py", tmp_path)
    with serving(virtual_tester("tm3906b", colors="00ff00")) as port:
        assert "is 00ff00 on the wire, not ff0000" in run_pytest(tmp_path, "--tmled-port", port)
    assert "cannot open absent" in run_pytest(tmp_path, "--tmled-port", "absent")


def test_the_command_line_works_where_pytest_imports_tmled(tmp_path):
    """It does that for the package of every plugin that was installed from a wheel."""
    (tmp_path / "conftest.py").write_text("import pytest\npytest.register_assert_rewrite('tmled')")
    (tmp_path / "test_command.py").write_text(
        "import pytest, tmled.cli\n"
        "def test_command():\n"
        "    with pytest.raises(SystemExit, match='0'):\n"
        "        tmled.cli.main(['chips'])\n"
    )
    assert "1 passed" in run_pytest(tmp_path)


def test_other_runs_import_next_to_nothing(tmp_path):
    (tmp_path / "test_modules.py").write_text(
        "import sys\n"
        "def test_modules():\n"
        "    ours = {name for name in sys.modules if name.startswith(('tmled', 'amaranth'))}\n"
        "    assert ours == {'tmled', 'tmled.errors', 'tmled.pytest_plugin'}\n"
    )
    assert "1 passed" in run_pytest(tmp_path)
