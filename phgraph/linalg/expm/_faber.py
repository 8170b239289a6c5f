"""Faber series: uniformization with momentum, which needs far fewer than rate · t products.

Write P = p w + q / w with p + q = 1, and r = q / p. Then exp(tT) = Σ_j S_j wʲ over all integers j,
where S is the law of the difference of two Poisson counts with the means p and q times rate · t
(Skellam). Since S_{−j} = rʲ S_j, this is S_0 + Σ_{j>0} S_j F_j for the polynomials

    F_j = wʲ + (r / w)ʲ,    F_0 = 2,    F_1 = P / p,    F_{j+1} = F_j P / p − r F_{j−1}.

They are the Faber polynomials of the ellipse with the half-axes 1 and b = p − q. The weights centre
on b · rate · t, so a flat ellipse needs little more than a multiple of √(rate · t) products. r = 0
is uniformization, and r = 1 Chebyshev's series.

The vectors h F_j stay bounded only if the ellipse holds the spectrum of P, and more if P is far
from normal. That is not assumed but watched. The partial sums solve the forward equation up to a
residual, the rounding of each step, and exp(tT) never enlarges a residual's total. Rounding in
proportion to the vector itself changes any result by a *relative* amount, as in uniformization.
What remains is in proportion to the vectors' negative entries, whose mass is recorded.
"""

import math
from collections.abc import Callable, Iterator
from itertools import accumulate
from typing import ClassVar

import numpy as np

from ..._errors import AccuracyError
from ..._limits import require_memory
from ..._progress import Progress
from ..._types import Array
from ..operators import Generator, Walk
from ..primitives import aligned
from ._method import (
    CHECKED_ERROR,
    ROUGH_ERROR,
    ROUNDING,
    ExpmMethod,
    GivenUpError,
    InitialVector,
    MethodCost,
    Motion,
    Trial,
    ticks,
)
from ._questions import Convolution, Measure, Question, Snapshot
from ._series import steps_at_once
from ._warm_start import WARM_STEPS, WARM_TICKS, warm_start

#: The series runs this many standard deviations past the centre of its weights.
_DEVIATIONS = 9.0
#: A bound on the probability that is lost by ending there.
_TRUNCATION = 1e-17
#: With this much negative mass the series has begun to diverge.
_MOST_NEGATIVE = 30.0
#: Once two vectors in a row hold less than this share of the mass, later ones are taken as zero.
#: That leaves a residual far below `_TRUNCATION`, even in the flattest ellipse.
_EMPTY = 1e-22
#: The error of a weighted sum by Fourier transform, against its largest term.
_TRANSFORM_ERROR = 4e-15
#: A flatter ellipse than this many deviations of the weights would save little, and fail often.
_FLATTEST = 2.8
#: A wave leaves the chain in the end, so a slightly flatter ellipse than its own still serves.
_PARABOLA_SHARE = 0.8
#: After these steps, a series is given up if its rounding already seems too large for the result.
_EARLY_LOOKS = (128, 256, 512, 1024, 2048)
#: The hazard has levelled if it changes by less than this factor over the later half of the steps.
_LEVEL = 1.5
_SETUP_SECONDS, _ATTEMPT_SECONDS = 4e-3, 1e-3
#: Keeping and summing the scalars of a step.
_TERM_SECONDS = 4e-7
#: If this ellipse fails, another method takes at least as many.
_CERTAIN_STEPS = 1000


