"""Where the parts of the serial controller meet."""

from amaranth.lib import wiring
from amaranth.lib.wiring import Out


def frame_signature(bits: int) -> wiring.Signature:
    """A frame as it arrives, in strobes at least two cycles apart.

    They are `start`, `valid` for each item of `data`, and `commit` if all was well. `trim`, with
    `commit`, says that the last pixel was not one.
    """
    strobes = dict.fromkeys(("start", "valid", "commit", "trim"), Out(1))
    return wiring.Signature(strobes | {"data": Out(bits)})


FRAME_BYTES = frame_signature(8)
