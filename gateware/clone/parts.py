"""Which parts a chip is made of. No other gateware asks which framing or policy a chip has."""

from tmled.gateware.clone import keepers, latches, selectors
from tmled.protocol.backup import Backup
from tmled.protocol.chip import Chip
from tmled.protocol.framing import Framing

SELECTORS: dict[Backup | None, type[selectors.Selector]] = {
    None: selectors.Selector,
    Backup.BY_FRAMES: selectors.FrameSelector,
    Backup.BY_SILENCE: selectors.SilenceSelector,
    Backup.DIN_FIRST: selectors.PrioritySelector,
    Backup.ONE_WAY: selectors.OneWaySelector,
}


def data_path(chip: Chip) -> tuple[type[keepers.Keeper], type[latches.Latch]]:
    """The keeper and the latch for the chip's framing."""
    match chip.framing:
        case Framing.PLAIN:
            return keepers.PlainKeeper, latches.Latch
        case Framing.CURRENT_PACKETS:
            return keepers.PlainKeeper, latches.PacketLatch
        case Framing.HEADER if keepers.CompactHeaderKeeper.suits(chip):
            return keepers.CompactHeaderKeeper, latches.HeaderLatch
        case _:
            return keepers.HeaderKeeper, latches.HeaderLatch
