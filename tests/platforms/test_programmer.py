"""The messages are those that openFPGALoader 1.1.1 prints, by its source."""

import subprocess
import sys

import pytest

from tests.platforms.jtag import ecp5_bitstream
from tests.support import refusal, tmled_json
from tmled import TmledError
from tmled.platforms import openfpgaloader as module
from tmled.platforms import program

WRITTEN = "Parse file DONE\nErasing: [=====] 100.00%\nDone\nWriting: [=====] 100.00%\nDone\n"
VERIFYING = WRITTEN + "Verifying write (May take time)\nReading: [=====] 100.00%\n"
STARTED = "Reset and Wait for CDONE:\nDone"
NO_CABLE = "unable to open ftdi device: -3 (device not found)\nError: Failed to claim cable"
LEFT = "Get DFU status failed with error -4(LIBUSB_ERROR_NO_DEVICE)"
CARD = "colorlight-5a-75b-v6"
ICE40 = bytes.fromhex("ff0000ff 7eaa997e 5100 22abcd 0106 00")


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
        ("orangecrab", "Parse file DONE\n" + LEFT, 0, "NO_DEVICE"),
        ("orangecrab", f"Loading: [=] 50%\n{LEFT}\nError: poll state\nFail", 0, "poll state"),
        ("orangecrab", "DFU init failed with: No DFU device", 1, "with its button held"),
        (CARD, NO_CABLE, 1, "no adapter found.*--cable: ft232, ft2232"),
        (CARD, "fails to open device\nJTAG init failed with: std::exception", 1, "no adapter"),
        (CARD, "JTAG init failed with: TDO is stuck at 0", 1, "does not answer.*J27 is TCK"),
        (CARD, "Error: no device found", 1, "does not answer.*J27 is TCK"),
        (CARD, "mismatch between target's idcode and bitstream idcode", 1, "another FPGA"),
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


def test_an_orangecrab_may_leave_the_bus_once_it_has_everything(programmer):
    arguments = programmer(says=f"Loading: [=] 100%\nDone\nsend zero sized request: DONE\n{LEFT}")
    program("top.bit", "orangecrab")
    assert arguments.exists()


@pytest.mark.parametrize(
    ("board", "cable", "options"),
    [
        (CARD, "FT2232H", "--board colorlight --cable ft2232"),
        (CARD, "dirtyjtag", "--board colorlight --cable dirtyJtag"),
        (CARD, "USB-Blaster", "--board colorlight --cable usb-blaster"),
        (CARD, "ft232rl", "--board colorlight --cable ft232RL --pins TXD:RXD:DTR:CTS"),
        (CARD, "ft232RL:rxd:rts:0:3", "--board colorlight --cable ft232RL --pins RXD:RTS:0:3"),
        ("ulx3s-12f", "ft231X", "--board ulx3s --cable ft231X"),
        ("ecpix5-45f", "tigard", "--board ecpix5 --cable tigard"),
    ],
)
def test_a_cable_replaces_the_boards_own(programmer, tmp_path, board, cable, options):
    arguments, file = programmer(says="Done"), tmp_path / "top.bit"
    file.write_bytes(ecp5_bitstream(part=None))
    result = tmled_json("program", file, "--board", board, "--cable", cable)
    assert result == {"bitstream": str(file), "board": board, "saved_image": None}
    assert arguments.read_text().splitlines() == [*options.split(), str(file)]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (None, "icebreaker", "No such file"),
        (b"", "icebreaker", "is no bitstream"),
        (b".comment from next-pnr\n.device 5k\n", "icebreaker", "is no bitstream"),
        (ICE40[:-4], "icebreaker", "cut short"),
        (ICE40, "ulx3s-12f", "is for an iCE40, and ulx3s-12f has an LFE5U-12F"),
        (ICE40, "icebreaker --cable=--bulk-erase", "cannot use the cable"),
        (ICE40, "tinyfpga-bx --cable ft232", "tinyprog"),
        (ecp5_bitstream(), "icebreaker", "is for an LFE5U-25F-6CABGA381"),
        (ecp5_bitstream(), "ulx3s-85f", "is for an LFE5U-25F-6CABGA381"),
        (ecp5_bitstream(), "colorlight-5a-75e-v8", "in the package BG256"),
        (ecp5_bitstream()[:-20], CARD, "cut short"),
        (ecp5_bitstream().ljust(2 << 20, b"\xff"), CARD, "add --flash"),
        (ecp5_bitstream(part=None), "orangecrab --cable ft232", "its own bootloader"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_start_is_not_loaded(programmer, tmp_path, content, options, message):
    arguments, file = programmer(says="Done"), tmp_path / "top.bin"
    if content is not None:
        file.write_bytes(content)
    assert message in refusal("program", file, "--board", *options.split())
    assert not arguments.exists()


def test_a_flash_that_was_not_saved_is_not_touched(programmer):
    arguments = programmer(says="Done")
    with pytest.raises(TmledError, match="only 0 bytes of the flash"):
        program("top.bit", CARD, flash=True)
    assert not {"--write-flash", "--unprotect-flash"} & set(arguments.read_text().split())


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
    assert set(module.CABLES) <= set(words)
