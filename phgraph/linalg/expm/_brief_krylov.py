"""Krylov in a race: it goes on only while it converges fast enough to beat the next best method.

The graph hardly tells how large a basis must be, but its first four vectors do. So it is tried at
a hopeful price, and left as soon as what remains to be done costs more than the rival.
"""

import math
from copy import copy

import numpy as np

from ..._types import Array, Notes
from ..operators import Generator
from ._arnoldi import SIZES
from ._krylov import Krylov
from ._krylov_cost import BasisCost, expected_solves, gammas_for
from ._questions import Measure, Question

#: The digits that a basis must reach, and those that it seems to start from.
_LAST_DIGITS, _FIRST_DIGITS = 10.5, -2.0
#: A wave shows no digit at all for long, and then all of them within about these solves.
_SUDDEN_SOLVES = 25
#: Until it shows these digits, its solves get this share of the rival's cost.
_PROMISING_DIGITS, _BLIND_SHARE = 0.5, 0.2


class BriefKrylov(Krylov):
    """Only for measures. Where it gives up, `Krylov` remains as a last resort."""

    is_final = False
    caution = 1.45
    _rival_seconds = math.inf
    _notes: Notes | None = None

    @classmethod
    def _seconds(cls, generator: Generator, gamma: float, question: Question) -> float:
        if not isinstance(question, Measure) or generator.most_steps < math.inf:
            return math.inf
        return BasisCost.of(generator, gamma).seconds(expected_solves(generator, gamma))

    def advised(self, rival_seconds: float, notes: Notes) -> "BriefKrylov":
        advised = copy(self)
        advised._rival_seconds, advised._notes = rival_seconds, notes
        return advised

    def measure(self, times: Array, measure: Measure) -> Array:
        """The latest basis goes first. If a rival has to take its place, it serves all times."""
        gammas = gammas_for(self.generator, times)
        is_latest = gammas == gammas.max()
        result = np.full(len(times), np.nan)
        result[is_latest] = super().measure(times[is_latest], measure)
        if not is_latest.all() and not np.isnan(result[times.argmax()]):
            result[~is_latest] = super().measure(times[~is_latest], measure)
        return result

    def _likely_size(self, gamma: float) -> int:
        """The size that served the last question of the call will most likely serve this one."""
        return (self._notes or {}).get(("basis size", gamma), 0)

    def _note_size(self, gamma: float, size: int) -> None:
        if self._notes is not None:
            self._notes["basis size", gamma] = size

    def _gives_up(self, gamma: float, size: int, least_change: float) -> bool:
        if math.isinf(self._rival_seconds):
            return False
        cost, digits = BasisCost.of(self.generator, gamma), -math.log10(least_change)
        spent = cost.seconds(size)
        is_blind = digits < _PROMISING_DIGITS and size > SIZES[1]
        if is_blind and spent - cost.setup > _BLIND_SHARE * self._rival_seconds:
            return True
        # Digits come in proportion to the solves.
        needed = size * (_LAST_DIGITS - _FIRST_DIGITS) / (max(digits, -0.5) - _FIRST_DIGITS)
        return cost.seconds(min(needed, size + _SUDDEN_SOLVES)) - spent > self._rival_seconds
