"""Sparse LU in place of an elimination that would fit, but take many times as long."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ..._errors import AccuracyError
from ..._frozen import Cached
from ..._types import Array
from ._certified import Certified
from ._correctors import SparseLU
from ._solver import Solver, UnsuitableError
from ._system import Splitting


class Shortcut(Cached):
    """Refined until it is as accurate as elimination. What it cannot certify goes to `fallback`.

    Each right-hand side gets the same treatment, whatever was solved before.
    """

    def __init__(self, splitting: Splitting, exits: Array, fallback: Callable[[], Solver]) -> None:
        self._factored = Certified(splitting, exits, SparseLU)
        self._size, self._fallback = len(exits), fallback
        self.error = self._factored.error

    def solve(self, b: Array, forward: bool = False) -> Array:
        if self._cached(forward, lambda: self._is_promising(forward)):
            with suppress(UnsuitableError):
                return self._factored.solve(b, forward)
        solver = self._cached("fallback", self._fallback)
        x = solver.solve(b, forward)
        self.error = max(self.error, solver.error)
        return x

    def _is_promising(self, forward: bool) -> bool:
        """On a chain that is too stiff, every solve would fail like this one."""
        try:
            self._factored.solve(np.ones(self._size), forward)
        except (UnsuitableError, AccuracyError):
            return False
        return True
