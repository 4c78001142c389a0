"""How an installation's frames lie in a board's store."""

from dataclasses import dataclass

from tmled.errors import TmledError
from tmled.protocol.controller import Layout
from tmled.protocol.installation import Installation
from tmled.protocol.lane import Lane
from tmled.protocol.settings.capacity import FrameFormat, Nameplate
from tmled.protocol.settings.memory_map import staging_size
from tmled.wording import counted


class TooLarge(TmledError):
    """The store cannot hold two frames."""


@dataclass(frozen=True)
class FramePlan:
    """The store holds two frames of `blocks`, and the first `spare_blocks` of a third."""

    layout: Layout
    channels: dict[FrameFormat, int]
    """The size of a frame, in each format that is taken."""
    wide: bool
    """There is room for 16-bit levels."""
    blocks: int
    spare_blocks: int
    fills_store: bool
    """New settings can only be staged in the frames' place."""
    cuts_repeats: bool
    """A steady sender would lose frames if they had to wait for a repeat to end."""

    def starts(self, lane: int, pixel: int) -> list[int]:
        """For each format, the first channel of one of a lane's pixels."""
        layout = self.layout
        first = layout.first_channels[lane]
        native = first + pixel * len(layout.strips[lane].order)
        counted = layout.pixel_at(first) + pixel
        starts = {FrameFormat.RGB: 3 * counted, FrameFormat.RGBW: 4 * counted}
        return [
            starts[each] if each in self.channels and self.as_format(each) else native
            for each in FrameFormat
        ]

    def as_format(self, format: FrameFormat) -> FrameFormat:
        """`NATIVE` where that is the same."""
        return FrameFormat.NATIVE if self.layout.pixel_sizes == {format + 2} else format

    def converts(self, lane: Lane) -> bool:
        """Whether some frame's pixels have another number of channels than the lane's."""
        return any(each and each + 2 != lane.chip.channels for each in self.channels)


def plan_frames(installation: Installation, layout: Layout, nameplate: Nameplate) -> FramePlan:
    capacity, has_white = nameplate.capacity, installation.channels > 3
    channels: dict[FrameFormat, int] = dict.fromkeys(
        (FrameFormat.NATIVE, FrameFormat.RGB), layout.total_channels
    )
    room = capacity.blocks // 2 * capacity.block
    pixels = max(
        layout.pixel_at(first) + strip.pixels
        for first, strip in zip(layout.first_channels, layout.strips, strict=True)
    )
    if has_white:
        channels[FrameFormat.RGB] = 3 * pixels
    if capacity.input_channels == 4 or (capacity.card and has_white and 4 * pixels <= room):
        channels[FrameFormat.RGBW] = 4 * pixels
    size, wide = max(channels.values()), (capacity.input_bits or installation.level_bits) == 16
    # A card's senders mostly have 8 bits, so it takes those where it has no room for more.
    wide &= not capacity.card or 2 * size <= room
    if size << wide > room:
        raise TooLarge(_too_large(installation, nameplate, room >> wide, size))

    blocks = -(-(size << wide) // capacity.block)
    staging = -(-staging_size(capacity) // capacity.block) * capacity.stages_in_store
    fills_store = 2 * blocks + staging > capacity.blocks
    spare = min(blocks, capacity.blocks - 2 * blocks - staging * (not fills_store))
    arriving = layout.frame_time * nameplate.baud / 10 if nameplate.baud else size << wide
    cuts_repeats = spare * capacity.block < min(size << wide, arriving)
    return FramePlan(layout, channels, wide, blocks, spare, fills_store, cuts_repeats)


def _too_large(installation: Installation, nameplate: Nameplate, room: int, size: int) -> str:
    first, count = installation.lanes[0], len(installation.lanes)
    if set(installation.lanes) != {Lane(first.chip, first.pixels or 1)}:
        return (
            f"{nameplate.board} holds {room:,} channels of these chips, three or four to a pixel, "
            f"and this layout has {size:,}; choose fewer pixels or a larger board"
        )
    lanes = room * count // size
    other = f", or at most {counted(lanes, 'lane')} of {first.pixels}" if lanes else ""
    return (
        f"{nameplate.board} cannot hold {counted(count, 'lane')} of {first.pixels} pixels of "
        f"{first.chip.title}; choose 1 to {room * first.pixels // size} pixels a lane{other}"
    )
