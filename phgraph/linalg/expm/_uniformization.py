"""Uniformization: exp(tT) = Σ_k Poisson(k; rate · t) Pᵏ, a sum of non-negative terms."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from ..._errors import AccuracyError
from ..._limits import require_memory
from ..._progress import Progress
from ..._types import Array
from ..operators import Generator, SparseGenerator, Walk
from ..primitives import add_multiple, aligned, log, pieces
from ._forecast import ends_within
from ._method import (
    LOG_UNDERFLOW,
    ROUNDING,
    ExpmMethod,
    InitialVector,
    MethodCost,
    Trial,
    ticks,
)
from ._pairs import series_pairs
from ._poisson import log_weights, upper_count
from ._poisson_sums import LOG_TOLERANCE, MOST_STEPS, PoissonSums
from ._questions import Convolution, Measure, Question, Snapshot
from ._series import (
    COASTING_ERROR,
    FADING,
    Series,
    WideSeries,
    growth_factors,
    next_check,
    steps_at_once,
)

#: The shares of an event's probability that successive trials of an integral leave out. What the
#: last leaves out could not be held beside the rest in a float.
_NEGLECTED = (1e-16, 1e-40, 1e-100, 1e-300)
#: A vector is summed with its mass near 2^400, so entries keep their digits down to 1e-308 of it.
_HEADROOM = 400
#: Entering a step in the series, without its product.
_SCALAR_SECONDS = 6e-8
#: Python's part in a step of an integral, whose terms are handed out one by one.
_TERM_SECONDS = 4e-5


class Uniformization(ExpmMethod):
    name = "uniformization"
    only_steps = True
    reading_seconds = 0.0

    def __init__(self, generator: Generator, start: InitialVector) -> None:
        super().__init__(generator, start)
        self._series = Series(generator, self.vector)

    @classmethod
    def cost(cls, generator: Generator, times: Array, question: Question) -> MethodCost:
        steps = steps_for(ticks(generator, times))
        products = np.minimum(steps, generator.most_steps) if steps.max() > 1000 else steps
        each = generator.step_seconds
        if isinstance(question, Convolution):  # Three passes forward, and one back.
            each = 4 * each + _TERM_SECONDS
        # Each step may repeat the same rounding, so the error grows in line with their number.
        return MethodCost(products * each, steps * ROUNDING)

    def undercuts(
        self, t: float, measure: Measure, seconds: float, sure_steps: float, paid: float
    ) -> bool:
        """Whether the series ends so soon that a measure at t takes less than these seconds.

        It is given `sure_steps` to show that, or a small share of the seconds if that is more.
        Steps for the `paid` seconds have been taken already.
        """
        generator = self.generator
        steps = steps_for(generator.rate * t)
        scalars = 0.0 if sure_steps else steps * _SCALAR_SECONDS
        most = max((seconds - scalars) / generator.step_seconds, 2 * sure_steps)
        floor = -math.inf if measure.deep else max(LOG_UNDERFLOW, log(measure.slack))
        return ends_within(
            self._series, steps, most, sure_steps, paid / generator.step_seconds, floor
        )

    def measure(self, times: Array, measure: Measure) -> Array:
        if measure.kind in ("absorbed", "hazard") and not self._cached("out", self._leads_out):
            return np.full(len(times), -np.inf)
        series = self._series
        # A lattice has no path long enough for an entry to underflow on it.
        may_underflow = isinstance(self.generator, SparseGenerator)
        if measure.deep:
            floor = series.log_range + LOG_TOLERANCE if may_underflow else -math.inf
        else:
            floor = max(LOG_UNDERFLOW, log(measure.slack))
        values, sizes = PoissonSums(series, measure, floor).at(times)
        if measure.deep and may_underflow and (doubtful := sizes < series.log_range).any():
            values[doubtful] = np.nan
            if (wide := self._cached("wide", self._wide)) is not None:
                values[doubtful] = PoissonSums(wide, measure, -math.inf).at(times[doubtful])[0]
        return values

    def _leads_out(self) -> bool:
        """The graph decides this. A series that has absorbed nothing may just have underflowed."""
        with Progress("uniformization steps") as progress:
            self._series.extend_to(1, progress)
        return self._series.log_absorbed[-1] > -math.inf or self.generator.leads_out(self.vector)

    def _wide(self) -> Series | None:
        matrix = self.generator.transition_matrix()
        return None if matrix is None else WideSeries(self.generator, self.vector, matrix)

    def snapshot(self, t: float) -> Snapshot:
        return _VectorSum(self.generator, self.vector, self.forward, t).run()

    def trials(self, t: float, question: Convolution) -> Iterator[Callable[[], Trial]]:
        return (partial(self._trial, t, question, share) for share in _NEGLECTED)

    def _trial(self, t: float, question: Convolution, share: float) -> Trial:
        event = Measure("absorbed" if question.terminal is None else "survival")
        # No caller conditions on an absorption that is too rare for a float.
        floor = LOG_UNDERFLOW + math.log(share) if question.terminal is None else -math.inf
        with Progress("uniformization steps", self.generator.rate * t) as progress:
            sums = PoissonSums(self._series, event, floor, math.log(share))
            cut = sums.nearby(np.array([t]), progress)
        state = Snapshot(np.zeros(self.generator.size), cut.values[0])
        terms = series_pairs(
            self._series,
            self.vector,
            t,
            cut.steps,
            question.terminal,
            (state, share / cut.steps) if question.with_state else None,
        )
        result = question.reduced(terms)
        # The state leaves out as much again, in the steps that have next to no weight.
        neglected = np.logaddexp(cut.neglected[0], cut.values[0] + math.log(share))
        if share == _NEGLECTED[-1]:
            neglected = -math.inf
        return Trial((result, state) if question.with_state else result, float(neglected))


def steps_for(mean: Any) -> Any:
    """About how many steps a series takes."""
    return mean + 8 * mean**0.5 + 20


class _VectorSum:
    """Σ_k Poisson(k) x Pᵏ, summed until the entries are accurate one by one.

    Past the Poisson mean, if a term is below ε times the sum in every entry, then so is each later
    one: P maps the sum to at most (k + 1) / mean times itself, and the weights fall by that factor.
    """

    _SETTLED_TERM = 1e-16
    #: Callers go on from one vector to the next, so coasting may add no more than steps would.
    _SETTLED = 2e-15

    def __init__(self, generator: Generator, vector: Array, forward: bool, t: float) -> None:
        require_memory(32.0 * generator.size, f"A vector on {generator.size:,} states")
        self._generator, self._forward, self._t = generator, forward, t
        self._mean = generator.rate * t
        self._ample = upper_count(self._mean, 36.0)
        self._x, self._spare = aligned(generator.size), aligned(generator.size)
        self._x[:] = vector
        #: The true vector and the true sum are these times exp of their log scales.
        self._exponent, self._log_total = 0, -math.inf
        self._total = np.zeros(generator.size)
        self._steps = 0

    def run(self) -> Snapshot:
        mass = self._generator.mass(self._x)
        self._rescale(mass)
        add_multiple(self._total, self._shares(self._log_weights(0, 1))[0], self._x)
        with Progress("uniformization steps", self._mean) as progress:
            while mass:
                if self._steps > MOST_STEPS:
                    raise AccuracyError(f"its series needs more than {MOST_STEPS:,} steps")
                before = self._steps
                mass, last_share = self._walk()
                progress.advance(self._steps - before)
                if self._has_converged(last_share) or self._coasts():
                    break
                self._rescale(mass)
        power = math.frexp(self._total.max())[1]
        log_scale = self._log_total + (power - _HEADROOM) * math.log(2)
        return Snapshot(np.ldexp(self._total, -power, out=self._total), log_scale)

    def _rescale(self, mass: float) -> None:
        boost = _HEADROOM - math.frexp(mass)[1]
        if not self._steps or abs(boost) > FADING // 2:
            np.ldexp(self._x, boost, out=self._x)
            self._exponent -= boost

    def _log_weights(self, first: int, count: int) -> Array:
        return log_weights(self._generator.rate, np.array([self._t]), first, count)[0]

    def _shares(self, weights: Array) -> Array:
        """The factors of the coming terms, after scaling the sum so that the largest is 1."""
        weights = weights + (self._exponent + _HEADROOM) * math.log(2)
        if (top := weights.max()) > self._log_total:
            self._total *= math.exp(self._log_total - top)
            self._log_total = top
        return np.exp(weights - self._log_total)

    def _walk(self) -> tuple[float, float]:
        """Take some steps; return the mass after the last, and its factor in the sum."""
        generator, done = self._generator, self._steps
        length = min(next_check(done) - done, steps_at_once(generator))
        if done < self._ample:
            length = min(length, self._ample - done)
        elif generator.step_seconds > 1e-3:
            length = min(length, 2 + done // 64)
        weights = self._log_weights(done + 1, done + length + 1)
        # Weights far above the next would scale the sum away, if the vector then fades.
        length = max(int((np.maximum.accumulate(weights) <= weights[0] + 150).sum()), 1)
        shares = self._shares(weights[:length])
        least = math.ldexp(1.0, _HEADROOM - FADING)
        walk = Walk(length, self._forward, summed=(shares, self._total), least_mass=least)
        with np.errstate(over="ignore", invalid="ignore"):
            trail = generator.walk(self._x, self._spare, walk)
        if not math.isfinite(trail.mass[-1]):
            raise AccuracyError("its entries span more than floats can hold")
        self._x, self._spare = trail.vector, trail.previous
        self._steps += len(trail.mass)
        return float(trail.mass[-1]), float(shares[len(trail.mass) - 1])

    def _has_converged(self, share: float) -> bool:
        if self._steps <= self._mean:
            return False
        negligible = math.ldexp(self._total.max(), -1030)
        return all(
            (share * self._x[part] <= self._SETTLED_TERM * self._total[part] + negligible).all()
            for part in pieces(len(self._x))
        )

    def _coasts(self) -> bool:
        """If the vector has settled, add all later terms at once; see `Series`."""
        remaining = self._ample - self._steps
        if remaining < 64 or self._steps != next_check(self._steps - 1):
            return False
        low, high = growth_factors(self._spare, self._x)
        if low < 0.5 or high / low - 1 > min(self._SETTLED, COASTING_ERROR / 2 / remaining):
            return False
        # Within its bounds, the factor is best known from the share that a step absorbs.
        log_factor = math.log((low + high) / 2)
        if self._forward:
            mass = self._generator.mass(self._x)
            lost = self._generator.step(self._x, self._spare, True)[1]
            log_factor = math.log1p(-lost / mass)
        decay = log_factor * np.arange(1, remaining + 1)
        shares = self._shares(self._log_weights(self._steps + 1, self._ample + 1) + decay)
        add_multiple(self._total, float(shares.sum()), self._x)
        return True
