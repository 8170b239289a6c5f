"""Krylov in a race: it goes on only while it converges fast enough to beat the next best method.

The graph hardly tells how large a basis must be, but its first four vectors do. So it is tried at
a hopeful price, and paused as soon as finishing would be a poor bet against the rival.
"""

import math

from ..._options import settings
from ._krylov_cost import DOUBTFUL_SHARE, BasisCost
from ._krylov_size import DOUBTFUL_SIZE, final_size
from ._method import HAS_CONVERGED, Advice, OutpacedError

#: What remains counts this many times, since it is a forecast. Past solves count this share, so
#: that a basis which always seems nearly done still comes to a halt.
_OVERRUN, _SPENT_SHARE = 1.05, 0.3
#: The share for all tries of a measure in stages together.
_STAGES_SHARE = 0.5
#: What a try in stages and those after it are expected to take, against that try alone.
_CONFIRMING_TRIES, _SEEKING_TRIES = 2, 5


class Pace:
    """Of one basis, or of several that grow together. Its `paid_size` costs nothing."""

    def __init__(self, cost: BasisCost, advice: Advice, paid_size: int = 0) -> None:
        self._cost, self._paid_size = cost, paid_size
        self._rival_seconds, self._notes = advice.rival_seconds, advice.notes
        self._least_change = math.inf

    def note_convergence(self) -> None:
        self._notes[HAS_CONVERGED] = True

    def check(self, size: int, least_change: float) -> None:
        """Raise `OutpacedError`, or go on from a basis whose growth has made so little change."""
        if size < self._paid_size:
            return
        seconds, needed = self._cost.seconds, final_size(size, least_change)
        spent, remaining = seconds(size) - seconds(self._paid_size), seconds(needed) - seconds(size)
        self._require(_OVERRUN * remaining + _SPENT_SHARE * spent)
        if needed > DOUBTFUL_SIZE:
            self._require((spent + remaining) / DOUBTFUL_SHARE)

    def has_converged(self, size: int, change: float, tolerance: float) -> bool:
        """Whether the change is within the tolerance, which NaN is not. If not, `check`."""
        if change <= tolerance:
            self.note_convergence()
            return True
        self._least_change = min(self._least_change, change)
        self.check(size, self._least_change)
        return False

    def check_stages(self, stages: int, size: float, can_confirm: bool) -> None:
        """The same before a fresh start, with a basis of about this size in each stage.

        Unless it `can_confirm` the try before, one with twice the stages is sure to follow.
        """
        tries = _CONFIRMING_TRIES if can_confirm else _SEEKING_TRIES
        self._require(self._cost.times(tries * stages).seconds(size))

    def allows_stages(self, stages: int, size: float) -> bool:
        """As a last resort, which has no part in the method's stated cost."""
        allowed = min(_STAGES_SHARE * self._rival_seconds(), settings().max_seconds)
        # With the earlier tries, since the stages double from one to the next.
        return self._cost.times(2 * stages - 1).seconds(size) <= allowed

    def allows_other_bases(self, count: int, size: int) -> bool:
        """After one has failed at this size. They will be no smaller, and may fail too."""
        return count * self._cost.long_shot(size) <= self._rival_seconds()

    def _require(self, seconds: float) -> None:
        if seconds > self._rival_seconds():
            raise OutpacedError(seconds)
