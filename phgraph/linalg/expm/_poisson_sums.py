"""Sums Σ_k Poisson(k; rate · t) · s_k over the scalars s_k of a `Series`.

A sum runs over a window of k, which grows until a bound on all that lies outside it is small
*against the sum itself*. The windows that are tried depend on the times alone, never on what was
asked before.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._errors import AccuracyError
from ..._progress import Progress
from ..._types import Array
from ._poisson import log_weights, nearby_batches, upper_count
from ._questions import Measure, Question
from ._series import Series

#: The relative size of what a sum leaves out.
LOG_TOLERANCE = math.log(1e-14)
#: Beyond this, the rounding of the steps could pass the promised accuracy.
MOST_STEPS = 5_000_000
#: The first window begins this many standard deviations below the mean.
_DEVIATIONS = 9.5
#: About what it costs to evaluate a window; steps that take less are not worth saving.
_WINDOW_SECONDS = 1e-4
#: A chain may settle or empty, but seldom in fewer steps.
_CERTAIN_STEPS = 300
#: The sum for one of many times, for each standard deviation of its weights, and each batch.
_DEVIATION_SECONDS, _BATCH_SECONDS = 2.5e-7, 1.5e-4


def weighing_seconds(means: Array, question: Question) -> Array:
    """Of the sums for a measure at each of many mean numbers of steps, and at all below it."""
    if len(means) == 1 or not isinstance(question, Measure):
        return np.zeros(len(means))
    rising = np.sort(means)
    earlier = np.searchsorted(rising, means, side="right") - 1
    sums = _DEVIATION_SECONDS * np.sqrt(rising).cumsum()[earlier]
    batches = _BATCH_SECONDS * np.minimum(earlier, np.sqrt(means) / 2)
    return (1 + question.is_ratio) * (sums + batches)


class Sums(NamedTuple):
    """Logarithms, with an entry for each time."""

    values: Array
    #: Of the smallest probability that went into the value.
    sizes: Array
    #: A bound on the probability of the paths that are still alive after these `steps`.
    neglected: Array
    steps: int


class _Window(NamedTuple):
    sums: Sums
    #: The logarithms of the factors by which the bounds on either side are too large.
    excess_below: float
    excess_above: float


class PoissonSums:
    """One measure on one series. No sum needs to be accurate below exp(`log_floor`)."""

    def __init__(
        self,
        series: Series,
        measure: Measure,
        log_floor: float,
        log_tolerance: float = LOG_TOLERANCE,
    ) -> None:
        self._series, self._measure = series, measure
        self._log_floor, self._log_tolerance = log_floor, log_tolerance
        self._generator = series.generator

    def at(self, times: Array) -> tuple[Array, Array]:
        """The `values` and `sizes` of `Sums`, at times in any order."""
        if len(times) == 1:
            with Progress("uniformization steps", self._generator.rate * times[0]) as progress:
                return self.nearby(times, progress)[:2]
        means = self._generator.rate * times
        values, sizes = np.empty((2, len(times)))
        with Progress("uniformization steps", means.max()) as progress:
            for batch in nearby_batches(means):
                values[batch], sizes[batch] = self.nearby(times[batch], progress)[:2]
        return values, sizes

    def nearby(self, times: Array, progress: Progress) -> Sums:
        """The sums at times that lie close together, the largest first and the smallest last."""
        generator = self._generator
        mean, least_mean = generator.rate * float(times[0]), generator.rate * float(times[-1])
        ample = upper_count(mean, 4 - self._log_tolerance)
        is_cheap = ample * generator.step_seconds < 20 * _WINDOW_SECONDS
        count = ample if is_cheap else min(int(mean) // 2 + 8, 1024)
        deviations = _DEVIATIONS
        if not is_cheap:
            generator.anticipate(min(mean, _CERTAIN_STEPS) - self._series.steps)
        while count <= MOST_STEPS:
            if count > self._series.steps:
                # The next question is often a little later, and steps can be cheaper than calls.
                ahead = int(_WINDOW_SECONDS / 2 / generator.step_seconds)
                self._series.extend_to(count + ahead, progress)
            first = int(max(least_mean - deviations * math.sqrt(least_mean), 0.0))
            if count <= first and not self._may_have_ended(count, least_mean):
                count = min(2 * count, ample)
                continue
            window = self._window(times, first if first < count else 0, count)
            if window.excess_below <= 0 and window.excess_above <= 0:
                return window.sums
            if window.excess_below > 0:
                deviations *= 2
            if window.excess_above > 0:
                count += self._more_steps(mean, count, window.excess_above)
        raise AccuracyError(f"its series needs more than {MOST_STEPS:,} steps")

    def _may_have_ended(self, count: int, mean: float) -> bool:
        """Whether so little survives that a sum could end here, far below its Poisson mean."""
        series = self._series
        if self._measure.kind == "absorbed":
            largest_sum = series.log_absorbed[count]
        else:  # Chernoff's bound on the weights so far.
            largest_sum = series.log_survival[0] - (mean - count) / 2 * (1 - count / mean)
        return series.log_survival[count] <= max(largest_sum + self._log_tolerance, self._log_floor)

    def _more_steps(self, mean: float, count: int, excess: float) -> int:
        """Steps that shrink the Poisson tail by the factor exp(excess)."""
        excess = min(excess, 1e6)
        if count > mean:  # Each step shrinks it by mean / count, or more.
            depth = (count - mean) ** 2 / (2 * count) + excess
            more = excess / (math.log(count + 1) - math.log(max(mean, 1e-300)))
            more = min(more, max(upper_count(mean, depth) - count, math.sqrt(mean)))
        else:
            more = upper_count(mean, min(excess, 4 - self._log_tolerance)) - count
        if mean < 1000:  # Survival falls meanwhile, and here each step is a large share.
            more /= 2
        least = 2 + count // 64 + _WINDOW_SECONDS / self._generator.step_seconds
        return int(max(min(more, count + 32), least))

    def _window(self, times: Array, first: int, count: int) -> _Window:
        """The sums over first ≤ k < count."""
        series, kind, rate = self._series, self._measure.kind, self._generator.rate
        means = rate * times
        weights = log_weights(rate, times, first, count + 1)
        inside = slice(first, count)
        # Beyond the mean the weights fall faster than a geometric series with this 1 − ratio.
        gap = np.maximum(1 - means / (count + 1), 1e-300)
        log_gap = np.log(gap)
        tail = np.where(means < count, np.minimum(weights[:, -1] - log_gap, 0.0), 0.0)
        neglected = tail + series.log_survival[count]
        if kind == "absorbed":
            return self._absorbed(weights[:, :-1], inside, means, tail, log_gap)
        terms = weights[:, :-1] + series.log_survival[inside]
        values = sizes = _log_sum(terms)
        floor = self._log_floor
        if self._measure.is_ratio:
            log_ratios, log_largest = self._ratios(inside)
            weighted = _log_sum(terms + log_ratios)
            # Paths outside the window could all have the largest ratio.
            sizes = np.minimum(sizes, weighted - log_largest)
            floor -= max(log_largest, 0.0)
            with np.errstate(invalid="ignore"):
                values = weighted - values
        allowed = np.maximum(sizes + self._log_tolerance, floor)
        below = -math.inf
        if first:  # Chernoff's bound on the weights below the window.
            before = series.log_survival[0] - (means - first) ** 2 / (2 * means)
            below = _excess(before, allowed)
        return _Window(Sums(values, sizes, neglected, count), below, _excess(neglected, allowed))

    def _ratios(self, inside: slice) -> tuple[Array, float]:
        """The logarithms of the measure among the survivors of each step, and of its bound."""
        generator, measure = self._generator, self._measure
        if measure.kind == "hazard":
            log_hazards = self._series.log_lost[inside] + math.log(generator.rate)
            return log_hazards, math.log(generator.largest_hazard)
        means, largest = self._series.residuals(measure.order, measure.shift)
        with np.errstate(divide="ignore"):
            return np.log(means[inside]), math.log(max(largest, 5e-324))

    def _absorbed(
        self, weights: Array, inside: slice, means: Array, tail: Array, log_gap: Array
    ) -> _Window:
        """The absorbed probability only grows, so the steps below the window never matter."""
        series, generator, count = self._series, self._generator, inside.stop
        values = _log_sum(weights + series.log_absorbed[inside])
        so_far, alive = series.log_absorbed[count], series.log_survival[count]
        # Each later step absorbs a limited share of the survivors, and 1 / gap such steps count.
        log_share = math.log(generator.largest_hazard) - math.log(generator.rate)
        still_to_come = alive + np.minimum(log_share - log_gap, 0.0)
        missed = tail + np.logaddexp(so_far, still_to_come)
        if count <= means[0]:
            # What is absorbed so far counts for all later steps, whose weight does not cancel.
            early = count <= means
            later = np.log1p(-np.exp(weights[early]).sum(axis=1))
            values[early] = np.logaddexp(values[early], later + so_far)
            missed[early] = alive
        allowed = np.maximum(values + self._log_tolerance, self._log_floor)
        sums = Sums(values, values, tail + alive, count)
        return _Window(sums, -math.inf, _excess(missed, allowed))


def _log_sum(terms: Array) -> Array:
    """log Σ exp along each row."""
    if terms.size <= 128:  # One call costs less than the five below.
        return np.logaddexp.reduce(terms, axis=1)
    top = np.maximum(terms.max(axis=1), -1e308)
    totals = np.exp(terms - top[:, None]).sum(axis=1)
    return np.log(totals, out=np.full(len(top), -np.inf), where=totals > 0) + top


def _excess(bounds: Array, allowed: Array) -> float:
    """The largest of bounds − allowed, where a bound of −inf always passes."""
    if (bounds <= allowed).all():
        return 0.0
    failing = ~(bounds <= allowed)
    return float(np.nan_to_num(bounds[failing] - allowed[failing], nan=np.inf).max())
