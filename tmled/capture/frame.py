"""A frame as it was heard on the wire."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tmled.protocol.chip import Chip
from tmled.protocol.framing import Heading, Mode

Amperes = tuple[float, ...]


@dataclass(frozen=True, repr=False)
class Frame:
    """The bits between two resets, from the start of the first pulse to the end of the last.

    If the recording starts inside the frame and holds its end, pixels are counted from the end.
    """

    chip: Chip
    start: float
    end: float
    bits: int
    data: bytes
    """The bits, first one highest, filled up with zeros to a whole byte."""
    latched: bool
    """A reset followed."""
    starts_inside: bool = False
    """The recording may have missed the frame's first bits."""
    ends_inside: bool = False
    """The recording stopped before a reset."""

    def __repr__(self) -> str:
        return f"Frame(start={self.start!r}, bits={self.bits}, latched={self.latched})"

    @property
    def header(self) -> bytes:
        """The header, as far as whole bytes of it were heard. Empty where a chip has none."""
        return (
            b"" if self.starts_inside else self.data[: min(self.chip.header_bits, self.bits) // 8]
        )

    @property
    def _heading(self) -> Heading | None:
        return self.chip.format.read_header(self.header) if self.header else None

    @property
    def mode(self) -> Mode | None:
        """The header's mode, or `None` if there is no valid header."""
        heading = self._heading
        return heading and heading.mode

    @property
    def pixel_bytes(self) -> bytes:
        """All whole pixels, in wire order, without the header. Current packets are among them."""
        size = self.chip.pixel_bits
        skip = self.chip.header_bits
        if self.starts_inside:
            skip = 0 if self.ends_inside else self.bits % size
        length = max(0, self.bits - skip) // size * size // 8
        data = self.data
        if skip % 8:
            data = (int.from_bytes(data) << skip % 8).to_bytes(len(data) + 1)[1:]
        return data[skip // 8 : skip // 8 + length]

    @property
    def pixels(self) -> list[str]:
        """`pixel_bytes` as a hex colour for each pixel: R, G, B and then any W."""
        chip, data = self.chip, self.pixel_bytes
        if chip.order != chip.colors:
            levels = np.frombuffer(data, np.uint8).reshape(-1, chip.channels, chip.level_bits // 8)
            data = levels[:, chip.wire_places].tobytes()
        return data.hex(" ", chip.pixel_bits // 8).split()

    @property
    def current_packets(self) -> dict[int, int]:
        """The packets that set currents and no levels, by their pixel's index (E1)."""
        mark = self.chip.format.current_mark
        if mark is None or self.starts_inside:
            return {}
        data = self.pixel_bytes
        marks: NDArray[np.intp] = np.flatnonzero(np.frombuffer(data[::3], np.uint8) == mark)
        return {index: int.from_bytes(data[3 * index : 3 * index + 3]) for index in marks.tolist()}

    @property
    def only_currents(self) -> bool:
        """The frame sets currents and shows no new picture."""
        return 0 < len(self.current_packets) == self.bits // self.chip.pixel_bits

    @property
    def currents(self) -> list[Amperes | None]:
        """Each pixel's new currents, in the order of `pixels`. Empty if the frame sets none."""
        chip, current = self.chip, self.chip.current
        if not current.bits:
            return []
        count = len(self.pixel_bytes) * 8 // chip.pixel_bits
        if (heading := self._heading) and heading.codes:
            codes = heading.codes.values()
            return [tuple(current.amperes(code & current.last_code) for code in codes)] * count

        def amperes(packet: int) -> Amperes:
            codes, _ = chip.format.read_packet(packet)
            return tuple(current.amperes(codes[place]) for place in chip.wire_places)

        packets = self.current_packets
        settings = {packet: amperes(packet) for packet in set(packets.values())}
        return [settings.get(packets.get(index, 0)) for index in range(count if packets else 0)]

    def to_json(self) -> dict[str, Any]:
        result: dict[str, Any] = {
            "start_s": self.start,
            "end_s": self.end,
            "bits": self.bits,
            "latched": self.latched,
            "starts_inside": self.starts_inside,
            "ends_inside": self.ends_inside,
            "pixels": self.pixels,
        }
        if self.chip.header_bits:
            result["header"] = self.header.hex()
        if self.chip.format.modes:
            result["mode"] = self.mode and self.mode.label
        if self.chip.current.bits:
            currents = self.currents
            in_ma = {each: each and [round(1e3 * one, 3) for one in each] for each in set(currents)}
            result["current_ma"] = [in_ma[each] for each in currents]
        return result
