import tomllib
from pathlib import Path

ROOT = Path(__file__).parent.parent


def test_every_planted_bug_still_finds_its_place():
    bugs = tomllib.loads((ROOT / "benchmarks/mutants.toml").read_text(encoding="utf-8"))["bugs"]
    lost = [
        f"{bug['file']}: {bug['what']}"
        for bug in bugs
        if (ROOT / "gateware" / bug["file"]).read_text(encoding="utf-8").count(bug["old"]) != 1
    ]
    assert not lost
