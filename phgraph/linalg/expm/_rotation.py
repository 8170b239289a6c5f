"""Whether a Krylov basis may have missed a rotation, such as the seasons of a chain.

R shrinks a mode that oscillates fast as much as one that dies fast. If probability passes many
stages meanwhile, the basis takes that mode for dead, and all of its sizes agree on a result without
it. What gives it away is an eigenvalue of the projection far off the real axis. The basis must then
have converged at an earlier time too, when that mode is still large.

A steep wave has such eigenvalues too, but in a row that reaches down to the axis. It may instead
show that its basis has grown to well over twice its size without any change. A chain whose
cycles are all in balance has only such waves.
"""

import math
from bisect import bisect_left

import numpy as np

from ..._types import Array
from ._arnoldi import SIZES, Basis
from ._projected import Schur, decayed, distance, speeds_of

#: A mode rotates if its frequency is so many times its rate of decay.
_STEEP = 3.0
#: It is surely dead once it has decayed by this exponent, and by one more for each stage that has
#: been passed. A basis can follow at most its size squared over the second of these.
_DEAD, _SQUARE_OF_STAGE = 25.0, 15.0
#: At the earlier time it has decayed by this exponent, and the coordinates must be this close.
_ALIVE, _TOLERANCE = 8.0, 1e-6
#: Or else they must be this close to those of a basis under this share of the size.
_UNMOVED, _MUCH_SMALLER = 1e-11, 0.4
#: A cycle leaves no mode between these shares of its frequency, whereas a steep wave does.
_GAP = 0.45, 0.72
#: A smaller basis cannot follow enough stages to hide one.
_LEAST_SIZE = 12


def may_miss_rotation(basis: Basis, size: int, ratios: Array) -> Array:
    """For each ratio t/γ at which the projection of this size has converged."""
    if size < _LEAST_SIZE or basis.generator.is_acyclic or basis.is_exact(size):
        return np.zeros(len(ratios), dtype=bool)
    matrix = basis.matrix(size)
    slowest, rotating, is_apart = basis._cached(("rotation", size), lambda: _spectrum(matrix))
    is_alive = (rotating - slowest) * ratios < _DEAD + size**2 / _SQUARE_OF_STAGE
    if not (is_alive.any() and basis.generator.may_rotate):
        return np.zeros(len(ratios), dtype=bool)
    earlier = np.minimum(ratios, _ALIVE / rotating)
    is_alive &= ~(_moves(basis, size, size, earlier) <= _TOLERANCE)
    if is_alive.any() and not is_apart:
        is_alive &= ~(_moves(basis, size, _MUCH_SMALLER * size, ratios) <= _UNMOVED)
    return is_alive


def _moves(basis: Basis, size: int, below: float, ratios: Array) -> Array:
    """Of the coordinates, since the last size `below` that."""
    smaller = SIZES[bisect_left(SIZES, below) - 1]
    return distance(*(decayed(basis.matrix(each), ratios).values for each in (size, smaller)))


def _spectrum(matrix: Array) -> tuple[float, float, bool]:
    """The speeds of the slowest mode and of the slowest that rotates, as in `speeds_of`; and
    whether that one stands apart from the lower frequencies."""
    eigenvalues = Schur.of(matrix).eigenvalues
    speeds = speeds_of(eigenvalues)
    with np.errstate(divide="ignore", invalid="ignore"):
        frequencies = (1 / eigenvalues).imag
        rotating = np.where(frequencies > _STEEP * speeds, speeds, math.inf)
        first = rotating.argmin()
        shares = frequencies[speeds < 2 * rotating[first]] / frequencies[first]
    is_apart = not ((_GAP[0] < shares) & (shares < _GAP[1])).any()
    return float(speeds.min()), float(rotating[first]), is_apart
