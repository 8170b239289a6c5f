"""Scaling and squaring of a small chain's exponential, on non-negative matrices only.

The absorbed column is carried along, and each row is brought back to a total of 1 after every
squaring. Rounding then acts like a tiny relative change of the rates, not like a leak, so the
error does not grow with rate · t.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._errors import AccuracyError
from ..._types import Array

#: Entries are held near 2^480: a product of two still fits, and the range below them is doubled.
HEADROOM = 480
UNIT = 2.0**HEADROOM
#: A square that is so much smaller than its factors may rest on entries that underflowed.
_LEAST_SQUARE = 1e-200
#: By then 1 / k! has left the range of floats.
_MOST_TERMS = 300
#: A sparse product is the faster one if a smaller share of the entries is filled.
_SPARSE_BELOW = 0.05

Step = Callable[[Array], Array]


class Level(NamedTuple):
    """exp(sT) is ``matrix · 2^exponent``; `absorbed` is held times `UNIT`."""

    matrix: Array
    exponent: float
    absorbed: Array


def squarings(step: Array, span: float = 1.0) -> Iterator[Level]:
    """The exponentials over `span` ticks, twice that, four times that, and so on.

    `step` is P with the absorbing state last, and `span` is at most 1. Raises AccuracyError once
    the entries that matter are out of range.
    """
    size = len(step) - 1
    whole = exponential_series(np.eye(size + 1) * UNIT, product_with(step), span)
    level = _scaled_level(whole[:size, :size], -HEADROOM, whole[:size, size])
    while True:
        yield level
        if (square := squared_level(level)) is None:
            raise AccuracyError("its entries span more than floats can hold")
        level = square


def product_with(matrix: Array) -> Step:
    """x ↦ matrix · x, as a sparse product if that is faster."""
    is_sparse = np.count_nonzero(matrix) < _SPARSE_BELOW * matrix.size
    return (sp.csr_array(matrix) if is_sparse else matrix).__matmul__


def exponential_series(start: Array, step: Step, span: float | Array) -> Array:
    """Σ_k Poisson(k; span) stepᵏ(start) for span ≤ 1, until every entry has settled."""
    total = start.copy()
    deque(_adding_terms(total, step, span), maxlen=0)
    return total * np.exp(-span)


def series_terms(start: Array, step: Step, span: float = 1.0) -> Array:
    """The rows spanᵏ stepᵏ(start) / k!. They are enough for any shorter span too."""
    return np.array([start, *_adding_terms(start.copy(), step, span)])


def within_tick(terms: Array, fractions: Array) -> Array:
    """The vector after each of some fractions of a tick, from its `series_terms`."""
    factors = np.tile(fractions[:, None], len(terms))
    # The powers need the same headroom as the terms.
    factors[:, 0] = UNIT * np.exp(-fractions)
    return factors.cumprod(axis=1) @ terms / UNIT


def integral_of_terms(left: Array, right: Array, span: float) -> Array:
    """∫ g(span − u) ⊗ h(u) du from the `series_terms` of g and h, times the square of their unit.

    The terms i and j meet with the weight B(i + 1, j + 1) of Euler's beta function.
    """
    i, j = np.ogrid[: len(left), : len(right)]
    beta = (np.maximum(j, 1) / (i + j + 1)).cumprod(axis=1)
    return left.T @ (beta @ right) * (span * math.exp(-span))


def _adding_terms(total: Array, step: Step, span: float | Array) -> Iterator[Array]:
    """Add the terms of the exponential series to its first, and yield them."""
    term = total
    for k in range(1, _MOST_TERMS):
        term = step(term)
        term *= span / k
        total += term
        yield term
        if k % 4 == 0 and (term <= 2.0**-56 * total).all():
            return


def power_of_two(exponent: float | Array) -> Array:
    return np.exp2(np.maximum(exponent, -2000.0))


def normalised(matrix: Array, exponent: float) -> tuple[Array, float]:
    """The same matrix · 2^exponent, with its largest entry near `UNIT`."""
    shift = math.frexp(matrix.max())[1] - HEADROOM
    return np.ldexp(matrix, -shift), exponent + shift


def _scaled_level(matrix: Array, exponent: float, absorbed: Array) -> Level:
    """With the largest entry near `UNIT`, and each row at a total of 1."""
    shift = math.frexp(matrix.max())[1] - HEADROOM
    exponent = float(exponent) + shift
    totals = np.ldexp(matrix.sum(axis=1), -shift) * power_of_two(exponent) + absorbed / UNIT
    return Level(matrix / np.ldexp(totals, shift)[:, None], exponent, absorbed / totals)


def squared_level(level: Level) -> Level | None:
    """None when the square is so much smaller than its factors that lost entries could matter."""
    square = level.matrix @ level.matrix
    if square.max() < _LEAST_SQUARE * UNIT**2 or level.exponent < -1e307:
        return None
    absorbed = level.absorbed + level.matrix @ level.absorbed * power_of_two(level.exponent)
    return _scaled_level(square, 2 * level.exponent, absorbed)
