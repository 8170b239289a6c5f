"""Logarithms of Poisson weights at any mean, by Loader's saddle-point form (2000).

``k log μ − μ − log k!`` loses as many digits as its terms have before the point.
"""

import math
from collections.abc import Iterator
from functools import cache

import numpy as np
from scipy.special import gammaln

from ..._types import Array

#: Means within this many standard deviations share their weights, up to so many terms in all.
_NEARBY, _TERMS_AT_ONCE = 6.0, 2**16
_KEPT = 2**14
_SMALL = np.arange(1.0, 16.0)
_SMALL_ERRORS = gammaln(_SMALL + 1) - (_SMALL + 0.5) * np.log(_SMALL) + _SMALL


def _by_count(first: int, count: int) -> Array:
    """For 0 < first ≤ k < count: k, log k, and log k! − k log k + k by Stirling's series."""
    k = np.arange(float(first), count)
    square = 1 / (k * k)
    series = 1 / 1260 - square * (1 / 1680 - square / 1188)
    stirling = (1 / 12 - square * (1 / 360 - square * series)) / k + 0.5 * np.log(2 * np.pi)
    small = _SMALL_ERRORS[first - 1 : count - 1]
    stirling[: len(small)] = small
    return np.array([k, np.log(k), stirling + 0.5 * np.log(k)])


@cache
def _kept_by_count() -> Array:
    return _by_count(1, _KEPT)


def log_poisson(means: Array, count: int, log_means: Array | None = None, first: int = 0) -> Array:
    """log P(N = k) for first ≤ k < count, one row for each mean; `log_means` survives underflow."""
    mean = means[:, None]
    log_mean = np.log(mean) if log_means is None else log_means[:, None]
    positive = max(first, 1)
    if count > _KEPT:
        k, log_k, rest = _by_count(positive, count)
    else:
        k, log_k, rest = _kept_by_count()[:, positive - 1 : count - 1]
    gap = k - mean
    log_ratio = log_k - log_mean
    # Near the mean that difference cancels.
    np.log1p(gap / np.maximum(mean, 0.5), out=log_ratio, where=np.abs(gap) < 0.9 * mean)
    weights = gap - k * log_ratio - rest
    return weights if first else np.concatenate([-mean, weights], axis=1)


def log_weights(rate: float, times: Array, first: int, count: int) -> Array:
    """`log_poisson` at the means rate · times, which lie a few deviations below the first of them.

    The other rows follow from the first by p_k(μ e^x) = p_k(μ) · exp(k x − μ (e^x − 1)).
    """
    mean = rate * times[:1]
    anchor = log_poisson(mean, count, math.log(rate) + np.log(times[:1]), first)
    if len(times) == 1:
        return anchor
    ratios = times / times[0]
    # A difference of logarithms is less accurate, but cannot underflow.
    x = np.log(ratios, out=np.log(times) - math.log(times[0]), where=ratios > 1e-300)
    weights = np.multiply.outer(x, np.arange(first, count) - mean)
    weights += anchor
    weights += (mean * (x - np.expm1(x)))[:, None]
    return weights


def nearby_batches(means: Array) -> Iterator[Array]:
    """The indices of the means, from the largest down, in batches that suit `log_weights`."""
    order = np.argsort(-means)
    falling, first = means[order], 0
    while first < len(means):
        deviation = math.sqrt(falling[first])
        most = max(int(_TERMS_AT_ONCE / (25 * deviation + 30)), 1)
        nearby = falling[first : first + most] >= falling[first] - _NEARBY * deviation
        batch = order[first : first + np.count_nonzero(nearby)]
        yield batch
        first += len(batch)


def log_tail_bound(means: Array, log_weights: Array) -> Array:
    """An upper bound of log P(N > k), for all but the last column of `log_weights`."""
    ratio = np.minimum(means[:, None] / np.arange(2.0, log_weights.shape[1] + 1), 1.0)
    with np.errstate(divide="ignore"):
        return np.minimum(log_weights[:, 1:] - np.log1p(-ratio), 0.0)


def log_tails(rate: float, t: float, count: int) -> Array:
    """log P(N ≥ k) for k < count, accurate on either side of the mean rate · t."""
    mean = rate * t
    times = np.array([t])
    if count <= mean:
        below = np.cumsum(np.exp(log_weights(rate, times, 0, count)[0]))
        return np.log1p(-np.append(0.0, below[:-1]))
    # Beyond the mean, the weights fall at least as fast as they would from a mean of `count`.
    weights = log_weights(rate, times, 0, upper_count(count, 45.0))[0]
    middle = int(mean)
    above = np.logaddexp.accumulate(weights[middle:][::-1])[::-1]
    below = np.cumsum(np.append(0.0, np.exp(weights[:middle])))[:-1]
    return np.append(np.log1p(-below), above)[:count]


def upper_count(mean: float, depth: float) -> int:
    """A count that N reaches with probability below exp(−depth), by Bernstein's inequality."""
    return math.ceil(mean + math.sqrt(2 * mean * depth) + depth / 3) + 1
