"""What a frame holds besides levels. All that write or read frames ask a chip's `format`."""

import enum
import functools
import re
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

from tmled.errors import TmledError, unknown


class Mode(enum.Enum):
    """A header's first 24 bits (C4, C8)."""

    NORMAL = 0xFFFFFF
    DIN_ONLY = 0xFFFFFA
    FDIN_ONLY = 0xFFFFF5
    TEST = 0xFFFFF0

    @property
    def label(self) -> str:
        """As users write it, such as `din-only`."""
        return self.name.lower().replace("_", "-")

    @property
    def byte(self) -> int:
        """The one byte in which the modes differ."""
        return self.value & 0xFF

    @classmethod
    def named(cls, mode: "Mode | str") -> "Mode":
        """The mode with that label. A `Mode` is passed through."""
        for each in cls:
            if mode is each or str(mode).lower().replace("_", "-") == each.label:
                return each
        raise unknown("mode", mode, (each.label for each in cls))


class HeaderByte(NamedTuple):
    """One byte of a header: `field`, or else 0, XOR `mask`."""

    field: str | None
    """`mode`, or the letter of the colour whose current code it is."""
    mask: int


class Heading(NamedTuple):
    """What a valid header says."""

    mode: Mode
    codes: dict[str, int]
    """The current bytes, by the letter of their colour."""


class Format:
    """Frames of levels and nothing else. The other formats add to this."""

    header: tuple[HeaderByte, ...] = ()
    modes: tuple[Mode, ...] = ()
    standby: bool = False
    passes_bad: bool = False
    current_mark: int | None = None
    """A pixel that starts with this byte sets currents. They are sent as frames of their own."""

    @functools.cached_property
    def header_colors(self) -> str:
        """The colours whose currents the header sets."""
        return "".join(each for each in "RGBW" if any(byte.field == each for byte in self.header))

    @functools.cached_property
    def checked_bytes(self) -> int:
        """How much of a header tells whether it is valid."""
        fields = [byte.field for byte in self.header]
        can_be_wrong = (
            at + 1 for at, name in enumerate(fields) if name in (None, "mode", *fields[:at])
        )
        return max(can_be_wrong, default=0)

    def write_header(self, mode: Mode, codes: Mapping[str, int]) -> bytes:
        fields = {None: 0, "mode": mode.byte, **codes}
        return bytes(fields[field] ^ mask for field, mask in self.header)

    def read_header(self, data: bytes) -> Heading | None:
        """What the start of a frame says, or `None` if it is no valid header (C2)."""
        fields: dict[Any, int] = {None: 0}
        for (field, mask), byte in zip(self.header, data, strict=False):
            if fields.setdefault(field, byte ^ mask) != byte ^ mask:
                return None
        modes = {mode.byte: mode for mode in self.modes or (Mode.NORMAL,)}
        mode = modes.get(fields.get("mode", Mode.NORMAL.byte))
        if mode is None or len(data) < self.checked_bytes:
            return None
        return Heading(mode, {each: fields[each] for each in self.header_colors if each in fields})

    def current_packet(self, codes: Sequence[int]) -> bytes:
        """The packet that sets one pixel's currents, from their codes in wire order."""
        raise TmledError("this chip has no current packets; leave the current frame out")

    def read_packet(self, packet: Any) -> tuple[list[Any], Any]:
        """The codes, in wire order, and the test bit of a current packet or an array of them."""
        raise NotImplementedError


@dataclass(frozen=True)
class Header(Format):
    """Bytes before a frame's first word, which each chip checks and passes on one word late (C1).

    `layout` names the bytes, with spaces between. Each is two hex digits, `mode` (the last byte
    of a `Mode`), or `R`, `G`, `B` or `W` for that colour's current code. A `~` in front inverts it:

        Header("A5 R G B W ~R ~G ~B ~W")
    """

    layout: str
    _: KW_ONLY
    modes: tuple[Mode, ...] = ()
    """Those that `mode` may stand for."""
    standby: bool = False
    """Currents that are all zero mean standby (C6)."""
    passes_bad: bool = False
    """A frame with a wrong header is passed on, though not shown (C2)."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "header", tuple(map(_header_byte, self.layout.split())))
        if not 1 <= len(self.header) <= 32:
            raise TmledError(f"a header has 1 to 32 bytes, and {self.layout!r} has not")
        if any(byte.field == "mode" for byte in self.header) != (Mode.NORMAL in self.modes):
            raise TmledError("a header with a `mode` byte needs modes, the normal one among them")


def _header_byte(name: str) -> HeaderByte:
    if not (match := re.fullmatch(r"(~?)(?:([0-9a-fA-F]{2})|(mode|[RGBW]))", name)):
        raise unknown("header byte", name, ["two hex digits", "mode", *"RGBW", "or ~ and any"])
    return HeaderByte(match[3], int(match[2] or "0", 16) ^ (0xFF if match[1] else 0))


class _CurrentPackets(Format):
    current_mark = 0xFF
    _SHIFTS = (11, 6, 1)

    def current_packet(self, codes: Sequence[int]) -> bytes:
        fields = sum(code << shift for code, shift in zip(codes, self._SHIFTS, strict=True))
        return (0xFF0000 | fields).to_bytes(3)

    def read_packet(self, packet: Any) -> tuple[list[Any], Any]:
        return [packet >> shift & 0x1F for shift in self._SHIFTS], packet & 1


class Framing(enum.Enum):
    """The formats of our five chips. A chip with another header has a `Header` in their place."""

    PLAIN = "plain"
    HEADER = "header"
    """Mode, its complement and currents, 24 bits each, which every chip passes on (C1)."""
    CURRENT_PACKETS = "current packets"
    """A group's 24 bits set its currents if they start with FF (E1)."""


_FORMATS = {
    Framing.PLAIN: Format(),
    Framing.HEADER: Header("FF FF mode 00 00 ~mode R G B", modes=tuple(Mode), standby=True),
    Framing.CURRENT_PACKETS: _CurrentPackets(),
}


def format_of(framing: Framing | Header) -> Format:
    return _FORMATS[framing] if isinstance(framing, Framing) else framing
