"""What a controller's gateware was built with, and so which layouts it can take."""

import dataclasses
import enum
import json
import zlib
from dataclasses import dataclass
from typing import Self

from tmled.errors import TmledError

VERSION = 1
"""Of the settings. It is their first byte, also in a flash."""


class FrameFormat(enum.IntEnum):
    """How many channels a frame has for each pixel."""

    NATIVE = 0
    """As many as that pixel's chip."""
    RGB = 1
    RGBW = 2


class Lacking(TmledError):
    """The board has too little of `resource`, a field of `Capacity`, of which it needs `needed`."""

    def __init__(self, resource: str, needed: int, message: str) -> None:
        super().__init__(message)
        self.resource, self.needed = resource, needed


@dataclass(frozen=True, kw_only=True)
class Capacity:
    """All that shapes the pipeline. A stage whose count is 0 or `False` is left out."""

    clock: float
    lanes: int
    backups: int = 0
    """Backup lines. They are the wires after the lanes."""
    chips: int
    """How many different ones can be in use at once."""
    memory: int
    """The store's bytes."""
    word: int = 2
    block: int = 256
    """Frames take turns in the store by this many bytes."""
    ring: int = 32
    """Bytes that wait for each wire."""
    sweep_bits: int = 1
    """Bits that each wire is handed at a time."""
    timer_bits: int = 10
    prefix: int = 16
    """Bytes of header, dummy word or current packet, for each wire."""
    playlists: int = 256
    """Words for the wires' playlists."""
    text: int = 1024
    """Bytes for the layout's description, and for the replies that tell of it."""
    nameplate: int = 512
    """Bytes for the `Nameplate`."""
    curves: int = 2
    chip_curves: int = 1
    """For how many chips with a curve of their own the limiter can allow."""
    gains: bool = True
    limiter: bool = True
    dither: bool = True
    white: bool = True
    """It converts between RGB and RGBW."""
    input_channels: int = 0
    """Of the pixels on a converter's wire."""
    input_bits: int = 0
    writable: bool = True
    """Its settings can change."""
    has_host: bool = True
    """It has a link on which it tells of itself."""
    card: bool = False
    universes: int = 0
    sdram: bool = False
    """The store is outside the FPGA."""

    @property
    def stages_in_store(self) -> bool:
        """New settings wait at the store's end. An SDRAM may fail, so they are kept clear of it."""
        return not self.sdram

    @property
    def queue(self) -> int:
        """Bytes for the packets that wait for a card's store."""
        return 1 << (15 if self.sdram else 12)

    @property
    def wires(self) -> int:
        return self.lanes + self.backups

    @property
    def blocks(self) -> int:
        return self.memory // self.block

    @property
    def offset_bits(self) -> int:
        """Of a byte's place in a frame."""
        return (self.memory // 2 - 1).bit_length()

    @property
    def level_offset_bits(self) -> int:
        return min(self.offset_bits, 20)

    @property
    def job_bytes(self) -> int:
        """The reader stays with a wire until it has this many. A pixel more is half a ring."""
        return self.ring // 2 - 7

    @property
    def left_out(self) -> list[str]:
        """The features that it lacks, for people."""
        features = {
            "tmled config": self.writable,
            "gamma": self.curves,
            "brightness and white balance": self.gains,
            "dithering": self.dither,
            "the current limit": self.limiter,
            "the limit for chips with a curve": self.chip_curves or not self.limiter,
            "sACN and Art-Net": self.universes or not self.card,
        }
        return [feature for feature, present in features.items() if not present]


@dataclass(frozen=True, kw_only=True)
class Nameplate:
    """What a board tells of itself that no setting changes."""

    capacity: Capacity
    board: str
    lanes: int
    """Those that have a pin."""
    backups: tuple[int, ...] = ()
    """The lanes that have a pin for a backup line."""
    baud: int | None = None
    flash: bool = False
    mac: str | None = None
    """A card's, if it was built with one."""
    layout: str
    """The one that it was built with, as TOML."""

    def _json(self) -> bytes:
        fields = {"format": VERSION, **dataclasses.asdict(self)}
        return json.dumps(fields, separators=(",", ":")).encode()

    @property
    def seed(self) -> int:
        """Where the settings' checksum starts, so that no other build's settings pass it."""
        return zlib.crc32(self._json())

    def encode(self) -> bytes:
        return zlib.compress(self._json(), 9)

    @classmethod
    def decode(cls, text: bytes) -> Self:
        """From what `encode` gave, once it is decompressed."""
        try:
            fields = json.loads(text)
            if (version := fields.pop("format")) != VERSION:
                raise TmledError(f"its settings have the format {version}; update tmled")
            parts = {
                "capacity": Capacity(**fields["capacity"]),
                "backups": tuple(fields["backups"]),
            }
            return cls(**fields | parts)
        except (ValueError, KeyError, TypeError, AttributeError):
            raise TmledError("it does not say what it was built with; build it again") from None
