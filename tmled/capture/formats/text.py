"""Text files in whatever encoding and line ending a spreadsheet or an editor left them."""

import codecs
import os
from collections.abc import Iterator
from io import IncrementalNewlineDecoder
from typing import BinaryIO

from tmled.errors import TmledError
from tmled.textfile import encoding_of

FORMATS = (
    "give a sigrok session, a VCD, a Saleae binary, or the CSV of an analyser or a scope; or add "
    "--raw for a driver's buffer"
)

_BLOCK = 1 << 20
_OPENING = 1 << 14
_PACKED = (b"\x1f\x8b", b"BZh", b"\xfd7zXZ", b"7z\xbc\xaf", b"\x28\xb5\x2f\xfd")


class Text:
    """A file's text, with `\\n` for every line ending. `opening` is its first few pages."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        opening = file.read(_OPENING)
        if opening.startswith(_PACKED):
            raise TmledError("it is compressed; unpack it first")
        self._encoding = encoding_of(opening)
        self.opening = self._decoder().decode(opening)
        if "\0" in self.opening.rstrip("\0") or not self.opening.strip("\0"):
            raise TmledError(f"it is in no known format; {FORMATS}")

    def _decoder(self) -> IncrementalNewlineDecoder:
        decoder = codecs.getincrementaldecoder(self._encoding)(errors="replace")
        return IncrementalNewlineDecoder(decoder, translate=True)

    def least_lines(self) -> float:
        """How many lines it has at least, by the length of its last ones."""
        position, size = self._file.tell(), self._file.seek(0, os.SEEK_END)
        self._file.seek(max(0, size - _OPENING))
        ending = self._file.read(_OPENING)
        self._file.seek(position)
        return 0.9 * size / len(ending) * max(ending.count(b"\n"), ending.count(b"\r"))

    def blocks(self) -> Iterator[str]:
        """The whole text, as blocks of whole lines."""
        self._file.seek(0)
        decoder, rest = self._decoder(), ""
        while raw := self._file.read(_BLOCK):
            lines, newline, rest = (rest + decoder.decode(raw)).rpartition("\n")
            if len(rest) > _BLOCK:
                raise TmledError(f"it has a line of over a million characters; {FORMATS}")
            if newline:
                yield lines + newline
        # DOS programs end a file with Ctrl-Z.
        if rest := (rest + decoder.decode(b"", final=True)).rstrip("\x1a\n"):
            yield rest + "\n"
