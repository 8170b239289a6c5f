"""The exponential of small dense matrices of any sign.

`scipy.linalg.expm` is not used: on triangular matrices whose diagonal entries differ only by
rounding, version 1.17 is wrong in the first digit.
"""

import math

import numpy as np

from ..._types import Array

_TAYLOR_ORDER = 18
_LOG_2 = math.log(2)


def scaled_expm(matrix: Array, t: float) -> tuple[Array, float]:
    """``(E, log_scale)`` with exp(t · matrix) = exp(log_scale) · E.

    Taylor's series with scaling and squaring. The error is small against the norm of E, by about
    1e-16 · ‖t · matrix‖, not entry by entry.
    """
    squarings = max(math.frexp(_norm(matrix) * abs(t))[1], 0)
    reduced = matrix * math.ldexp(t, -squarings)
    identity = np.eye(len(matrix))
    result = identity + reduced / _TAYLOR_ORDER
    for order in range(_TAYLOR_ORDER - 1, 0, -1):
        result = identity + reduced @ result / order
    exponent = 0.0
    for _ in range(squarings):
        result, exponent = _squared(result, exponent)
    return result, exponent * _LOG_2


class Powers:
    """The whole powers of a matrix, from squarings that are kept."""

    def __init__(self, matrix: Array) -> None:
        self._squarings = [(matrix, 0.0)]

    def after(self, rows: Array, counts: Array) -> tuple[Array, Array]:
        """Each row times the matrix to its count, and the logarithms of the results' scales."""
        rows, exponents = rows.copy(), np.zeros(len(rows))
        digits = binary_digits(counts)
        while len(self._squarings) < len(digits):
            self._squarings.append(_squared(*self._squarings[-1]))
        for level in np.flatnonzero(digits.any(axis=1)).tolist():
            chosen, (factor, exponent) = digits[level], self._squarings[level]
            moved = rows[chosen] @ factor
            shift = np.frexp(np.abs(moved).max(axis=1))[1]
            rows[chosen] = np.ldexp(moved, -shift[:, None])
            exponents[chosen] += exponent + shift
        return rows, exponents * _LOG_2


class Flow:
    """exp(t · matrix) · start at any times t ≥ 0, which cost hardly more than one."""

    def __init__(self, matrix: Array, start: Array) -> None:
        #: A time over which the matrix has a norm of at most 1.
        self._unit = math.ldexp(1.0, -max(math.frexp(_norm(matrix))[1], 0))
        reduced = matrix * self._unit
        # Taylor's terms over that time, the smallest first.
        terms = np.empty((_TAYLOR_ORDER + 1, *matrix.shape))
        terms[-1] = np.eye(len(matrix))
        for order in range(1, _TAYLOR_ORDER + 1):
            terms[-1 - order] = terms[-order] @ reduced / order
        self._over_unit, self._terms = terms.sum(axis=0), terms @ start

    def at(self, times: Array) -> tuple[Array, Array]:
        """A row for each time, and the logarithm of its scale; NaN beyond the range of floats."""
        with np.errstate(over="ignore"):
            units = times / self._unit
        is_finite = np.isfinite(units)
        fraction, whole = np.modf(np.where(is_finite, units, 0.0))
        rows = np.vander(fraction, _TAYLOR_ORDER + 1) @ self._terms
        rows[~is_finite] = np.nan
        return Powers(self._over_unit.T).after(rows, whole)


def binary_digits(counts: Array) -> Array:
    """Row j says which of the counts have the digit 2^j. As floats, they may pass any integer."""
    levels = np.arange(math.frexp(counts.max())[1], dtype=np.int32)
    return np.floor(np.ldexp(counts, -levels[:, None])) % 2 > 0


def _norm(matrix: Array) -> float:
    return float(np.abs(matrix).sum(axis=1).max(initial=0.0))


def _squared(matrix: Array, exponent: float) -> tuple[Array, float]:
    """The square of matrix · 2^exponent, in the same form with its largest entry near 1."""
    square = matrix @ matrix
    shift = math.frexp(np.abs(square).max())[1]
    return np.ldexp(square, -shift), 2 * exponent + shift
