import os
import shlex

import pytest


@pytest.fixture
def programmer(tmp_path, monkeypatch):
    """Stands in for openFPGALoader. Returns the file in which it notes its arguments."""
    if os.name == "nt":
        pytest.skip("the stand-in is a shell script")

    def install(says="", status=0):
        script, log = tmp_path / "programmer", tmp_path / "arguments"
        script.write_text(
            f'#!/bin/sh\nprintf "%s\\n" "$@" >> "{log}"\necho {shlex.quote(says)}\nexit {status}\n'
        )
        script.chmod(0o755)
        monkeypatch.setenv("OPENFPGALOADER", str(script))
        return log

    return install
