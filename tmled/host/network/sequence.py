"""A sender's sequence numbers, counted on past each wrap."""

_MOST_PLACES = 2048
_WARY_PACKETS = 32


class SequenceCounter:
    """Follows one counter that wraps at `modulus`. A number just `behind` the highest is older.

    A sender may share its counter among several receivers, so that each sees it leap, and a long
    leap looks like a step back. So for a while after a leap, no packet is taken to be late.
    With `may_skip_zero`, the counter goes from 1 until a 0 is seen, as DDP's should.
    """

    def __init__(self, modulus: int, behind: int, *, may_skip_zero: bool = False) -> None:
        self._modulus, self._behind = modulus - may_skip_zero, behind
        self._skips_zero = may_skip_zero
        self._shift = 0
        self._highest: int | None = None
        self._places: dict[int, tuple[int, int]] = {}
        """For each place, the highest number, and how far behind it the last packet was."""
        self._wary = 0
        # Most of a short counter's leaps look like steps back, so it has to earn belief.
        self._has_advanced = modulus > 4 * behind

    def count(self, sequence: int, place: int | None) -> int:
        """The number of a packet whose data starts at the channel `place`, if it has any."""
        highest = sequence if self._highest is None else self._highest
        if self._skips_zero and not sequence:
            self._shift = highest - ((highest - 1) % self._modulus + 1) if self._places else 0
            self._modulus, self._skips_zero = self._modulus + 1, False
        oldest = highest - self._behind + 1
        number = oldest + (sequence + self._shift - oldest) % self._modulus
        if self._wary:
            self._wary -= 1
        if number - highest > 2 * len(self._places) + 1:
            self._wary = _WARY_PACKETS
        if place is not None:
            number = self._in_place(number, place)
        self._highest = number if number > highest else highest
        return number

    def _in_place(self, number: int, place: int) -> int:
        if len(self._places) > _MOST_PLACES:
            self._places.clear()
        highest, lag_before = self._places.get(place, (number, 0))
        lag = highest - number
        keeps_falling = lag_before > 0 and lag == 2 * lag_before
        if lag > 0 and (self._wary or keeps_falling or not self._has_advanced):
            number, lag, self._wary = number + self._modulus, 0, _WARY_PACKETS
        self._has_advanced |= number > highest
        self._places[place] = (highest if lag > 0 else number), lag
        return number