class _Moments:
    """For each j so far: the mass of h F_j, its negative part, and its product with a column."""

    def __init__(self, generator: Generator, start: Array, momentum: float, column: Array) -> None:
        require_memory(16.0 * generator.size, f"A step on {generator.size:,} states")
        self._generator, self._start = generator, start
        self._momentum, self._column = momentum, column
        self._most_negative = _MOST_NEGATIVE * generator.mass(start)
        self._least_size = _EMPTY * generator.mass(start)
        self._reset()

    def _reset(self) -> None:
        self._x, self._previous = aligned(len(self._start)), aligned(len(self._start))
        self._x[:] = 2 * self._start
        self.mass = [self._generator.mass(self._x)]
        self.negative = [0.0]
        self.seen: list[float] = []
        self._diverges_at = math.inf
        self._is_empty = False

    def extend_to(self, count: int) -> None:
        """Until `seen` has `count` entries."""
        try:
            self._extend_to(count)
        except BaseException:  # Ctrl-C may come while the vectors are being overwritten.
            self._reset()
            raise
        if count >= self._diverges_at:
            raise _given_up("diverge", self._generator, self._diverges_at)

    def _extend_to(self, count: int) -> None:
        scale = 1 + self._momentum
        with Progress("Faber steps", count - len(self.seen)) as progress:
            while len(self.seen) < count < self._diverges_at:
                done = len(self.seen)
                if self._is_empty:
                    self._record(*np.zeros((3, count - done)))
                    break
                # Little is wasted if the series diverges, since each call adds an eighth at most.
                length = min(count - done, 16 + done // 8, steps_at_once(self._generator))
                walk = Walk(length, True, scale, self._momentum, watched=self._column)
                self._take(walk if done else Walk(1, True, scale / 2, watched=self._column))
                progress.advance(len(self.seen) - done)

    def _take(self, walk: Walk) -> None:
        with np.errstate(over="ignore", invalid="ignore"):
            trail = self._generator.walk(self._x, self._previous, walk)
            sizes = trail.mass - 2 * trail.negative
        self._x, self._previous = trail.vector, trail.previous
        sizes = np.append(self.mass[-1] - 2 * self.negative[-1], sizes)
        empty = np.maximum(sizes[:-1], sizes[1:]) < self._least_size
        self._is_empty = bool(empty.any())
        # Steps past the first empty one are dropped, so that the length of a walk changes nothing.
        kept = slice(int(empty.argmax()) + 1 if self._is_empty else None)
        diverged = ~(-trail.negative[kept] <= self._most_negative)
        if diverged.any():
            self._diverges_at = len(self.mass) + int(diverged.argmax())
        self._record(trail.mass[kept], trail.negative[kept], trail.seen[kept])

    def _record(self, mass: Array, negative: Array, seen: Array) -> None:
        self.mass += mass.tolist()
        self.negative += negative.tolist()
        self.seen += seen.tolist()


class Faber(ExpmMethod):
    """Only "auto" takes it, and only for measures. Each subclass is one ellipse."""

    name = "faber"
    only_steps = True
    caution = 1.5
    # The mean excess of a TVaR takes a second pass.
    search_factor = 1.8
    free_from = 2 * WARM_TICKS
    #: r. It and 1 + r are exact as floats, so that the recurrence itself leaks no probability.
    momentum: ClassVar[float]

    def __init__(self, generator: Generator, start: InitialVector) -> None:
        super().__init__(generator, start)
        self._warm = warm_start(generator, start)
        self._moments: dict[tuple[int, float] | None, _Moments] = {}

    @classmethod
    def flatness(cls) -> float:
        """b, the short half-axis of the ellipse."""
        return (1 - cls.momentum) / (1 + cls.momentum)

    @classmethod
    def least_seconds(cls, generator: Generator) -> float:
        return _SETUP_SECONDS + 2 * WARM_STEPS * generator.step_seconds

    @classmethod
    def cost(cls, generator: Generator, times: Array, question: Question) -> MethodCost:
        mean = ticks(generator, times)
        deviation = np.sqrt(mean)
        steps = WARM_STEPS + cls.flatness() * mean + _DEVIATIONS * deviation
        # It may fail, so it is tried only where it would save half of the products.
        fit = (steps < mean / 2) & (cls.flatness() * deviation >= _FLATTEST)
        fit &= isinstance(question, Measure) and generator.is_stored
        seconds = _SETUP_SECONDS + steps * (1.1 * generator.step_seconds + _TERM_SECONDS)
        return MethodCost(np.where(fit, seconds, np.inf), 2 * ROUNDING * mean)

    @classmethod
    def cost_given(
        cls, motion: Motion, generator: Generator, times: Array, question: Question
    ) -> MethodCost:
        """A wave with the speed v and the variance D for each tick has the spectrum of a parabola,
        which lies inside the ellipse if b² ≥ v² / D. That is its rate of information."""
        cost = cls.cost(generator, times, question)
        if motion.is_wave and cls.flatness() ** 2 < _PARABOLA_SHARE * motion.information_rate:
            return cost._replace(seconds=np.full(len(times), np.inf))
        return cost

    @classmethod
    def tail_error(cls, stated: Array, tolerance: float) -> Array:
        return stated + CHECKED_ERROR

    @classmethod
    def stores(cls, generator: Generator, times: Array, question: Question) -> Array:
        """A residual needs a pass of its own."""
        is_residual = isinstance(question, Measure) and question.kind == "residual"
        return np.full(len(times), float(is_residual))

    @classmethod
    def fails_with(cls, other: type[ExpmMethod]) -> bool:
        return issubclass(other, Faber) and cls.momentum >= other.momentum

    def measure(self, times: Array, measure: Measure) -> Array:
        means = self.generator.rate * times - WARM_TICKS
        result = np.empty(len(times))
        # Errors are relative to the largest term, so early times get a transform of their own.
        groups = np.floor(np.log2(means.max() / means) / 2)
        for group in np.unique(groups):
            result[groups == group] = self._measure(means[groups == group], measure)
        return result

    def _measure(self, means: Array, measure: Measure) -> Array:
        generator, longest = self.generator, float(means.max())
        count = math.ceil(self.flatness() * longest + _DEVIATIONS * math.sqrt(longest)) + 20
        moments = self._moments_for(measure)
        generator.anticipate(min(count - len(moments.seen), _CERTAIN_STEPS))
        for steps in _EARLY_LOOKS:
            if 2 * steps < count and self._seems_doomed(moments, steps, measure, longest):
                raise _given_up("grow too large", generator, steps)
        moments.extend_to(count)
        noise = self._noise(moments, count)
        values, doubts = np.zeros(len(means)), np.zeros(len(means), dtype=bool)
        for sign, terms, worth in self._sequences(moments, count, measure, longest):
            sums = _skellam_sums(terms, means, self.flatness())
            allowed = (ROUGH_ERROR if measure.is_rough else CHECKED_ERROR) * sums
            if sign > 0:  # The divisor of a ratio has come before.
                allowed += measure.slack * np.exp(-values)
            error = _TRANSFORM_ERROR * np.abs(terms).max() + _TRUNCATION * self._warm.mass * worth
            if error <= allowed.max() < error + noise * worth:
                # A rounder ellipse may do, whereas NaN says that none will.
                raise _given_up("grow too large", generator, count)
            doubts |= ~(error + noise * worth <= allowed)
            values += sign * np.log(np.maximum(sums, 5e-324))
        return np.where(doubts, np.nan, values)

    def _noise(self, moments: _Moments, count: int) -> float:
        """The total of the residual of the first steps.

        Step j is in the sum for 1 / b ticks; it rounds three terms of the vector's size; and the
        roundings of different steps are independent.
        """
        return 4 * ROUNDING / self.flatness() * float(np.linalg.norm(moments.negative[:count]))

    def _seems_doomed(self, moments: _Moments, steps: int, measure: Measure, mean: float) -> bool:
        """Whether the noise so far would swamp a result, were the hazard to stay at its level.

        This is a forecast. If it is wrong, a rounder ellipse only takes longer.
        """
        if measure.kind not in ("absorbed", "hazard") or measure.slack:
            return False
        moments.extend_to(steps)
        # Single terms swing about the hazard, so the last two quarters are averaged.
        later = np.reshape(moments.seen[steps // 2 : steps], (2, -1)).mean(axis=1).tolist()
        if not 0 < max(later) < _LEVEL * min(later):
            return False
        level, largest = max(later), self.generator.largest_hazard
        if measure.kind == "absorbed":
            t = (mean + WARM_TICKS) / self.generator.rate
            level, largest = min(level * t, 1.0), min(largest * t, 1.0)
        allowed = CHECKED_ERROR * level / largest
        return _TRUNCATION < allowed < self._noise(moments, steps)

    def _moments_for(self, measure: Measure) -> _Moments:
        key = (measure.order, measure.shift) if measure.kind == "residual" else None
        if key not in self._moments:
            column = self.generator.exits if key is None else measure.column(self.generator)
            self._moments[key] = _Moments(self.generator, self._warm.vector, self.momentum, column)
        return self._moments[key]

    def _sequences(
        self, moments: _Moments, count: int, measure: Measure, mean: float
    ) -> Iterator[tuple[int, Array, float]]:
        """The factors of the measure: the power of each, its terms, and the most that one unit
        of misplaced probability could change it by."""
        generator, r = self.generator, self.momentum
        worth = measure.worth(generator, (mean + WARM_TICKS) / generator.rate)
        if measure.kind == "absorbed":
            # The absorbing state obeys the same recurrence, here written for its increments.
            inflow = np.array(moments.seen[: count - 1]) * ((1 + r) / generator.rate)
            inflow[0] /= 2
            increments = accumulate(inflow.tolist(), lambda last, new: r * last + new)
            # What the warm start absorbed is multiplied by F_j(1) = 1 + rʲ.
            earlier = self._warm.absorbed * (1 + r ** np.arange(count))
            yield 1, earlier + np.cumsum([0.0, *increments]), worth
            return
        yield -1 if measure.is_ratio else 1, np.array(moments.mass[:count]), 1.0
        if measure.is_ratio:
            yield 1, np.array(moments.seen[:count]), worth

    def snapshot(self, t: float) -> Snapshot:
        raise AccuracyError("it gives no vectors")

    def trials(self, t: float, question: Convolution) -> Iterator[Callable[[], Trial]]:
        raise AccuracyError("it gives no integrals")


#: From b = 1/3 down to 1/511, which is as flat as any time within the limit of rounding needs.
FABER_METHODS: list[type[Faber]] = [
    type(f"Faber{power}", (Faber,), {"momentum": 1 - 2.0**-power}) for power in range(1, 9)
]


def _given_up(fault: str, generator: Generator, steps: float) -> GivenUpError:
    seconds = _ATTEMPT_SECONDS + steps * generator.step_seconds
    return GivenUpError(f"its polynomials {fault} on this chain", seconds)


def _skellam_sums(terms: Array, means: Array, flatness: float) -> Array:
    """S_0 terms[0] / 2 + Σ_{j>0} S_j terms[j] at each rate · t, by Parseval's identity.

    The characteristic function of S is exp(rate · t · (cos θ − 1 + i b sin θ)), and all but its
    first few dozen frequencies are negligible.
    """
    # The zeros at the end take the weights of the negative j.
    padding = _DEVIATIONS * math.sqrt(means.max()) + 20
    length = 2 ** math.ceil(math.log2(len(terms) + padding))
    spectrum = np.fft.rfft(np.append(terms[0] / 2, terms[1:]), length)
    angles = np.arange(len(spectrum)) * (2 * math.pi / length)
    exponents = -2 * np.sin(angles / 2) ** 2 + 1j * flatness * np.sin(angles)
    matters = means.min() * exponents.real > -45
    # Each frequency but the first stands for its negative too.
    spectrum[1:] *= 2
    sums = np.empty(len(means))
    for first in range(0, len(means), 1024):
        waves = np.exp(np.multiply.outer(means[first : first + 1024], exponents[matters]))
        sums[first : first + 1024] = (waves * spectrum[matters]).real.sum(axis=1)
    return sums / length
