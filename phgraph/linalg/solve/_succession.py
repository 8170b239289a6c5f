"""Methods for one system in a row, of which each hands over to the next when it gives up."""

import threading
from collections.abc import Callable
from typing import NamedTuple

from ..._errors import AccuracyError
from ..._types import Array
from ._certified import Certified
from ._hubs import MOST_HUBS
from ._solver import Solver, UnsuitableError


class Attempt(NamedTuple):
    solution: Array
    #: The triangular sweeps that it took, if it was an iteration.
    sweeps: int


class Succession:
    """Stays with each method until it gives up."""

    def __init__(self, methods: list[Callable[[], Solver]]) -> None:
        self._methods = methods
        self._solver: Solver | None = None
        self._lock = threading.RLock()
        self.error = 0.0

    def solve(self, b: Array, forward: bool = False) -> Array:
        with self._lock:
            while self._methods:
                if (attempt := self.attempt(b, forward)) is not None:
                    return attempt.solution
        raise AccuracyError(
            f"A solve on {len(b):,} states did not converge: the chain is too tangled to eliminate "
            f"and has more than {MOST_HUBS} slow parts. Lump equal states, or estimate it by the "
            "same call on model.simulate(100_000), or from rvs()."
        )

    def attempt(self, b: Array, forward: bool) -> Attempt | None:
        """A solve by the current method alone; None if that gives up."""
        with self._lock:
            try:
                solver = self._solver = self._solver or self._methods[0]()
                before = _sweeps_of(solver)
                solution = solver.solve(b, forward)
            except UnsuitableError:
                self._solver = None
                del self._methods[0]
                return None
            self.error = max(self.error, solver.error)
            return Attempt(solution, _sweeps_of(solver) - before)


def _sweeps_of(solver: Solver) -> int:
    return solver.sweeps if isinstance(solver, Certified) else 0
