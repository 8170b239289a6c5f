"""Uniformization for the whole vector at one time."""

import math
from collections.abc import Callable

import numpy as np

from ..._errors import AccuracyError
from ..._limits import require_memory
from ..._progress import Progress
from ..._types import Array
from ..operators import Generator, Walk
from ..primitives import add_multiple, aligned, pieces
from ._forecast import is_settling
from ._method import OutpacedError
from ._poisson import log_weights, upper_count
from ._poisson_sums import MOST_STEPS
from ._questions import Snapshot
from ._series import COASTING_ERROR, FADING, growth_factors, next_check, steps_at_once

#: A vector is summed with its mass near 2^400, so entries keep their digits down to 1e-308 of it.
_HEADROOM = 400
#: No other method is faster than this.
_LEAST_RACE = 5e-3
#: Rounding leaves enough doubt that a vector hardly ever coasts for longer.
LONGEST_COAST = 1e5


def summing_seconds(generator: Generator) -> float:
    """Of a step whose vector is also added to a sum."""
    return 1.2 * generator.step_seconds


class VectorSum:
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
        #: The logarithm of the spread of the growth factors, at each check.
        self._spreads: dict[int, float] = {}

    def run(self, rival_seconds: Callable[[], float]) -> Snapshot:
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
                if not mass or self._has_converged(last_share) or self._coasts():
                    break
                self._rescale(mass)
                self._check_pace(rival_seconds)
        power = math.frexp(self._total.max())[1]
        log_scale = self._log_total + (power - _HEADROOM) * math.log(2)
        return Snapshot(np.ldexp(self._total, -power, out=self._total), log_scale)

    def _check_pace(self, rival_seconds: Callable[[], float]) -> None:
        """It may have been taken in the hope that the vector settles, which can prove wrong."""
        each = summing_seconds(self._generator)
        if each * (self._mean - self._steps) < _LEAST_RACE:
            return
        remaining = each * (min(self._mean, self._generator.most_steps) - self._steps)
        if remaining <= rival_seconds():
            return
        if not is_settling(self._spreads, self._SETTLED, rival_seconds() / each, each):
            raise OutpacedError(remaining)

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
        spread = max(high / low - 1, 1e-17) if low else math.inf
        self._spreads[self._steps] = math.log(spread)
        if low < 0.5 or spread > min(self._SETTLED, COASTING_ERROR / 2 / remaining):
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
