"""The real openFPGALoader writes to a simulated Colorlight card."""

import contextlib
import random
import shlex
import sys
from pathlib import Path

import pytest

from tests.platforms.jtag import PROTECTED, Card, ecp5_bitstream
from tests.support import refusal, tmled_json
from tmled import TmledError
from tmled.platforms.openfpgaloader import find_programmer

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it needs sh and XDG_DATA_HOME")

OPTIONS = ("--board", "colorlight-5a-75b-v6", "--cable", "xvc-client", "--flash")
FACTORY = (ecp5_bitstream(usercode=bytes(4)) + random.Random(1).randbytes(2 << 20))[: 2 << 20]


@pytest.fixture
def plug_in(tmp_path, monkeypatch):
    try:
        tool = find_programmer()
    except TmledError as absent:
        pytest.skip(str(absent))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path / "data"))
    monkeypatch.setenv("OPENFPGALOADER", str(tmp_path / "loader"))
    Path("top.bit").write_bytes(ecp5_bitstream(filler=b"\x33"))

    def plug_in(card):
        port = stack.enter_context(card.serving())
        command = f'exec {shlex.quote(tool)} --ip 127.0.0.1 --port {port} "$@"'
        Path("loader").write_text(f"#!/bin/sh\n{command}\n")
        Path("loader").chmod(0o755)
        return card

    with contextlib.ExitStack() as stack:
        yield plug_in


def test_the_factory_image_is_saved_once_and_the_flash_is_unlocked(plug_in):
    card = plug_in(Card(FACTORY))
    saved = Path(tmled_json("program", "top.bit", *OPTIONS)["saved_image"])
    assert saved.read_bytes() == FACTORY
    assert b"\x33" * 1000 in card.flash[:1100]
    assert card.status == 0
    assert tmled_json("program", "top.bit", *OPTIONS)["saved_image"] is None
    assert list(saved.parent.iterdir()) == [saved]


@pytest.mark.slow
def test_a_saved_image_goes_back_even_over_one_that_does_not_start(plug_in):
    card = plug_in(Card(bytes(2 << 20)))
    Path("saved.bin").write_bytes(FACTORY)
    tmled_json("program", "saved.bin", *OPTIONS)
    assert card.flash == FACTORY


@pytest.mark.wide
def test_nothing_is_written_unless_the_image_is_safe(plug_in):
    card = plug_in(Card(FACTORY[:-1] + b"\0", flaky=True))
    assert "reads differently each time" in refusal("program", "top.bit", *OPTIONS)
    card.flaky = False
    Path("data").write_text("in the way")
    assert "cannot save the flash" in refusal("program", "top.bit", *OPTIONS)
    assert (card.flash[:-1], card.status) == (FACTORY[:-1], PROTECTED)


def test_a_cable_that_it_does_not_know(plug_in):
    plug_in(Card(FACTORY))
    assert "unknown cable 'ft323'" in refusal("program", "top.bit", *OPTIONS, "--cable", "ft323")
