"""How much of a rotation, such as seasons or a cycle of inspections, a Krylov basis may lack.

R shrinks a mode that oscillates fast as much as one that dies fast. So a basis can take it for
dead, and all of its sizes then agree on a result without it. Two facts limit such a mode.

Vector k of the basis is a polynomial p_k of R applied to the first, and has length 1. So the mode
of an eigenvalue z makes up at most about 1/‖p(z)‖ of the first vector.

And jumps come at random times, which blurs the phase. A mode of frequency b that is carried by
jumps at the rate Λ decays at b²/2Λ or faster. Where that is not enough, `_steepness` has closer
limits. Below, 1/z is speed + i · frequency, where speed − 1 is the rate of decay and both are in
units of 1/γ.
"""

import math
from functools import partial

import numpy as np

from ..._types import Array
from ._arnoldi import Basis
from ._projected import Scaled, surviving
from ._steepness import steepness_by_angles, steepness_by_jumps

#: The share of the vector that a missing mode may have.
SWING_TOLERANCE = 1e-10
#: The modes that are tried have fallen behind the vector by these exponents.
_EXPONENTS = np.array([0.25, 1, 2.5, 5, 8, 11, 14, 17, 20, 22.5])[:, None]
#: Their frequencies lie at these places on a logarithmic scale, from the least to the greatest.
_PLACES = np.linspace(0, 1, 10)
#: At a frequency below this many times its speed, the basis sees a mode like any other.
_STEEP = 2.0
#: Times within this factor share the bound of the earliest.
_NEARBY = 1.2
#: The limit by angles is worth its solves from this size on, if that by jumps is above the second.
_LARGE_SIZE, _VERY_STEEP = 32, 100.0


def missing_swing(basis: Basis, size: int, ratios: Array, guide: Basis | None = None) -> Array:
    """For each ratio t/γ, the share of the vector that the projection of this size may lack.

    A backward basis may take the flows from a forward `guide`.
    """
    none = np.zeros(len(ratios))
    if basis.generator.is_acyclic or basis.is_exact(size) or basis.steepness == 0:
        return none
    groups = np.unique(np.floor(np.log(ratios) / math.log(_NEARBY)), return_inverse=True)[1]
    earliest = np.full(groups.max() + 1, np.inf)
    np.minimum.at(earliest, groups, ratios)
    vectors = surviving(basis.matrix(size), basis.modes(size, is_disturbed=False)).at(earliest)
    swings_below = partial(_swings, basis, earliest, vectors)
    # Each limit is closer and dearer than the one before. Most stiff chains need only the first.
    if basis.steepness is None:
        if swings_below(math.inf).max() <= SWING_TOLERANCE:
            return none
        basis.steepness = steepness_by_jumps(guide or _forward(basis))
    swings = swings_below(basis.steepness)
    if size >= _LARGE_SIZE and swings.max() > SWING_TOLERANCE and basis.steepness > _VERY_STEEP:
        owner = guide or basis
        by_angles = owner._cached("by angles", lambda: steepness_by_angles(_forward(owner)))
        swings = swings_below(min(basis.steepness, by_angles))
    return swings[groups]


def _forward(basis: Basis) -> Basis:
    """Itself, or for a backward basis the beginning of a forward one from all states."""
    if basis.forward:
        return basis
    ones = np.ones(basis.generator.size)
    return Basis(basis.generator, basis.solver, basis.shift, ones, forward=True)


def _swings(basis: Basis, ratios: Array, vectors: Scaled, steepness: float) -> Array:
    """The largest error of a mode that the chain may have, against the vector at each ratio."""
    lengths = np.linalg.norm(vectors.values, axis=1)
    ratio, log_length = ratios[:, None, None], (np.log(lengths) + vectors.log_scale)[:, None, None]
    speeds = 1 + (np.maximum(-log_length, 0) + _EXPONENTS) / ratio
    blurred = np.sqrt(2 * (speeds - 1)) * math.sqrt(basis.generator.rate) * math.sqrt(basis.gamma)
    least, greatest = _STEEP * speeds, np.fmin(blurred, steepness * speeds)
    is_possible = greatest > least
    swings = np.where(np.isfinite(lengths), 0.0, np.inf)
    if not is_possible.any():
        return swings
    inverses = speeds + 1j * least * np.maximum(greatest / least, 1) ** _PLACES
    # Where a polynomial overflows, the first vector has none of that mode.
    with np.errstate(over="ignore", invalid="ignore"):
        polynomials = basis.polynomials(vectors.values.shape[1], 1 / inverses)
        exact = np.exp(ratio * (1 - inverses) - log_length) * inverses
        found = np.einsum("rk,kref->ref", vectors.values / lengths[:, None], polynomials[:-1])
        # An error beyond the whole mode is no lack of it, and shows as a change between sizes.
        errors = np.fmin(np.abs(exact - found), np.abs(exact)) / np.linalg.norm(polynomials, axis=0)
    return swings + np.where(is_possible & ~np.isnan(errors), errors, 0.0).max(axis=(1, 2))
