"""The messages are those that openFPGALoader 1.1.1 prints, by its source."""

import subprocess
import sys

import pytest

from tmled import TmledError
from tmled.platforms import program
from tmled.platforms import programmer as module

WRITTEN = "Parse file DONE\nErasing: [=====] 100.00%\nDone\nWriting: [=====] 100.00%\nDone\n"
VERIFYING = WRITTEN + "Verifying write (May take time)\nReading: [=====] 100.00%\n"
STARTED = "Reset and Wait for CDONE:\nDone"
NO_CABLE = "unable to open ftdi device: -3 (device not found)\nError: Failed to claim cable"


@pytest.mark.parametrize(
    ("board", "says", "status", "message"),
    [
        ("ulx3s-12f", NO_CABLE, 1, "no board found; plug in the ulx3s"),
        ("ulx3s-12f", "unable to open ftdi device: -4 (usb_open() failed)", 1, "no permission"),
        ("ulx3s-12f", "Error: CRC", 1, "cannot program ulx3s-12f.*Error: CRC"),
        ("icebreaker", "Parse file FAIL", 0, "cannot program"),
        ("icebreaker", VERIFYING + "Fail\nVerification failed at 4\n" + STARTED, 0, "failed at 4"),
        ("icebreaker", VERIFYING + "Done\nReset and Wait for CDONE:\n\x1b[31mFail", 0, "Fail"),
        ("icebreaker", VERIFYING, 0, "cannot program"),
        ("icebreaker", "Error: block protection is set\n" + STARTED, 0, "--unprotect-flash"),
        ("orangecrab", "Parse file DONE\nFails to send packet LIBUSB_ERROR_PIPE", 0, "PIPE"),
        ("orangecrab", "Loading: [==] 100.00%\nDone\nError: dfuERROR state", 0, "dfuERROR"),
        ("orangecrab", "", 0, "said: nothing"),
    ],
)
def test_a_failure_is_never_taken_for_success(programmer, board, says, status, message):
    programmer(says=says, status=status)
    with pytest.raises(TmledError, match=message):
        program("top.bit", board)


@pytest.mark.parametrize(
    ("board", "flash", "options"),
    [
        ("icebreaker", False, "--board ice40_generic --verify"),
        ("ulx3s-12f", False, "--board ulx3s"),
        ("ulx3s-12f", True, "--board ulx3s --write-flash --verify"),
        ("orangecrab-85f", False, "--board orangeCrab"),
    ],
)
def test_a_flash_is_verified_where_the_tool_can(programmer, board, flash, options):
    arguments = programmer(says=VERIFYING + "Done\n" + STARTED)
    program("-failed/top.bit", board, flash=flash)
    *given, path = arguments.read_text().splitlines()
    assert given == options.split()
    assert not path.startswith("-")


def test_both_revisions_of_an_ecpix5_are_tried(programmer):
    arguments = programmer(says=NO_CABLE, status=1)
    with pytest.raises(TmledError, match="no board found"):
        program("top.bit", "ecpix5-85f")
    assert arguments.read_text().splitlines()[1::3] == ["ecpix5", "ecpix5_r03"]


@pytest.mark.skipif(sys.platform != "linux", reason="the stand-ins are shell scripts")
def test_a_copy_that_cannot_start_gives_way_to_the_systems(tmp_path, monkeypatch):
    def install(folder, script):
        folder.mkdir(parents=True)
        (folder / "openFPGALoader").write_text(f"#!/bin/sh\n{script}")
        (folder / "openFPGALoader").chmod(0o755)

    install(tmp_path / "openfpgaloader/bin", "echo libftdi1.so.2: cannot open; exit 127")
    (tmp_path / "openfpgaloader/__init__.py").touch()
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PATH", str(tmp_path / "system"))
    with pytest.raises(TmledError, match=r"libftdi1.so.2.*apt install openfpgaloader"):
        program("top.bin", "icebreaker")
    install(tmp_path / "system", "")
    assert module.find_programmer() == str(tmp_path / "system/openFPGALoader")


def test_the_real_program_takes_each_boards_arguments():
    """It is only asked for its lists: a test must not write to a board that is plugged in."""
    from tmled.platforms import BOARDS

    try:
        tool = module.find_programmer()
    except TmledError as absent:
        pytest.skip(str(absent))
    known = [subprocess.check_output([tool, f"--list-{each}"]) for each in ("boards", "cables")]
    words = b"".join(known).decode().split()
    for board in filter(lambda board: board.programmer, BOARDS.values()):
        for arguments in module.programmer_arguments(board):
            assert set(arguments[1::2]) <= set(words)
