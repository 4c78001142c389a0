"""Plant one bug at a time in a copy of the gateware, and see that the tests of CI catch it.

Each bug in mutants.toml names the tests that should. Give words to run only the bugs whose file or
description holds one. Exits 1 if a bug survives.
"""

import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

import click

ROOT = Path(__file__).resolve().parent.parent
_LONGEST_TEST = 150  # Seconds. Some bugs make a test wait for ever, which fails it too.


def catcher(copy: Path, bug: dict[str, str]) -> str | None:
    """The first test that fails with `bug` planted."""
    path = copy / "gateware" / bug["file"]
    source = path.read_text(encoding="utf-8")
    if source.count(bug["old"]) != 1:
        raise click.ClickException(f"{bug['old']!r} must occur once in {bug['file']}")
    path.write_text(source.replace(bug["old"], bug["new"]), encoding="utf-8")
    folders = ["tests/gateware", "tests/host/hil"]
    command = [sys.executable, "-B", "-m", "pytest", "-xq", "--tb=no", "-m", "not slow", *folders]
    command += ["--timeout", str(_LONGEST_TEST), "-k", bug["tests"]]
    result = subprocess.run(command, cwd=copy, capture_output=True, text=True)
    path.write_text(source, encoding="utf-8")
    if result.returncode not in (0, 1):
        raise click.ClickException(f"the tests did not run:\n{result.stdout}")
    failed = re.search(r"^(?:FAILED|ERROR) \S+::(\S+)", result.stdout, re.M)
    return failed[1] if failed else None


@click.command(help=__doc__)
@click.argument("words", nargs=-1)
def main(words: tuple[str, ...]) -> None:
    bugs = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))["bugs"]
    bugs = [b for b in bugs if not words or any(w in b["file"] + b["what"] for w in words)]
    survivors = 0
    with tempfile.TemporaryDirectory() as scratch:
        copy = Path(scratch) / "tmled"
        skipped = shutil.ignore_patterns(".*", "__pycache__", "out", "build", "*.egg-info")
        shutil.copytree(ROOT, copy, symlinks=True, ignore=skipped)
        for bug in bugs:
            test = catcher(copy, bug)
            survivors += test is None
            print(f"{bug['file']}: {bug['what']}: {test or 'SURVIVED'}", flush=True)
    print(f"{len(bugs) - survivors} of {len(bugs)} planted bugs caught")
    sys.exit(bool(survivors))


if __name__ == "__main__":
    main()
