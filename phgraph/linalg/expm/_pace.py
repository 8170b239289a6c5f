"""Krylov in a race: it goes on only while it converges fast enough to beat the next best method.

The graph hardly tells how large a basis must be, but its first four vectors do. So it is tried at
a hopeful price, and paused as soon as what remains to be done costs more than the rival.
"""

import math
from collections.abc import Callable

from ._arnoldi import SIZES
from ._krylov_cost import BasisCost
from ._method import OutpacedError

#: The digits that a basis must reach, those that it seems to start from, and the fewest that count.
_LAST_DIGITS, _FIRST_DIGITS, _FEWEST_DIGITS = 10.5, -2.0, -0.5
#: The digits of a wave come late and all at once, so no forecast looks further than these solves.
_FORESIGHT = 15
#: A basis tends to take longer than that forecast.
_OVERRUN = 1.25
#: Until it shows these digits, its solves get this share of the rival's cost.
_PROMISING_DIGITS, _BLIND_SHARE = 1.5, 0.25
#: A further try fails about as often as not, and gets this share.
_RETRY_SHARE = 0.25


class Pace:
    """Of one basis, or of several that grow together. Its `paid_size` costs nothing."""

    def __init__(
        self, cost: BasisCost, rival_seconds: Callable[[], float], paid_size: int = 0
    ) -> None:
        self._cost, self._rival_seconds, self._paid_size = cost, rival_seconds, paid_size
        self._least_change = math.inf

    def check(self, size: int, least_change: float) -> None:
        """Raise `OutpacedError`, or go on from a basis whose growth has made so little change."""
        digits = -math.log10(min(max(least_change, 10**-_LAST_DIGITS), 10**-_FEWEST_DIGITS))
        if size < self._paid_size:
            return
        seconds = self._cost.seconds
        # Digits come in proportion to the solves.
        needed = size * (_LAST_DIGITS - _FIRST_DIGITS) / (digits - _FIRST_DIGITS)
        remaining = _OVERRUN * (seconds(min(needed, size + _FORESIGHT)) - seconds(size))
        if digits < _PROMISING_DIGITS and size > SIZES[1]:
            remaining = max(remaining, (seconds(size) - seconds(self._paid_size)) / _BLIND_SHARE)
        self._require(remaining)

    def has_converged(self, size: int, change: float, tolerance: float) -> bool:
        """Whether the change is within the tolerance, which NaN is not. If not, `check`."""
        if change <= tolerance:
            return True
        self._least_change = min(self._least_change, change)
        self.check(size, self._least_change)
        return False

    def check_stages(self, stages: int, size: int) -> None:
        """The same before a fresh start, with a basis of about this size in each stage."""
        self._require(self._cost.times(stages).seconds(size) / _RETRY_SHARE)

    def allows_another_basis(self) -> bool:
        """After one has failed, which makes the next likely to be large."""
        return self._cost.seconds(SIZES[-1] / 2) <= _RETRY_SHARE * self._rival_seconds()

    def _require(self, seconds: float) -> None:
        if seconds > self._rival_seconds():
            raise OutpacedError(seconds)
