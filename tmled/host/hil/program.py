"""Programs for the tester's pulse player. Times are in cycles of the tester's clock."""

from dataclasses import dataclass
from itertools import groupby, zip_longest

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tmled.errors import TmledError
from tmled.protocol.fields import to_bytes
from tmled.protocol.tester import HOLD, MAX_STEPS, MIN_PERIOD, STEP_FIELDS

_MAX_REPEAT = 2 ** STEP_FIELDS["repeat"] - 1
_REST_PERIOD = 2 ** STEP_FIELDS["period"] - MIN_PERIOD


@dataclass(frozen=True, eq=False)
class Played:
    """Pulses that a program plays: when each starts, and when the last one ends."""

    starts: NDArray[np.int64]
    end: int

    @property
    def start(self) -> int:
        return int(self.starts[0])


class Program:
    """What DIN and FDIN do, from time 0 until `now`. Afterwards they are idle."""

    def __init__(self) -> None:
        self.now = 0
        self._steps: list[bytes] = []

    def pulses(self, din: ArrayLike = (), fdin: ArrayLike = (), *, period: int) -> Played:
        """Play pulses of these widths, one each period, on both lines at once."""
        widths = list(zip_longest(np.ravel(din).tolist(), np.ravel(fdin).tolist(), fillvalue=0))
        if max(map(max, widths)) >= min(period, HOLD):
            raise TmledError(
                f"the tester cannot play a pulse of {max(map(max, widths))} cycles in a period of "
                f"{period}; a pulse must be shorter than its period and than {HOLD} cycles"
            )
        starts = self.now + period * np.arange(len(widths), dtype=np.int64)
        for (on_din, on_fdin), alike in groupby(widths):
            self._repeat(on_din, on_fdin, period, len(list(alike)))
        return Played(starts, int(starts[-1]) + max(widths[-1]))

    def wait(self, until: int, *, hold: bool = False) -> None:
        """Play nothing up to that time, if it is still to come. `hold` keeps DIN from idle."""
        if until >= self.now + MIN_PERIOD:
            periods, rest = divmod(until - self.now - MIN_PERIOD, _REST_PERIOD)
            self._repeat(HOLD * hold, 0, _REST_PERIOD, periods)
            self._repeat(HOLD * hold, 0, rest + MIN_PERIOD, 1)

    def encode(self) -> bytes:
        """The steps, and a last one that idles for ever."""
        if len(self._steps) >= MAX_STEPS:
            raise TmledError(
                f"the tester holds {MAX_STEPS - 1} steps, and this needs {len(self._steps)}; "
                "play fewer frames at a time"
            )
        return b"".join(self._steps) + to_bytes(
            STEP_FIELDS, din=0, fdin=0, period=MIN_PERIOD, repeat=0
        )

    def _repeat(self, din: int, fdin: int, period: int, times: int) -> None:
        self.now += period * times
        for done in range(0, times, _MAX_REPEAT):
            repeat = min(times - done, _MAX_REPEAT)
            self._steps.append(
                to_bytes(STEP_FIELDS, din=din, fdin=fdin, period=period, repeat=repeat)
            )
