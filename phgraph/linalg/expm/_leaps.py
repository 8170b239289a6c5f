"""Polynomial Krylov for chains that settle: a few hundred products serve any time.

Once a repairable chain has forgotten its start, only a few slow modes are left, and a basis of
leaps finds them. It takes no solve, and its residuals bound its error. A wave has no such modes.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..._errors import AccuracyError
from ..._progress import Progress
from ..._types import Array
from ..operators import Generator
from ..primitives import log
from ._krylov_cost import BasisCost
from ._leap_basis import (
    ERROR_OF_STEP,
    LEAP_SIZES,
    RELATIVE_ERROR,
    LeapBasis,
    LeapProjection,
    leap,
)
from ._leap_sums import LeapSums
from ._method import (
    ROUGH_ERROR,
    ROUNDING,
    ExpmMethod,
    GivenUpError,
    InitialVector,
    MethodCost,
    Motion,
    OutpacedError,
    Trial,
    is_entrywise,
    ticks,
)
from ._motion import motion_of, steepest_growth
from ._poisson_sums import weighing_seconds
from ._questions import Convolution, Measure, Question, Snapshot
from ._warm_start import WARM_STEPS, WARM_TICKS, warm_start

#: The share of a result by which misplaced probability may change it.
_MISPLACED_ERROR = 1e-10
#: With more truncation, no result could pass.
_MOST_TRUNCATION = 2e-10
#: A basis whose misplaced mass falls by less from one size to the next has reached its rounding.
_STALL = 0.1
#: The rarest states can be resolved once their growth, per unit of log t, is down to this.
_SETTLED_GROWTH = 10.0
#: A law that holds more information about log t is drifting as well as diffusing.
_DIFFUSION_INFORMATION = 0.7
#: A state that makes fewer jumps in a leap holds a slow mode of its own.
_SLOW_JUMPS = 2.0
#: The vectors that such states take for their share of all states, but at most two each.
_VECTORS_OF_SLOW = 330
#: The size at which it is priced before the warm start has been seen.
_HOPEFUL_SIZE = 10
#: A basis that is expected to be larger than the first often runs out of room, so all of its
#: sizes may cost only this share of another method. Beyond the second it always does.
_DOUBTFUL_SIZE, _HOPELESS_SIZE, _DOUBTFUL_SHARE = 36, 80, 0.4
#: The digits that a basis must reach. Each takes some vectors, and a share of those that each
#: digit so far has taken.
_LAST_DIGITS, _VECTORS_OF_DIGIT, _SHARE_OF_PAST = 10.0, 0.9, 0.2
#: What remains counts this many times, since it is a forecast. Past leaps count this share, so
#: that a basis which always seems nearly done still comes to a halt.
_OVERRUN, _SPENT_SHARE = 1.25, 0.5
#: Steps that take less are dwarfed by the work between two leaps, so the leaps are longer.
_QUICK_STEP = 8e-6
_SETUP_SECONDS, _LEAP_SECONDS = 1.5e-3, 1.2e-4
#: Following the projection up to a time, for each step that this spares.
_TICK_SECONDS = 1e-8
#: Its Poisson sums take this many times as long as those of a series.
_WIDER = 3


class _Origin(NamedTuple):
    """A basis, and the steps and the absorbed probability between time zero and its start."""

    basis: LeapBasis
    #: After the warm start.
    taken: int
    absorbed: float


class Leaps(ExpmMethod):
    """Only "auto" takes it, for measures and forward vectors."""

    name = "leaps"
    only_steps = True
    only_forward = True
    free_from = 2 * WARM_TICKS
    caution = 1.5
    reading_seconds = 3e-4

    def __init__(self, generator: Generator, start: InitialVector) -> None:
        super().__init__(generator, start)
        self._warm, motion = warm_start(generator, start), motion_of(generator, start)
        self._expected = _expected_size(generator, motion)
        self._length, self._cost = _leap_length(generator), _basis_cost(generator)
        #: For each leap of the run-up: the steepest growth per unit of log t at its end.
        self._growths = [motion.growth]
        self._run_up = self._warm.vector, self._warm.absorbed
        # Each entry may have lost a few of the smallest floats.
        self._log_underflow = log(1e-290 * max(float(self.vector.max()), 1.0))
        self._log_underflow += log(float(generator.clock.sum()))

    @classmethod
    def least_seconds(cls, generator: Generator) -> float:
        return _basis_cost(generator).seconds(_HOPEFUL_SIZE)

    @classmethod
    def cost(cls, generator: Generator, times: Array, question: Question) -> MethodCost:
        mean, seconds = ticks(generator, times), cls.least_seconds(generator)
        # It may fail, so it is tried only where it would save half of the time.
        fit = 2 * seconds < mean * generator.step_seconds
        fit &= generator.is_stored and not isinstance(question, Convolution)
        error = RELATIVE_ERROR + (ROUNDING + ERROR_OF_STEP) * mean
        return MethodCost(np.where(fit, seconds, np.inf), error)

    @classmethod
    def cost_given(
        cls, motion: Motion, generator: Generator, times: Array, question: Question
    ) -> MethodCost:
        hoped, size = cls.cost(generator, times, question), _expected_size(generator, motion)
        cost = _basis_cost(generator)
        seconds = cost.seconds(size)
        if not isinstance(question, Measure):
            seconds += cost.each * _run_up(WARM_TICKS, motion.growth) / _leap_length(generator)
        if motion.is_wave or size > _HOPELESS_SIZE:
            seconds = math.inf
        elif size > _DOUBTFUL_SIZE:
            seconds = max(seconds, cost.seconds(LEAP_SIZES[-1]) / _DOUBTFUL_SHARE)
        means = ticks(generator, times)
        with_sums = seconds + _TICK_SECONDS * means + _WIDER * weighing_seconds(means, question)
        return hoped._replace(seconds=np.where(np.isfinite(hoped.seconds), with_sums, np.inf))

    @classmethod
    def tail_error(cls, stated: Array, tolerance: float) -> Array:
        return stated + _MISPLACED_ERROR

    def measure(self, times: Array, measure: Measure) -> Array:
        means = self.generator.rate * times - WARM_TICKS
        origin = self._origin(0, self._warm.vector, self._warm.absorbed)
        values = self._measured(origin, means, measure)
        # A result that is small against the rare states behind it needs those to have settled.
        if (again := np.isnan(values)).any() and self._growths[0] > _SETTLED_GROWTH:
            origin = self._settled_origin(float(means[again].max()))
            values[again] = self._measured(origin, means[again], measure)
        return values

    def snapshot(self, t: float) -> Snapshot:
        means = np.array([self.generator.rate * t - WARM_TICKS])
        origin = self._settled_origin(float(means[0]))
        for projection in self._projections(origin, float(means[0])):
            sums = LeapSums(projection, means, origin.taken, self._log_underflow, is_vector=True)
            if (found := sums.vector()) is not None and is_entrywise(found):
                return found
        raise AccuracyError("it cannot resolve the least likely states")

    def trials(self, t: float, question: Convolution) -> Iterator[Callable[[], Trial]]:
        raise AccuracyError("it gives no integrals")

    def _measured(self, origin: _Origin, means: Array, measure: Measure) -> Array:
        values = np.full(len(means), np.nan)
        for projection in self._projections(origin, float(means.max())):
            pending = np.isnan(values)
            sums = LeapSums(projection, means[pending], origin.taken, self._log_underflow)
            values[pending] = self._read(sums, origin, means[pending], measure)
            if not np.isnan(values).any():
                break
        return values

    def _read(self, sums: LeapSums, origin: _Origin, means: Array, measure: Measure) -> Array:
        """NaN where the doubt is too large."""
        log_error = math.log(ROUGH_ERROR if measure.is_rough else _MISPLACED_ERROR)
        values, doubts = sums.of(measure, origin.absorbed)
        worth = measure.worth(self.generator, (means.max() + WARM_TICKS) / self.generator.rate)
        with np.errstate(invalid="ignore"):
            if measure.is_ratio:
                survivals = sums.of(Measure("survival")).values
                values, doubts = values - survivals, doubts - survivals
                values[~(doubts <= log_error)] = np.nan
            allowed = np.logaddexp(values + log_error, log(measure.slack))
            return np.where(doubts + log(worth) <= allowed, values, np.nan)

    def _projections(self, origin: _Origin, mean: float) -> Iterator[LeapProjection]:
        """Those that have all but converged, for as long as a larger one does better."""
        notes, served = self.advice.notes, ("leaps", origin.taken)
        # The size that served the last question of the call will most likely serve this one.
        paid = notes.get(served, 0)
        self._check_pace(paid, paid, paid or self._expected)
        misplaced, count = math.inf, (mean - origin.taken) / self._length
        with Progress("Krylov leaps") as progress:
            for size in (size for size in LEAP_SIZES if size >= paid):
                projection = origin.basis.projection(size)
                progress.advance(LEAP_SIZES.step)
                if (truncation := projection.truncation()) <= _MOST_TRUNCATION:
                    notes[served] = size
                    yield projection
                    before, misplaced = misplaced, projection.misplaced(count)
                    if not misplaced < _STALL * before:
                        return
                self._check_pace(paid, size, _forecast(size, truncation, self._expected))
        raise GivenUpError("it did not converge", self._cost.seconds(LEAP_SIZES[-1]))

    def _check_pace(self, paid: int, size: int, needed: float, run_up: float = 0.0) -> None:
        seconds = self._cost.seconds
        if needed > _HOPELESS_SIZE:
            raise GivenUpError("the chain settles too slowly", seconds(size))
        remaining = seconds(needed) - seconds(size) + run_up * self._cost.each
        stake = _OVERRUN * remaining + _SPENT_SHARE * (seconds(size) - seconds(paid))
        if stake and stake > self.advice.rival_seconds():
            raise OutpacedError(stake)

    def _settled_origin(self, mean: float) -> _Origin:
        """After a run-up of plain leaps, in which the rarest states fill."""
        leaps = 0
        while (growth := self._growth_after(leaps)) > _SETTLED_GROWTH:
            elapsed = WARM_TICKS + leaps * self._length
            more = _run_up(elapsed, growth) / self._length
            if elapsed > mean / 2:
                raise GivenUpError("the chain settles too slowly", self._cost.seconds(leaps))
            self._check_pace(0, 0, self._expected, more + _SPENT_SHARE * leaps)
            leaps += 1
        return self._origin(leaps * self._length, *self._run_up)

    def _growth_after(self, leaps: int) -> float:
        if leaps == len(self._growths):
            before, absorbed = self._run_up
            after, _, lost = leap(self.generator, before, self._length)
            middle = WARM_TICKS / self._length + leaps - 0.5
            growths = [*self._growths, middle * steepest_growth(before, after)]
            self._run_up, self._growths = (after, absorbed + math.fsum(lost)), growths
        return self._growths[leaps]

    def _origin(self, taken: int, vector: Array, absorbed: float) -> _Origin:
        if not vector.any():
            raise AccuracyError("its entries span more than floats can hold")
        return self._cached(
            taken, lambda: _Origin(LeapBasis(self.generator, vector, self._length), taken, absorbed)
        )


def _leap_length(generator: Generator) -> int:
    return 64 if generator.step_seconds < _QUICK_STEP else 32


def _run_up(elapsed: float, growth: float) -> float:
    """The steps until the rarest states have filled. In a diffusion, growth falls as 1 / t."""
    return elapsed * max(growth / _SETTLED_GROWTH - 1, 0.0)


def _expected_size(generator: Generator, motion: Motion) -> float:
    """With the steepest growth for the distance still to go. A drift lengthens it."""
    drift = max(motion.information_rate * WARM_TICKS / _DIFFUSION_INFORMATION, 1.0)
    size = 6 + 2.4 * math.sqrt(drift * min(max(motion.growth, 0.0), WARM_STEPS))
    if motion.growth > 4 * _SETTLED_GROWTH:  # It may have far to go beyond the faintest state.
        size = max(size, generator.depth / 8)
    length = _leap_length(generator)
    slow = float(np.mean(generator.sampled_rates * length < _SLOW_JUMPS * generator.rate))
    return max(size * math.sqrt(48 / length), slow * min(_VECTORS_OF_SLOW, 2 * generator.size))


def _basis_cost(generator: Generator) -> BasisCost:
    size, step = generator.size, generator.step_seconds
    setup = _SETUP_SECONDS + 1.2 * WARM_STEPS * step + 1e-7 * size
    each = _LEAP_SECONDS + _leap_length(generator) * step + 5e-9 * size
    return BasisCost(setup, each, 5e-10 * size)


def _forecast(size: int, truncation: float, expected: float) -> float:
    """The size at which a basis will have converged."""
    digits = -math.log10(min(max(truncation, 1e-300), 1.0))
    each = _VECTORS_OF_DIGIT + _SHARE_OF_PAST * size / (digits + 1)
    needed = size + max(each * (_LAST_DIGITS - digits), LEAP_SIZES.step)
    return needed if digits >= 1 else max(needed, expected)
