"""The key that guards a card's settings."""

import contextlib
import os
import re
import secrets
import tempfile
from pathlib import Path

import platformdirs

from tmled.errors import TmledError
from tmled.files import StrPath
from tmled.protocol.settings.packets import KEY_BYTES
from tmled.textfile import reading


def own_key_file() -> Path:
    return platformdirs.user_config_path("tmled", appauthor=False) / "key"


def read_key(path: StrPath | None, *, may_create: bool = False) -> bytes:
    """From `path`, or else the user's own. With `may_create`, that is made if there is none yet."""
    if path is None and not (path := own_key_file()).exists():
        if not may_create:
            raise TmledError(
                f"there is no key in {path}; copy it from the computer that built the card, or "
                "name its file with --key"
            )
        _create(path)
    with reading(path, "key", 1024) as text:
        if not re.fullmatch(
            f"[0-9a-f]{{{2 * KEY_BYTES}}}", digits := "".join(text.lower().split())
        ):
            raise TmledError("a key is 32 hex digits; `openssl rand -hex 16` makes one")
        return bytes.fromhex(digits)


def _create(path: Path) -> None:
    """Only its owner can read it. If two builds make one at once, both use the first."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent) as folder:
            made = Path(folder, path.name)
            made.touch(0o600)
            made.write_text(secrets.token_hex(KEY_BYTES) + "\n", encoding="ascii")
            with contextlib.suppress(FileExistsError):
                os.link(made, path)
    except OSError as error:
        raise TmledError(
            f"cannot keep a key in {path}: {error.strerror}; name a key's file with --key"
        ) from None
