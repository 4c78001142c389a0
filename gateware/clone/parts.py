"""Which parts a chip is made of. No other gateware asks which framing or policy a chip has."""

from tmled.gateware.clone import deserializers, latches, selectors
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


def data_path(chip: Chip) -> tuple[type[deserializers.Deserializer], type[latches.Latch]]:
    """The deserializer and the latch for the chip's framing."""
    match chip.framing:
        case Framing.PLAIN:
            return deserializers.PlainDeserializer, latches.Latch
        case Framing.CURRENT_PACKETS:
            return deserializers.PlainDeserializer, latches.PacketLatch
        case Framing.HEADER if deserializers.CompactHeaderDeserializer.suits(chip):
            return deserializers.CompactHeaderDeserializer, latches.HeaderLatch
        case _:
            return deserializers.HeaderDeserializer, latches.HeaderLatch
