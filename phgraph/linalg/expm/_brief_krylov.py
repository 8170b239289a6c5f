"""Krylov in a race: it goes on only while it converges fast enough to beat the next best method.

The graph hardly tells how large a basis must be, but its first four vectors do. So it is tried at
a hopeful price, and left as soon as what remains to be done costs more than the rival.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from copy import copy

import numpy as np

from ..._types import Array, Notes
from ..operators import Generator
from ._arnoldi import SIZES
from ._krylov import Krylov
from ._krylov_cost import BasisCost, expected_solves, gammas_for
from ._method import InitialVector, OutpacedError, ticks
from ._questions import Measure, Question

#: The digits that a basis must reach, and those that it seems to start from.
_LAST_DIGITS, _FIRST_DIGITS = 10.5, -2.0
#: A wave shows no digit at all for long, and then all of them within about these solves.
_SUDDEN_SOLVES = 25
#: Until it shows these digits, its solves get this share of the rival's cost.
_PROMISING_DIGITS, _BLIND_SHARE = 0.5, 0.2


class BriefKrylov(Krylov):
    """Only for measures. Where it fails, `Krylov` remains as a last resort."""

    is_final = False
    caution = 1.4

    def __init__(self, generator: Generator, start: InitialVector) -> None:
        super().__init__(generator, start)
        self._rival_seconds: Callable[[], float] = lambda: math.inf
        self._notes: Notes | None = None

    @classmethod
    def _seconds(cls, generator: Generator, gamma: float, question: Question) -> float:
        if not isinstance(question, Measure) or generator.most_steps < math.inf:
            return math.inf
        return BasisCost.of(generator, gamma).seconds(expected_solves(generator, gamma))

    def advised(self, rival_seconds: Callable[[], float], notes: Notes) -> "BriefKrylov":
        advised = copy(self)
        advised._rival_seconds, advised._notes = rival_seconds, notes
        return advised

    def measure(self, times: Array, measure: Measure) -> Array:
        """The latest basis goes first. If a rival has to take its place, it serves all times."""
        gammas = gammas_for(self.generator, times)
        result = np.full(len(times), np.nan)
        latest, *earlier = np.unique(gammas)[::-1]
        result[gammas == latest] = super().measure(times[gammas == latest], measure)
        if np.isnan(result[times.argmax()]):
            return result
        for chosen in (gammas == gamma for gamma in earlier):
            with suppress(OutpacedError):
                result[chosen] = self._against_series(times[chosen]).measure(times[chosen], measure)
        return result

    def _against_series(self, times: Array) -> "BriefKrylov":
        seconds = ticks(self.generator, times).max() * self.generator.step_seconds
        return self.advised(lambda: seconds, {})

    def _likely_size(self, gamma: float) -> int:
        """The size that served the last question of the call will most likely serve this one."""
        return (self._notes or {}).get(("basis size", gamma), 0)

    def _note_size(self, gamma: float, size: int) -> None:
        if self._notes is not None:
            self._notes["basis size", gamma] = size

    def _check_pace(self, gamma: float, size: int, least_change: float) -> None:
        paid_size = self._likely_size(gamma)
        if size < paid_size:
            return
        cost, digits = BasisCost.of(self.generator, gamma), -math.log10(least_change)
        spent = cost.seconds(size)
        # Digits come in proportion to the solves.
        needed = size * (_LAST_DIGITS - _FIRST_DIGITS) / (max(digits, -0.5) - _FIRST_DIGITS)
        remaining = cost.seconds(min(needed, size + _SUDDEN_SOLVES)) - spent
        if digits < _PROMISING_DIGITS and size > SIZES[1]:
            remaining = max(remaining, (spent - cost.seconds(paid_size)) / _BLIND_SHARE)
        if remaining > self._rival_seconds():
            raise OutpacedError(remaining)
