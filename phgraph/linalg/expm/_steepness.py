"""Limits on the steepness of a chain's modes: their frequency over their speed.

For an eigenvalue z of R, the speed is Re 1/z and the frequency Im 1/z. Both limits take the flows
between the states from the weights of a forward basis.
"""

import math

import numpy as np

from ..._types import Array
from ._arnoldi import Basis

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


def steepness_by_jumps(basis: Basis) -> float:
    """It is √(n/2), if no path makes more than n one-way jumps in a time of mean γ.

    A mode can keep to states with more of them only by dying as fast as those states are left.
    """
    generator, weights = basis.generator, basis.weights
    if not generator.may_rotate:
        return 0.0
    # Far in the tail, the weights do not show the flows of the paths that survive.
    flows = generator.outflow * weights if basis.shift.eta else generator.one_way_flows(weights)
    jumps = basis.solver.solve(flows, True) / weights
    return math.sqrt(jumps[basis.is_reached].max() / 2)


def steepness_by_angles(basis: Basis) -> float:
    """A far closer limit where all cycles are short, however fast. It takes a basis of its own.

    Let K be the matrix of the flows in the time γ. Each mode has an angle of at most φ, if the
    eigenvalues of K⁻¹Kᵀ, which lie on the unit circle, have angles of at most 2φ. Unlike R, that
    matrix shrinks no mode.
    """
    if basis.shift.eta or basis.generator.rate * basis.gamma > _MOST_TICKS:
        return math.inf
    turns, least = _Turns(basis), math.inf
    circle = np.exp(2j * np.arctan(_TESTED))
    needed = math.log(math.sqrt(np.count_nonzero(basis.is_reached)) / _LEAST_SHARE)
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
    """Arnoldi vectors of K⁻¹Kᵀ, starting from a random vector."""

    def __init__(self, basis: Basis) -> None:
        first = basis.weights * basis.is_reached
        super().__init__(basis.generator, basis.solver, basis.shift, first, True, first=first)
        noise = np.random.default_rng(0).normal(size=len(first)) * self.is_reached
        self.vectors[0] = noise / np.linalg.norm(noise)

    def _apply(self, x: Array) -> Array:
        # Kᵀ − K has no diagonal.
        generator, weights = self.generator, self.weights * self.is_reached
        imbalance = generator.jumps(x, True) - weights * generator.jumps(x / self.weights, False)
        return x + self.solver.solve(imbalance, True)
