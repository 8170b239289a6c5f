"""Measures and vectors from a Krylov basis, which grows until they have converged.

A result is accepted when it and its coordinates agree with those of the previous basis, when it
agrees with that of a projection disturbed by as much as the solves can be wrong, and when little
has cancelled in it. Where no cycle is out of balance, a third size may stand in for the
coordinates. The basis must also rule out a hidden `_rotation`.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._errors import AccuracyError
from ..._types import Array
from ._arnoldi import SIZES, Basis, size_below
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
from ._rotation import allowed_swing, missing_swing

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


class _Estimates(NamedTuple):
    """Of a measure, from one projection."""

    ratios: Array
    coordinates: Array
    values: Array

    def only(self, kept: Array) -> "_Estimates":
        return _Estimates(*(each[kept] for each in self))


class _Reader:
    """Reads one measure from the projections of a basis, and judges what it has read."""

    def __init__(self, basis: Basis, measure: Measure) -> None:
        self._basis, self._measure, generator = basis, measure, basis.generator
        self._columns = np.array([measure.column(generator), generator.clock]) * basis.weights
        #: For each size, the products of the basis with those columns.
        self._seen: dict[int, Array] = {}

    def read(self, size: int, ratios: Array) -> _Estimates:
        basis = self._basis
        seen = self._seen[size] = self._columns @ basis.vectors[:size].T * basis.norm
        asked = basis.gamma, ratios, self._measure, basis.modes(size, is_disturbed=False)
        return _Estimates(ratios, *measured(basis.matrix(size), seen, *asked))

    def room(self, logarithms: Array) -> Array:
        """By how much these values of the measure may change from one size to the next."""
        measure = self._measure
        tolerance = min(TOLERANCE, measure.tolerance / LEEWAY)
        room = np.full(len(logarithms), _ROUGH_TOLERANCE if measure.is_rough else tolerance)
        if measure.is_ratio:
            return room
        return room * np.maximum(1, np.abs(logarithms) / LARGE_LOGARITHM)

    def unrest(self, changes: Array, moves: Array) -> Array:
        """What tells how far the basis has to go, of the changes in values and coordinates."""
        if self._measure.is_rough:
            return changes
        if self._basis.generator.is_acyclic:  # Its coordinates need only half of the digits.
            moves = np.sqrt(changes * moves)
        return np.maximum(changes, moves)

    def rounding(self, disturbed: Array, found: _Estimates) -> tuple[Array, Array]:
        """Of the values, and of the coordinates."""
        basis, measure, size = self._basis, self._measure, len(disturbed)
        seen = self._seen[size]
        # Rounding in the basis itself matters where a column's states have all but died out.
        blur = basis.solver.error * basis.norm * np.abs(self._columns).max(axis=1, keepdims=True)
        blurred = seen + blur * np.random.default_rng(0).normal(size=seen.shape)
        modes = basis.modes(size, is_disturbed=True)
        shaken, other = measured(disturbed, blurred, basis.gamma, found.ratios, measure, modes)
        # The two values could agree by chance, but not all of their coordinates.
        noise = distance(found.coordinates, shaken)
        rounding = np.fmax(_ROUNDINGS * ROUNDING, _NOISE_SHARE * noise)
        rounding *= cancellation(found.coordinates, seen, measure)
        return np.maximum(np.abs(found.values - other), rounding), noise

    def are_settled(self, size: int, found: _Estimates, is_still: Array, room: Array) -> Array:
        """Whether it is no chance that these values agree with those of the size before."""
        if self._measure.is_rough:
            return np.full(len(is_still), True)
        if is_still.all() or size < SIZES[2] or self._basis.generator.may_rotate:
            return is_still
        # Behind a wave the coordinates settle long after the value, which a third size confirms.
        third = self.read(size_below(size_below(size)), found.ratios)
        return is_still | (np.abs(found.values - third.values) <= room)


def measure_on(
    basis: Basis, ratios: Array, measure: Measure, decay: Array, pace: Pace, likely_size: int
) -> tuple[Array, int]:
    """The measure at each ratio t/γ, less the `decay`, or NaN; and the size that it took."""
    reader, previous, size = _Reader(basis, measure), None, 0
    result, pending = np.full(len(ratios), np.nan), np.arange(len(ratios))
    least_changes = np.full(len(ratios), np.inf)
    for matrix, disturbed, is_exact in basis.projections(likely_size):
        size = len(matrix)
        found = reader.read(size, ratios[pending])
        previous = found if is_exact else previous
        if previous is None:
            previous = found
            continue
        room = reader.room(found.values - decay[pending])
        changes = np.abs(found.values - previous.values)
        moves = distance(found.coordinates, previous.coordinates)
        least_changes[pending] = np.fmin(least_changes[pending], reader.unrest(changes, moves))
        if (changes <= room).any():
            pace.note_convergence()
        is_done = (changes <= room) & (moves < _ROUGH_COORDINATES)
        if is_done.any():
            steady, places, room = found.only(is_done), pending[is_done], room[is_done]
            errors, noise = reader.rounding(disturbed, steady)
            is_still = moves[is_done] <= np.fmax(noise, _COORDINATE_TOLERANCE)
            is_settled = reader.are_settled(size, steady, is_still, room)
            if is_settled.any() and not measure.is_rough:
                swings = np.where(is_settled, missing_swing(steady.ratios, (basis, size)), 0.0)
                is_doubted = swings > allowed_swing(size)
                least_changes[places[is_doubted]] = swings[is_doubted]
                is_settled = is_settled & ~is_doubted
            is_robust = errors <= LEEWAY * room
            result[places] = np.where(is_robust & is_settled, steady.values, np.nan)
            # Where rounding stands in the way, a larger basis cannot help.
            is_done[is_done] = is_settled | ~is_robust
        pending, previous = pending[~is_done], found.only(~is_done)
        if is_exact or not len(pending):
            break
        # A series pays for the latest time that is left to it, so that one decides.
        pace.check(size, least_changes[pending[previous.ratios.argmax()]])
    return result - decay, size


def snapshot_on(basis: Basis, ratio: float, pace: Pace, likely_size: int) -> tuple[Snapshot, int]:
    """The basis's own vector at the ratio t/γ, and the size that it took."""
    ratios, previous = np.array([ratio]), None
    for matrix, disturbed_matrix, is_exact in basis.projections(likely_size):
        size, now = len(matrix), decayed(matrix, ratios)
        previous = now if is_exact else previous
        if previous is not None and pace.has_converged(
            size, difference(now, previous), _VECTOR_TOLERANCE
        ):
            disturbed = decayed(disturbed_matrix, ratios)
            if not difference(now, disturbed) <= DISTURBED * _VECTOR_TOLERANCE:
                pace.check(size, math.inf)
            elif (swing := missing_swing(ratios, (basis, size))[0]) > allowed_swing(size):
                pace.check(size, swing)
            else:
                return _with_noise(basis, now, (previous, disturbed)), size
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
