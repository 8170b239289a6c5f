"""The allocation rules of Cheung, Peralta and Woo (section 4.6), on moments from any family.

With X_i the weighted components, S their sum and the tail {S > t}, component i receives

=========== ==================================================================
tce         E[X_i | tail]
tvar        (E[X_i; tail] + (P(S ≤ t) − level) E[X_i | S = t]) / (1 − level)
covariance  E[X_i] + Cov(X_i, S) / Var(S) · (E[S | tail] − E[S])
tcov        E[X_i | tail] + β Cov(X_i, S | tail)
tcpa        E[X_i | tail] + β Cov(X_i, S | tail) / √Var(S | tail)
=========== ==================================================================
"""

import math
from contextlib import nullcontext
from typing import TYPE_CHECKING, Any

import numpy as np

from .._checks import as_levels, as_number, as_rate
from .._errors import AccuracyError, ModelError, near_match
from .._types import Array
from ._capital import Allocation

if TYPE_CHECKING:
    from ._model import Model

RULES = ("tce", "tvar", "covariance", "tcov", "tcpa")


def allocate(
    model: "Model", weights: Array, level: Any, threshold: Any, rule: str, beta: Any, method: str
) -> Allocation:
    level, threshold, beta = checked_request(level, threshold, rule, beta)
    model._require_room_to_allocate(weights, method)
    portfolio = _Portfolio(model, weights, method)
    with nullcontext() if rule == "covariance" else model._before_tail_means():
        t = portfolio.value_at_risk(level) if threshold is None else threshold
        if rule == "tvar":
            parts, total = portfolio.split_tvar(t, level)
        else:
            parts, total = portfolio.split_cte(t, rule, beta)
    if math.isfinite(total) and not abs(parts.sum() - total) <= 1e-9 * np.abs(parts).sum():
        raise AccuracyError(
            f"The allocated parts add up to {parts.sum():.12g}, not to the total {total:.12g}; "
            "try another method= or a less extreme threshold."
        )
    return Allocation(zip(model.names, parts, strict=True), total, t, rule, model._columns)


class _Portfolio:
    """The moments of the weighted components w_i X_i that the rules are made of."""

    def __init__(self, model: "Model", weights: Array, method: str) -> None:
        self._model, self._weights, self._method = model, weights, method
        self._sum = model._total(weights)

    def value_at_risk(self, level: float) -> float:
        total, method = self._sum, self._method
        t = total.value_at_risk(level, method=method)
        if t == total._lower and total.cdf(t, method=method) < level * (1 - 1e-12):
            raise AccuracyError(f"The VaR at {level:g} is too small for a float; raise the level.")
        return t

    def split_tvar(self, t: float, level: float) -> tuple[Array, float]:
        model, weights, method = self._model, self._weights, self._method
        # The share of the worst 1 − level of outcomes that lies above the VaR, and not on it.
        above = min(self._sum.sf(t, method=method) / (1 - level), 1.0)
        if not self._sum._has_atom_at(t):
            above = 1.0
        parts = np.zeros(len(weights))
        if above > 0:
            parts += above * self._tail_means(t)
        if above < 1:
            parts += (1 - above) * self._weighted(model._atom_means(weights, t, method))
        return parts, self._sum.tvar(level, method=method)

    def split_cte(self, t: float, rule: str, beta: float) -> tuple[Array, float]:
        self._is_sure(t)  # Refuses a tail that is impossible.
        total = self._sum.cte(t, method=self._method)
        if rule == "covariance":
            means, covariances = self._means(), self._covariances()
            variance = covariances.sum()
            _require_finite(variance, rule)
            # A sum that does not vary has no tail beyond its mean.
            shares = covariances / variance if variance else 0.0
            return means + shares * (total - means.sum()), total
        parts = self._tail_means(t)
        if not beta:
            return parts, total
        covariances, variance = self._tail_covariances(t, parts)
        if rule == "tcpa":
            _require_finite(variance, rule)
            beta = beta / math.sqrt(variance) if variance > 0 else 0.0
        return parts + beta * covariances, total + beta * variance

    def _is_sure(self, t: float) -> bool:
        return self._sum._condition(self._sum > t, self._method) is None

    def _weighted(self, values: Array) -> Array:
        """A component of weight zero gets nothing, even if its moment is infinite."""
        return self._weights * np.where(self._weights > 0, values, 0.0)

    def _means(self) -> Array:
        return self._weighted(self._model._means(self._method))

    def _covariances(self) -> Array:
        return self._weighted(self._model._covariances_with_sum(self._weights, self._method))

    def _tail_means(self, t: float) -> Array:
        if self._is_sure(t):
            return self._means()
        return self._weighted(self._model._tail_means(self._weights, t, self._method))

    def _tail_covariances(self, t: float, means: Array) -> tuple[Array, float]:
        """Cov(X_i, S | S > t) and Var(S | S > t), from moments of S − t, which cancel less."""
        total, method = self._sum, self._method
        if self._is_sure(t):
            return self._covariances(), total.var(method=method)
        mean_excess, variance = total._tail_moments(t, method)
        if math.isinf(variance):
            return self._weighted(np.full(len(means), np.inf)), math.inf
        if (own := self._model._tail_covariances(self._weights, t, method)) is not None:
            return self._weighted(own), variance
        products = self._weighted(self._model._tail_excess_products(self._weights, t, method))
        return products - means * mean_excess, variance


def checked_request(level: Any, threshold: Any, rule: str, beta: Any) -> tuple[Any, Any, float]:
    """The level and the threshold, of which one is None, and the loading."""
    beta = _checked_beta(rule, beta)
    if (level is None) == (threshold is None):
        raise ModelError("Give either a level, as in allocate(0.99), or threshold=t, not both.")
    if level is not None:
        return float(as_levels(as_number(level, "The level"))), None, beta
    if rule == "tvar":
        raise ModelError("rule='tvar' needs a level; for the tail above a threshold use 'tce'.")
    return None, as_number(threshold, "The threshold"), beta


def _checked_beta(rule: str, beta: Any) -> float:
    if rule not in RULES:
        raise ModelError(f"There is no allocation rule {rule!r}. {near_match(rule, RULES)}")
    if rule in ("tcov", "tcpa"):
        return 1.0 if beta is None else as_rate(beta, "The loading beta")
    if beta is not None:
        as_rate(beta, "The loading beta")
    return 0.0


def _require_finite(variance: float, rule: str) -> None:
    if not math.isfinite(variance):
        raise ModelError(
            f"The variance of the sum is infinite, so the {rule} rule is undefined; use rule='tce'."
        )
