"""Poisson sums over the steps of a `LeapProjection`, which take no further leap.

Step n·m + i of the series is step i from the vector yₙ V, so its scalars follow from those that the
basis recorded on its own leaps.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._types import Array
from ..primitives import aligned, log
from ._leap_basis import RELATIVE_ERROR, LeapProjection
from ._method import SMALLEST_ENTRY
from ._poisson import log_weights, nearby_batches, upper_count
from ._questions import Measure, Snapshot

#: A sum leaves out Poisson weights of exp(−depth) on either side. The least entries of a vector
#: need more.
_DEPTH, _VECTOR_DEPTH = 90.0, 270.0


class LogSums(NamedTuple):
    """Logarithms, with an entry for each time."""

    values: Array
    #: A bound on the mass that is misplaced, or lies outside the window of the sum.
    doubts: Array


class LeapSums:
    """At some mean numbers of steps, of which the first `taken` lie before the basis begins.

    A mass of exp(`log_underflow`) is always in doubt.
    """

    def __init__(
        self,
        projection: LeapProjection,
        means: Array,
        taken: int,
        log_underflow: float,
        is_vector: bool = False,
    ) -> None:
        self._projection, self._basis = projection, projection.basis
        self._means, self._taken, self._log_underflow = means, taken, log_underflow
        self._depth = _VECTOR_DEPTH if is_vector else _DEPTH
        self._orbit = projection.orbit(self._end(float(means.max())))

    def of(self, measure: Measure, absorbed: float = 0.0) -> LogSums:
        """Of the unnormalised measure. That much was `absorbed` before the basis begins."""
        projection, log_unit = self._projection, self._basis.log_unit
        table = projection.table(measure)
        if measure.kind != "absorbed":
            log_decay = math.log(projection.decay)
            return LogSums(self._sums(self._orbit, table, log_decay), self._doubts(log_decay))
        # What earlier leaps have absorbed is one more coordinate, which does not decay.
        orbit = self._orbit * projection.decays(len(self._orbit))[:, None]
        earlier = np.cumsum(np.append(0.0, (orbit[:-1] * table[:, -1]).sum(axis=1)))
        orbit = np.column_stack([orbit, earlier + absorbed * math.exp(-log_unit)])
        table = np.vstack([table[:, :-1], np.ones(self._basis.length)])
        return LogSums(self._sums(orbit, table, 0.0), self._doubts(0.0))

    def vector(self) -> Snapshot | None:
        """At the one mean, by Horner's rule over the steps of a leap; None if it is in doubt."""
        projection, basis, generator = self._projection, self._basis, self._basis.generator
        log_decay = math.log(projection.decay)
        leaps, weights, log_scales = self._window(self._means, log_decay)
        log_scale = float(log_scales[0])
        log_doubt = float(self._doubts(log_decay)[0]) - log_scale
        if not log_doubt < math.log(SMALLEST_ENTRY) / 2:
            return None
        by_step = weights.reshape(-1, basis.length).T @ self._orbit[leaps]
        total, spare = aligned(generator.size), aligned(generator.size)
        total[:] = projection.combine(by_step[-1])
        for coordinates in by_step[-2::-1]:
            generator.advance(total, spare, True)
            np.add(spare, projection.combine(coordinates), out=total)
        np.maximum(total, 0.0, out=total)
        noise = RELATIVE_ERROR * total + math.exp(log_doubt) / generator.clock
        return Snapshot(total, log_scale, noise)

    def _sums(self, orbit: Array, table: Array, log_decay: float) -> Array:
        values = np.empty(len(self._means))
        for batch in nearby_batches(self._means):
            leaps, weights, log_scales = self._window(self._means[batch], log_decay)
            sums = (weights * (orbit[leaps] @ table).ravel()).sum(axis=1)
            with np.errstate(divide="ignore", invalid="ignore"):
                values[batch] = np.log(sums) + log_scales
        return values

    def _end(self, mean: float) -> int:
        """The number of leaps that a sum reaches into."""
        return max(upper_count(mean, self._depth) - self._taken, 0) // self._basis.length + 1

    def _beginnings(self, means: Array, log_decay: float) -> Array:
        """The first step that matters, counted from the start of the basis."""
        # The decay shifts the terms that matter towards earlier steps.
        centres = means * math.exp(log_decay / self._basis.length)
        return np.maximum(centres - np.sqrt(2 * self._depth * centres), 0.0) - self._taken

    def _window(self, means: Array, log_decay: float) -> tuple[slice, Array, Array]:
        """The leaps that matter at falling means, the weight of each of their steps times the
        decay, and the logarithm of the scale of each row of weights."""
        length, taken = self._basis.length, self._taken
        first = max(int(self._beginnings(means[-1], log_decay)), 0) // length
        end = self._end(float(means[0]))
        weights = log_weights(1.0, means, taken + first * length, taken + end * length)
        weights += np.repeat(log_decay * np.arange(first, end), length)
        tops = weights.max(axis=1)
        return slice(first, end), np.exp(weights - tops[:, None]), tops + self._basis.log_unit

    def _doubts(self, log_decay: float) -> Array:
        basis, log_step = self._basis, log_decay / self._basis.length
        # The mean of the decay over the steps, and the largest mass once it is divided out.
        log_left = self._means * math.expm1(log_step) - (self._taken + basis.length) * log_step
        masses = self._orbit @ basis.masses[: self._projection.size, 0]
        outside = log_left + log(2 * float(np.abs(masses).max())) - self._depth
        misplaced = self._projection.misplaced(len(self._orbit))
        doubts = np.logaddexp(outside, log(misplaced)) + basis.log_unit
        is_early = self._beginnings(self._means, log_decay) < 0
        return np.where(is_early, np.inf, np.logaddexp(doubts, self._log_underflow))
