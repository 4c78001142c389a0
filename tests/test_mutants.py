import tomllib

from tests.support import ROOT

BUGS = tomllib.loads((ROOT / "benchmarks/mutants.toml").read_text(encoding="utf-8"))["bugs"]


def test_every_planted_bug_still_finds_its_place():
    lost = [
        f"{bug['file']}: {bug['what']}"
        for bug in BUGS
        if (ROOT / "gateware" / bug["file"]).read_text(encoding="utf-8").count(bug["old"]) != 1
    ]
    assert not lost


def test_every_part_has_a_planted_bug():
    parts = {path.relative_to(ROOT / "gateware") for path in (ROOT / "gateware").rglob("*.py")}
    with_logic = {path.as_posix() for path in parts if path.stem not in ("__init__", "signatures")}
    assert not with_logic - {bug["file"] for bug in BUGS}
