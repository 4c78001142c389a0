"""How commands are found, and listed."""

import re
import subprocess
import sys

import tmled.cli as package
from tests.support import refusal, tmled

COMMAND = '''import click

@click.command()
def command():
    """Does {name}, in a sentence
    of two lines.

    More.
    """
    click.echo("ran {name}")
'''


def sections(text):
    found = re.findall(r"^(\w.*):\n((?:  .*\n)+)", text, re.M)
    return {title: re.findall(r"^  (\w+)", rows, re.M) for title, rows in found}


def test_help_groups_every_command_and_imports_none():
    script = (
        "import sys, tmled.cli\n"
        "try: tmled.cli.main(['--help'])\n"
        "finally: assert not [m for m in sys.modules if m.startswith(('tmled.cli.', 'numpy'))]"
    )
    listed = sections(subprocess.check_output([sys.executable, "-c", script], text=True))
    assert listed["Build hardware"][0] == "build"
    assert "Other commands" not in listed
    names = sorted(name for section in listed.values() for name in section)
    assert refusal("options").endswith(f"choose from: {', '.join(names)}\n")


def test_a_new_module_is_a_new_command(tmp_path, monkeypatch):
    (tmp_path / "novel.py").write_text(COMMAND.format(name="novel"))
    (tmp_path / "shared_parts.py").write_text("raise SystemExit")
    monkeypatch.setattr(package, "__path__", [*package.__path__, str(tmp_path)])
    assert tmled("novel").stdout == "ran novel\n"
    text = tmled("--help").stdout
    assert sections(text)["Other commands"] == ["novel"]
    assert "Does novel, in a sentence of two lines.\n" in text
    assert "unknown command 'shared_parts'" in refusal("shared_parts")
