"""Where the parts of a transmitter meet."""

from amaranth.lib import data, stream


def slice_stream(lanes: int) -> stream.Signature:
    """One bit for each lane, and whether they end a frame."""
    return stream.Signature(data.StructLayout({"bits": lanes, "last": 1}))


def symbol_stream(wires: int) -> stream.Signature:
    """Likewise for each wire. One that is `mute` gets no pulse."""
    return stream.Signature(data.StructLayout({"bits": wires, "mute": wires, "last": 1}))
