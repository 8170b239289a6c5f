"""Sums and products with twice the digits of a float, on any platform.

A *pair* (high, low) stands for the exact sum of its two floats. The two transformations are
Knuth's and Dekker's; they work on floats and on arrays, and the kernels compile them as they are.
"""

from typing import TypeVar

import numpy as np
import scipy.sparse as sp

from ..._types import Array
from ..primitives import CompileAccount, falls_back, row_groups

Number = TypeVar("Number", float, Array)
Pair = tuple[Array, Array]

#: Multiplying by this splits a float into two halves of 26 bits, whose products are exact.
_SPLITTER = 2.0**27 + 1
_SECONDS_PER_ENTRY = 2e-8
#: For this product and the sweeps, which are always needed together.
ITERATION_ACCOUNT = CompileAccount(compile_seconds=1.0)


def two_sum(a: Number, b: Number) -> tuple[Number, Number]:
    """The rounded sum, and what the rounding lost."""
    total = a + b
    from_b = total - a
    return total, (a - (total - from_b)) + (b - from_b)


def two_product(a: Number, b: Number) -> tuple[Number, Number]:
    """The rounded product, and what the rounding lost, for factors below 1e300."""
    product = a * b
    a_high = _SPLITTER * a
    a_high = a_high - (a_high - a)
    b_high = _SPLITTER * b
    b_high = b_high - (b_high - b)
    a_low = a - a_high
    b_low = b - b_high
    return product, ((a_high * b_high - product) + a_high * b_low + a_low * b_high) + a_low * b_low


@falls_back
def add_product(total: Pair, matrix: sp.csr_array, x: Pair) -> None:
    """total += matrix · x."""
    if ITERATION_ACCOUNT.pays(_SECONDS_PER_ENTRY * matrix.nnz):
        from . import _kernels

        _kernels.add_product(*total, matrix.indptr, matrix.indices, matrix.data, *x)
        return
    for first, end in row_groups(matrix):
        high, low = _row_products(matrix, first, end, x)
        total[0][first:end], lost = two_sum(total[0][first:end], high)
        total[1][first:end] += lost + low


def _row_products(matrix: sp.csr_array, first: int, end: int, x: Pair) -> Pair:
    """The products with the rows from `first` to `end`. The kernel rounds in just this way."""
    starts, count = matrix.indptr[first : end + 1], end - first
    rows = np.repeat(np.arange(count), np.diff(starts))
    entries = slice(starts[0], starts[-1])
    values, columns = matrix.data[entries], matrix.indices[entries].astype(np.intp)
    terms, lost = two_product(values, x[0][columns])
    # Adding a number well above all partial sums rounds the terms to where they add up exactly.
    anchors = 4 * np.bincount(rows, np.abs(terms), count)[rows]
    leading = (terms + anchors) - anchors
    rest = (lost + values * x[1][columns]) + (terms - leading)
    return np.bincount(rows, leading, count), np.bincount(rows, rest, count)
