"""The ideal waveform for given colours, for other people's testbenches."""

from tmled.errors import TmledError
from tmled.protocol.catalogue import get_chip
from tmled.protocol.chip import Chip
from tmled.protocol.colors import Colors, to_pixels
from tmled.protocol.frames import Currents, backup_frame, current_frame, level_frame, to_waveform
from tmled.protocol.framing import Mode
from tmled.protocol.waveform import Waveform

_MAX_BITS = 10_000_000


def encode(
    chip: Chip | str,
    colors: Colors,
    *,
    order: str | None = None,
    current: Currents = None,
    mode: Mode | str = Mode.NORMAL,
    repeat: int = 1,
    backup: bool = False,
) -> Waveform:
    """The frame that shows `colors`, `repeat` times, at the typical widths and between resets.

    On a chip with current packets, a `current` is sent first, as a frame of its own. With
    `backup`, the result is the backup line's waveform.
    """
    chip, mode = get_chip(chip), Mode.named(mode)
    if mode is not Mode.NORMAL and mode not in chip.format.modes:
        lack = f"{mode.label} mode" if chip.format.modes else "modes"
        raise TmledError(f"{chip.title} has no {lack}; leave the mode out")
    if backup:
        chip.require_backup()

    pixels = to_pixels(chip, colors)
    frame = level_frame(chip, pixels, order=order, current=current, mode=mode)
    if not 1 <= repeat <= _MAX_BITS / (8 * len(frame)):
        raise TmledError(f"send the frame at least once, and at most {_MAX_BITS:,} bits in all")
    frames = [frame] * repeat
    if current is not None and chip.format.current_mark:
        frames.insert(0, current_frame(chip, len(pixels), order=order, current=current))
    return to_waveform(chip, [backup_frame(chip, each) for each in frames] if backup else frames)
