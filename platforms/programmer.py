"""Loading a bitstream, without losing what a card came with."""

import hashlib
import os
import re
import tempfile
from pathlib import Path

import platformdirs

from tmled.errors import TmledError
from tmled.files import StrPath, replacing
from tmled.platforms.board import Board
from tmled.platforms.catalogue import AnyBoard, get_board
from tmled.platforms.openfpgaloader import programmer_arguments, run_programmer, uses_dfu
from tmled.progress import progress

USERCODE = b"tmld"
"""What our ECP5 bitstreams are marked with, so that they are not taken for a factory's."""

_SET_USERCODE = bytes.fromhex("c2800000")
# The word at which a bitstream starts, and the command with which it ends.
_LANDMARKS = {
    "iCE40": (bytes.fromhex("7eaa997e"), bytes.fromhex("0106")),
    "ECP5": (bytes.fromhex("ffffbdb3"), bytes.fromhex("5e")),
}
_LARGEST_FILE = 32 << 20


def check_bitstream(path: StrPath, board: Board, *, flash: bool) -> None:
    """Refuse a file that the board could not start from, as far as its content tells."""
    try:
        with Path(path).open("rb") as file:
            content = file.read(_LARGEST_FILE)
    except OSError as error:
        raise TmledError(f"cannot read {path}: {error.strerror}; check the path") from None
    if board.family is None or (flash and 0 < len(content) == board.flash_bytes):
        return
    head, remedy = content[:4096], f"give the file that `tmled build --board {board.name}` makes"
    family = next((name for name, (start, _) in _LANDMARKS.items() if start in head), None)
    if family is None:
        raise TmledError(f"{path} is no bitstream; {remedy}, top.bin or top.bit")
    part = re.search(rb"Part: (LFE5\w+-\d\dF)-\d\D+(\d+)", head)
    if family.lower() != board.family or (
        part and (part[1].decode(), part[2].decode()) != (board.device, board.package[2:])
    ):
        other = part[0].decode().removeprefix("Part: ") if part else family
        raise TmledError(
            f"{path} is for an {other}, and {board.name} has an {board.device} in the package "
            f"{board.package}; {remedy}"
        )
    if len(content) == board.flash_bytes:
        raise TmledError(f"{path} is the image of a whole flash; add --flash")
    if not content.rstrip(b"\0\xff").endswith(_LANDMARKS[family][1]):
        raise TmledError(f"{path} is cut short; {remedy}")


def program(
    bitstream: StrPath, board: AnyBoard, *, flash: bool = False, cable: str | None = None
) -> Path | None:
    """Load `bitstream`. On a board that can, it goes to SRAM, or with `flash` where it stays.

    `cable` is openFPGALoader's name for the adapter, if that is not the board's usual one.

    What is written to a flash memory is read back and compared, except by DFU, which cannot.
    Where a card's flash holds its maker's image, that is saved first, and its file is returned.
    The environment variable OPENFPGALOADER names a program to use in place of the packaged one.
    """
    board, saved = get_board(board), None
    arguments = programmer_arguments(board, cable)[0]
    verify = (flash or "ice40_generic" in arguments) and not uses_dfu(board)
    options = ["--write-flash"] * flash + ["--verify"] * verify
    try:
        if flash and board.flash_bytes:
            saved = _save_flash(board, cable)
            # By itself, since a write that unlocks the flash would lock it again.
            run_programmer(board, cable, ["--unprotect-flash", "--skip-reset"])
        with progress(f"Programming {board.name}"):
            run_programmer(board, cable, options, Path(bitstream).absolute())
    except TmledError as problem:
        kept = f". What the flash held is in {saved}" if saved else ""
        raise TmledError(f"{problem}. The bitstream is {bitstream}{kept}") from None
    return saved


def _save_flash(board: Board, cable: str | None) -> Path | None:
    image = _read_flash(board, cable)
    if _SET_USERCODE + USERCODE in image:
        return None
    if image != _read_flash(board, cable):
        raise TmledError(
            f"the flash of {board.name} reads differently each time, so it was left as it is; "
            "use shorter wires to the adapter, and join the grounds"
        )
    if not image.strip(b"\xff"):
        return None
    folder = platformdirs.user_data_path("tmled", appauthor=False)
    path = folder / f"{board.name}-{hashlib.sha256(image).hexdigest()[:8]}.bin"
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise TmledError(f"cannot save the flash in {folder}: {error.strerror}") from None
    with replacing(path) as scratch, scratch.open("wb") as file:
        file.write(image)
        file.flush()
        os.fsync(file.fileno())  # It is about to be the only copy.
    return path


def _read_flash(board: Board, cable: str | None) -> bytes:
    # A reset would make openFPGALoader fail on a flash that does not start.
    options = ["--dump-flash", "--file-size", str(board.flash_bytes), "--skip-reset"]
    with tempfile.TemporaryDirectory(prefix="tmled-") as scratch, progress("Reading the flash"):
        path = Path(scratch, "flash.bin")
        run_programmer(board, cable, options, path)
        image = path.read_bytes() if path.exists() else b""
    if len(image) != board.flash_bytes:
        raise TmledError(
            f"only {len(image)} bytes of the flash could be saved, so it was left as it is; "
            "check the adapter's wires, and the room on the disk"
        )
    return image
