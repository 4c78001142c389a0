"""The docs' commands and examples run, and their links lead somewhere."""

import importlib
import os
import re
import shutil
import subprocess
import sysconfig

import pytest

from tests.support import ROOT, need_tool

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
SET_UP = "pip install uv && "


def read(name):
    return (ROOT / name).read_text("utf-8")


def marks(page):
    if page.stem in ("boards", "cores", "repair", "siblings", "simulation", "tester"):
        return pytest.mark.slow  # Each builds or compiles.
    return [] if page.stem == "README" else pytest.mark.wide


@pytest.mark.parametrize("page", [pytest.param(p, marks=marks(p), id=p.name) for p in PAGES])
def test_blocks_run(page, tmp_path, monkeypatch):
    """`sh` and `python` blocks, in order. What needs a board is fenced as `console` or `text`.

    A block whose first line is a comment with a file's name is saved as that file.
    """
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", sysconfig.get_path("scripts"), prepend=os.pathsep)
    names = {"__name__": "__main__"}
    for language, block in re.findall(
        r"^```(\w*)\n(.*?)^```", page.read_text("utf-8"), re.S | re.M
    ):
        assert language in ("sh", "python", "console", "text", "json", "verilog", "toml", "c")
        if named := re.match(r"# (\w+\.(?:py|toml))\n", block):
            (tmp_path / named[1]).write_text(block, "utf-8")
        elif language == "python":
            exec(compile(block, page.name, "exec"), names)
        elif language == "sh" and block.startswith(SET_UP):
            for line in block.splitlines():
                command = line.removeprefix(SET_UP).partition("#")[0].strip()
                assert f"\n{command}\n" in read(".ci/run")
        elif language == "sh":
            # A block that fails must not leave its virtual board running.
            script = "trap 'kill $(jobs -p) 2>/dev/null || true' EXIT\n" + block
            bash = [need_tool("bash"), "-euo", "pipefail", "-c", script]
            subprocess.run(bash, check=True, timeout=600)


@each_page
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_api_page_lists_just_the_public_names():
    listed = {}
    for module, names in re.findall(r"^\| (?:`(\S+)` )?\| (`.*?) \|", read("docs/api.md"), re.M):
        listed.setdefault(module or list(listed)[-1], set()).update(re.findall(r"\w+", names))
    assert {"tmled.protocol", "tmled.sim", "tmled.host.hil"} < listed.keys()
    assert listed == {module: set(importlib.import_module(module).__all__) for module in listed}


def test_every_rule_has_a_test_at_the_pins():
    rules = re.findall(r"^- \*\*([A-G]\d+)\*\*", read("docs/chips.md"), re.M)
    sources = "".join(path.read_text("utf-8") for path in (ROOT / "tests/gateware").rglob("*.py"))
    tested = "".join(re.findall(r"^def test((?:_[a-g]\d+)+)_", sources, re.M))
    assert len(rules) == 33
    assert [rule for rule in rules if f"_{rule.lower()}_" not in f"{tested}_"] == []
