"""What a family supplies for one risk, and what follows from that for all of them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from .._checks import (
    as_floats,
    as_integer,
    check_method,
    log_quotient,
)
from .._errors import AccuracyError, no_exact_answer
from .._frozen import Frozen
from .._pickling import Recipe
from .._types import Array, Numbers, Scalar, Values
from ._expectation import central_moment, expectation, integrated_survival
from ._inquiry import carry_over, inquiry
from ._quantile import invert_tail, quantiles_in_doubt

Hook = Callable[[Array, str], Array]
Function = Callable[[Array], Array]
#: A difference may lose one digit of the two premiums that it is made of, and no more.
_MOST_CANCELLED = 0.9


class RiskHooks(Frozen, ABC):
    """The private half of `Risk`."""

    #: How the risk is named in messages and plots.
    _label: str = "risk"
    #: The lower end of the support, where an atom may sit.
    _lower: float = 0.0
    #: The upper end of the support.
    _upper: float = math.inf
    #: The model whose other risks this one can be conditioned on.
    _model: Any = None
    #: The call that gave this risk, if it is to be pickled as that call.
    _origin: Recipe | None = None

    # Makes ``np.float64(2) * risk`` and ``np.float64(2) < risk`` reach our own operators.
    __array_ufunc__ = None

    # Hooks. `t` is one-dimensional, not empty, finite and at least `_lower`.

    @abstractmethod
    def _logsf(self, t: Array, method: str) -> Array: ...

    @abstractmethod
    def _logcdf(self, t: Array, method: str) -> Array: ...

    @abstractmethod
    def _logpdf(self, t: Array, method: str) -> Array: ...

    @abstractmethod
    def _excess_moment(self, t: Array, order: int, method: str) -> Array:
        """E[(Y − t)^order | Y > t], for order ≥ 1."""

    @abstractmethod
    def _rvs(self, count: int, rng: np.random.Generator) -> Array: ...

    def _recipe(self) -> Recipe | None:
        return self._origin

    def _sf(self, t: Array, method: str) -> Array:
        return np.exp(self._logsf(t, method))

    def _cdf(self, t: Array, method: str) -> Array:
        return np.exp(self._logcdf(t, method))

    def _pdf(self, t: Array, method: str) -> Array:
        return np.exp(self._logpdf(t, method))

    def _pmf(self, t: Array, method: str) -> Array:
        result = np.zeros(len(t))
        if (at_lower := t == self._lower).any():
            result[at_lower] = self._cdf(t[at_lower], method)
        return result

    def _hazard(self, t: Array, method: str) -> Array:
        return np.exp(log_quotient(self._logpdf(t, method), self._logsf(t, method)))

    def _moment(self, order: float, method: str) -> float:
        whole = as_integer(order, "The order of the moment")
        return float(self._stop_loss(np.zeros(1), whole, method)[0])

    def _var(self, method: str) -> float:
        return self._central_moment(2, method)

    def _tail_moments(self, t: float, method: str) -> tuple[float, float]:
        """The mean and the variance of Y − t, given Y > t."""
        first, second = (self._excess_moment(np.array([t]), k, method)[0] for k in (1, 2))
        return first, (math.inf if math.isinf(second) else second - first**2)

    def _central_moment(self, order: int, method: str) -> float:
        return central_moment(self, order, method)

    def _laplace(self, s: Array, method: str) -> Array:
        """E[exp(−sY)] for finite s of any sign."""
        raise no_exact_answer(f"The Laplace transform of {self._label}")

    def _typical(self, method: str) -> float:
        """A distance above `_lower` at which the search for a quantile starts."""
        distance = self._moment(1, method) - self._lower
        return distance if 0 < distance < math.inf else self._lower or 1.0

    def _has_atom_at(self, t: float) -> bool:
        """Whether P(Y = t) may be positive."""
        return t == self._lower

    def _expect(self, function: Function, low: float, high: float, method: str) -> float:
        """E[function(Y); low ≤ Y ≤ high]. The function takes an array."""
        return expectation(self, function, low, high, method)

    def _layer(self, low: Array, high: Array, method: str) -> Array:
        """The integrals of the survival function, for finite low < high."""
        whole, rest = np.split(self._stop_loss(np.append(low, high), 1, method), 2)
        direct = np.isfinite(whole) & (rest <= _MOST_CANCELLED * whole)
        result = np.empty(len(low))
        result[direct] = whole[direct] - rest[direct]
        for i in np.flatnonzero(~direct):
            result[i] = integrated_survival(self, float(low[i]), float(high[i]), method)
        return result

    def _log_tails(self, method: str, *, upper: bool) -> tuple[Any, Any]:
        """The log tail and the log density (or None) that the search for a quantile reads."""
        tail = self._logsf if upper else self._logcdf
        return (lambda t: tail(t, method)), (lambda t: self._logpdf(t, method))

    # The shared work.

    def _curve(
        self,
        hook: Hook,
        t: Scalar | Numbers,
        method: str,
        *,
        below: float,
        at_infinity: float,
        most: float = np.inf,
    ) -> Values:
        check_method(method)
        times = as_floats(t, "The threshold")
        inside = (times >= self._lower) & (times < math.inf)
        values = chosen = times[inside]
        if chosen.size:
            values = np.minimum(hook(chosen, method), most)
            if np.count_nonzero(unreliable := np.isnan(values)):
                where = chosen[unreliable][0]
                raise AccuracyError(f"{self._label} has no reliable value at t = {where:g}.")
        # The usual case, which needs no second array.
        if times.ndim == 1 and values.shape == times.shape:
            return values
        result = np.full(times.shape, np.nan)
        if chosen.size < times.size:
            result[times < self._lower] = below
            result[times == math.inf] = at_infinity
        result[inside] = values
        return unwrap(result)

    def _quantile(self, below: Array, above: Array, method: str) -> Values:
        result = np.full(below.shape, np.nan)
        valid = (below >= 0) & (above >= 0)
        edge = np.array([self._lower])
        atom, rest = self._cdf(edge, method)[0], self._sf(edge, method)[0]
        in_atom = valid & np.where(below <= 0.5, below <= atom, above >= rest)
        result[valid & (above == 0)] = np.inf
        result[in_atom] = self._lower
        for upper, tail in ((True, above), (False, below)):
            chosen = valid & ~in_atom & (above > 0) & ((above < 0.5) == upper)
            if chosen.any():
                result[chosen] = self._remembered(np.log(tail[chosen]), method, upper)
        return unwrap(result)

    def _remembered(self, target: Array, method: str, upper: bool) -> Array:
        """VaR, TVaR and an allocation at one level ask for the same quantile in turn."""
        key, latest = (target.tobytes(), method, upper), self.__dict__.get("_cache_quantile")
        if latest is None or latest[0] != key:
            with inquiry(self) as notes:
                latest = key, self._invert(target, method, upper=upper), notes
            if not quantiles_in_doubt():
                self._cache_quantile = latest
        carry_over(self, latest[2])
        return latest[1]

    def _invert(self, target: Array, method: str, *, upper: bool) -> Array:
        tail, density = self._log_tails(method, upper=upper)
        lower = self._lower
        return lower + invert_tail(
            lambda x: tail(lower + x),
            density and (lambda x: density(lower + x)),
            target,
            self._typical(method),
            rising=not upper,
            offset=lower,
        )

    def _stop_loss(self, d: Array, order: int, method: str) -> Array:
        at = np.maximum(d, self._lower)
        # Below the support, (Y − d) = (Y − lower) + gap expands in non-negative terms.
        gap = at - d
        if order == 0:
            return np.where(gap > 0, 1.0, self._sf(at, method))
        result = gap**order
        survival = self._sf(at, method)
        for power in range(1, order + 1):
            needed = (survival > 0) & ((gap > 0) | (power == order))
            if needed.any():
                factor = math.comb(order, power) * gap[needed] ** (order - power)
                moment = self._excess_moment(at[needed], power, method)
                result[needed] += factor * survival[needed] * moment
        return result


def unwrap(values: Array) -> Values:
    return float(values) if values.ndim == 0 else values
