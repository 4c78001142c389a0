"""Synthesisable cores. They know no board, file or simulator."""

from tmled.gateware.clone.clone import Clone
from tmled.gateware.clone.decoder import Decoder
from tmled.gateware.clone.receiver import Receiver
from tmled.gateware.transmitter.frame_sender import FrameSender
from tmled.gateware.transmitter.transmitter import Transmitter
from tmled.gateware.transmitter.wishbone import WishboneTransmitter

__all__ = ["Clone", "Decoder", "FrameSender", "Receiver", "Transmitter", "WishboneTransmitter"]
