"""The ways in which a chip chooses between its two inputs."""

import enum
from typing import NamedTuple


class Policy(NamedTuple):
    """What senders, checkers and testers need to know of a `Backup`."""

    word_rule: str
    """The rule that says which word a chip keeps on FDIN."""
    change_rule: str
    frames: int = 0
    """How many frames pass on the other input before a chip changes to it."""
    timeouts: int = 0
    """How many change-over timeouts a dead chip can add to the healing of a strip."""
    alternates: bool = False
    """Silence alone changes the input, even to one that is silent too."""
    prefers_din: bool = False
    returns: bool = True
    """A chip on FDIN can go back to DIN without its power being cycled."""


class Backup(enum.Enum):
    """How a chip chooses between DIN and FDIN. It starts on DIN.

    Pulses on the spare input are heard only while no frame is open on the input in use.
    """

    BY_FRAMES = "by frames"
    """B2: change at the end of the second frame on the spare input since the last pulse on the
    one in use. A frame counts with a whole word on DIN, or more than a word on FDIN."""
    BY_SILENCE = "by silence"
    """C4: change after `changeover_timeout` with no edge on the input in use and no change."""
    DIN_FIRST = "DIN first"
    """E5: change to FDIN between its frames, once it has carried one of more than a word since
    DIN's last edge, and that edge is `changeover_timeout` old. Change back at the first reset
    that follows an edge on DIN, which also ends any frame that is open on FDIN."""
    ONE_WAY = "one way"
    """As `BY_FRAMES`, but at the end of the first frame, and never back to DIN."""


POLICIES = {
    None: Policy("", ""),
    Backup.BY_FRAMES: Policy("B1", "B2", frames=2),
    Backup.BY_SILENCE: Policy("C3", "C4", timeouts=2, alternates=True),
    Backup.DIN_FIRST: Policy("E6", "E5", frames=1, prefers_din=True),
    Backup.ONE_WAY: Policy("B1", "B2", frames=1, returns=False),
}
