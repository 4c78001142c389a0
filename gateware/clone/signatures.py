"""Where the parts of a clone meet."""

from amaranth.lib import stream, wiring
from amaranth.lib.wiring import Out

from tmled.protocol.chip import Chip

LINE = wiring.Signature({"active": Out(1), "edge": Out(1), "start": Out(1)})
"""A wire of either polarity. It is `active` while away from idle. `edge` is high for the first
cycle at each level, and `start` for the first cycle of a pulse."""

PULSES = wiring.Signature({"start": Out(1), "is_one": Out(1)})
"""Pulses that count as bits. `is_one` follows when the pulse has lasted long enough to tell, and
stays until the next one has."""

STROBES = wiring.Signature(dict.fromkeys(("begin", "decide", "finish", "is_one"), Out(1)))
"""High for the cycle before DO's pulse starts, before its zero ends and before its one ends.
`is_one` is valid with `decide`."""

BITS = stream.Signature(1, always_ready=True)

RELAY = wiring.Signature(dict.fromkeys(("forward", "replaying", "replayed"), Out(1)))
"""What DO does with the next bit. It makes a pulse only with `forward`. While `replaying`, that
pulse carries `replayed` in place of the bit."""

MODES = stream.Signature(2, always_ready=True)
"""Each mode that takes effect, as its index in `Mode`."""


def word_signature(chip: Chip) -> wiring.Signature:
    """What a frame brought for this chip, valid once it is `whole` and until a cycle after its end.

    A reset empties it, and `bits` are zero between frames too.
    They have the first one highest. From a header come `mode`, an index in `Mode`, and the current
    `codes`, with red's lowest. `lit` has a bit for each code that is not zero.
    """
    colors = len(chip.format.header_colors)
    header = {"mode": Out(2), "codes": Out(colors * chip.current.bits), "lit": Out(colors)}
    return wiring.Signature({"whole": Out(1), "bits": Out(chip.word_bits)} | header)
