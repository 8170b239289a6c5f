"""Whether a Krylov basis may have missed a rotation, such as the seasons of a chain.

R shrinks a mode that oscillates fast as much as one that dies fast. If probability passes many
stages meanwhile, the basis takes that mode for dead, and all of its sizes agree on a result without
it. What gives it away is an eigenvalue of the projection far off the real axis. The basis must then
have converged at an earlier time too, when that mode is still large.

A steep wave has such eigenvalues too, but they die faster as the basis grows. A chain whose cycles
are all in balance has no others.
"""

import numpy as np

from ..._types import Array
from ._arnoldi import Basis, size_below
from ._projected import Schur, decayed, distance, speeds_of

#: A mode rotates if its steepness, the frequency over the rate of decay, is above this.
_STEEP = 2.5
#: The projection overstates its decay. So it counts as dead only at an exponent of the first times
#: its steepness squared, or of the second. Drawn chains with up to 130 seasons and 500 stages
#: needed 4.4 and 120 for an error below 2e-10.
_DEAD, _SURELY_DEAD = 7.0, 200.0
#: At the earlier time it has decayed by this exponent, and the coordinates must be this close.
_ALIVE, _TOLERANCE = 8.0, 1e-6
#: A smaller basis cannot follow enough stages to hide one.
_LEAST_SIZE = 8
#: A basis that is in doubt has about as far to go as one whose coordinates change by this much.
CHANGE_IN_DOUBT = 1e-6


def may_miss_rotation(basis: Basis, size: int, ratios: Array) -> Array:
    """For each ratio t/γ at which the projection of this size has converged."""
    nowhere = np.zeros(len(ratios), dtype=bool)
    if size < _LEAST_SIZE or basis.generator.is_acyclic or basis.is_exact(size):
        return nowhere
    speed, lifetime = basis._cached(("rotation", size), lambda: _rotation(basis.matrix(size)))
    is_alive = ratios < lifetime
    if not (is_alive.any() and basis.generator.may_rotate):
        return nowhere
    earlier = np.minimum(ratios, _ALIVE / speed)
    now, before = (decayed(basis.matrix(each), earlier) for each in (size, size_below(size)))
    return is_alive & ~(distance(now.values, before.values) <= _TOLERANCE)


def _rotation(matrix: Array) -> tuple[float, float]:
    """The speed of the slowest mode that rotates, and the ratio t/γ from which all are dead."""
    eigenvalues = Schur.of(matrix).eigenvalues
    speeds = speeds_of(eigenvalues)
    with np.errstate(divide="ignore", invalid="ignore"):
        steepness = (1 / eigenvalues).imag / speeds
        rotates = steepness > _STEEP
        exponents = np.minimum(_DEAD * steepness[rotates] ** 2, _SURELY_DEAD)
        lifetimes = exponents / (speeds[rotates] - speeds.min())
    return float(speeds[rotates].min(initial=np.inf)), float(lifetimes.max(initial=0.0))
