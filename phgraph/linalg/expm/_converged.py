"""Measures and vectors from a Krylov basis, which grows until they have converged.

A result is accepted when it and its coordinates agree with those of the previous basis, when it
agrees with that of a projection disturbed by as much as the solves can be wrong, and when little
has cancelled in it.
"""

import math

import numpy as np

from ..._errors import AccuracyError
from ..._types import Array
from ..operators import Generator
from ._arnoldi import Basis
from ._method import ROUNDING
from ._pace import Pace
from ._projected import (
    LARGE_LOGARITHM,
    Scaled,
    cancellation,
    decayed,
    difference,
    distance,
    measured,
)
from ._questions import Measure, Snapshot
from ._rotation import may_miss_rotation

#: The change between two bases at which a result is accepted.
TOLERANCE = 3e-11
#: The same where a few digits will do.
_ROUGH_TOLERANCE = 1e-6
#: A vector is held to more, since its entries are then used one by one.
_VECTOR_TOLERANCE = 3e-12
#: A disturbance overstates the error of the solves, so it may show this many times more.
DISTURBED = 10
#: The rounding of a measure may be this many times the change at which it is accepted.
LEEWAY = 3
#: The coordinates are wrong by about this many roundings of their length.
_ROUNDINGS = 2
#: About this share of the noise in the coordinates reaches any one sum of them.
_NOISE_SHARE = 0.1
#: Two values can agree by chance, or since both bases lack a mode. So the change in the coordinates
#: must be below the first of these, or within their own noise, and in any case below the second.
_COORDINATE_TOLERANCE, _ROUGH_COORDINATES = 1e-11, 1e-5


class NotConvergedError(AccuracyError):
    def __init__(self) -> None:
        super().__init__("it did not converge to the promised accuracy")


def measure_on(
    generator: Generator,
    basis: Basis,
    ratios: Array,
    measure: Measure,
    decay: Array,
    pace: Pace,
    likely_size: int,
) -> tuple[Array, int]:
    """The measure at each ratio t/γ, less the `decay`, or NaN; and the size that it took."""
    gamma, size = basis.gamma, 0
    tolerance = min(TOLERANCE, measure.tolerance / LEEWAY)
    columns = np.array([measure.column(generator), generator.clock]) * basis.weights
    # Rounding in the basis itself matters where a column's states have all but died out.
    blur = basis.solver.error * basis.norm * np.abs(columns).max(axis=1, keepdims=True)
    result, pending = np.full(len(ratios), np.nan), np.arange(len(ratios))
    previous, least_changes = None, np.full(len(ratios), np.inf)
    for matrix, disturbed, is_exact in basis.projections(likely_size):
        size = len(matrix)
        seen = columns @ basis.vectors[:size].T * basis.norm
        modes = basis.modes(size, is_disturbed=False)
        coordinates, values = measured(matrix, seen, gamma, ratios[pending], measure, modes)
        previous = (coordinates, values) if is_exact else previous
        if previous is not None:
            room = np.full(len(values), _ROUGH_TOLERANCE if measure.is_rough else tolerance)
            if not measure.is_ratio:
                room *= np.maximum(1, np.abs(values - decay[pending]) / LARGE_LOGARITHM)
            changes = np.abs(values - previous[1])
            moves = distance(coordinates, previous[0])
            steady = (changes <= room) & (moves < _ROUGH_COORDINATES)
            if steady.any():
                # Where rounding stands in the way, a larger basis cannot help.
                done, modes = pending[steady], basis.modes(size, is_disturbed=True)
                blurred = seen + blur * np.random.default_rng(0).normal(size=seen.shape)
                shaken, other = measured(disturbed, blurred, gamma, ratios[done], measure, modes)
                # The two values could agree by chance, but not all of their coordinates.
                noise = distance(coordinates[steady], shaken)
                rounding = np.fmax(_ROUNDINGS * ROUNDING, _NOISE_SHARE * noise)
                rounding *= cancellation(coordinates[steady], seen, measure)
                errors = np.maximum(np.abs(values[steady] - other), rounding)
                robust = errors <= LEEWAY * room[steady]
                is_settled = _are_settled(basis, size, ratios[done], moves[steady], noise, measure)
                result[done] = np.where(robust & is_settled, values[steady], np.nan)
                steady[steady] = is_settled | ~robust
            least_changes[pending] = np.fmin(least_changes[pending], changes)
            pending, coordinates, values = (x[~steady] for x in (pending, coordinates, values))
            if len(pending) and not is_exact:
                # A series pays for the latest time that is left to it, so that one decides.
                pace.check(size, least_changes[pending[ratios[pending].argmax()]])
        if is_exact or not len(pending):
            break
        previous = coordinates, values
    return result - decay, size


def _are_settled(
    basis: Basis, size: int, ratios: Array, moves: Array, noise: Array, measure: Measure
) -> Array:
    """Whether the coordinates at these ratios, which have made these moves, can be trusted."""
    if measure.is_rough:
        return np.full(len(ratios), True)
    is_settled = moves <= np.fmax(noise, _COORDINATE_TOLERANCE)
    if is_settled.any():
        is_settled &= ~may_miss_rotation(basis, size, ratios)
    return is_settled


def snapshot_on(basis: Basis, ratio: float, pace: Pace, likely_size: int) -> tuple[Snapshot, int]:
    """The basis's own vector at the ratio t/γ, and the size that it took."""
    ratios, previous = np.array([ratio]), None
    for matrix, disturbed_matrix, is_exact in basis.projections(likely_size):
        now = decayed(matrix, ratios)
        previous = now if is_exact else previous
        if previous is not None and pace.has_converged(
            len(matrix), difference(now, previous), _VECTOR_TOLERANCE
        ):
            disturbed = decayed(disturbed_matrix, ratios)
            is_robust = difference(now, disturbed) <= DISTURBED * _VECTOR_TOLERANCE
            if is_robust and not may_miss_rotation(basis, len(matrix), ratios).any():
                return _with_noise(basis, now, (previous, disturbed)), len(matrix)
        previous = now
    raise NotConvergedError


def _with_noise(basis: Basis, now: Scaled, rivals: tuple[Scaled, Scaled]) -> Snapshot:
    vector = basis.combine(now.values[0] * basis.norm)
    # Every entry is uncertain against its weight, and some by more than the others.
    floor = DISTURBED * basis.solver.error * np.linalg.norm(now.values)
    noise = floor * basis.weights
    for rival in rivals:
        factor = basis.norm * math.exp(rival.log_scale[0] - now.log_scale[0])
        noise += np.abs(basis.combine(rival.values[0] * factor) - vector)
    # An entry lost in its noise is not set to zero, which would pass for exact.
    vector = np.maximum(vector, np.where(basis.is_reached, noise, 0.0))
    return Snapshot(vector, now.log_scale[0], noise)
