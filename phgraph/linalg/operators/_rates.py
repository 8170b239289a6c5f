"""The rates of a sparse chain, and the solves with them."""

import math

import numpy as np
import scipy.sparse as sp

from ..._errors import AccuracyError
from ..._frozen import Cached
from ..._types import Array
from ..primitives import row_sums, strong_components
from ..solve import CyclicSolvers, SolveCost, Solver, Triangular, search_shape
from ._diagonals import seems_diagonal
from ._reversible import has_reversible_components

_MOST_SHIFTS, _SOLVES_PER_SHIFT = 60, 4
#: Each shift goes this share of the way to the lower bound, so that the matrix stays regular.
_APPROACH = 0.9
#: The bounds on an eigenvalue come no closer than this, for the rounding in their ratios.
_EIGENVALUE_TOLERANCE = 1e-14


class Rates(Cached):
    """The off-diagonal rates and the exits: all that does not depend on the clock."""

    def __init__(self, matrix: sp.csr_array, exits: Array) -> None:
        self.matrix, self.exits = matrix, exits
        self.outflow = row_sums(matrix) + exits

    def oriented(self, forward: bool) -> sp.csr_array:
        """The matrix to multiply from the left for a step in this direction."""
        return self._cached("transpose", lambda: self.matrix.T.tocsr()) if forward else self.matrix

    @property
    def components(self) -> Array:
        return self._cached("components", lambda: strong_components(self.matrix))

    @property
    def is_acyclic(self) -> bool:
        return self._cached(
            "acyclic", lambda: self.components.max(initial=-1) == len(self.exits) - 1
        )

    @property
    def may_rotate(self) -> bool:
        """See `Generator.may_rotate`."""
        return not self.is_acyclic and not self._cached(
            "reversible", lambda: has_reversible_components(self.matrix, self.components)
        )

    @property
    def seems_diagonal(self) -> bool:
        return self._cached("diagonal", lambda: seems_diagonal(self.matrix))

    def with_absorbing_state(self) -> sp.csr_array:
        """The square matrix of rates in which the exits lead to a last state."""
        whole = sp.hstack([self.matrix, sp.csr_array(self.exits[:, None])], format="csr")
        whole.resize((len(self.exits) + 1,) * 2)
        return whole

    def restricted(self, keep: Array) -> "Rates":
        """The states in the mask `keep`; rates to the others become exits."""
        rows = self.matrix[keep]
        return Rates(rows[:, keep], self.exits[keep] + row_sums(rows[:, ~keep]))

    def solver(self, extra_exits: Array | None = None) -> Solver:
        """Solves ``diag(outflow + extra_exits) − matrix``. Without extra exits it is kept."""
        if extra_exits is None:
            return self._cached("solver", lambda: self.solver(np.zeros(len(self.exits))))
        if self.is_acyclic:
            order = self._cached("order", lambda: np.argsort(self.components))
            return Triangular(self.outflow + extra_exits, self.matrix, order)
        return self._cyclic_solvers.solver(self.exits + extra_exits)

    def repeated_solver(self) -> Solver:
        """As `solver`, for a solve in every step of a series."""
        if self.is_acyclic:
            return self.solver()
        return self._cached(
            "repeated solver", lambda: self._cyclic_solvers.solver(self.exits, repeated=True)
        )

    def solve_cost(self, shift: float = 0.0) -> SolveCost:
        """The cost of a solver with extra exits of about `shift`, from the structure alone."""
        if self.is_acyclic:
            each = 2e-5 + 1e-9 * self.matrix.nnz + 5e-9 * len(self.exits)
            return SolveCost(1e-3 + 20 * each, each)
        return self._cyclic_solvers.cost(self.outflow.max() / shift if shift > 0 else math.inf)

    @property
    def depth(self) -> float:
        """See `Generator.depth`."""
        if not self.is_acyclic:
            return self._cyclic_solvers.depth

        def search() -> float:
            first = self.components == self.components.max()
            return search_shape(self.matrix, first, 1).depth

        return self._cached("depth", search)

    @property
    def _cyclic_solvers(self) -> CyclicSolvers:
        return self._cached(
            "cyclic solvers", lambda: CyclicSolvers(self.matrix, self.exits, self.components)
        )


def smallest_eigenvalue(rates: Rates, clock: Array) -> float:
    """Shifted inverse iteration in all components at once, which no edge joins.

    In each component the smallest and largest ratio of a vector to its image enclose the
    eigenvalue less the shift (Collatz–Wielandt).
    """
    labels = rates.components
    x, shift = np.ones(len(clock)), 0.0
    for _ in range(_MOST_SHIFTS):
        solver = rates.solver(-shift * clock)
        for _ in range(_SOLVES_PER_SHIFT):
            image = solver.solve(clock * x)
            if not image.all():
                raise AccuracyError(
                    "The slowest mode of the chain spans more than floats can hold."
                )
            ratios = x / image
            x = image / np.bincount(labels, image)[labels]
        largest = np.zeros(labels.max() + 1)
        np.maximum.at(largest, labels, ratios)
        low, high = shift + ratios.min(), shift + largest.min()
        if high - low <= max(_EIGENVALUE_TOLERANCE, 10 * solver.error) * high:
            return float(low + high) / 2
        shift += _APPROACH * (low - shift)
    raise AccuracyError("The decay rate of the chain did not converge.")
