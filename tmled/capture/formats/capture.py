"""One channel of a recording."""

from dataclasses import dataclass

from tmled.capture.formats.analog import ScopeTrace
from tmled.protocol.waveform import Waveform


@dataclass(frozen=True, eq=False)
class Capture(Waveform):
    """A waveform, with what else its file tells."""

    channel: str = ""
    grid: float = 0.0
    """The period of a time grid that all edges lie on. It may be an analyser's or the sender's."""
    trace: ScopeTrace | None = None
    """The voltages, if a scope recorded them in a known unit."""
