"""How much of a rotation, such as seasons or a cycle of inspections, a Krylov basis may lack.

R shrinks a mode that oscillates fast as much as one that dies fast. So a basis can take it for
dead, and all of its sizes then agree on a result without it. A ripple that travels down a line of
stages is no eigenvector, but hides in the same way. Two facts limit such a mode.

Vector k of the basis is a polynomial p_k of R applied to the first, and has length 1. So the mode
of an eigenvalue z makes up at most about 1/‖p(z)‖ of the first vector.

And jumps come at random times, which blurs the phase. A mode of frequency b that is carried by
jumps at the rate Λ decays at b²/2Λ or faster. Where that is not enough, `_steepness` has closer
limits. Below, 1/z is speed + i · frequency, where speed − 1 is the rate of decay and both are in
units of 1/γ.
"""

import math

import numpy as np

from ..._types import Array
from ._arnoldi import FEW_STATES, SIZES, Basis
from ._projected import Scaled, surviving
from ._steepness import Steepness

#: The share of the vector that a missing mode may have. On drawn ripples, a measure was wrong by up
#: to four times that.
_TOLERANCE = 1e-10
#: The same for a basis that cannot grow.
_LAST_TOLERANCE = 2e-10
#: The modes that are tried have fallen behind the vector by these exponents.
_EXPONENTS = np.array([0.25, 1, 2.5, 5, 8, 11, 14, 17, 20, 22.5])[:, None]
#: Their frequencies lie at these places on a logarithmic scale, from the least to the greatest.
_PLACES = np.linspace(0, 1, 10)
#: At a frequency below this many times its speed, the basis sees a mode like any other.
_STEEP = 2.0
#: Times within this factor share the bound of the earliest.
_NEARBY = 1.2
#: A state with this share of the vector's length is empty.
_EMPTY = 3e-11
#: The limit by angles is worth its solves only if that by jumps is above this.
_VERY_STEEP = 100.0
#: And below the first size, only if the swing is above the second.
_LARGE_SIZE, _FAR_OFF = 32, 1e-3


def allowed_swing(size: int) -> float:
    return _TOLERANCE if size < SIZES[-1] else _LAST_TOLERANCE


def missing_swing(ratios: Array, *sides: tuple[Basis, int]) -> Array:
    """For each ratio t/γ, the share of the vector that projections of these sizes may lack.

    An integral has a second side, whose modes are those of the first.
    """
    first, size = sides[0]
    groups = np.unique(np.floor(np.log(ratios) / math.log(_NEARBY)), return_inverse=True)[1]
    earliest = np.full(groups.max() + 1, np.inf)
    np.minimum.at(earliest, groups, ratios)
    found = [
        (side, _vectors(side, each, earliest)) for side, each in sides if not side.is_exact(each)
    ]

    def swings_below(steepness: float) -> Array:
        each = [_swings(basis, earliest, vectors, steepness) for basis, vectors in found]
        return np.max([np.zeros(len(earliest)), *each], axis=0)

    # Each limit is closer and dearer than the one before. Most stiff chains need only the first.
    if swings_below(math.inf).max() <= allowed_swing(size) or not _may_swing(first):
        return np.zeros(len(ratios))
    limits = first._cached("steepness", lambda: Steepness(first))
    occupied = _occupied(first, size, earliest)
    swings = swings_below(steepness := limits.by_jumps(occupied))
    allowed = allowed_swing(size) if size >= _LARGE_SIZE else _FAR_OFF
    if swings.max() > allowed and steepness > _VERY_STEEP:
        # A larger basis would find the same.
        by_angles = first._cached(earliest.tobytes(), lambda: limits.by_angles(occupied))
        swings = swings_below(min(steepness, by_angles))
    return swings[groups]


def _may_swing(basis: Basis) -> bool:
    """Without a cycle out of balance, a ripple must be laid out over many states at once.

    It is gone far in the tail. A wave from few states does not hide: it is the whole vector.
    """
    is_laid_out = not basis.is_from_few or basis.generator.fan_out > FEW_STATES
    return (is_laid_out and not basis.shift.eta) or basis.generator.may_rotate


def _vectors(basis: Basis, size: int, ratios: Array) -> Scaled:
    return surviving(basis.matrix(size), basis.modes(size, is_disturbed=False)).at(ratios)


def _occupied(basis: Basis, size: int, ratios: Array) -> Array:
    """The states that are not empty at all these ratios. No swing exceeds what a state holds."""
    occupied = np.zeros(len(basis.weights), dtype=bool)
    for coordinates in _vectors(basis, size, ratios).values:
        entries = np.abs(coordinates @ basis.vectors[:size])
        occupied |= ~(entries <= _EMPTY * np.linalg.norm(coordinates))
    return occupied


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
