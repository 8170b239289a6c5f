"""Limits on the steepness of a chain's modes: their frequency over their speed.

For an eigenvalue z of R, the speed is Re 1/z and the frequency Im 1/z. Both limits take the flows
between the states from the weights of a forward basis, and count only the `occupied` states.
"""

import math
from collections.abc import Callable

import numpy as np

from ..._frozen import Cached
from ..._types import Array
from ..operators import Generator
from ..solve import Solver
from ._arnoldi import Basis, Shift

#: A basis can itself rule out modes up to this steepness, at little cost.
_LOW_ENOUGH = 4.0
#: A random vector all but surely has this share of the usual amount of any one mode.
_LEAST_SHARE = 1e-4
#: The steepnesses that are tested.
_TESTED = np.geomspace(1, 200, 70)
#: The search goes on to the first size. From the second on, it must have gained in proportion.
_LAST_SIZE, _JUDGED_FROM = 66, 20
#: With more steps than this in the time γ, rounding hides the slow flows.
_MOST_TICKS = 1e13


class Steepness(Cached):
    """Of the chain of a basis. For a backward one, the weights come from a start in all states."""

    def __init__(self, basis: Basis) -> None:
        generator, solver, shift = basis.generator, basis.solver, basis.shift
        if not basis.forward:
            basis = Basis(generator, solver, shift, np.ones(generator.size), forward=True)
        # Not the basis itself, which keeps this object.
        self._generator, self._solver, self._shift = generator, solver, shift
        self._weights = basis.weights * basis.is_reached

    def by_jumps(self, occupied: Array) -> float:
        """It is √(n/2), if no path makes more than n one-way jumps in a time of mean γ.

        A mode can keep to states with more of them only by dying as fast as those states are left.
        """
        return self._among(occupied, self._by_jumps)

    def by_angles(self, occupied: Array) -> float:
        """A far closer limit where all cycles are short, however fast. It takes a basis of its own.

        Let K be the matrix of the flows in the time γ. Each mode has an angle of at most φ, if the
        eigenvalues of K⁻¹Kᵀ, which lie on the unit circle, have angles of at most 2φ. Unlike R,
        that matrix shrinks no mode.
        """
        generator, (gamma, eta) = self._generator, self._shift
        if not generator.may_rotate or eta or generator.rate * gamma > _MOST_TICKS:
            return math.inf
        return self._among(occupied, self._by_angles)

    def _among(self, occupied: Array, limit: Callable[[Array], float]) -> float:
        is_reached = self._weights > 0
        if occupied[is_reached].all():
            return self._cached(limit.__name__, lambda: limit(is_reached))
        counted = occupied & is_reached
        return limit(counted) if counted.any() else 0.0

    def _by_angles(self, counted: Array) -> float:
        weights = self._weights * counted
        return _steepest_turn(_Turns(self._generator, self._solver, self._shift, weights))

    def _by_jumps(self, counted: Array) -> float:
        flows = self._cached("flows", self._flows) * counted
        if not flows.any():
            return 0.0
        jumps = self._solver.solve(flows, True)[counted] / self._weights[counted]
        return math.sqrt(jumps.max() / 2)

    def _flows(self) -> Array:
        if self._shift.eta:  # Far in the tail, the weights do not show the survivors' flows.
            return self._generator.outflow * self._weights
        return self._generator.one_way_flows(self._weights)


def _steepest_turn(turns: "_Turns") -> float:
    least, circle = math.inf, np.exp(2j * np.arctan(_TESTED))
    needed = math.log(math.sqrt(np.count_nonzero(turns.is_reached)) / _LEAST_SHARE)
    for matrix, _, is_exact in turns.projections():
        size, eigenvalues = len(matrix), np.linalg.eigvals(matrix)
        # An eigenvalue that has been found leaves too narrow a peak for the tested points.
        found = np.tan(np.abs(np.angle(eigenvalues[np.abs(eigenvalues) > 0.5])).max(initial=0) / 2)
        if is_exact:
            return float(found)
        with np.errstate(over="ignore", invalid="ignore"):
            gains = np.log(np.linalg.norm(turns.polynomials(size, circle), axis=0))
        possible = np.flatnonzero(gains < needed).max(initial=-1)
        least = min(least, max(found, np.append(_TESTED, np.inf)[possible + 1]))
        is_too_slow = size >= _JUDGED_FROM and gains[-1] < needed * size / _LAST_SIZE
        if least <= _LOW_ENOUGH or is_too_slow or size >= _LAST_SIZE:
            break
    return float(least)


class _Turns(Basis):
    """Arnoldi vectors of K⁻¹Kᵀ, on the states with a weight, from a random vector."""

    def __init__(self, generator: Generator, solver: Solver, shift: Shift, weights: Array) -> None:
        super().__init__(generator, solver, shift, weights, forward=True, first=weights.copy())
        noise = np.random.default_rng(0).normal(size=len(weights)) * self.is_reached
        self.vectors[0] = noise / np.linalg.norm(noise)

    def _apply(self, x: Array) -> Array:
        # Kᵀ − K has no diagonal.
        generator, weights = self.generator, self.weights * self.is_reached
        imbalance = generator.jumps(x, True) - weights * generator.jumps(x / self.weights, False)
        return x + self.solver.solve(imbalance * self.is_reached, True) * self.is_reached
